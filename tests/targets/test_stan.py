"""Stan programs of our own, whose posteriors have closed forms."""

import json
import math
import os
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_mean, assert_same_tables, estimates_of, quick
from scipy import special, stats

import mhbench
from mhbench.kernels import loop
from mhbench.native import callbacks

stanli = pytest.importorskip("stanli")

POISSON = """
data { int N; array[N] int y; }
parameters { real<lower=0> rate; }
transformed parameters { real wait = 1 / rate; }
model { rate ~ gamma(2, 1); y ~ poisson(rate); }
generated quantities { int more = poisson_rng(rate); }
"""
COUNTS = {"N": 3, "y": np.array([2, 5, 3])}
RATE = stats.gamma(12, scale=1 / 4)
MATRIX = """
parameters { matrix[2, 3] m; simplex[3] s; }
model { for (i in 1:2) for (j in 1:3) m[i, j] ~ normal(10 * i + j, 1); s ~ dirichlet([2, 3, 5]'); }
"""
RUNS = {"seeds": 12, "chains": 2, "n_steps": 1000, "burn_in": 0.4, "scales": 1}


def on(target, proposal="nuts", **config):
    return quick(targets={"model": target}, proposals=[proposal], **RUNS | config)


def means(results, parameter):
    return estimates_of(results, "mean", parameter).estimate


@pytest.mark.parametrize("proposal", ["nuts", "stan", "rw_normal"])
def test_a_posterior_has_its_closed_form(proposal):
    results = on(mhbench.from_stan(POISSON, COUNTS), proposal)
    assert results.parameters(results.summary.cell_id[0]) == ["rate", "wait"]
    assert_mean(means(results, "rate"), RATE.mean())
    assert_mean(means(results, "wait"), 4 / 11)


@pytest.mark.parametrize("proposal", ["nuts", "stan"])
def test_a_matrix_keeps_stans_names_and_order(proposal):
    results = on(mhbench.from_stan(MATRIX), proposal)
    for name, expected in {"m[1,3]": 13, "m[2,1]": 21, "s[3]": 0.5}.items():
        assert_mean(means(results, name), expected)


@pytest.mark.slow
def test_cmdstans_file_is_a_reference_and_finds_a_wrong_program():
    rng = np.random.default_rng(0)
    columns = {f"m.{i}.{j}": rng.normal(10 * i + j, 1, 4000) for j in (1, 2, 3) for i in (1, 2)}
    columns |= {f"s.{k + 1}": each for k, each in enumerate(rng.dirichlet([2, 3, 5], 4000).T)}
    table = np.column_stack([rng.normal(size=4000), *columns.values()])
    np.savetxt(
        "fit.csv", table, "%.6g", ",", header="# method = sample\nlp__," + ",".join(columns), comments=""
    )
    right, wrong = (
        on(mhbench.from_stan(program, reference="fit.csv"), verify=False).summary["flags"][0]
        for program in (MATRIX, MATRIX.replace("+ j, 1)", "+ j, 1.3)"))
    )
    assert "misses truth" not in right and "misses truth" in wrong


@pytest.mark.parametrize("guard", ['if (x < 0) reject("negative");', "1 ~ bernoulli(x > 0 ? 0.5 : 2);"])
def test_an_error_in_stan_rejects_the_candidate(guard):
    results = on(
        mhbench.from_stan(f"parameters {{ real x; }} model {{ {guard} x ~ normal(0, 1); }}"), "rw_normal"
    )
    assert not results.failures() and not results.runs.n_nan.any()
    assert_mean(means(results, "x"), math.sqrt(2 / math.pi))


def test_constants_are_left_out_with_a_note():
    target = mhbench.from_stan(
        "parameters { cholesky_factor_corr[2] L; } model { L ~ lkj_corr_cholesky(2); }"
    )
    assert target.names == ["L[2,1]", "L[2,2]"] and "L[1,1]" in target.notes[0]


@pytest.mark.parametrize(
    ("program", "data", "words"),
    [
        ("parameters {\n real x\n}", None, "line 2|line 3"),
        (POISSON, {"N": 3}, "lack the variable y"),
        (POISSON, {"N": 2.5, "y": [1, 2]}, "non-int values.*N"),
        (POISSON, {"N": 3, "y": [1, 2]}, "dimension.*y"),
        (POISSON, {"N": 1, "y": [None]}, "'y' must be numbers"),
        (POISSON, "absent.json", "cannot read absent.json"),
        ("model { }", None, "no parameters"),
        ("absent.stan", None, "cannot read absent.stan"),
        (3, None, "program must be"),
    ],
)
def test_bad_input_is_named(program, data, words):
    with pytest.raises(mhbench.InputError, match=words):
        mhbench.from_stan(program, data)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    with pytest.raises(mhbench.InputError, match=r"mhbench\[stan\]"):
        mhbench.from_stan(MATRIX)


def test_a_program_that_rejects_every_start_says_why():
    with pytest.raises(mhbench.InputError, match="Stan says: never"):
        on(mhbench.from_stan('parameters { vector[2] x; } model { if (x[1] < 50) reject("never"); }'))


def test_a_new_model_compiles_nothing():
    def sweep(dim):
        target = mhbench.from_stan(f"parameters {{ vector[{dim}] x; }} model {{ x ~ normal(0, {dim}); }}")
        quick(targets={"model": target}, proposals=["nuts", "rw_normal"])
        compilers = loop._compile, callbacks.density_callback, callbacks.gradient_callback
        return [each.cache_info().misses for each in compilers]

    assert sweep(7) == sweep(3)


def test_runs_are_reused_only_while_program_includes_and_data_are_unchanged(cli):
    Path("model.stan").write_text(
        "data { real m; }\nparameters { vector[2] x; }\nmodel {\n#include part.stan\n}\n"
    )
    Path("sweep.yaml").write_text(
        "targets:\n  mine: {_target_: mhbench.from_stan, program: model.stan, data: data.json}\n"
        "scales: 1\nseeds: 2\nn_steps: 300\nreport: false\n"
    )
    reused = []
    for sd, mean in ((1, 0), (1, 0), (2, 0), (2, 1)):
        Path("part.stan").write_text(f"x ~ normal(m, {sd});\n")
        Path("data.json").write_text(json.dumps({"m": mean}))
        assert cli("sweep.yaml", "out=out").status == 0
        reused.append(mhbench.load("out").manifest["runs_reused"])
    assert reused == [0, 2, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_give_the_same_tables(backend):
    if backend == "dask":
        pytest.importorskip("distributed")
    compiled = stanli.bridgestan_model(stan_code=MATRIX)
    config = {"targets": {"text": mhbench.from_stan(MATRIX), "compiled": mhbench.from_stan(compiled)}}
    config |= {"proposals": ["nuts", "stan"], "seeds": 4}
    assert_same_tables(quick(**config), quick(**config, n_jobs=2, backend=backend))


@pytest.mark.parametrize("metric", ["diagonal", "dense"])
def test_stan_keeps_its_budget_with_warm_up_counted(metric):
    runs = quick(
        targets={"model": mhbench.from_stan(MATRIX)},
        proposals={"stan": {"metric": metric}},
        budget=20_000,
        scales=None,
        n_steps=5000,
    ).runs
    assert runs.n_evaluations.between(20_000, 20_000 + 4 * 64).all() and (runs.burn_in > 20).all()


def test_stan_skips_what_it_cannot_run():
    random = (
        "transformed data { real m = normal_rng(0, 1); } parameters { vector[2] x; } model "
        "{ x ~ normal(m, 1); }"
    )
    results = quick(
        targets={"normal": "normal", "random": mhbench.from_stan(random)}, proposals=["rw_normal", "stan"]
    )
    reasons = [each["reason"] for each in results.manifest["skipped"]]
    assert "needs a Stan program" in reasons[0] and "are random" in reasons[1]


@pytest.fixture
def database():
    """A clone of posteriordb, with one posterior that has reference draws and one that has none."""
    root = Path("clone", "posterior_database")
    chains = [{"rate": RATE.rvs(1000, random_state=seed).tolist()} for seed in range(10)]
    about = {"model_name": "poisson", "data_name": "counts"}
    files = {
        "posteriors/counts-poisson.json": json.dumps(about | {"reference_posterior_name": "counts-poisson"}),
        "posteriors/counts-bare.json": json.dumps(about | {"reference_posterior_name": None}),
        "models/stan/poisson.stan": POISSON,
        "data/data/counts.json.zip": json.dumps({"N": 3, "y": [2, 5, 3]}),
        "reference_posteriors/draws/draws/counts-poisson.json.zip": json.dumps(chains),
    }
    for name, text in files.items():
        file = root / name
        file.parent.mkdir(parents=True, exist_ok=True)
        if file.suffix == ".zip":
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(file.stem, text)
        else:
            file.write_text(text)
    return os.fspath(root.parent)


def test_a_posterior_of_a_clone_has_its_reference_as_the_truth(database):
    truth = mhbench.from_posteriordb(database, "counts-poisson").truth.marginals[0]
    assert abs(truth.mean - RATE.mean()) < 5 * RATE.std() / 100
    bare = mhbench.from_posteriordb(database, "counts-bare")
    assert bare.truth is None and "without a truth" in bare.notes[0]
    with pytest.raises(mhbench.InputError, match="Did you mean 'counts-poisson'"):
        mhbench.from_posteriordb(database, "counts-poison")
    with pytest.raises(mhbench.InputError, match="Did you mean 'counts-"):
        mhbench.from_posteriordb(database, "counts")
    with pytest.raises(mhbench.InputError, match="no clone of posteriordb"):
        mhbench.from_posteriordb(".", "counts-poisson")


@pytest.mark.slow
def test_the_sweep_takes_other_posteriors_and_a_users_proposal(database, cli):
    assert "Give posteriordb=FOLDER" in cli("+sweep=posteriordb").err
    Path("my_walk.py").write_text(
        "import mhbench\nwalk = mhbench.Proposal(lambda rng, x, scale: "
        "(x + scale * rng.standard_normal(x.size), 0.0))\n"
    )
    words = ("+sweep=posteriordb", f"posteriordb={database}", "targets=[counts-poisson]", "budget=6000")
    assert cli(*words, "proposals.mine=my_walk.walk", "n_jobs=1").status == 0
    summary = mhbench.load("results/posteriordb").summary
    assert {"mine", "nuts", "stan", "stan_dense"} <= set(summary.proposal)
    assert "sampler" not in set(summary.accuracy_cause)


MOVING_AVERAGE = """
data { int N; vector[N] y; }
parameters { real mu; real theta; real<lower=0> sigma; }
model {
  vector[N] error;
  error[1] = y[1] - mu;
  for (t in 2:N) error[t] = y[t] - mu - theta * error[t - 1];
  error ~ normal(0, sigma);
}
"""


@pytest.mark.slow
def test_warm_up_comes_back_from_an_astronomically_bad_start():
    """Where theta is above 1, the errors grow with every term, and the log density can be −1e100."""
    y = np.random.default_rng(0).normal(size=200)
    target = mhbench.from_stan(MOVING_AVERAGE, {"N": 200, "y": y})
    results = on(target, start="cold", chains=1, seeds=400, n_steps=340, burn_in=300)
    # Dual averaging alone brings back about 240 of these chains, and the standard error is 9.
    assert (means(results, "theta").abs() < 0.3).sum() >= 275


def test_verify_starts_from_the_states_of_a_reference_and_not_from_its_parameters():
    target = mhbench.from_stan(POISSON, COUNTS, reference={"rate": RATE.rvs((4, 2500), random_state=1)})
    assert mhbench.verify(target, "rw_normal").passed


def test_stan_hands_on_what_it_learnt_and_says_when_that_was_nothing(caplog):
    target = mhbench.from_stan(POISSON, COUNTS)
    tuned = on(target, "stan").tuned()
    assert tuned.mean == pytest.approx([special.digamma(12) - math.log(4)], abs=0.06)
    assert tuned.covariance[0, 0] == pytest.approx(special.polygamma(1, 12), rel=0.25)
    assert "warm-up" not in caplog.text
    on(target, "stan", burn_in=100)
    assert "had only 100 steps of warm-up, and needs 150" in caplog.text
