import math
import sys

import numpy as np
import pytest
from helpers import assert_mean, assert_same_tables, estimates_of, mostly_slow, quick
from scipy import stats

import mhbench


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


def test_compiled_and_interpreted_code_make_the_same_chain_and_are_labelled():
    def run(compile):
        target = mhbench.Target(lambda x: -0.5 * np.sum(x**2), dim=2, compile=compile)
        return quick(targets={"t": target}, proposals={"p": mhbench.Proposal(walk, compile=compile)}).runs

    compiled, interpreted = run(True), run(False)
    assert (set(compiled.engine), set(interpreted.engine)) == ({"compiled"}, {"interpreted"})
    np.testing.assert_allclose(compiled.esjd, interpreted.esjd, rtol=1e-12)


def test_an_interpreted_density_gets_its_truth_by_quadrature():
    results = quick(
        targets={"t": mhbench.Target(lambda x: stats.gamma.logpdf(x, 3), compile=False)},
        n_steps=200,
        exact=True,
        extra_evaluations="all",
    )
    assert set(results.runs.engine) == {"interpreted"} and set(results.runs.status) == {"ok"}
    assert estimates_of(results, "q0.9").truth.iloc[0] == pytest.approx(stats.gamma.ppf(0.9, 3))
    built_in = mhbench.exact_answers("gamma", "rw_normal", 2)
    assert results.summary.acceptance_exact[0] == pytest.approx(built_in.acceptance, abs=1e-4)


@pytest.mark.slow
def test_closures_and_lambdas_cross_to_workers():
    def centred_at(centre):
        return mhbench.Target(lambda x: -0.5 * (x[0] - centre) ** 2)

    config = {"targets": {"a": centred_at(3.0), "b": centred_at(-8.0)}, "n_steps": 2000, "seeds": 10}
    results = quick(**config, n_jobs=2)
    assert_same_tables(results, quick(**config))
    assert_mean(estimates_of(results, "mean").estimate[10:], -8)


@pytest.mark.slow
def test_editing_a_global_is_never_hidden_by_old_compiled_code():
    space = {"centre": 1.0}
    function = eval("lambda x: -0.5 * (x[0] - centre) ** 2", space)
    for space["centre"] in (1.0, 50.0):
        results = quick(targets={"t": mhbench.Target(function)}, seeds=10, out="out")
        assert_mean(estimates_of(results, "mean").estimate, space["centre"])


def test_without_a_truth_its_columns_stay_empty_and_the_rest_works():
    results = quick(
        targets={"t": mhbench.Target(lambda x: -0.5 * np.sum(x**2), dim=2)}, report=True, out="out"
    )
    assert results.runs[["quantile_error", "ks_distance"]].isna().all(axis=None)
    assert results.estimates.truth.isna().all() and results.runs.ess_bulk.gt(20).all()


@pytest.mark.parametrize("from_file", [False, True])
def test_reference_draws_bring_their_own_error(from_file):
    reference = np.random.default_rng(0).normal(size=(400, 2))
    if from_file:
        np.savetxt("r.csv", reference, delimiter=",", header="u,v", comments="")
    target = mhbench.Target(
        lambda x: -0.5 * np.sum(x**2), dim=2, reference="r.csv" if from_file else reference
    )
    results = quick(targets={"t": target}, n_steps=20_000, seeds=4)
    rows = estimates_of(results, "mean", "u" if from_file else "x[0]")
    assert rows.truth.iloc[0] == pytest.approx(reference[:, 0].mean())
    assert rows.truth_mcse.iloc[0] == pytest.approx(0.05, rel=0.4)
    assert results.summary["flags"][0] == "" and results.summary.ess_realised.isna().all()


def test_a_proposals_density_unlocks_the_exact_answers():
    def log_q(y, x, scale):
        return -math.log(2 * scale) if abs(y[0] - x[0]) <= scale else -math.inf

    def uniform(rng, x, scale):
        return x + rng.uniform(-scale, scale), 0.0

    assert math.isnan(mhbench.exact_answers("normal", mhbench.Proposal(uniform), 1).acceptance)
    found = mhbench.exact_answers("normal", mhbench.Proposal(uniform, log_q), 1)
    assert found.acceptance == pytest.approx(0.804583, abs=1e-4)


@pytest.mark.slow
def test_a_discrete_target_and_proposal():
    proposal = mhbench.Proposal(lambda rng, x, scale: (x + rng.choice([-1, 1]), 0), scaled=False)
    results = quick(
        targets={"t": mhbench.from_scipy(stats.binom(6, 0.3))}, proposals={"p": proposal}, seeds=12
    )
    assert_mean(estimates_of(results, "P(X=2)").estimate, stats.binom.pmf(2, 6, 0.3))


def test_code_that_overwrites_its_argument_does_no_harm():
    def in_place(rng, x, scale):
        x += scale * rng.standard_normal(x.size)
        return x, 0.0

    runs = [quick(proposals={"p": mhbench.Proposal(f, compile=False)}).runs for f in (walk, in_place)]
    assert list(runs[0].esjd) == list(runs[1].esjd)


@pytest.mark.parametrize("compile", [True, False])
def test_an_exception_fails_that_run_alone_with_the_users_line(compile):
    def fragile(rng, x, scale):
        if scale > 2 and rng.random() < 0.1:
            raise ValueError("too far")
        return x + scale * rng.standard_normal(), 0.0

    runs = quick(proposals={"p": mhbench.Proposal(fragile, compile=compile)}, scales=[1, 3]).runs
    assert list(runs.status) == ["ok", "ok", "failed", "failed"]
    line = fragile.__code__.co_firstlineno + 2
    assert f"ValueError: too far ({__file__}, line {line}: raise" in runs.message[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("propose", "cause"),
    [
        (lambda rng, x, scale: x + 1, "must return a pair"),
        (lambda rng, x, scale: (1.0, 0.0), "1 values for a state of 2"),
        (lambda rng, x, scale: (x, None), "not None"),
        (lambda rng, x, scale: (x + x[5], 0.0), "IndexError"),
    ],
)
def test_a_malformed_proposal_is_explained(propose, cause):
    runs = quick(targets=["banana"], proposals={"p": mhbench.Proposal(propose)}).runs
    assert set(runs.status) == {"failed"} and cause in runs.message[0]


def test_a_whole_sampler_is_measured_and_its_bias_is_seen():
    def sampler(rng, target, starts, n_steps, scale):
        return scale * rng.standard_normal((len(starts), n_steps, 1))

    summary = quick(
        targets=["normal"], proposals={"s": mhbench.Sampler(sampler)}, scales=[1, 1.3], seeds=6
    ).summary
    assert list(summary["flags"]) == ["", "wrong kernel; misses truth"] and set(summary.engine) == {
        "external"
    }


@pytest.mark.parametrize("library", mostly_slow(["emcee", "blackjax"]))
@pytest.mark.dependencies
def test_a_librarys_random_walk_takes_our_scale(library):
    pytest.importorskip(library)
    steps = {"scales": [4], "seeds": 12, "start": "stationary", "save_draws": True}
    results = quick(targets=["normal"], proposals=[library], **steps)
    assert_mean(results.runs.acceptance, 2 / math.pi * math.atan(2 / 4))
    assert (results.draws() != results.draws().astype(np.float32)).any()
    assert_same_tables(results, quick(targets=["normal"], proposals=[library], **steps))


def test_dependent_walkers_are_not_counted_as_independent_chains():
    def copies(rng, target, starts, n_steps, scale):
        return mhbench.Draws(np.repeat(rng.normal(size=(len(starts), n_steps, 1)), 8, axis=0), walkers=8)

    runs = quick(targets=["normal"], proposals={"s": mhbench.Sampler(copies)}, seeds=10, burn_in=0).runs
    assert_mean(runs.ess_mean, 4 * 500, slack=100)


@pytest.mark.slow
def test_the_race_sweep_runs(cli):
    pytest.importorskip("emcee"), pytest.importorskip("blackjax")
    assert (
        cli(
            "+sweep=race", "n_steps=200", "burn_in=50", "seeds=1", "scales=1", "report=false", "n_jobs=1"
        ).status
        == 0
    )
    summary = mhbench.load("results/race").summary
    assert set(summary.proposal) == {"rw_normal", "emcee", "emcee_stretch", "blackjax"}
    assert summary.ess_per_s.gt(0).all()


def test_a_users_own_quantity_is_estimated_beside_its_truth():
    square = mhbench.Quantity(lambda draws: draws[..., 0] ** 2, truth=1)
    target = mhbench.Target(lambda x: -0.5 * x[0] ** 2, quantities={"square": square})
    rows = quick(targets={"mine": target}, seeds=20, start="stationary").estimates.query(
        "statistic == 'square'"
    )
    assert (rows.truth == 1).all()
    assert_mean(rows.estimate, 1)


def test_a_missing_extra_is_named_and_no_line_is_blamed(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "emcee", None)
    done = cli("+sweep=race")
    assert done.status == 2 and done.err.endswith("Install mhbench with its 'emcee' extra.\n")


def test_an_ensembles_walkers_all_count_as_steps():
    def independent(rng, target, starts, n_steps, scale):
        return mhbench.Draws(rng.normal(size=(8 * len(starts), n_steps, 1)), walkers=8)

    results = quick(targets=["normal"], proposals={"s": mhbench.Sampler(independent)}, seeds=10)
    assert_mean(results.runs.ess_per_step, 1, slack=0.05)
    assert results.progress.draws.max() == 4 * 8 * 400


@pytest.mark.parametrize("name", ["mean", "sd", "q0.5", "P(X=1)"])
def test_a_quantity_may_be_named_like_a_statistic(name):
    square = mhbench.Quantity(lambda draws: draws[..., 0] ** 2, truth=1)
    results = quick(
        targets={"t": mhbench.Target(lambda x: -0.5 * x[0] ** 2, quantities={name: square}, compile=False)}
    )
    assert not results.cell_estimates.statistic.duplicated().any()
    assert estimates_of(results, f"E[{name}]").truth.iloc[0] == 1
