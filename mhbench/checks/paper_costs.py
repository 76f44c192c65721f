"""The cost of accuracy as Robnik, Cohn-Gordon and Seljak (2025) tabulate it.

They take the error of x and of x², where `evaluations_to_accuracy` takes that of normal scores.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from mhbench.basics.errors import InputError
from mhbench.model.marginals import Marginal
from mhbench.scoring.real_error import measured_lengths, median_curve, share_to_accuracy
from mhbench.sweep.batches import run_batch
from mhbench.sweep.cell import Cell

# Each measure's power of x, and how the errors of the parameters become one.
MEASURES: dict[str, tuple[int, Callable[..., np.ndarray]]] = {
    "worst x²": (2, np.max),
    "mean x²": (2, np.mean),
    "worst x": (1, np.max),
}


def _moments(marginal: Marginal, power: int) -> tuple[float, float]:
    """The mean and variance of x to this power, by the midpoint rule over the normal score."""
    scores = np.arange(0.025, 7.5, 0.05)
    tails = special.ndtr(-scores)
    values = np.r_[marginal.ppf(tails), marginal.isf(tails)] ** power
    weights = np.tile(np.exp(-(scores**2) / 2), 2)
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights)


def costs(cell: Cell, seeds: list[int]) -> dict[str, list[float]]:
    """For each measure, the gradients that one chain needs, and the ends of their 95% interval.

    The sweep's runs are made again, one at a time, since their draws are too many to store.
    """
    target = cell.target.built
    assert target.truth is not None
    moments_of = functools.cache(_moments)
    curves: dict[str, list[np.ndarray]] = {name: [] for name in MEASURES}
    spent = []
    for seed in seeds:
        spec = dataclasses.replace(cell.spec, seeds=[seed], keep_draws=True, metrics=())
        batch = run_batch(target, cell.proposal.built, spec)
        if seed not in batch.draws:
            raise InputError(f"a run of {cell.proposal.name} failed: {batch.messages[0]}")
        draws = batch.draws[seed]
        chains, kept, _ = draws.values.shape
        spent.append((draws.n_evaluations - draws.n_evaluations_burn_in) / chains)
        lengths = measured_lengths(kept)
        for name, (power, pool) in MEASURES.items():
            mean, variance = np.transpose([moments_of(each, power) for each in target.truth.marginals])
            averages = np.cumsum(draws.values**power, axis=1)[:, lengths - 1] / lengths[:, None]
            curves[name].append(pool((averages - mean) ** 2 / variance, axis=2))
    return {
        name: [float(np.mean(spent)) * share_to_accuracy(curve) for curve in median_curve(np.array(each))]
        for name, each in curves.items()
    }
