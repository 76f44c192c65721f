"""One sort that serves ranks, folded ranks, quantiles and the KS distance.

A rejected step repeats its state, so only the *holds* (stretches of one value) are sorted.
"""

import math

import numpy as np
from scipy import special

from mhbench.native.cache import compiled, jitable


@compiled("Tuple((f8[::1], i8[::1], i8, f8))(f8[:, ::1])")
def _find_holds(series: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, float]:
    """Each hold's value and first position, the longest hold, and the sum of squared jumps."""
    chains, n = series.shape
    values, firsts = np.empty(series.size + 1), np.empty(series.size + 1, np.int64)
    count, longest, jumps = 0, 1, 0.0
    for c in range(chains):
        row = series[c]
        values[count], firsts[count] = row[0], c * n
        count += 1
        for i in range(1, n):
            values[count], firsts[count] = row[i], c * n + i
            count += row[i] != row[i - 1]
            jumps += (row[i] - row[i - 1]) ** 2
    firsts[count] = series.size
    for k in range(count):
        longest = max(longest, firsts[k + 1] - firsts[k])
    return values[:count], firsts[: count + 1], longest, jumps


@compiled("Tuple((f8[::1], i8[::1], i8[::1]))(f8[::1], i8[::1], i8[::1])")
def _merge_ties(values: np.ndarray, firsts: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct values, how many draws lie below each (then the total), and each hold's value's index."""
    distinct, below = np.empty(order.size), np.zeros(order.size + 1, np.int64)
    index, count, total, previous = np.empty(order.size, np.int64), 0, 0, math.nan
    for hold in order:
        count += values[hold] != previous
        previous = values[hold]
        total += firsts[hold + 1] - firsts[hold]
        distinct[count - 1], below[count], index[hold] = previous, total, count - 1
    return distinct[:count], below[: count + 1], index


@jitable
def _order_statistic(distinct: np.ndarray, below: np.ndarray, position: int) -> float:
    low, high = 0, distinct.size - 1
    while low < high:
        middle = (low + high) // 2
        if below[middle + 1] <= position:
            low = middle + 1
        else:
            high = middle
    return distinct[low]


@compiled("f8[::1](f8[::1], i8[::1], f8[::1], b1)")
def _quantiles(
    distinct: np.ndarray, below: np.ndarray, probabilities: np.ndarray, discrete: bool
) -> np.ndarray:
    """R's type 7, in R's arithmetic; for discrete draws type 1, which stays on the lattice."""
    size, result = below[below.size - 1], np.empty(probabilities.size)
    for k, p in enumerate(probabilities):
        if discrete:
            result[k] = _order_statistic(distinct, below, math.ceil(size * p - 1e-9) - 1)
            continue
        position = 1 + (size - 1) * p
        low = _order_statistic(distinct, below, math.floor(position) - 1)
        high = _order_statistic(distinct, below, math.ceil(position) - 1)
        part = position - math.floor(position)
        result[k] = low if low == high else (1 - part) * low + part * high
    return result


@compiled("f8[:, ::1](f8[::1], i8[::1], f8[::1], f8)")
def _rank_fractions(
    distinct: np.ndarray, below: np.ndarray, left_out: np.ndarray, median: float
) -> np.ndarray:
    """Blom's (rank − 3/8)/(n + 1/4) of each distinct value, and of its distance from the median.

    Ties get their average rank. `left_out` lists the middle draws that splitting drops.
    """
    count = distinct.size
    weights = np.empty(count)
    for k in range(count):
        weights[k] = below[k + 1] - below[k]
    for value in left_out:
        weights[np.searchsorted(distinct, value)] -= 1
    unit = 1 / (below[count] - left_out.size + 0.25)
    fractions, seen = np.empty((2, count)), 0.0
    for k in range(count):
        fractions[0, k] = (seen + weights[k] / 2 + 0.125) * unit
        seen += weights[k]

    # Distances are sorted by merging inwards from both ends, farthest first.
    left, right, order = 0, count - 1, np.empty(count, np.int64)
    for k in range(count):
        from_left = abs(distinct[left] - median) > abs(distinct[right] - median)
        order[k] = right + from_left * (left - right)
        left, right = left + from_left, right - 1 + from_left
    k = 0
    while k < count:
        distance, end, weight = abs(distinct[order[k]] - median), k + 1, weights[order[k]]
        while end < count and abs(distinct[order[end]] - median) == distance:
            weight += weights[order[end]]
            end += 1
        seen -= weight
        for tied in range(k, end):
            fractions[1, order[tied]] = (seen + weight / 2 + 0.125) * unit
        k = end
    return fractions


@compiled("f8[:, :, ::1](f8[:, ::1], i8[::1], f8[:, ::1])")
def _spread(series: np.ndarray, index: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Both kinds of score for every draw, as split chains."""
    chains, n = series.shape
    half, hold = n // 2, -1
    result = np.empty((2, 2 * chains, half))
    for c in range(chains):
        previous = math.nan
        for part in range(2):
            if part == 1 and n & 1:
                hold += series[c, half] != previous
                previous = series[c, half]
            row, plain, folded = (
                series[c, part * (n - half) :],
                result[0, 2 * c + part],
                result[1, 2 * c + part],
            )
            for i in range(half):
                hold += row[i] != previous
                previous = row[i]
                at = np.uint64(index[np.uint64(hold)])
                plain[i], folded[i] = scores[0, at], scores[1, at]
    return result


class Ranked:
    """The draws of one parameter, `(chain, draw)`, finite and contiguous, in sorted order."""

    def __init__(self, series: np.ndarray) -> None:
        self._series = series
        values, firsts, self.longest_hold, self.squared_jumps = _find_holds(series)
        self.never_moved = values.size == len(series)
        self.distinct, self.below, self._index = _merge_ties(values, firsts, values.argsort())

    def quantiles(self, probabilities: np.ndarray, discrete: bool = False) -> np.ndarray:
        return _quantiles(self.distinct, self.below, probabilities, discrete)

    def normal_scores(self) -> np.ndarray:
        """Rank-normalised split chains: of the draws, and of their distances from the median."""
        n = self._series.shape[1]
        middle = self._series[:, n // 2 : n - n // 2].flatten()
        fractions = _rank_fractions(self.distinct, self.below, middle, self.quantiles(np.array([0.5]))[0])
        return _spread(self._series, self._index, special.ndtri(fractions, out=fractions))
