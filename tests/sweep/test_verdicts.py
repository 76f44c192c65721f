"""Samplers with hidden state, adaptation or a start of their own get the right verdict, with its cause."""

import re

import numpy as np
import pytest
import real_samplers as real
from helpers import FALSE_ALARM, mostly_slow, quick
from hypothesis import given
from hypothesis import strategies as st
from samplers import T4
from scipy import signal, stats

import mhbench
from mhbench import targets
from mhbench.kernels.metropolis import metropolis
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import MHProposal
from mhbench.proposals.walks import Steps
from mhbench.scoring.dependence import dependence

RIGHT = {
    "pseudo-marginal": real.pseudo_marginal(),
    "tempering": real.tempering(),
    "own start": real.own_start(),
}
BROKEN = {
    "adapts for ever": real.adaptive(stops=False),
    "pseudo-marginal": real.pseudo_marginal(keeps_estimate=False),
    "tempering": real.tempering(swap_power=0.8),
    "own start": real.own_start(sd=1.05),
}


def sweep(sampler, target="normal", **config):
    config = {"seeds": 8, "n_steps": 5000, "scales": None} | config
    return quick(targets={"t": target}, proposals={"p": sampler}, **config)


def cell(*arguments, **config):
    return sweep(*arguments, **config).summary.iloc[0]


@pytest.mark.parametrize("name", mostly_slow(RIGHT))
def test_a_departure_that_dies_away_passes_and_says_how_long_it_took(name):
    result = mhbench.verify("normal", RIGHT[name])
    assert result.passed and 4 <= result.settling_steps <= 2000
    assert f"died away within {result.settling_steps:,} steps" in result.message


@pytest.mark.parametrize("name", mostly_slow(BROKEN))
def test_a_departure_that_persists_is_the_samplers_but_not_proved(name):
    row = cell(BROKEN[name])
    assert (row.verify, row.accuracy_cause) == ("not invariant", "sampler")
    assert "misses truth" in row["flags"] and "wrong kernel" not in row["flags"]
    assert "stop adapting after burn-in" in row.accuracy_note
    assert "adaptation that never stops" in row.main_finding


@pytest.mark.parametrize(
    ("target", "sampler", "flag"),
    mostly_slow(
        [
            ("normal", real.unadjusted_langevin(), "wrong kernel"),
            (real.coins(), real.flips_every_coin(), "wrong kernel"),
            (targets.normal(3), real.positive_product(), "misses truth"),
        ]
    ),
)
def test_wrong_and_confined_samplers_are_flagged_and_fail_the_gate(target, sampler, flag):
    results = sweep(sampler, target)
    assert flag in results.summary["flags"][0] and results.summary.accuracy_cause[0] == "sampler"
    assert "accuracy was lost" in repr(mhbench.compare(results, results, timing=False))


def test_a_start_of_its_own_is_cured_by_the_burn_in_that_is_advised():
    row = cell(real.own_start(), n_steps=2000, burn_in=0)
    assert row.accuracy_cause == "start" and "misses truth" in row["flags"] and "wrong" not in row["flags"]
    advised = int(re.search(r"burn-in of about (\d+) steps", row.accuracy_note)[1])
    assert advised < 1000 and cell(real.own_start(), n_steps=2000, burn_in=advised)["flags"] == ""


@pytest.mark.slow
def test_a_right_walk_on_heavy_tails_is_not_said_to_miss_the_truth():
    rows = [cell("rw_normal", "cauchy", scales=[4], n_steps=50_000, seed=seed) for seed in range(12)]
    unexplored = [row for row in rows if "tails unexplored" in row["flags"]]
    assert unexplored and {row.accuracy_cause for row in unexplored} == {"tails"}
    assert sum("misses truth" in row["flags"] for row in rows) <= stats.binom.isf(FALSE_ALARM * 100, 12, 0.01)


@pytest.mark.slow
def test_tails_that_are_newly_unexplored_fail_the_gate():
    heavy = mhbench.proposals.Independence(distribution="t", parameters={"df": 0.5})
    light = mhbench.proposals.Independence(distribution="t", parameters={"df": 30})
    base, new = (sweep(each, "cauchy", start=0) for each in (heavy, light))
    assert new.summary.accuracy_cause[0] == "tails"
    assert "accuracy was lost" in repr(mhbench.compare(base, new, timing=False))


def rejects_beyond(rng, x, scale):
    y = x + scale * rng.standard_normal()
    return y, 0.0 if abs(y[0]) < T4 else -np.inf


@pytest.mark.parametrize("verify", [True, False])
@pytest.mark.parametrize(
    ("target", "sampler", "scales"),
    mostly_slow(
        [("cauchy", real.cauchy_walk(4, 30), None), ("student_t", mhbench.Proposal(rejects_beyond), [2.5])]
    ),
)
def test_a_sampler_that_cuts_its_tails_off_misses_the_truth(target, sampler, scales, verify):
    row = cell(sampler, target, scales=scales, start=0, verify=verify)
    assert "misses truth" in row["flags"] and row.accuracy_cause == "sampler"


@pytest.mark.parametrize("half_gap", mostly_slow([4, 3, 8]))
def test_a_valley_between_two_modes_is_not_taken_for_a_cut(half_gap):
    results = mhbench.run(
        targets={"two modes": targets.separated_mixture(means=(-half_gap, half_gap))},
        proposals=["rw_normal", "rw_uniform"],
        scales=[0.07, 0.1, 0.13],
        exact=False,
        report=False,
        n_jobs=1,
    )
    causes = set(results.summary.accuracy_cause)
    assert "start" in causes and "sampler" not in causes


def noisy(x):
    noise = 0.3 + 0.6 * abs(x[0])
    return -0.5 * x @ x + noise * np.random.normal() - noise**2 / 2


def test_a_noisy_density_is_named_and_a_right_walk_passes(caplog):
    target = mhbench.Target(noisy, 2, draw=lambda rng, n: rng.standard_normal((n, 2)))
    mine = mhbench.Proposal(lambda rng, x, scale: (x + scale * rng.standard_normal(2), 0.0), compile=False)
    row = cell(mine, target, scales=[1.5], seeds=2, n_steps=3000)
    assert row.verify == "pass" and not row.accuracy_cause
    assert "the density is noisy" in caplog.text
    assert mhbench.Target(noisy).truth is None and not mhbench.Target(lambda x: -(x @ x)).is_noisy


SLIPS = {
    "ESS is about": real.as_sampler(lambda rng, x, n: rng.permuted(real.walk(rng, x, n), axis=1)),
    "times too large": real.as_sampler(
        lambda rng, x, n: real.walk(rng, x, n).swapaxes(0, 1).reshape(len(x), n, 1)
    ),
    "are copies": real.as_sampler(lambda rng, x, n: np.repeat(real.walk(rng, x[:1], n), len(x), axis=0)),
    "chains 1 and 2": real.as_sampler(lambda rng, x, n: real.walk(rng, x, n, shared=True)),
    "different seeds": real.as_sampler(lambda rng, x, n: real.walk(np.random.default_rng(1), x, n)),
}


@pytest.mark.parametrize("words", mostly_slow(SLIPS))
def test_slips_of_bookkeeping_are_named_and_fail_the_gate(words):
    config = {"seeds": 24, "n_steps": 1500, "verify": False}
    base = sweep(real.as_sampler(real.walk), **config)
    new = sweep(SLIPS[words], **config)
    assert "ESS overstated" in new.summary["flags"][0] and words in new.summary.accuracy_note[0]
    assert not mhbench.compare(base, new, timing=False).passed


def test_verify_refuses_chains_that_share_their_random_numbers():
    assert mhbench.verify("normal", SLIPS["chains 1 and 2"]).verdict == "dependent chains"


@given(st.integers(0, 2**32), st.floats(0, 0.999), st.floats(-1, 1))
def test_independent_chains_with_a_common_trend_are_not_dependent(seed, stickiness, trend):
    rng = np.random.default_rng(seed)
    steps = (rng.normal(trend, 1, (8, 512)) + np.cos(np.arange(512))) * (rng.random((8, 512)) > stickiness)
    assert dependence(steps.cumsum(axis=1)) == ""


@pytest.mark.slow
def test_an_ess_overstated_three_times_is_flagged_nine_times_in_ten():
    trials = 100
    flagged = sum(
        "overstated" in cell(real.shuffled(3), seed=k, verify=False)["flags"] for k in range(trials)
    )
    assert flagged >= stats.binom.ppf(FALSE_ALARM, trials, 0.9)


@pytest.mark.slow
def test_a_pass_catches_the_error_that_it_says_it_would():
    def autoregression(variance):
        def draws(rng, starts, n):
            noise = rng.normal(0, np.sqrt(0.36 * variance), (len(starts), n, 1))
            return signal.lfilter([1], [1, -0.8], noise, axis=1, zi=0.8 * starts[:, None])[0]

        return real.as_sampler(draws)

    trials = 40
    stated = np.mean(
        [cell(autoregression(1), seed=k, verify=False).detectable_variance_error for k in range(8)]
    )
    caught = [
        cell(autoregression(1 + stated), seed=k, verify=False).accuracy_p < 0.004 for k in range(trials)
    ]
    assert 0.02 < stated < 0.06 and sum(caught) >= stats.binom.ppf(FALSE_ALARM, trials, 0.85)
    assert "off would have been caught" in mhbench.verify("normal", "rw_normal").message


def ensemble(power):
    """The stretch move on a normal in two dimensions. Its ratio needs z to the power of 1."""

    def sample(rng, target, starts, n_steps, scale):
        x = starts[:, None] + 0.1 * rng.standard_normal((len(starts), 8, 2))
        path = []
        for step in range(n_steps):
            moving, others = (slice(4), slice(4, 8))[:: 1 if step % 2 else -1]
            z = (1 + rng.random((len(starts), 4, 1))) ** 2 / 2
            partners = x[:, others][:, rng.integers(4, size=4)]
            y = partners + z * (x[:, moving] - partners)
            log_ratio = power * np.log(z) + (x[:, moving] ** 2 - y**2).sum(axis=2, keepdims=True) / 2
            x = x.copy()
            x[:, moving] = np.where(-rng.exponential(size=z.shape) < log_ratio, y, x[:, moving])
            path.append(x.reshape(-1, 2))
        return mhbench.Draws(np.stack(path, axis=1), walkers=8)

    return mhbench.Sampler(sample, scaled=False)


@pytest.mark.parametrize(("power", "verdict"), mostly_slow([(1, "pass"), (0.7, "not invariant")]))
def test_verify_judges_an_ensemble(power, verdict):
    assert mhbench.verify(targets.normal(2), ensemble(power)).verdict == verdict


def test_a_users_subclass_of_a_proposal_is_verified():
    @jitable
    def drifting_step(rng, x, y, state, row):
        y[0] = x[0] + state.scale * (variates.normal(rng) + 0.3)
        return 0.0

    class Drifting(MHProposal):
        def kernel(self, target, scale):
            return metropolis(drifting_step, Steps(scale), self.rule)

    summary = quick(targets=["normal"], proposals={"mine": Drifting(), "rw_normal": "rw_normal"}).summary
    assert summary.verify.tolist() == ["not invariant", ""]
    assert "wrong kernel" in summary["flags"][0]
