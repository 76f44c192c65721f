"""What is known of a target's true distribution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.model.marginals import Marginal

ExactDraws = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Quantity:
    """An expectation to estimate, for a target's `quantities`.

    Args:
        function: It maps draws of shape (..., parameter) to values of shape (...).
        truth: The true expectation, if it is known.
        parameter: The parameter under which the tables list it.

    Example:
        >>> square = mhbench.Quantity(lambda x: x[..., 0] ** 2, truth=1.0)
        >>> target = mhbench.Target(lambda x: -x[0] ** 2 / 2, quantities={"square": square})
    """

    function: Callable[[np.ndarray], np.ndarray]
    truth: float = math.nan
    parameter: str = ""


class TruthSample(NamedTuple):
    values: np.ndarray  # (chain, draw, parameter)
    ess: float
    states: np.ndarray | None = None  # behind those draws, where they are not their first parameters


@dataclass(frozen=True)
class Truth:
    marginals: Sequence[Marginal]
    draw: ExactDraws | None  # (rng, n) -> n independent states
    source: str = "exact"  # or "quadrature", "summation", "draws" (from a user's `draw`), "reference"
    sample: TruthSample | None = None  # the draws from which the marginals were estimated, if they were

    @property
    def has_exact_marginals(self) -> bool:
        return self.sample is None


def is_own_quantity(statistic: str) -> bool:
    """Whether a name is none of those that mhbench gives to moments, quantiles and probabilities."""
    return statistic not in ("mean", "sd") and not statistic.startswith(("q0.", "P(X="))


def is_probability(statistic: str) -> bool:
    """By the names that mhbench itself gives in the `statistic` column, such as `P(X<3)`."""
    return statistic.startswith("P(X")
