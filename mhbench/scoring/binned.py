"""Time averages of bounded scores. Each draw is put in one of 32 bins, and a score is a value for each bin.

The bins' true probabilities are known, so a score's true mean is known too, whatever the tails are like.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.model.marginals import Marginal
from mhbench.native.cache import compiled, jitable

BINS = 32
_LOWER_LEVELS = np.array(
    [0.0025, 0.005, 0.01, 0.017, 0.025, 0.04, 0.06, 0.09, 0.125, 0.17, 0.22, 0.275, 0.33, 0.385, 0.44]
)
LEVELS = np.r_[_LOWER_LEVELS, 0.5, 1 - _LOWER_LEVELS[::-1]]
# Pairs are many, so they are measured on at most this many evenly spaced draws of a chain.
_BLOCK = 512
_MOST_FOR_PAIRS = 4096
_ALL_PAIRS_UP_TO, _MOST_PAIRS = 100, 5000


@dataclass(frozen=True)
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
        return centred / sd if sd > 1e-6 and self.probabilities.max() < 0.9 else 0 * score


def pairs_among(count: int) -> np.ndarray:
    """All pairs (i, j), as rows. Of very many parameters, only those that are near each other in the list."""
    reach = count if count <= _ALL_PAIRS_UP_TO else max(_MOST_PAIRS // count, 1)
    pairs = [(i, j) for i in range(count) for j in range(i + 1, min(i + reach + 1, count))]
    return np.array(pairs, np.int64).reshape(-1, 2)


@jitable
def _bin(value: float, edges: np.ndarray) -> int:
    at = 16 * (edges[15] < value)
    at += 8 * (edges[at + 7] < value)
    at += 4 * (edges[at + 3] < value)
    at += 2 * (edges[at + 1] < value)
    return at + (edges[at] < value)


@compiled("f8[:, ::1](f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8)")
def bin_shares(values: np.ndarray, weights: np.ndarray, edges: np.ndarray, pieces: int) -> np.ndarray:
    """For each piece of each chain, the share of its draws in each parameter's bins.

    `weights` may be empty.
    """
    chains, n, count = values.shape
    shares, column = np.zeros((chains * pieces, count * BINS)), np.empty(_BLOCK)
    for c in range(chains):
        for piece in range(pieces):
            first, end, row = piece * n // pieces, (piece + 1) * n // pieces, shares[c * pieces + piece]
            for start in range(first, end, _BLOCK):
                size = min(_BLOCK, end - start)
                for j in range(count):
                    for t in range(size):
                        column[t] = values[c, start + t, j]
                    if weights.size:
                        for t in range(size):
                            row[j * BINS + _bin(column[t], edges[j])] += weights[c, start + t] / (end - first)
                        continue
                    # Counting below each edge in turn is vectorised, and so is faster than a search for each
                    # draw.
                    above = size
                    for at in range(BINS):
                        edge, before, above = edges[j, at] if at < BINS - 1 else np.inf, above, 0
                        for t in range(size):
                            above += column[t] > edge
                        row[j * BINS + at] += (before - above) / (end - first)
    return shares


@compiled(
    "f8[:, ::1](f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[:, ::1], i8)",
    fastmath={"reassoc", "contract"},
)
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
    averages = np.empty((chains * pieces, 4 * len(pairs)))
    stride = (n + _MOST_FOR_PAIRS - 1) // _MOST_FOR_PAIRS
    scored = np.empty((count, 2, n // pieces // stride + 2), np.float32)
    for c in range(chains):
        for piece in range(pieces):
            size = 0
            for t in range(piece * n // pieces, (piece + 1) * n // pieces, stride):
                root = np.sqrt(weights[c, t]) if weights.size else 1.0
                for j in range(count):
                    at = _bin(values[c, t, j], edges[j])
                    scored[j, 0, size], scored[j, 1, size] = root * scores[j, 0, at], root * scores[j, 1, at]
                size += 1
            for k in range(len(pairs)):
                a, b = scored[pairs[k, 0], 0], scored[pairs[k, 0], 1]
                u, v = scored[pairs[k, 1], 0], scored[pairs[k, 1], 1]
                au = av = bu = bv = np.float32(0)
                for t in range(size):
                    au, av, bu, bv = au + a[t] * u[t], av + a[t] * v[t], bu + b[t] * u[t], bv + b[t] * v[t]
                for which, total in enumerate((au, av, bu, bv)):
                    averages[c * pieces + piece, 4 * k + which] = total / size
    return averages
