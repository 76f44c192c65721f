"""Labels that are more than names, a fit of some of the parameters, and a grid that is rounded."""

import numpy as np
import pytest
from scipy import stats

import mhbench


def labels(rng, p, y):
    weights = np.exp(-0.5 * (y[:, None] - p["mu"]) ** 2)
    return {"z": (rng.random(len(y)) < weights[:, 1] / weights.sum(axis=1)).astype(int)}


def swap(rng, p, y):
    return {"mu": p["mu"][::-1], "z": 1 - p["z"]} if rng.random() < 0.5 else None


@pytest.mark.parametrize(
    ("means", "share"), [((-2, 2), 0.5), ((-0.2, 0.2), 0.5), ((0, 0), 0.6), ((0, 0), 0.5)]
)
def test_labels_are_names_only_if_the_prior_treats_them_alike(means, share):
    verdict = mhbench.verify_posterior(
        lambda rng: {"mu": rng.normal(means, 1), "z": (rng.random(6) < share).astype(int)},
        lambda rng, p: rng.normal(p["mu"][p["z"]], 1),
        step={"swap": swap} if share != 0.5 else {"z": labels, "swap": swap},
        replicates=4000,
    )
    are_alike = means[0] == means[1] and share == 0.5
    assert verdict.wrong_steps == ([] if are_alike else ["swap"])
    assert ("only names" in verdict.message) == are_alike


@pytest.mark.parametrize("factor", [1, 0.5])
def test_a_fit_of_some_parameters_is_judged_on_those_alone(factor):
    verdict = mhbench.verify_posterior(
        prior=lambda rng: {"a": rng.normal(), "b": rng.normal()},
        simulate=lambda rng, p: rng.normal(p["a"] + p["b"], 1, 5),
        log_likelihood=lambda p, y: -0.5 * np.sum((y - p["a"] - p["b"]) ** 2),
        fit=lambda rng, y: {"a": rng.normal(y.sum() / 11, factor * np.sqrt(6 / 11), 200)},
        replicates=300,
    )
    assert (
        verdict.verdict == ("pass" if factor == 1 else "too narrow")
        and "could not be used" in verdict.message
    )


@pytest.mark.parametrize("how", ["step", "fit"])
@pytest.mark.parametrize("grid", [np.linspace(0.1, 0.9, 9), np.linspace(0.1, 0.9, 9, dtype=np.float32)])
def test_a_grid_may_differ_from_the_priors_by_rounding(how, grid):
    def draw(rng, y, size=None):
        weights = stats.binom.pmf(y, 10, grid.astype(float))
        return {"theta": rng.choice(grid, size, p=weights / weights.sum())}

    sampler = {"step": lambda rng, p, y: draw(rng, y), "fit": lambda rng, y: draw(rng, y, 100)}[how]
    verdict = mhbench.verify_posterior(
        lambda rng: {"theta": rng.integers(1, 10) / 10},
        lambda rng, p: rng.binomial(10, p["theta"]),
        replicates={"step": 4000, "fit": 300}[how],
        **{how: sampler},
    )
    assert verdict.passed, verdict.message
