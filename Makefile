PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),.venv/Scripts,.venv/bin)

.PHONY: run test test-all lint bench speed reference docs

run: .venv/.has-core
	$(BIN)/python -m mhbench +sweep=rw_t_scales

PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test: .venv/.has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: .venv/.has-test
	$(PYTEST) $(ARGS)

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.has-test
	$(BIN)/python -m pytest tests/test_benchmarks.py --benchmark-enable $(ARGS)

speed: .venv/.has-test
	$(BIN)/python experiments/benchmarks/speed.py $(ARGS)

reference: .venv/.has-core
	$(BIN)/python experiments/update_reference.py $(ARGS)

docs: .venv/.has-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "The manual is in build/docs/index.html"

EXTRAS_docs := [docs]
EXTRAS_test := [test,emcee,blackjax,arviz,dask,numpyro,stan]
EXTRAS_lint := [lint]

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(EXTRAS_$*)'
	touch $@
