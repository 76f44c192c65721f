import cProfile

import numpy as np
import pytest
from helpers import FALSE_ALARM, mostly_slow
from samplers import correlated
from scipy import stats
from zoo import BROKEN, CORRECT

import mhbench
from mhbench import targets
from mhbench.basics import catalogue
from mhbench.config.entries import resolve
from mhbench.proposals.base import MHProposal

HOME_TARGET = {
    "bit_flip": "good_sequences",
    "exchange": "unknown_normaliser",
    "fit_independence": "cars",
    "gibbs": "normal_mean_variance",
    "matrix": "finite",
    "rw_integer": "poisson",
    **dict.fromkeys(["rw_log", "chi_square", "gamma_step"], "rayleigh"),
}
NOT_MH = {"emcee", "blackjax", "exact", "inverse_transform", "grid", "importance", "rejection", "stan"}


@pytest.mark.parametrize("name", mostly_slow(BROKEN))
def test_each_broken_sampler_is_caught(name):
    result = mhbench.verify(*BROKEN[name]())
    assert result.verdict == "not invariant" and not result
    assert "p = " in repr(result) and "Hastings" in repr(result)


@pytest.mark.parametrize("name", mostly_slow(CORRECT))
def test_each_correct_twin_passes(name):
    assert mhbench.verify(*CORRECT[name]()).passed


@pytest.mark.parametrize("name", mostly_slow(sorted(set(catalogue.options("proposals")) - NOT_MH)))
def test_each_built_in_proposal_passes(name):
    assert isinstance(resolve("proposals", name), MHProposal)
    assert mhbench.verify(HOME_TARGET.get(name, "banana"), name).passed


@pytest.mark.parametrize("name", mostly_slow(catalogue.options("targets")))
def test_each_built_in_density_agrees_with_its_exact_draws(name):
    walk = "matrix" if name == "unknown_normaliser" else "rw_integer"
    assert mhbench.verify(name, walk if resolve("targets", name).discrete else "componentwise").passed


@pytest.mark.slow
@pytest.mark.parametrize(
    "propose",
    [
        lambda rng, x, scale: (x, 0.0),
        lambda rng, x, scale: (x + 1, -np.inf),
        lambda rng, x, scale: (x + np.array([rng.normal(), 0.0]), 0.0),
    ],
)
def test_a_kernel_that_never_moves_does_not_pass(propose):
    assert mhbench.verify("banana", mhbench.Proposal(propose), scale=1).verdict == "does not move"


@pytest.mark.slow
def test_first_stage_p_values_are_valid():
    seeds = 40
    results = [mhbench.verify("laplace", "rw_normal", 2, seed) for seed in range(seeds)]
    assert sum(not result.passed for result in results) <= stats.binom.isf(FALSE_ALARM * 10, seeds, 1e-4)
    later = sum(result.stages > 1 for result in results)
    assert later <= stats.binom.isf(FALSE_ALARM, seeds, (1e-4 / 6) ** (1 / 6) + 1e-4)


def test_an_exception_is_a_failure_with_its_message():
    result = mhbench.verify("normal", mhbench.Proposal(lambda rng, x, scale: (x[3], 0.0)))
    assert result.verdict == "error" and "IndexError" in result.message


def test_the_command_exits_by_its_verdicts(cli):
    passed = cli("verify", "targets=[gamma]", "proposals=[rw_log,rw_normal]")
    assert passed.status == 0 and "2 of 2 pass" in passed.out
    failed = cli("verify", "targets=[normal]", "proposals=[rw_normal]", "scales=[1e12]")
    assert failed.status == 1 and "does not move" in failed.out


@pytest.mark.slow
def test_the_callers_profiler_changes_nothing():
    with cProfile.Profile():
        assert mhbench.verify(*BROKEN["reflected at zero"]()).verdict == "not invariant"


def flip(rng, x, scale):
    return -x, 0.0


def rotate(rng, x, scale):
    angle = rng.normal()
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ x, 0.0


def multiply(rng, x, scale):
    step = rng.normal()
    return x * np.exp(step), step


@pytest.mark.parametrize(
    ("target", "propose", "cause"),
    mostly_slow(
        [
            (
                "banana",
                lambda rng, x, scale: (x + rng.laplace(), 0.0),
                "a weighted sum of x[0], x[1] never changes",
            ),
            ("normal", flip, "a function of x never changes"),
            (targets.normal(2), rotate, "a function of x[0], x[1] never changes"),
            ("poisson", lambda rng, x, scale: (x + 4 * rng.integers(0, 2) - 2, 0.0), "a multiple of 2"),
            ("normal", lambda rng, x, scale: (x + 2 * rng.integers(0, 2) - 1, 0.0), "a multiple of 1"),
            ("normal", multiply, "no chain ever crosses x = 0"),
        ]
    ),
)
def test_an_invariant_kernel_that_cannot_reach_the_whole_target(target, propose, cause):
    result = mhbench.verify(target, mhbench.Proposal(propose), scale=1)
    assert result.verdict == "cannot reach" and cause in result.message


@pytest.mark.slow
def test_a_ratio_that_is_nan_does_not_pass():
    def propose(rng, x, scale):
        y = x + rng.normal()
        return y, 0 * np.log(x[0] * y[0])

    assert mhbench.verify("normal", mhbench.Proposal(propose)).verdict == "NaN ratio"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "proposal", "scale"),
    [
        (targets.poisson(0.01), "rw_integer", None),
        (targets.finite([1999, 1]), "rw_integer", None),
        (targets.beta(0.2, 0.2), "rw_normal", 0.3),
        (targets.gamma(0.01), "rw_normal", None),
        (targets.gamma(0.01), "rw_normal", 1),
        (targets.gamma(0.01), "rw_log", None),
        (targets.separated_mixture(), "rw_normal", 0.3),
        (targets.cauchy(), "rw_uniform", 0.1),
    ],
)
def test_right_kernels_pass_on_awkward_targets(target, proposal, scale):
    assert mhbench.verify(target, proposal, scale).passed


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["draw", "reference"])
def test_a_users_target_and_every_pair_of_its_coordinates(truth):
    def draw(rng, n):
        return rng.normal(size=(n, 8))

    given = draw if truth == "draw" else draw(np.random.default_rng(0), 20_000)
    target = mhbench.Target(lambda x: -0.5 * np.sum(x * x), 8, **{truth: given})
    assert mhbench.verify(target, "rw_normal").passed
    assert "the correlation of x[2] and x[6]" in mhbench.verify(target, correlated(0.4), 0.8).message


def test_too_few_reference_draws_are_refused():
    target = mhbench.Target(lambda x: 0.0, 2, reference=np.random.default_rng(0).normal(size=(300, 2)))
    with pytest.raises(mhbench.InputError, match="worth 1,000 independent draws"):
        mhbench.verify(target, "rw_normal")


@pytest.mark.parametrize(("sd", "verdict"), [(1, "pass"), (1.1, "not invariant")])
def test_a_whole_sampler(sd, verdict):
    def autoregression(rng, target, starts, n_steps, scale):
        states = [starts]
        for _ in range(n_steps):
            states.append(0.6 * states[-1] + 0.8 * sd * rng.normal(size=starts.shape))
        return np.stack(states[1:], axis=1)

    assert mhbench.verify("normal", mhbench.Sampler(autoregression)).verdict == verdict
