"""One sort that serves ranks, folded ranks, quantiles and the KS distance.

A rejected step repeats its state, so only the *holds* (stretches of one value) are sorted.
"""

import math
from collections.abc import Iterator

import numpy as np

from mhbench.diagnostics.normal_scores import to_normal_scores
from mhbench.native.cache import compiled, jitable

_MEDIAN = np.array([0.5])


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


@compiled("i8[::1](f8[::1], i8)")
def _sort_keys(values: np.ndarray, mask: int) -> np.ndarray:
    """Integers that sort as the values do, but for their last bits, which hold the position."""
    bits, keys = values.view(np.int64), np.empty(values.size, np.int64)
    for k in range(values.size):
        keys[k] = ((bits[k] ^ ((bits[k] >> 63) & (2**63 - 1))) & ~mask) | k
    return keys


@compiled("b1(f8[::1], i8[::1], i8, f8[::1])")
def _finish_sort(values: np.ndarray, order: np.ndarray, mask: int, ordered: np.ndarray) -> bool:
    """Turn sorted keys into positions, mending what their last bits decide. False if that is too much."""
    for k in range(order.size):
        order[k] &= mask
        ordered[k] = values[np.uint64(order[k])]
    budget = 4 * order.size
    for k in range(1, order.size):
        at = k
        while ordered[at] < ordered[at - 1]:
            ordered[at], ordered[at - 1] = ordered[at - 1], ordered[at]
            order[at], order[at - 1] = order[at - 1], order[at]
            at, budget = at - 1, budget - 1
            if at == 0:
                break
        if budget < 0:
            return False
    return True


def _sort(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values and their positions. NumPy sorts integers four times as fast as it argsorts."""
    mask = (1 << values.size.bit_length()) - 1
    order, ordered = _sort_keys(values, mask), np.empty(values.size)
    order.sort()
    if not _finish_sort(values, order, mask, ordered):
        order = values.argsort()
        ordered = values[order]
    return ordered, order


@compiled("Tuple((f8[::1], i8[::1]))(f8[::1], i8[::1], i8[::1], i8[::1])")
def _merge_ties(
    ordered: np.ndarray, order: np.ndarray, firsts: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and how many draws lie below each (then the total).

    `index` receives each hold's place among the distinct values.
    """
    below = np.empty(order.size + 1, np.int64)
    below[0], count, total, previous = 0, 0, 0, math.nan
    for k in range(order.size):
        hold = np.uint64(order[k])
        count += ordered[k] != previous
        previous = ordered[k]
        total += firsts[hold + np.uint64(1)] - firsts[hold]
        ordered[np.uint64(count - 1)], below[np.uint64(count)], index[hold] = previous, total, count - 1
    return ordered[:count], below[: count + 1]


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


@compiled("f8[:, ::1](f8[::1], i8[::1], i8[::1], f8)")
def _rank_fractions(
    distinct: np.ndarray, below: np.ndarray, left_out: np.ndarray, median: float
) -> np.ndarray:
    """Blom's (rank − 3/8)/(n + 1/4) of each distinct value, and of its distance from the median.

    Ties get their average rank. `left_out` lists the places of the middle draws that splitting drops.
    """
    count = distinct.size
    fractions = np.empty((2, count))
    plain, folded = fractions[0], fractions[1]
    # Until its fraction takes its place, `folded` holds each value's number of draws.
    for k in range(count):
        folded[k] = below[k + 1] - below[k]
    for place in left_out:
        folded[place] -= 1
    unit, seen = 1 / (below[count] - left_out.size + 0.25), 0.0
    for k in range(count):
        plain[k] = (seen + folded[k] / 2 + 0.125) * unit
        seen += folded[k]

    # Distances are ranked by merging inwards from both ends, farthest first.
    left, right = 0, count - 1
    while left <= right:
        low, high = abs(distinct[np.uint64(left)] - median), abs(distinct[np.uint64(right)] - median)
        from_left, distance = low > high, max(low, high)
        at = np.uint64(right + from_left * (left - right))
        first, last, weight = left, right, folded[at]
        left, right = left + from_left, right - 1 + from_left
        while left <= right and abs(distinct[np.uint64(left)] - median) == distance:
            weight, left = weight + folded[left], left + 1
        while left <= right and abs(distinct[np.uint64(right)] - median) == distance:
            weight, right = weight + folded[right], right - 1
        seen -= weight
        folded[at] = (seen + weight / 2 + 0.125) * unit
        if left - first + last - right > 1:
            for k in range(first, left):
                folded[k] = folded[at]
            for k in range(right + 1, last + 1):
                folded[k] = folded[at]
    return fractions


@compiled("void(f8[:, ::1], i8[::1], f8[::1], f8[:, ::1])")
def _spread(series: np.ndarray, index: np.ndarray, scores: np.ndarray, halves: np.ndarray) -> None:
    """Give every draw its value's score, as split chains."""
    chains, n = series.shape
    half, hold = n // 2, -1
    for c in range(chains):
        previous = math.nan
        for part in range(2):
            if part == 1 and n & 1:
                hold += series[c, half] != previous
                previous = series[c, half]
            row, out = series[c, part * (n - half) :], halves[2 * c + part]
            for i in range(half):
                hold += row[i] != previous
                previous = row[i]
                out[i] = scores[np.uint64(index[np.uint64(hold)])]


class Ranked:
    """The draws of one parameter, `(chain, draw)`, finite and contiguous, in sorted order."""

    def __init__(self, series: np.ndarray) -> None:
        self._series = series
        values, firsts, self.longest_hold, self.squared_jumps = _find_holds(series)
        self.never_moved = values.size == len(series)
        self._index = values.view(np.int64)  # the values are spent once sorted, and fresh memory is slow
        self.distinct, self.below = _merge_ties(*_sort(values), firsts, self._index)

    def quantiles(self, probabilities: np.ndarray, discrete: bool = False) -> np.ndarray:
        return _quantiles(self.distinct, self.below, probabilities, discrete)

    def normal_scores(self, halves: np.ndarray) -> Iterator[np.ndarray]:
        """Fill `halves` with rank-normalised split chains: of the draws, then of the folded draws."""
        n = self._series.shape[1]
        middle = self._series[:, n // 2 : n - n // 2].flatten()
        middle = self.distinct.searchsorted(middle)
        for scores in _rank_fractions(self.distinct, self.below, middle, self.quantiles(_MEDIAN)[0]):
            to_normal_scores(scores)
            _spread(self._series, self._index, scores, halves)
            yield halves
