"""`help` is a manual: every export describes its arguments and its result, and its example works."""

import doctest
import inspect
import re

import pytest
from helpers import mostly_slow
from pasteable import with_imports

import mhbench
from mhbench.basics import catalogue

MODULES = (mhbench.targets, mhbench.proposals, mhbench.samplers, mhbench)
EXPORTS = {name: getattr(module, name) for module in MODULES for name in module.__all__}
NEEDS = {
    "from_pymc": "pymc",
    "from_numpyro": "numpyro",
    "from_stan": "stanli",
    "Emcee": "emcee",
    "BlackJax": "blackjax",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_argument_and_result_is_described(name):
    export = EXPORTS[name]
    text = inspect.getdoc(export)
    assert ">>>" in text
    assert inspect.isclass(export) or "Returns:" in text
    if not (inspect.isclass(export) and issubclass(export, Exception)):
        for argument in inspect.signature(export).parameters:
            assert re.search(rf"^\s+\**{argument}: |`{argument}`", text, re.MULTILINE), argument


@pytest.mark.parametrize("name", mostly_slow(EXPORTS, ["run", "Target", "formula", "from_stan", "score"]))
def test_the_example_works(name, tmp_path, monkeypatch):
    """As the manual shows it, pasted into an empty session."""
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        "\n".join(with_imports(inspect.getdoc(EXPORTS[name]).splitlines())), {}, name, None, 0
    )
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed


def test_run_lists_every_config_key():
    for key in catalogue.defaults():
        assert re.search(rf"^\s+{key}: \w*", mhbench.run.__doc__, re.MULTILINE), key
