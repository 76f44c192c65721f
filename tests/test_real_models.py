"""States with whole and real numbers, targets on a constraint, and densities that are slow."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick
from scipy import stats

import mhbench
from mhbench.targets import base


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


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


SLOW_CASES = {
    "in one dimension": (1, False, {"exact": True}),
    "with a reference": (2, True, {}),
    "with a user's proposal": (2, True, {"proposals": {"mine": mhbench.Proposal(walk, compile=False)}}),
    "with scales=auto": (2, False, {"scales": "auto"}),
}


@pytest.mark.parametrize("case", SLOW_CASES)
def test_a_slow_density_is_called_at_most_half_as_often_again(case, monkeypatch):
    monkeypatch.setattr(base, "time_density", lambda density, points: 0.005)
    dim, has_reference, config = SLOW_CASES[case]
    # A count in a variable would be a change in the density.
    calls = Path("calls").open("wb", buffering=0)  # noqa: SIM115
    descriptor = calls.fileno()

    def log_density(x):
        os.write(descriptor, b".")
        return -0.5 * float(x @ x)

    reference = np.random.default_rng(0).standard_normal((4, 2500, 2)) if has_reference else None
    target = mhbench.Target(log_density, dim, compile=False, reference=reference)
    with calls:
        results = quick(targets={"t": target}, seeds=1, budget=2000, **config)
        count = calls.tell()
    assert 2000 <= count <= 3000
    assert sum(results.manifest["density_calls"].values()) == count
    notes = " ".join(results.manifest["notes"])
    assert "extra_evaluations=all" in notes and "NumPy" not in notes
    if case == "with scales=auto":
        assert (
            0.9 < results.summary.scale_tuned[0] < 3.2
        )  # the best is 1.7, and these keep 2/3 of its efficiency


def test_a_density_that_compiles_to_minus_infinity_runs_in_python():
    def log_density(x):
        return np.log(2 ** -int(x[0]))

    target = mhbench.Target(log_density, discrete=True, support=(1, 40), start=1)
    results = quick(targets={"t": target}, proposals=["rw_integer"], scales=[1], seeds=8)
    assert_mean(estimates_of(results, "mean").estimate, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("frozen", "x"), [(stats.chi2(2), 0.0), (stats.beta(3, 1), 1.0)])
def test_compiled_densities_equal_scipys_at_the_ends_of_their_support(frozen, x):
    density = mhbench.Target(lambda x: frozen.logpdf(x[0]), support=frozen.support()).density()
    assert density.native is not None
    assert density.where_defined(np.array([[x]]), compiled=True)[0] == pytest.approx(frozen.logpdf(x))
    built_in = mhbench.from_scipy(frozen).log_density
    assert built_in(np.array([x])) - built_in(np.array([0.5])) == pytest.approx(
        frozen.logpdf(x) - frozen.logpdf(0.5)
    )


@pytest.mark.slow
def test_a_proposals_density_that_compiles_to_minus_infinity_is_taken_from_python():
    def geometric(rng, x, scale):
        y = np.array([float(rng.geometric(0.5))])
        return y, (y[0] - x[0]) * math.log(2)

    def log_q(y, x, scale):
        return np.log(2 ** -int(y[0])) if y[0] >= 1 else -np.inf

    # The proposal is the target itself, so every candidate is accepted.
    proposal = mhbench.Proposal(geometric, log_q)
    assert mhbench.exact_answers(stats.geom(0.5), proposal, 1).acceptance == pytest.approx(1, abs=1e-4)
