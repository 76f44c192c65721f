"""Targets on finitely many states."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula
from mhbench.model.draws import Projection
from mhbench.model.marginals import FiniteMarginal
from mhbench.model.truth import Truth
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.capabilities import FiniteStates


@jitable
def position_of(value: float, data: np.ndarray, count: int) -> int:
    """Where a value stands among the sorted `data[:count]`, or −1."""
    low = 0
    high = count - 1
    while low < high:
        middle = (low + high) // 2
        if data[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low if data[low] == value else -1


@jitable
def _lookup(x: np.ndarray, table: np.ndarray) -> float:
    at = position_of(x[0], table, table.size // 2)
    return table[table.size // 2 + at] if at >= 0 else -math.inf


def _finite_target(values: np.ndarray, log_weights: np.ndarray) -> Target:
    marginal = FiniteMarginal(values, np.exp(log_weights - log_weights.max()))
    target = Target(
        Formula(_lookup, values, log_weights),
        support=(values[0], values[-1]),
        discrete=True,
        start=values[np.argmax(log_weights)],
        truth=Truth([marginal], marginal.draw),
    )
    return target.add(FiniteStates(values))


def _increasing(values: ArrayLike) -> np.ndarray:
    values = validate.array("values", values)
    if (np.diff(values) <= 0).any():
        raise InputError("values must be listed in increasing order, each once.")
    return values


@family
def finite(weights: ArrayLike = (1, 2, 3, 4), values: ArrayLike | None = None) -> Target:
    """Probabilities proportional to `weights`, on the states 0, 1, … or on `values`.

    Args:
        weights: A positive number for each state.
        values: The states.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.finite([1, 3])
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.75
    """
    weights = validate.array("weights", weights)
    if (weights < 0).any() or not weights.any():
        raise InputError("weights must not be negative, and at least one must be above zero.")
    values = np.arange(weights.size, dtype=float) if values is None else _increasing(values)
    if values.size != weights.size:
        raise InputError(f"there are {weights.size} weights but {values.size} values.")
    with np.errstate(divide="ignore"):
        return _finite_target(values, np.log(weights))


@dataclass(frozen=True)
class IntractableLikelihood:
    """P(Y = y | x) ∝ (rate^y / y!)^x, as a sampler sees it: without its normaliser."""

    rate: float
    unnormalised: Formula

    def outcomes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(rate^y / y!) for every y that matters, and log P(y | x), a row for each x."""
        terms = _series_terms(self.rate, values[0])
        log_weights = values[:, None] * terms
        return terms, log_weights - special.logsumexp(log_weights, axis=1, keepdims=True)


def _series_terms(rate: float, smallest: float) -> np.ndarray:
    for count in 64 * 2 ** np.arange(12):
        y = np.arange(count)
        terms = y * math.log(rate) - special.gammaln(y + 1)
        if smallest * (terms.max() - terms[-1]) > 50:
            return terms
    raise InputError(
        "the normaliser's series converges too slowly; raise the smallest value or lower the rate."
    )


@family
def unknown_normaliser(
    y: int = 5, rate: float = 2, values: ArrayLike = tuple(k / 4 for k in range(1, 13))
) -> Target:
    """x, uniform a priori on `values`, after one y from P(Y = y | x) = (rate^y / y!)^x / Z(x).

    Args:
        y: The observed count.
        rate: The known rate.
        values: The values that x can take.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.unknown_normaliser(values=[0.5, 1])
        >>> target.values.tolist()
        [0.5, 1.0]
    """
    y = validate.whole("y", y, 0)
    rate = validate.positive("rate", rate)
    values = _increasing(values)
    if values[0] <= 0:
        raise InputError("values must be above zero: Z(x) is infinite otherwise.")
    log_likelihood = values * (y * math.log(rate) - math.lgamma(y + 1))
    log_normaliser = special.logsumexp(values[:, None] * _series_terms(rate, values[0]), axis=1)
    target = _finite_target(values, log_likelihood - log_normaliser)
    return target.add(IntractableLikelihood(rate, Formula(_lookup, values, log_likelihood)))


@dataclass(frozen=True)
class GoodSequences:
    """Binary strings of length m with no two adjacent ones."""

    m: int

    @property
    def counts(self) -> list[int]:
        """How many have 0, 1, 2 … ones."""
        return [math.comb(self.m - k + 1, k) for k in range((self.m + 1) // 2 + 1)]

    def enumerate(self) -> np.ndarray:
        shorter = np.zeros(1, np.int64)
        codes = np.arange(2)
        for bit in range(1, self.m):
            shorter, codes = codes, np.r_[codes, shorter + (1 << bit)]
        return ((codes[:, None] >> np.arange(self.m)) & 1).astype(float)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        strings = np.zeros((n, self.m))
        free = np.ones(n, bool)
        ratio = 1.0  # of successive Fibonacci numbers, which count the ways to finish a string
        for position in range(self.m - 1, -1, -1):
            strings[:, position] = ratio / (1 + ratio)
            ratio = 1 / (1 + ratio)
        for position in range(self.m):
            strings[:, position] = free & (rng.random(n) < strings[:, position])
            free = strings[:, position] == 0
        return strings


@jitable
def _no_adjacent_ones(x: np.ndarray, data: np.ndarray) -> float:
    faults = x[0] != 0 and x[0] != 1
    for j in range(1, x.size):
        faults |= (x[j] * x[j - 1] != 0) | (x[j] * (1 - x[j]) != 0)
    return -math.inf if faults else 0.0


def _count_ones(states: np.ndarray) -> np.ndarray:
    return states.sum(axis=-1, keepdims=True)


@family
def good_sequences(m: int = 100) -> Target:
    """Uniform over binary strings with no two adjacent ones. The parameter recorded is the number of ones.

    Args:
        m: The length of a string.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.good_sequences(m=3)
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.0
    """
    sequences = GoodSequences(validate.whole("m", m))
    if sequences.m > 10_000:
        raise InputError(f"m is {sequences.m}; the limit is 10000.")
    counts = sequences.counts
    total = sum(counts)
    ones = FiniteMarginal(np.arange(len(counts)), np.array([count / total for count in counts]))
    truth = Truth([ones], sequences.draw)
    target = Target(
        Formula(_no_adjacent_ones), sequences.m, support=(0, 1), discrete=True, start=0, truth=truth
    )
    target.names = ["ones"]
    return target.add(Projection(_count_ones, target.names), sequences)
