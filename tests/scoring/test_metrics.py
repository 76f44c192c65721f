"""Users' metrics, further quantiles and the move rate, in sweeps and in `score`."""

import importlib
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK_WORDS, assert_mean, assert_same_tables, estimates_of, quick, run_process, untimed
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mhbench
from mhbench.config.measures import read_quantiles
from mhbench.diagnostics.parameter import quantile_level, quantile_name
from mhbench.model.truth import is_own_quantity
from mhbench.scoring import metrics


def largest(draws):
    return draws.max()


def test_a_metric_is_the_function_of_each_runs_kept_draws():
    results = quick(targets=["banana"], thin=2, seeds=5, save_draws=True, metrics={"largest": largest})
    expected = [results.draws(run).max() for run in results.runs.run_id]
    assert results.runs.largest.tolist() == expected
    assert results.summary.largest[0] == pytest.approx(np.mean(expected))
    assert results.summary.largest_se[0] == pytest.approx(stats.sem(expected))


@pytest.mark.slow
def test_a_metric_changes_nothing_else_even_if_it_sorts_its_draws_or_is_random():
    def meddling(draws):
        draws.sort(axis=1)
        return np.random.random()

    plain, first, second = quick(), quick(metrics={"m": meddling}), quick(metrics={"m": meddling}, n_jobs=2)
    pd.testing.assert_frame_equal(untimed(first.runs.drop(columns="m")), untimed(plain.runs))
    assert_same_tables(first, second)
    assert first.runs.m.is_unique


def test_a_metric_is_shown_and_drawn_from_the_stored_results(cli):
    name = "<b>$tail$ & more</b>"
    metric = mhbench.Metric(lambda draws: draws.mean(), meaning="It may be negative.")
    quick(scales=[1, 2, 4], metrics={name: metric}, out="out", report=True)
    results = mhbench.load("out")
    assert "$tail$" in str(results) and "It may be negative." in str(results)
    (line, *_) = results.plot(name).axes[0].lines
    assert line.get_xdata().tolist() == [1, 2, 4]
    assert line.get_ydata().tolist() == results.summary[name].tolist()
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;b&gt;$tail$ &amp; more&lt;/b&gt; against scale" in page and name not in page


def test_a_metric_is_shown_where_a_leaderboard_stands_in_for_the_main_table():
    config = {"targets": ["normal", "laplace", "gamma"], "proposals": ["rw_normal", "rw_uniform"]}
    results = quick(**config, scales=[1, 2, 4], metrics={"my_largest": largest})
    assert "my_largest" in str(results)


@pytest.mark.parametrize("workers", ["n_jobs=2", pytest.param("backend=dask", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_metrics_from_yaml_run_in_workers(workers):
    Path("mine.py").write_text("def spread(draws):\n    return draws.std()\n")
    Path("sweep.yaml").write_text(
        "metrics:\n  largest: numpy.max\n"
        "  spread: {_target_: mhbench.Metric, function: mine.spread, better: lower}\n"
        "quantiles: [0.975]\n"
    )
    done = run_process("sweep.yaml", *QUICK_WORDS, workers, "metrics.least=numpy.min", "out=out")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(word in done.stdout for word in ("largest", "spread", "least", "0.975 quantile"))
    expected = quick(metrics={"largest": np.max, "spread": np.std, "least": np.min}, quantiles=[0.975])
    assert_same_tables(mhbench.load("out"), expected)


@pytest.mark.parametrize("edit", ["code", "helper", "file", "environment"])
def test_an_edited_metric_never_gives_old_values(edit, monkeypatch):
    source = (
        "import os\ndef helper():\n    return {helper}\n"
        "def f(draws):\n    with open('value') as file:\n"
        "        return {code} + helper() + int(file.read()) + int(os.getenv('MY_VALUE'))\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(code=0, helper=0, file=0, environment=0):
        Path("edited.py").write_text(source.format(code=code, helper=helper))
        Path("value").write_text(str(file))
        monkeypatch.setenv("MY_VALUE", str(environment))
        monkeypatch.delitem(sys.modules, "edited", raising=False)
        importlib.invalidate_caches()
        results = quick(metrics={"m": "edited.f"}, out="out")
        return results.runs.m.tolist(), results.manifest["runs_reused"]

    assert [run(), run(), run(**{edit: 7})] == [([0, 0], 0), ([0, 0], 2), ([7, 7], 0)]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda draws: 1 / 0, "ZeroDivisionError"),
        (lambda draws: sys.exit(), "SystemExit"),
        (lambda draws: None, "returned None"),
        (lambda draws: "3", "returned a str"),
        (lambda draws: 1j, "returned a complex"),
        (lambda draws: draws.mean(axis=1), "shape (4, 1)"),
        (lambda draws: math.nan, "returned nan"),
    ],
)
def test_a_metric_that_gives_no_number_gets_one_message_and_costs_nothing_else(function, cause, caplog):
    results = quick(scales=[1, 2], metrics={"bad": function, "good": largest}, out="out")
    (message,) = caplog.messages
    assert "'bad' has no value in 4 of 4 runs" in message and cause in message
    assert message in results.manifest["notes"]
    assert results.runs.bad.isna().all()
    sound = quick(scales=[1, 2], metrics={"good": largest})
    pd.testing.assert_frame_equal(untimed(results.runs.drop(columns="bad")), untimed(sound.runs))


def test_a_metric_that_fails_in_some_runs_says_so_again_when_they_are_stored(caplog):
    def sometimes(draws):
        return math.sqrt(draws[0, 0, 0])

    first, second = (quick(seeds=12, metrics={"m": sometimes}, out="out") for _ in range(2))
    assert 0 < first.runs.m.isna().sum() < 12
    assert caplog.messages == 2 * caplog.messages[:1]
    assert f"in {first.runs.m.isna().sum()} of 12 runs" in caplog.text
    assert_same_tables(first, second)


def test_weighted_draws_get_no_value(caplog):
    proposals = {"importance": {"distribution": "t", "parameters": {"df": 3}}}
    assert quick(targets=["normal"], proposals=proposals, metrics={"m": np.mean}).runs.m.isna().all()
    assert "importance weights" in caplog.text


@pytest.mark.parametrize(
    "names", [["acceptance"], ["ess"], ["seed"], ["rhat_se"], ["flags"], ["df"], ["a", "a_se"], ["a_se", "a"]]
)
def test_a_name_that_is_taken_is_refused_before_any_run(names):
    with pytest.raises(mhbench.InputError, match="is taken"):
        quick(metrics=dict.fromkeys(names, largest), axes={"df": [3, 4]}, out="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"metrics": [largest]}, "must be a dict"),
        ({"metrics": {"m": 3}}, "must be a function"),
        ({"metrics": {"m": "no.such"}}, "cannot import"),
        ({"metrics": {"m": {"function": largest, "better": "less"}}}, "'lower' or 'higher'"),
        ({"quantiles": [97.5]}, "between 0 and 1"),
        ({"quantiles": [0.975, 1 - 0.025]}, "twice"),
    ],
)
def test_bad_input_is_named(config, cause):
    with pytest.raises(mhbench.InputError, match=cause):
        quick(**config)


def test_a_built_in_metric_is_one_entry(monkeypatch):
    rule = metrics.GateRule(name="top", title="Top", words="top", scale="difference", min_change=0)
    monkeypatch.setitem(metrics.METRICS, "largest", mhbench.Metric(largest, "lower", "top", gate=rule))
    results = quick(seeds=4)
    assert results.summary.largest[0] == pytest.approx(results.runs.largest.mean())
    with pytest.warns(mhbench.WeakGateWarning):
        assert "top" in set(mhbench.compare(results, results).table.metric)
    assert "top" in set(mhbench.history(results, results).table.metric)


def test_further_quantiles_have_their_truth_and_an_honest_error():
    config = {"targets": ["gamma"], "seeds": 200, "n_steps": 4000, "scales": [1]}
    results, plain = quick(**config, quantiles=[0.975, 0.5, 0.025]), quick(**config)
    pd.testing.assert_frame_equal(untimed(results.runs), untimed(plain.runs), check_exact=True)
    statistics = results.cell_estimates.statistic.tolist()
    assert statistics == ["mean", "sd", "q0.025", *plain.cell_estimates.statistic[2:], "q0.975"]
    truth = mhbench.targets.gamma().truth.marginals[0]
    frozen = stats.gamma((truth.mean / truth.sd) ** 2, scale=truth.sd**2 / truth.mean)
    for level in (0.025, 0.975):
        rows = estimates_of(results, f"q{level}")
        assert rows.truth.iloc[0] == pytest.approx(frozen.ppf(level))
        assert_mean(rows.error, 0)
        assert_mean(rows.error**2 - rows.mcse**2, 0)


def test_a_quantile_of_a_reference_has_the_references_error_or_no_truth():
    rng = np.random.default_rng(5)
    scores = mhbench.score(
        rng.normal(size=(4, 1000)), reference=rng.normal(size=(4, 5000, 1)), quantiles=[0.975, 1e-6]
    )
    rows = scores.estimates.set_index("statistic")
    expected = math.sqrt(0.975 * 0.025 / 20_000) / stats.norm.pdf(1.96)
    assert rows.truth_mcse["q0.975"] == pytest.approx(expected, rel=0.6)
    assert abs(rows.truth["q0.975"] - 1.96) < 5 * expected
    assert rows.loc["q0.000001", ["truth", "mcse"]].isna().all()


@pytest.mark.parametrize(
    ("target", "proposal"), [("poisson", "rw_integer"), ("banana", "rw_normal"), ("normal", "importance")]
)
def test_further_quantiles_leave_every_other_estimate_as_it_was(target, proposal):
    config = {"targets": [target], "proposals": [proposal], "scales": None}
    further, plain = quick(**config, quantiles=[0.01, 0.25]).estimates, quick(**config).estimates
    is_new = further.statistic.isin(["q0.01", "q0.25"])
    pd.testing.assert_frame_equal(further[~is_new].reset_index(drop=True), plain, check_exact=True)
    quantiles = further[further.statistic.str.startswith("q")].groupby(["run_id", "parameter"])
    assert quantiles.estimate.is_monotonic_increasing.all() and quantiles.truth.is_monotonic_increasing.all()


@given(st.floats(1e-8, 1 - 1e-8))
def test_a_levels_name_gives_it_back(level):
    name = quantile_name(level)
    assert quantile_level(name) == pytest.approx(level, rel=1e-14) and not is_own_quantity(name)
    assert [quantile_name(each) for each in read_quantiles([level])] in ([], [name])


@pytest.mark.parametrize("thin", [1, 7])
def test_a_continuous_walk_moves_whenever_it_accepts(thin):
    runs = quick(targets=["banana"], thin=thin).runs
    assert runs.move_rate.tolist() == pytest.approx(runs.acceptance_kept.tolist(), abs=1e-12)


def test_a_proposal_of_the_same_state_is_accepted_but_is_no_move():
    def lazy(rng, x, scale):
        return x + (rng.random() < 0.5) * scale * rng.standard_normal(), 0.0

    config = {"targets": ["normal"], "start": "stationary", "seeds": 30, "verify": False}
    runs = quick(proposals={"lazy": mhbench.Proposal(lazy, compile=False)}, **config).runs
    # At scale 2, a normal walk accepts (2/π)·arctan(1) = 1/2 of its proposals.
    assert_mean(runs.move_rate, 0.25)
    assert_mean(runs.acceptance_kept, 0.75)


def test_the_move_rate_stands_in_for_an_acceptance_rate_that_is_not_reported():
    def every_fourth(rng, target, starts, n_steps, scale):
        return rng.standard_normal((len(starts), n_steps // 4, 1)).repeat(4, axis=1)

    proposals = {"mine": mhbench.Sampler(every_fourth), "exact": "exact"}
    results = quick(targets=["normal"], proposals=proposals, thin=5, verify=False)
    assert results.summary.move_rate[0] == 0.25 and math.isnan(results.summary.move_rate[1])
    assert "move rate" in str(results) and "move rate" not in str(quick())


def test_score_shows_a_program_that_drops_its_rejections(cli):
    results = quick(targets=["normal"], chains=1, n_steps=5000, save_draws=True)
    chain = results.draws()[0, :, 0]
    assert mhbench.score(chain).move_rate == np.mean(np.diff(chain) != 0)
    assert mhbench.score(chain).move_rate == pytest.approx(results.runs.move_rate[0], abs=1e-3)
    np.save("dropped.npy", chain[1:][np.diff(chain) != 0])
    text = cli("score", "dropped.npy", "metrics.largest=numpy.max", "quantiles=0.025,0.975").text
    assert "move rate 1.0000" in text and "check that those repeats are stored" in text
    assert f"largest {chain.max():.4g}" in text and "q0.975" in text


def test_score_gives_a_metric_every_column_and_survives_one_that_fails(caplog):
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[:, :, 0] = 1
    scores = mhbench.score(draws, metrics={"last": lambda x: x[..., 2].max(), "bad": lambda x: x[9]})
    assert scores.metrics["last"] == draws[..., 2].max() and math.isnan(scores.metrics["bad"])
    assert len(caplog.messages) == 1 and "IndexError" in caplog.text


def test_score_judges_as_a_sweep_does():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=1000) + 0.3 * rng.normal(size=(4, 1000))
    scores = mhbench.score(shared)
    assert "dependent chains" in scores.flags and "Chains 1 and 2 are correlated" in scores.verdict
