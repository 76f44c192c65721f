import cProfile

import numpy as np
import pytest
from helpers import FALSE_ALARM
from scipy import stats
from zoo import BROKEN, CORRECT

import mhbench
from mhbench.config import catalogue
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
NOT_MH = {"emcee", "blackjax", "exact", "inverse_transform", "grid", "importance"}


@pytest.mark.parametrize("name", BROKEN)
def test_each_broken_sampler_is_caught(name):
    result = mhbench.verify(*BROKEN[name]())
    assert result.verdict == "not invariant" and not result
    assert "p = " in repr(result) and "Hastings" in repr(result)


@pytest.mark.parametrize("name", CORRECT)
def test_each_correct_twin_passes(name):
    assert mhbench.verify(*CORRECT[name]()).passed


@pytest.mark.parametrize("name", sorted(set(catalogue.options("proposals")) - NOT_MH))
def test_each_built_in_proposal_passes(name):
    assert isinstance(resolve("proposals", name), MHProposal)
    assert mhbench.verify(HOME_TARGET.get(name, "banana"), name).passed


@pytest.mark.parametrize("name", catalogue.options("targets"))
def test_each_built_in_density_agrees_with_its_exact_draws(name):
    walk = "matrix" if name == "unknown_normaliser" else "rw_integer"
    assert mhbench.verify(name, walk if resolve("targets", name).discrete else "componentwise").passed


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


def test_the_callers_profiler_changes_nothing():
    with cProfile.Profile():
        assert mhbench.verify(*BROKEN["reflected at zero"]()).verdict == "not invariant"
