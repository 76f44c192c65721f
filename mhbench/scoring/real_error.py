"""A chain's real error as it grows, and the cost of making that error small.

For a function f, the error is b² = (the chain's average of f − E f)² / Var f, so n independent draws give
1/n on average (Robnik, Cohn-Gordon and Seljak 2025, arXiv:2503.01707). The functions are z and z², where z =
Φ⁻¹(F(x)) is a parameter's normal score under the truth. These have moments however heavy the tails are.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.model.marginals import Marginal
from mhbench.model.truth import Truth
from mhbench.native.bisection import bin_of
from mhbench.native.cache import compiled, jitable

# Cited: the threshold of Robnik, Cohn-Gordon and Seljak, which 100 independent draws reach for one function.
THRESHOLD = 0.01
# The shares of a chain's kept draws at which its error is measured: four for each doubling.
SHARES = 2.0 ** (np.arange(-55, 1) / 4)
# z is rounded into bins, which loses less than 0.1% of its variance. Their number is a power of 2.
_BINS = 128
_BISECTION = (64, 32, 16, 8, 4, 2, 1)
_LARGEST_SCORE = 5.0
# A reference's own error may use up this share of the threshold, at most.
# Derived: a cost is then too high by a quarter at most.
_MOST_REFERENCE_ERROR = 0.2
_CONFIDENCE = 0.95


def independent_draws_to_accuracy(parameters: int) -> float:
    """About how many independent draws reach the threshold: n·b² is then the largest of 2P χ²(1) values."""
    return float(special.chdtri(1, 1 - 0.5 ** (1 / (2 * parameters))) / THRESHOLD)


def measured_lengths(kept: int) -> np.ndarray:
    """The numbers of draws at which a chain's error is measured."""
    return np.ceil(SHARES * kept).astype(np.int64)


def _bins_of(marginal: Marginal) -> tuple[np.ndarray, np.ndarray]:
    """The upper edges of the bins, and in each bin z and z², standardised with their exact moments."""
    inner = marginal.ppf(special.ndtr(np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _BINS - 1)))
    inner = np.fmax.accumulate(np.nan_to_num(inner, nan=-np.inf))
    below = np.maximum.accumulate(np.r_[0, np.nan_to_num(marginal.cdf(inner)), 1].clip(0, 1))
    masses = np.diff(below)
    scores = special.ndtri(below[:-1] + masses / 2).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    functions = np.column_stack([scores, scores**2])
    functions -= masses @ functions
    sd = np.sqrt(masses @ functions**2)
    # z² is constant for a fair coin, and both are for a constant.
    return np.r_[inner, np.inf], functions / np.where(sd > 1e-6, sd, np.inf)


@jitable
def _is_same(state: np.ndarray, other: np.ndarray) -> bool:
    same = 0
    while same < state.size and state[same] == other[same]:
        same += 1
    return same == state.size


@compiled("void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], f8[:, :, :, ::1])")
def _running_sums(
    chains: np.ndarray, edges: np.ndarray, functions: np.ndarray, lengths: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums` (chain, length, parameter, function), which comes as zeros."""
    for chain in range(len(chains)):
        first = 0
        for point in range(lengths.size):
            # A rejected move repeats its state, so each value is looked up once for all its repeats.
            while first < lengths[point]:
                end = first + 1
                while end < lengths[point] and _is_same(chains[chain, end], chains[chain, first]):
                    end += 1
                for j in range(len(edges)):
                    at = bin_of(chains[chain, first, j], edges[j], _BISECTION)
                    sums[chain, point, j, 0] += (end - first) * functions[j, at, 0]
                    sums[chain, point, j, 1] += (end - first) * functions[j, at, 1]
                first = end
            if point:
                for j in range(len(edges)):
                    sums[chain, point, j, 0] += sums[chain, point - 1, j, 0]
                    sums[chain, point, j, 1] += sums[chain, point - 1, j, 1]


class RealError:
    """Measures chains against one truth."""

    def __init__(self, truth: Truth) -> None:
        distinct = {id(marginal): marginal for marginal in truth.marginals}
        bins = {key: _bins_of(marginal) for key, marginal in distinct.items()}
        self._edges = np.array([bins[id(marginal)][0] for marginal in truth.marginals])
        self._functions = np.array([bins[id(marginal)][1] for marginal in truth.marginals])

    @staticmethod
    def can_use(truth: Truth) -> bool:
        """A short reference is itself too far from the truth for any chain to reach the threshold."""
        needed = independent_draws_to_accuracy(len(truth.marginals)) / _MOST_REFERENCE_ERROR
        return truth.sample is None or truth.sample.ess >= needed

    def curves(self, values: np.ndarray, walkers: int) -> np.ndarray:
        """The worst b² as (run, chain, share), of (run, chain, draw, parameter). An ensemble is one chain."""
        runs, series, kept, width = values.shape
        lengths = measured_lengths(kept)
        sums = np.zeros((runs * series, lengths.size, width, 2))
        chains = np.require(values.reshape(-1, kept, width), float, ["C", "W"])
        _running_sums(chains, self._edges, self._functions, lengths, sums)
        totals = sums.reshape(runs, series // walkers, walkers, lengths.size, -1).sum(axis=2)
        return (np.abs(totals).max(axis=-1) / (lengths * walkers)) ** 2


class MedianCurve(NamedTuple):
    """The median error over chains at each of `SHARES`, with a 95% band. All is NaN if nothing is known."""

    error: np.ndarray
    low: np.ndarray
    high: np.ndarray


def median_curve(curves: np.ndarray) -> MedianCurve:
    """The band lies between two order statistics, which assumes no distribution. It needs six chains."""
    curves = curves.reshape(-1, SHARES.size)
    ordered = np.sort(curves[~np.isnan(curves[:, -1])], axis=0).astype(float)
    unknown = np.full(SHARES.size, math.nan)
    count = len(ordered)
    if not count:
        return MedianCurve(unknown, unknown, unknown)
    outside = int((special.bdtr(np.arange(count), count, 0.5) <= (1 - _CONFIDENCE) / 2).sum())
    if not outside:
        return MedianCurve(np.median(ordered, axis=0), unknown, unknown)
    return MedianCurve(np.median(ordered, axis=0), ordered[outside - 1], ordered[-outside])


def share_to_accuracy(errors: np.ndarray, shares: np.ndarray = SHARES) -> float:
    """The share of the run from which the error stays below the threshold.

    If it never does, the result is above 1: the last error, as a multiple of the threshold.
    """
    if not errors[-1] < THRESHOLD:
        return float(errors[-1] / THRESHOLD)
    above = np.flatnonzero(errors >= THRESHOLD)
    if not above.size:
        return float(shares[0])
    last = above[-1]
    part = (errors[last] - THRESHOLD) / (errors[last] - errors[last + 1])
    return float(shares[last] * (shares[last + 1] / shares[last]) ** part)
