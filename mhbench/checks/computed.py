"""Published numbers that need no sampling. `experiments/published.yaml` names these functions."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize

from mhbench.exact.markov import MarkovChain
from mhbench.proposals.walks import normal_walk_acceptance
from mhbench.samplers.direct import Importance
from mhbench.sweep.cell import Cell
from mhbench.targets.builtin.discrete import GoodSequences
from mhbench.targets.builtin.polynomial import Fit


def return_probabilities(cell: Cell, matrix: ArrayLike, steps: int) -> list[float]:
    return [float(MarkovChain(matrix).n_step(n)[0, 0]) for n in range(1, steps + 1)]


def period(cell: Cell, matrix: ArrayLike) -> list[float]:
    return [MarkovChain(matrix).period()]


def target_mean(cell: Cell) -> list[float]:
    assert cell.target.built.truth
    return [cell.target.built.truth.marginals[0].mean]


def share_of_good_sequences(cell: Cell) -> list[float]:
    sequences = cell.target.built.require(GoodSequences)
    return [sum(sequences.counts) / 2**sequences.m]


def least_squares(cell: Cell, part: str) -> list[float]:
    return np.ravel(getattr(cell.target.built.require(Fit), part)).tolist()


def best_limiting_acceptance(cell: Cell) -> list[float]:
    """The acceptance rate that maximises the diffusion speed ℓ²·a(ℓ) in very many dimensions."""
    dim = 10**8

    def acceptance(length: float) -> float:
        return normal_walk_acceptance(dim, length / math.sqrt(dim))["acceptance"]

    best = optimize.minimize_scalar(
        lambda length: -(length**2) * acceptance(length), bounds=(0.5, 6), method="bounded"
    )
    return [acceptance(best.x)]


def importance_variance_ratio(cell: Cell, above: float) -> list[float]:
    """The variance of plain Monte Carlo for P(X > above), over that of this cell's importance sampler."""
    assert cell.target.built.truth and isinstance(cell.proposal.built, Importance)
    marginal = cell.target.built.truth.marginals[0]
    proposal = cell.proposal.built.frozen
    p = float(marginal.sf(above))
    second_moment = integrate.quad(
        lambda x: marginal.pdf(x) ** 2 / proposal.pdf(x), above, marginal.isf(1e-30)
    )[0]
    return [p * (1 - p) / (second_moment - p * p)]


FUNCTIONS: dict[str, Callable[..., list[float]]] = {
    function.__name__: function
    for function in (
        return_probabilities,
        period,
        target_mean,
        share_of_good_sequences,
        least_squares,
        best_limiting_acceptance,
        importance_variance_ratio,
    )
}
