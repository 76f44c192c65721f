"""States with whole and real numbers, and targets on a constraint."""

import math

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick

import mhbench


def mixed_target():
    def log_density(x):
        return x[0] * math.log(0.3 / 0.7) - 0.5 * (x[1] - x[0]) ** 2

    def draw(rng, n):
        k = rng.random(n) < 0.3
        return np.column_stack([k, rng.normal(k, 1)])

    support = ([0, -math.inf], [1, math.inf])
    return mhbench.Target(
        log_density, 2, names=["k", "x"], discrete=[True, False], support=support, draw=draw
    )


@pytest.mark.slow
def test_a_mixed_state_is_sampled_by_the_kernels_that_can():
    results = quick(
        targets={"m": mixed_target()}, proposals=["componentwise", "rw_normal"], seeds=8, n_steps=2000
    )
    assert results.summary.proposal.tolist() == ["componentwise"] and results.summary["flags"][0] == ""
    assert "whole" in str(results.manifest["skipped"])
    assert_mean(estimates_of(results, "P(X=1)", "k").estimate, 0.3)
    assert_mean(estimates_of(results, "sd", "x").estimate, math.sqrt(1.21))


@pytest.mark.slow
@pytest.mark.parametrize(("hastings", "passes"), [(0.0, True), (0.3, False)])
def test_verify_takes_a_mixed_state(hastings, passes):
    def flip_and_step(rng, x, scale):
        return np.array([1 - x[0], x[1] + scale * rng.standard_normal()]), hastings * (1 - 2 * x[0])

    assert mhbench.verify(mixed_target(), mhbench.Proposal(flip_and_step), 1).passed == passes


@pytest.mark.parametrize(
    "argument", [{"discrete": [True]}, {"discrete": "maybe"}, {"compile": "perhaps"}, {"vectorized": [1]}]
)
def test_a_switch_is_checked_and_not_coerced(argument):
    assert not mhbench.Target(sum, 2, discrete=[False, False]).discrete
    with pytest.raises(mhbench.InputError, match=next(iter(argument))):
        mhbench.Target(sum, 2, **argument)


@pytest.mark.parametrize("has_draws", [True, False])
def test_a_target_on_the_simplex_starts_on_it(has_draws):
    alpha = np.array([2.0, 3, 5])

    def log_density(x):
        return ((alpha - 1) * np.log(x)).sum() if abs(x.sum() - 1) < 1e-9 else -np.inf

    def exchange(rng, x, scale):
        return x + scale * rng.standard_normal() * np.roll([1, -1, 0], rng.integers(3)), 0.0

    draw = (lambda rng, n: rng.dirichlet(alpha, n)) if has_draws else None
    target = mhbench.Target(log_density, 3, support=(0, 1), start=alpha / 10, draw=draw, compile=False)
    proposals = {"exchange": mhbench.Proposal(exchange, compile=False)}
    results = quick(targets={"s": target}, proposals=proposals, scales=[0.2], seeds=8, verify=False)
    assert_mean(estimates_of(results, "mean", "x[2]").estimate, 0.5)
    assert "start" in " ".join(results.manifest["notes"])
