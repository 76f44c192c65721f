"""Every general kernel, on both sides of the padding of its rows, at any scale, and in hostile places."""

import functools
import math

import numpy as np
import pytest
from helpers import FALSE_ALARM, mostly_slow, quick
from scipy import stats

import mhbench
from mhbench.basics import catalogue
from mhbench.config.entries import resolve
from mhbench.kernels.streams import Stream
from mhbench.methods.running import ChainRunner

DIMENSIONS = (1, 2, 3, 7, 8, 9)
SCALES = (1e-6, 0.3, 1, 6, 1e3, 1e9)
CHAINS = 1500
# Each of these needs a target of its own kind, on which test_verify.py tests it.
SPECIAL = {
    "bit_flip",
    "exchange",
    "fit_independence",
    "gibbs",
    "matrix",
    "rw_integer",
    "chi_square",
    "gamma_step",
}
LIBRARIES = {"emcee", "blackjax", "stan"}
KERNELS = [
    name
    for name in catalogue.options("proposals")
    if name not in SPECIAL | LIBRARIES and resolve("proposals", name).is_stepwise
]
HAMILTONIAN = ("hmc", "nuts", "mams")
QUICK = {("nuts", 8)}
CASES = [
    pytest.param(name, dim, marks=[] if (name, dim) in QUICK else [pytest.mark.slow])
    for name in KERNELS
    for dim in DIMENSIONS
]


def log_density(x):
    return -0.5 * np.sum(x * x)


def gradient(x):
    return -x


def hostile_log_density(x):
    return math.nan if x[0] > 1 else math.inf if x[0] < -1.5 else -0.5 * np.sum(x * x)


def hostile_gradient(x):
    return x * (math.nan if x[0] > 1 else math.inf if x[0] < -1.5 else -1.0)


def exact_draws(lower, upper, rng, count):
    return stats.truncnorm.rvs(lower, upper, size=(count, lower.size), random_state=rng)


@functools.cache
def places(dim):
    """Normals, each with the limits of its coordinates: free, bounded, and among NaN and infinity."""
    endless = np.full(dim, np.inf)
    bounds = np.zeros(dim), np.where(np.arange(dim) % 2, np.inf, 2.0)
    safe = np.r_[-1.5, -endless[1:]], np.r_[1, endless[1:]]
    bounded = mhbench.Target(
        log_density, dim, support=bounds, gradient=gradient, draw=functools.partial(exact_draws, *bounds)
    )
    hostile = mhbench.Target(
        hostile_log_density, dim, gradient=hostile_gradient, draw=functools.partial(exact_draws, *safe)
    )
    return [(mhbench.targets.normal(dim), (-endless, endless)), (bounded, bounds), (hostile, safe)]


def runs_from_exact_draws(method, dim, scales, chains, steps, burn_in=0):
    for target, limits in places(dim):
        for scale in scales:
            if not method.objection(target, scale):
                stream = Stream(f"{dim}/{scale}")
                starts = exact_draws(*limits, stream.rng, chains)
                # Hot replicas have no exact draws, and must be run in.
                is_tempered = isinstance(method, mhbench.proposals.Tempering)
                runner = ChainRunner(method, target, scale, stream, frozen=is_tempered and not burn_in)
                yield scale, limits, runner.run(starts, steps, burn_in).values


@pytest.mark.parametrize(("name", "dim"), CASES)
def test_exact_draws_stay_exact_at_any_scale(name, dim):
    options = {"adapt": False} if name in HAMILTONIAN else {}
    method = resolve("proposals", {name: options | ({"max_depth": 4} if name == "nuts" else {})})
    scales, chains = ((1,), 300) if name == "tempering" else (SCALES, CHAINS)
    tested = 0
    for scale, limits, draws in runs_from_exact_draws(method, dim, scales, chains, 12):
        uniforms = stats.truncnorm.cdf(draws[:, -1], *limits)
        sizes = stats.chi2.cdf((stats.norm.ppf(uniforms) ** 2).sum(axis=1), dim)
        for values in (uniforms[:, 0], uniforms[:, -1], sizes):
            assert stats.kstest(values, "uniform").pvalue > FALSE_ALARM / 50, (scale, limits)
        tested += 1
    assert tested


@pytest.mark.parametrize(("name", "dim"), CASES)
def test_no_chain_dies(name, dim):
    method = resolve("proposals", name)
    scales = (1e-6, 1, 1e3) if method.tunes_its_scale else (0.2,)
    for scale, limits, draws in runs_from_exact_draws(method, dim, scales, 8, 2500, 1000):
        assert np.ptp(draws[:, -1000:], axis=1).all(), (scale, limits)
        assert (np.abs(draws) < 8).all(), (scale, limits)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_mams_is_invariant_at_a_step_that_turns_it_right_round(dim):
    assert mhbench.verify(mhbench.targets.normal(dim), mhbench.proposals.Mams(adapt=False), scale=6).passed


@pytest.mark.parametrize("name", mostly_slow(KERNELS, ["nuts"]))
def test_a_budget_holds_to_within_a_step(name):
    chains = 2
    target = {"gamma": {}} if name == "rw_log" else {"funnel": {"dim": 10}}
    if resolve("proposals", name).objection(resolve("targets", target), 0.5):
        target = {"normal": {"dim": 10}}
    runs = quick(
        targets=target, proposals=[name], scales=0.5, budget=60_000, n_steps=5000, chains=chains
    ).runs
    longest_step = 1024 if name in (*HAMILTONIAN, "slice") else 100
    assert runs.n_evaluations.between(60_000 - chains * longest_step, 60_000 + chains * longest_step).all()
