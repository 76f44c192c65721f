"""Time averages of bounded scores. Each draw is put in one of 32 bins, and a score is a value for each bin.

The bins' true probabilities are known, so a score's true mean is known too, whatever the tails are like.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.model.marginals import Marginal
from mhbench.native.bisection import bin_of
from mhbench.native.cache import compiled
from mhbench.native.pointers import count_ones
from mhbench.native.vectors import bits_above

# Calibrated by accuracy.py. These trade power against time, and do not change the level.
BINS = 32
_LOWER_LEVELS = np.array(
    [0.0025, 0.005, 0.01, 0.017, 0.025, 0.04, 0.06, 0.09, 0.125, 0.17, 0.22, 0.275, 0.33, 0.385, 0.44]
)
LEVELS = np.r_[_LOWER_LEVELS, 0.5, 1 - _LOWER_LEVELS[::-1]]
# Pairs are many, so they are measured on at most this many evenly spaced draws of a chain.
_MOST_FOR_PAIRS = 4096
_ALL_PAIRS_UP_TO = 100
_MOST_PAIRS = 5000


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin k is (edges[k − 1], edges[k]]. For a discrete parameter, many are empty."""

    edges: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, marginal: Marginal) -> "Bins":
        edges = np.maximum.accumulate(np.array(marginal.ppf(LEVELS), float))
        cumulative = np.array(marginal.cdf(edges), float)
        if marginal.discrete:
            # The lower edges move just below their states, so that no tail holds more than its level.
            lower = slice(_LOWER_LEVELS.size)
            cumulative[lower] = marginal.below(edges[lower])
            edges[lower] = np.nextafter(edges[lower], -np.inf)
        probabilities = np.diff(np.r_[0, cumulative, 1])
        return cls(edges, np.where(probabilities > 1e-12, probabilities, 0))

    def middles(self) -> np.ndarray:
        return np.cumsum(self.probabilities) - self.probabilities / 2

    def normal_scores(self) -> np.ndarray:
        """Each bin's place on the scale of a standard normal."""
        return special.ndtri(np.clip(self.middles(), 0.002, 0.998))

    def standardised(self, score: np.ndarray) -> np.ndarray:
        """With mean 0 and sd 1; or all zeros, if one bin holds so much that its average would be skewed."""
        centred = score - self.probabilities @ score
        sd = np.sqrt(self.probabilities @ centred**2)
        return centred / sd if sd > 1e-6 and self.probabilities.max() < 0.9 else np.zeros_like(score)


_BISECTION = (16, 8, 4, 2, 1)


def pairs_among(count: int) -> np.ndarray:
    """All pairs (i, j), as rows. Of very many parameters, only those that are near each other in the list."""
    reach = count if count <= _ALL_PAIRS_UP_TO else max(_MOST_PAIRS // count, 1)
    pairs = [(i, j) for i in range(count) for j in range(i + 1, min(i + reach + 1, count))]
    return np.array(pairs, np.int64).reshape(-1, 2)


@compiled("void(f8[:, :, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, :, :, ::1])")
def _count_above(
    values: np.ndarray, edges: np.ndarray, bounds: np.ndarray, block: np.ndarray, above: np.ndarray
) -> None:
    for c in range(len(values)):
        for piece in range(bounds.size - 1):
            for start in range(bounds[piece], bounds[piece + 1], 64):
                for j in range(len(edges)):
                    column = values[c, start : bounds[piece + 1], j]
                    counts = above[c, piece, j]
                    size = column.size if column.size < 64 else 64
                    for t in range(size):
                        block[t] = column[t]
                    filled = ~np.uint64(0) >> np.uint64(64 - size)
                    for k in range(edges.shape[1]):
                        counts[k + 1] += count_ones(bits_above(block, edges[j, k]) & filled)


def bin_shares(values: np.ndarray, weights: np.ndarray, edges: np.ndarray, pieces: int) -> np.ndarray:
    """For each piece of each chain, the share of its draws in each parameter's bins.

    `weights` may be empty.
    """
    chains, n, count = values.shape
    bounds = np.arange(pieces + 1) * n // pieces
    sizes = bounds[1:] - bounds[:-1]
    if weights.size:
        stretch = np.arange(chains)[:, None] * pieces + np.repeat(np.arange(pieces), sizes)
        totals = np.empty((chains, pieces, count, BINS))
        for j in range(count):
            keys = (stretch * BINS + edges[j].searchsorted(values[:, :, j])).ravel()
            sums = np.bincount(keys, weights.ravel(), chains * pieces * BINS)
            totals[:, :, j] = sums.reshape(chains, pieces, BINS)
    else:
        above = np.zeros((chains, pieces, count, BINS + 1))
        above[..., 0] = sizes[:, None]
        _count_above(values, edges, bounds, np.empty(64), above)
        totals = above[..., :-1] - above[..., 1:]
    return (totals / sizes[:, None, None]).reshape(chains * pieces, -1)


@compiled(
    "void(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[:, ::1], i8, "
    "f4[:, :, ::1], f8[:, :, :, ::1])",
    fastmath={"reassoc", "contract"},
)
def _average_pairs(
    values: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    scores: np.ndarray,
    pairs: np.ndarray,
    stride: int,
    scored: np.ndarray,
    averages: np.ndarray,
) -> None:
    chains, n, count = values.shape
    pieces = averages.shape[1]
    for c in range(chains):
        for piece in range(pieces):
            size = 0
            for t in range(piece * n // pieces, (piece + 1) * n // pieces, stride):
                root = np.sqrt(weights[c, t]) if weights.size else 1.0
                for j in range(count):
                    at = bin_of(values[c, t, j], edges[j], _BISECTION)
                    scored[j, 0, size] = root * scores[j, 0, at]
                    scored[j, 1, size] = root * scores[j, 1, at]
                size += 1
            for k in range(len(pairs)):
                a = scored[pairs[k, 0], 0]
                b = scored[pairs[k, 0], 1]
                u = scored[pairs[k, 1], 0]
                v = scored[pairs[k, 1], 1]
                au = av = bu = bv = np.float32(0)
                for t in range(size):
                    au = au + a[t] * u[t]
                    av = av + a[t] * v[t]
                    bu = bu + b[t] * u[t]
                    bv = bv + b[t] * v[t]
                for which, total in enumerate((au, av, bu, bv)):
                    averages[c, piece, k, which] = total / size


def pair_averages(
    values: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    scores: np.ndarray,
    pairs: np.ndarray,
    pieces: int,
) -> np.ndarray:
    """For each piece of each chain and each pair, the mean products of two scores of each parameter."""
    chains, n, count = values.shape
    stride = math.ceil(n / _MOST_FOR_PAIRS)
    scored = np.empty((count, 2, n // pieces // stride + 2), np.float32)
    averages = np.empty((chains, pieces, len(pairs), 4))
    _average_pairs(values, weights, edges, scores, pairs, stride, scored, averages)
    return averages.reshape(chains * pieces, -1)
