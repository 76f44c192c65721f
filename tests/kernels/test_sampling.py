import math

import numba
import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick
from scipy import stats

import mhbench
from mhbench.kernels import chains
from mhbench.kernels.streams import Stream
from mhbench.native import variates


@pytest.mark.dependencies
def test_inlined_variates_are_numpys_own():
    @numba.njit
    def interleaved(rng, n):
        return [(variates.normal(rng), variates.exponential(rng), variates.uniform(rng)) for _ in range(n)]

    rng = Stream("key").rng
    expected = [(rng.standard_normal(), rng.standard_exponential(), rng.random()) for _ in range(50_000)]
    np.testing.assert_allclose(interleaved(Stream("key").rng, 50_000), expected, rtol=1e-14)


def test_the_loop_makes_the_same_chain_as_the_textbook():
    results = quick(seeds=1, chains=2, start=25, burn_in=100, thin=3, save_draws=True)
    run, accepted = results.runs.iloc[0], []
    for chain in range(2):
        rng, x, path = Stream(f"{run.cell_id}/0/{chain}").rng, 25.0, []
        for _ in range(500):
            y = x + 2 * rng.standard_normal()
            accepted.append(stats.t.logpdf(y, 4) - stats.t.logpdf(x, 4) > -rng.standard_exponential())
            path.append(x := y if accepted[-1] else x)
        np.testing.assert_allclose(results.draws()[chain, :, 0], path[102::3], rtol=1e-12)
    assert run.acceptance == np.mean(accepted)
    assert run.acceptance_kept == np.reshape(accepted, (2, -1))[:, 100:].mean()
    assert run.n_evaluations == 2 * 501


def test_chunks_leave_no_seam(monkeypatch):
    whole = quick(thin=7, save_draws=True).draws()
    monkeypatch.setattr(chains, "_CHUNK_UPDATES", 20)
    np.testing.assert_array_equal(quick(thin=7, save_draws=True).draws(), whole)


def test_run_columns_are_what_their_definitions_say():
    results = quick(seeds=1, n_steps=3000, save_draws=True)
    draws, run, frozen = results.draws()[:, :, 0], results.runs.iloc[0], stats.t(4)
    shares = [0.05, *np.arange(1, 10) / 10, 0.95]
    errors = (np.quantile(draws, shares) - frozen.ppf(shares)) / (2 * frozen.ppf(0.75))
    assert run.quantile_error == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert run.ks_distance == pytest.approx(stats.kstest(draws.ravel(), frozen.cdf).statistic)
    assert run.esjd == pytest.approx(np.mean(np.diff(draws) ** 2))
    assert run.ess_per_s == pytest.approx(run.ess_bulk / run.wall_time_s)
    assert estimates_of(results, "sd").estimate.item() == pytest.approx(draws.std(ddof=1))
    assert estimates_of(results, "sd").truth.item() == pytest.approx(math.sqrt(2))


def test_error_bars_and_realised_ess_match_the_spread_over_seeds():
    seeds, tau = 400, 4.3986
    results = quick(
        targets=["normal"], scales=[2.38], seeds=seeds, n_steps=2500, burn_in=0, start="stationary"
    )
    for statistic in ("mean", "sd", "q0.5", "q0.9"):
        rows = estimates_of(results, statistic)
        assert_mean(rows.error**2 / np.mean(rows.mcse**2), 1)
    cell = results.summary.iloc[0]
    assert cell.ess_realised == pytest.approx(1 / np.mean(estimates_of(results, "mean").error ** 2))
    assert 10_000 / cell.ess_realised == pytest.approx(tau, rel=5 * math.sqrt(2 / seeds))
    assert cell.acceptance_se == pytest.approx(results.runs.acceptance.sem())
    assert cell["flags"] == ""


def test_realised_ess_is_empty_without_a_variance():
    assert quick(targets=["cauchy"], seeds=4).summary.ess_realised.isna().all()


@pytest.mark.parametrize("compile", [True, False])
def test_nan_rejects_is_counted_and_flags_the_run(compile):
    target = mhbench.Target(lambda x: math.nan if x[0] > 1 else -(x[0] ** 2) / 2, compile=compile)
    results = quick(targets={"holed": target}, start=0, save_draws=True)
    assert results.draws().max() <= 1
    assert (results.runs.n_nan > 0).all() and results.runs["flags"].str.contains("NaN density").all()


def test_minus_infinity_rejects_without_a_flag():
    results = quick(targets=["gamma"], n_steps=5000, save_draws=True)
    assert results.draws().min() > 0
    assert (results.runs.n_nan == 0).all() and (results.runs["flags"] == "").all()


@pytest.mark.parametrize("start", [0, "dispersed"])
def test_a_chain_that_accepts_nothing_is_flagged_and_has_no_ess(start):
    runs = quick(targets=["normal"], scales=[1e12], start=start).runs
    assert (runs.acceptance == 0).all() and runs["flags"].str.contains("stuck").all()
    assert runs[["ess_bulk", "ess_tail", "ess_mean", "ess_per_s"]].isna().all(axis=None)


def test_one_stuck_chain_among_four_is_flagged():
    light_tails = {"independence": {"distribution": "norm"}}
    runs = quick(targets=["cauchy"], proposals=light_tails, start=[[0], [0], [0], [30]]).runs
    assert (runs.acceptance > 0.3).all() and runs["flags"].str.contains("stuck").all()


def test_three_draws_give_missing_values():
    runs = quick(chains=1, n_steps=3, burn_in=0).runs
    assert (runs.status == "ok").all() and runs.ess_bulk.isna().all() and runs.rhat.isna().all()


def test_no_two_chains_share_a_stream():
    steps = []
    for seed in (0, 1):
        results = quick(
            targets=["normal", "laplace"], scales=[1e-6, 2e-6], start=0, burn_in=0, seed=seed, save_draws=True
        )
        steps += [results.draws(run.run_id)[:, 0, 0] / run.scale for run in results.runs.itertuples()]
    assert np.unique(np.round(steps, 9)).size == 2 * 2 * 2 * 2 * 4


@pytest.mark.slow
def test_costlier_steps_count_more_evaluations():
    names = ["rw_normal", "componentwise", "delayed_rejection"]
    counts = quick(targets={"normal": {"dim": 3}}, proposals=names).summary.n_evaluations
    assert list(counts[:2]) == [4 * 501, 4 * 1501]
    assert 4 * 750 < counts[2] < 4 * 1001


@pytest.mark.slow
def test_adaptive_learns_a_covariance_and_then_freezes():
    results = quick(
        targets={"correlated_normal": {"dim": 4, "rho": 0.99}},
        proposals=["adaptive", "rw_covariance", "rw_normal"],
        scales={"adaptive": [1e-3], "rw_covariance": [1.19], "rw_normal": [0.15]},
        n_steps=30_000,
        burn_in=10_000,
        seeds=4,
    )
    adaptive, oracle, plain = results.summary.ess_bulk
    assert adaptive > 0.75 * oracle > 10 * plain
    frozen = quick(
        targets=["normal"], proposals=["adaptive"], scales=[20], burn_in=0, start="stationary", seeds=30
    )
    assert_mean(frozen.runs.acceptance, 2 / math.pi * math.atan(2 / 20))


@pytest.mark.slow
def test_recommended_practice_is_expressible():
    results = quick(
        targets=["normal_mean_variance"],
        proposals=["gibbs"],
        chains=3,
        n_steps=6000,
        burn_in=0.5,
        thin=3,
        seeds=30,
    )
    rows = estimates_of(results, "mean", "mu")
    assert (results.runs.burn_in == 3000).all()
    # Each sweep draws mu afresh, so its draws are uncorrelated.
    assert_mean(rows.mcse_batch**2, estimates_of(results, "sd", "mu").truth.iloc[0] ** 2 / 3000)


@pytest.mark.slow
def test_adaptive_reaches_its_goal_under_barkers_rule():
    adaptive = mhbench.proposals.Adaptive(rule="barker", acceptance=0.4)
    runs = quick(targets=["normal"], proposals={"a": adaptive}, n_steps=20_000, burn_in=0.5, seeds=20).runs
    assert_mean(runs.acceptance_kept, 0.4, slack=0.002)
    with pytest.raises(mhbench.InputError, match=r"between 0 and 0\.5"):
        mhbench.proposals.Adaptive(rule="barker", acceptance=0.6)
