"""The real error of chains, and the evaluations that they need to make it small."""

import math

import numpy as np
import pytest
from helpers import assert_mean, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import mhbench
from mhbench.config.entries import resolve
from mhbench.scoring import real_error
from mhbench.scoring.real_error import SHARES, THRESHOLD, RealError


def autoregression(rho, cost=1, shuffled=False):
    def sample(rng, target, starts, n_steps, scale):
        noise = rng.standard_normal((len(starts), n_steps)) * math.sqrt(1 - rho**2)
        values = signal.lfilter([1], [1, -rho], noise, zi=rho * starts)[0]
        return mhbench.Draws(
            rng.permuted(values, axis=1) if shuffled else values, n_evaluations=cost * values.size
        )

    return mhbench.Sampler(sample, scaled=False)


def summary_of(sampler, **config):
    config = {"targets": ["normal"], "start": "stationary", "seeds": 8, "verify": False} | config
    return quick(proposals={"mine": sampler}, **config).summary.iloc[0]


@pytest.mark.parametrize("name", ["normal", "cauchy", "gamma"])
def test_the_error_is_that_of_the_normal_score_and_its_square(name):
    target = resolve("targets", name)
    draws = target.exact_draws(np.random.default_rng(0), 6000).reshape(1, 3, 2000, 1).repeat(2, axis=2)
    z = stats.norm.ppf(target.truth.marginals[0].cdf(draws[0, :, :, 0]))
    lengths = np.ceil(SHARES * 4000).astype(int)
    means = [np.cumsum(f, axis=1)[:, lengths - 1] / lengths for f in (z, (z**2 - 1) / math.sqrt(2))]
    found = np.sqrt(RealError(target.truth).curves(draws, 1)[0])
    # Bins move a score by up to 0.04, which averages out.
    assert found[:, -16:] == pytest.approx(np.abs(means).max(axis=0)[:, -16:], abs=0.02)


def test_exact_draws_of_a_fair_coin_have_an_error_of_one_over_their_number():
    target = mhbench.from_scipy(stats.bernoulli(0.5))
    draws = target.exact_draws(np.random.default_rng(0), 400 * 500).reshape(1, 400, 500, 1)
    assert_mean(500 * RealError(target.truth).curves(draws, 1)[0, :, -1], 1)


@pytest.mark.slow
def test_the_interval_covers_the_cost_of_an_autoregression():
    rho, cost = 0.9, 3
    # n·b² is the larger of two χ²(1) values, each times its autocorrelation time.
    times = np.array([(1 + rho) / (1 - rho), (1 + rho**2) / (1 - rho**2)])
    grid = np.linspace(1, 60, 6000)
    median = np.interp(0.5, stats.chi2.cdf(grid[:, None] / times, 1).prod(axis=1), grid)
    rows = [summary_of(autoregression(rho, cost), seed=seed, n_steps=8000) for seed in range(12)]
    truth = cost * median / THRESHOLD
    covered = sum(
        not row.evaluations_to_accuracy_high < truth and row.evaluations_to_accuracy_low <= truth
        for row in rows
    )
    assert covered >= 7
    assert_mean([math.log(row.evaluations_to_accuracy / truth) for row in rows], 0, slack=0.1)
    assert (rows[0].evaluations_in_burn_in, rows[0].evaluations_after_burn_in) == pytest.approx((4800, 19200))


def test_a_cost_beyond_the_run_is_a_lower_bound():
    row = summary_of(autoregression(0.999), n_steps=1000)
    assert math.isnan(row.evaluations_to_accuracy) and math.isnan(row.evaluations_to_accuracy_high)
    assert row.evaluations_to_accuracy_low == pytest.approx(800)


def test_shuffled_draws_get_no_cost():
    row = summary_of(autoregression(0.95, shuffled=True), n_steps=5000, burn_in=0)
    assert "ESS overstated" in row["flags"] and math.isnan(row.evaluations_to_accuracy)


def test_a_short_reference_cannot_judge_the_cost():
    def target(draws):
        reference = np.random.default_rng(0).standard_normal((4, draws, 1))
        return {"t": mhbench.Target(lambda x: -0.5 * x[0] ** 2, reference=reference, compile=False)}

    assert math.isnan(
        summary_of(autoregression(0), targets=target(50), n_steps=2000).evaluations_to_accuracy_low
    )
    assert summary_of(autoregression(0), targets=target(5000), n_steps=2000).evaluations_to_accuracy < 500


@given(st.lists(st.floats(1e-6, 1), min_size=SHARES.size, max_size=SHARES.size))
def test_the_error_stays_below_the_threshold_from_the_cost_on(errors):
    errors = np.array(errors) ** 4
    share = real_error.share_to_accuracy(errors)
    assert (errors[share < SHARES] < THRESHOLD).all()
    assert (share > 1) == (errors[-1] > THRESHOLD)
