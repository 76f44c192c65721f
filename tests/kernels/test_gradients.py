"""Gradients, and the kernels that use them, that combine others, or that see their chain."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, assert_mean, estimates_of, mostly_slow, quick
from scipy import optimize, stats

import mhbench
from mhbench import InputError, Proposal, Target, targets
from mhbench.basics import catalogue
from mhbench.config.entries import resolve
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.native.families import NAMES
from mhbench.proposals import Cycle, Hmc, Mixture, Nuts, Tempering

SHAPES = {"t": [3], "gamma": [2.5], "chi2": [5], "invgamma": [4], "lognorm": [0.7], "beta": [2, 3]}
OTHERS = {
    name: lambda name=name: mhbench.from_scipy(getattr(stats, name)(*SHAPES.get(name, []), loc=1, scale=2))
    for name in NAMES[:-1]
}
OTHERS["multivariate t"] = lambda: mhbench.from_scipy(stats.multivariate_t([1, 2], [[2, 1], [1, 3]], df=5))
OTHERS["centred schools"] = lambda: targets.eight_schools(centered=True)


@pytest.mark.parametrize(
    "name", mostly_slow(sorted({*catalogue.options("targets"), *OTHERS} - {"distribution"}))
)
def test_each_continuous_target_has_the_right_gradient(name):
    target = OTHERS[name]() if name in OTHERS else resolve("targets", name)
    assert (target.gradient is None) == target.discrete
    for x in [] if target.discrete else target.exact_draws(np.random.default_rng(0), 3):
        expected = optimize.approx_fprime(x, target.log_density, 1e-7 * np.abs(x))
        np.testing.assert_allclose(target.gradient(x), expected, rtol=2e-3, atol=2e-3)
        formula = target.log_density
        assert formula.gradient(x, formula.data, np.zeros(x.size)) == pytest.approx(formula(x))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("proposal", "dim", "scale", "acceptance"),
    [
        ("mala", 1, 1.5, 0.746),
        ("mala", 10, 1, 0.700),
        ("mala", 50, 0.85, 0.590),
        (Hmc(steps=5, jitter=False, adapt=False), 10, 0.5, 0.954),
    ],
)
def test_stationary_acceptance_matches_independent_simulations(proposal, dim, scale, acceptance):
    runs = quick(
        targets={"n": targets.normal(dim)},
        proposals={"p": proposal},
        scales=scale,
        start="stationary",
        seeds=12,
        n_steps=2000,
    ).runs
    assert_mean(runs.acceptance, acceptance, slack=0.002)
    assert (runs.n_gradients == 4 * (1 + 2000 * getattr(proposal, "steps", 1))).all()
    assert (runs.n_evaluations == runs.n_gradients + 4).all()


@pytest.mark.slow
def test_nuts_is_flagged_on_the_centred_eight_schools_only():
    summary = quick(
        targets=["eight_schools"],
        axes={"centered": [False, True]},
        proposals=["nuts"],
        start="cold",
        seeds=6,
        n_steps=3000,
        burn_in=1000,
    ).summary
    assert summary["flags"][0] == "" and "divergent" in summary["flags"][1]
    assert summary.n_divergent[1] > 5 * summary.n_divergent[0]


def test_the_truth_of_the_eight_schools():
    mu, tau, theta = targets.eight_schools().truth.marginals[:3]
    np.testing.assert_allclose(
        [mu.mean, mu.sd, tau.mean, tau.sd, theta.mean], [4.3968, 3.3177, 3.5977, 3.2200, 6.2119], atol=1e-4
    )


def test_logistic_regression_on_a_file_agrees_with_a_grid():
    Path("d.csv").write_text("dose,dead\n-1,0\n-0.5,0\n0,1\n0.3,0\n1,1\n2,1\n")
    a, b = np.meshgrid(*[np.linspace(-14, 14, 400)] * 2, indexing="ij")
    density = np.exp(-(a**2 + b**2) / 12.5)
    for dose, dead in np.loadtxt("d.csv", delimiter=",", skiprows=1):
        density /= 1 + np.exp((1 - 2 * dead) * (a + b * dose))
    target = targets.logistic_regression("d.csv", y="dead")
    assert target.names == ["intercept", "beta[dose]"]
    for marginal, grid in zip(target.truth.marginals, (a, b), strict=True):
        assert abs(marginal.mean - np.average(grid, weights=density)) < 5 * marginal.own_error("mean")
    with pytest.raises(InputError, match="must be 0 or 1"):
        targets.logistic_regression("d.csv", y="dose")


def log_gamma(x):
    return 2 * math.log(x[0]) - x[0]


def test_a_wrong_gradient_is_refused():
    with pytest.raises(InputError, match=r"does not match log_density.*finite differences"):
        Target(log_gamma, support=(0, math.inf), gradient=lambda x: 2.01 / x - 1)


@pytest.mark.slow
@pytest.mark.parametrize(("gradient", "cost"), [(lambda x: 2 / x - 1, 1), (None, 3)])
def test_a_users_bounded_target_with_and_without_its_gradient(gradient, cost, caplog):
    target = Target(log_gamma, support=(0, math.inf), gradient=gradient)
    results = quick(targets={"g": target}, proposals=["mala"], scales=0.7, seeds=12, n_steps=2000)
    assert_mean(estimates_of(results, "mean").estimate, 3)
    assert (results.runs.n_evaluations == cost * results.runs.n_gradients + 4).all()
    assert ("finite differences" in caplog.text) == (gradient is None) and set(results.runs.engine) == {
        "compiled"
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("proposal", "dim", "compile"), [("nuts", 8, True), ("hmc", 17, True), ("nuts", 9, False)]
)
def test_states_that_fill_their_blocks_or_spill_over(proposal, dim, compile):
    shapes = np.arange(2.0, dim + 2)
    target = Target(
        lambda x: np.sum((shapes - 1) * np.log(x) - x),
        dim,
        support=(0, math.inf),
        gradient=lambda x: (shapes - 1) / x - 1,
        compile=compile,
        draw=lambda rng, n: rng.gamma(shapes, size=(n, dim)),
    )
    results = quick(targets={"g": target}, proposals=[proposal], seeds=8, chains=2, n_steps=400, burn_in=200)
    for shape, name in zip(shapes, target.names, strict=True):
        assert_mean(estimates_of(results, "mean", name).estimate, shape)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [Hmc(adapt=False), Nuts(adapt=False)])
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_gradient_that_is_not_finite_ends_the_trajectory(kernel, bad):
    target = Target(lambda x: -x @ x / 2, compile=False)
    target._gradient = lambda x: -x if x[0] < 1 else np.full(1, bad)
    chains = kernel.runner(target, 0.3, [Stream(str(chain)) for chain in range(12)])
    draws = chains.sample(np.zeros((12, 1)), Schedule(12, 600, 100, 1))
    assert draws.n_divergent > 0 and draws.values.max() < 1
    assert_mean(draws.values.mean(axis=(1, 2)), stats.truncnorm(-math.inf, 1).mean())


def test_tempering_crosses_between_modes_and_pays_for_its_replicas():
    results = quick(
        targets={"separated_mixture": {"means": [-6, 6]}},
        proposals={"t": Tempering(temperatures=[1, 4, 16])},
        start=-6,
        seeds=12,
        n_steps=5000,
    )
    assert_mean(estimates_of(results, "mean").estimate, 1.8)
    assert (results.runs.n_evaluations == 4 + 3 * 4 * 5000).all()


@pytest.mark.slow
def test_a_gradient_kernel_can_be_tempered_and_mixed():
    kernel = Tempering(Mixture(["mala", {"bactrian": {"m": 0.9}}], weights=[3, 1], scales=[1, 0.2]), [1, 2])
    assert mhbench.verify("beta", kernel, scale=0.8).passed


@pytest.mark.parametrize(
    "build",
    [
        lambda: Cycle([]),
        lambda: Cycle(["emcee"]),
        lambda: Mixture(["tempering"]),
        lambda: Mixture(["mala"], [1, 2]),
        lambda: Tempering(temperatures=[2, 4]),
    ],
)
def test_impossible_combinations_are_refused(build):
    with pytest.raises(InputError):
        build()


def test_rejection_accepts_as_often_as_the_textbook_says():
    results = quick(
        targets=["beta"], proposals={"rejection": {"distribution": "uniform"}}, seeds=12, exact=True
    )
    assert_mean(results.runs.acceptance, 1 / 2.669744)
    assert results.summary.acceptance_exact[0] == pytest.approx(1 / 2.669744, rel=1e-5)
    with pytest.raises(InputError, match="lighter tails"):
        quick(proposals={"rejection": {"distribution": "norm"}})


def test_calls_through_the_chain_are_counted_once_for_each_point():
    def langevin(rng, x, scale, chain):
        y = x + scale**2 / 2 * chain.gradient(x) + scale * (z := rng.standard_normal(x.size))
        back = (x - y - scale**2 / 2 * chain.gradient(y)) / scale
        return y, (z @ z - back @ back) / 2

    runs = quick(
        targets=["normal"], proposals={"p": Proposal(langevin)}, scales=1.5, seeds=8, verify=False
    ).runs
    assert_mean(runs.acceptance, 0.746, slack=0.002)
    assert (runs.n_evaluations == 4 * 501).all() and (runs.n_gradients == 4 * 501).all()


@pytest.mark.slow
def test_a_proposal_learns_whether_it_was_accepted():
    def propose(rng, x, scale, chain):
        if chain.step:
            assert (
                chain.accepted == (x != chain.state["last"]).all() and 0 <= chain.acceptance_probability <= 1
            )
        chain.state["last"] = x
        return x + scale * rng.standard_normal(), 0.0

    assert set(quick(proposals={"p": Proposal(propose)}).runs.status) == {"ok"}


@pytest.mark.slow
def test_robust_adaptive_metropolis_reaches_each_goal_of_an_axis():
    ram = runpy.run_path(ROOT / "experiments/examples/robust_adaptive.py")["ram"]
    runs = quick(
        targets=["correlated_normal"],
        proposals={"ram": ram},
        axes={"goal": [0.2, 0.5]},
        seeds=6,
        chains=1,
        n_steps=2500,
        burn_in=1500,
    ).runs
    for goal, rates in runs.groupby("goal").acceptance_kept:
        assert_mean(rates, goal, slack=0.02)


@pytest.mark.slow
def test_derived_quantities_match_a_reference_that_lacks_the_state():
    reference = {"size": np.random.default_rng(0).lognormal(0, 0.3, (1, 20_000))}
    for sd, flag in [(0.3, False), (0.4, True)]:
        target = Target(
            lambda x: -(x[0] ** 2) / 2,
            derived=lambda x, sd=sd: {"size": np.exp(sd * x[0])},
            reference=reference,
        )
        assert target.names == ["size"]
        assert (
            "misses truth" in quick(targets={"t": target}, seeds=8, n_steps=4000).summary["flags"][0]
        ) == flag
