"""One sort of a parameter's holds, which serves ranks, folded ranks, quantiles and the KS distance."""

import functools
import math

import numpy as np
from scipy import special

from mhbench.diagnostics.holds import Holds
from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import choose

_MEDIAN = np.array([0.5])
_DIGITS, _DIGIT_BITS = 3, 11


@compiled("b1(f8[::1], i4[::1], u4[:, ::1], i8[::1], i8[::1], f8[::1])")
def _radix_sort(
    values: np.ndarray,
    rounded: np.ndarray,
    counts: np.ndarray,
    spare: np.ndarray,
    order: np.ndarray,
    ordered: np.ndarray,
) -> bool:
    """Sort by the bits of `rounded`, and then mend what rounding has tied. False if that is too much."""
    size, mask = values.size, counts.shape[1] - 1
    for k in range(size):
        key = (rounded[k] ^ ((rounded[k] >> 31) | 2**31)) & (2**32 - 1)
        spare[k] = key << 32 | k
        for digit in range(_DIGITS):
            counts[digit, np.uint64((key >> _DIGIT_BITS * digit) & mask)] += 1
    source, destination = spare, order
    for digit in range(_DIGITS):
        places, shift, total = counts[digit], 32 + _DIGIT_BITS * digit, 0
        for bucket in range(places.size):
            places[bucket], total = total, total + places[bucket]
        for k in range(size):
            digit_value = (np.uint64(source[k]) >> np.uint64(shift)) & np.uint64(mask)
            destination[places[digit_value]] = source[k]
            places[digit_value] += 1
        source, destination = destination, source

    budget = 4 * size
    for k in range(size):
        hold, at = np.uint32(source[k]), k
        while at > 0 and values[hold] < ordered[at - 1]:
            ordered[at], order[at] = ordered[at - 1], order[at - 1]
            at, budget = at - 1, budget - 1
        ordered[at], order[at] = values[hold], hold
        if budget < 0:
            return False
    return True


def _sort(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values and their positions. NumPy's `argsort` takes several times as long."""
    some = sorted(values[:: values.size // 8 + 1].tolist())
    # Measured from the middle of the draws, few values round to the same single-precision number.
    rounded = np.empty(values.size, np.float32)
    with np.errstate(all="ignore"):
        np.subtract(values, some[len(some) // 2], out=rounded)
    counts = np.zeros((_DIGITS, 2**_DIGIT_BITS), np.uint32)
    order, ordered = np.empty(values.size, np.int64), np.empty(values.size)
    if not _radix_sort(values, rounded.view(np.int32), counts, ordered.view(np.int64), order, ordered):
        order = values.argsort()
        ordered = values[order]
    return ordered, order


@compiled("i8(f8[::1], i8[::1], u4[::1], i8[::1], u4[::1])")
def _merge_ties(
    ordered: np.ndarray, order: np.ndarray, firsts: np.ndarray, below: np.ndarray, places: np.ndarray
) -> int:
    """Leave the distinct values at the front of `ordered`, and count them.

    `below` receives how many draws lie below each, and `places` each hold's place among them.
    """
    below[0], count, total, previous = 0, 0, 0, np.nan
    for k in range(order.size):
        hold = np.uint64(order[k])
        count += ordered[k] != previous
        previous = ordered[k]
        total += np.uint32(firsts[hold + np.uint64(1)] - firsts[hold])  # type: ignore[assignment]
        ordered[np.uint64(count - 1)], below[np.uint64(count)], places[hold] = previous, total, count - 1
    return count


@jitable
def _order_statistic(distinct: np.ndarray, below: np.ndarray, rank: int) -> float:
    low, high = 0, distinct.size - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if below[middle + 1] < rank else (low, middle)
    return distinct[low]


@compiled("void(f8[::1], i8[::1], f8[::1], b1, f8[::1])")
def _quantiles(
    distinct: np.ndarray, below: np.ndarray, probabilities: np.ndarray, discrete: bool, result: np.ndarray
) -> None:
    """R's type 7, in R's arithmetic; for discrete draws type 1, which stays on the lattice."""
    size = below[below.size - 1]
    for k in range(probabilities.size):
        position = size * probabilities[k] - 1e-9 if discrete else 1 + (size - 1) * probabilities[k]
        low = _order_statistic(distinct, below, math.floor(position))
        high = _order_statistic(distinct, below, math.ceil(position))
        part = position - math.floor(position)
        result[k] = high if discrete or low == high else (1 - part) * low + part * high


@functools.lru_cache(maxsize=1)
def _score_table(size: int) -> np.ndarray:
    """Blom's normal score, Φ⁻¹((rank − 3/8)/(size + 1/4)), of ranks k half-steps above the middle one."""
    return -special.ndtri((np.arange(size, -1, -1) / 2 + 0.125) / (size + 0.25))


@compiled("void(f8[::1], f8, f8[::1], i8[::1], f8[:, ::1], u4[::1], f8[:, ::1])")
def _normal_scores(
    distinct: np.ndarray,
    median: float,
    table: np.ndarray,
    counts: np.ndarray,
    by_place: np.ndarray,
    places: np.ndarray,
    by_hold: np.ndarray,
) -> None:
    """The score of each hold's value, and of its distance from the median. Ties get their average rank."""
    plain, folded, size, seen = by_place[:, 0], by_place[:, 1], table.size - 1, 0
    for k in range(distinct.size):
        steps = 2 * seen + counts[k] - size
        plain[k] = math.copysign(table[np.uint64(abs(steps))], steps)
        seen += counts[k]

    # Distances are ranked by merging inwards from both ends, farthest first.
    left, right = 0, distinct.size - 1
    while left <= right:
        low, high = abs(distinct[np.uint64(left)] - median), abs(distinct[np.uint64(right)] - median)
        from_left, distance = low > high, choose(low > high, low, high)
        at = np.uint64(right + from_left * (left - right))
        first, last, count = left, right, counts[at]
        left, right = left + from_left, right - 1 + from_left
        while left <= right and abs(distinct[np.uint64(left)] - median) == distance:
            count, left = count + counts[left], left + 1
        while left <= right and abs(distinct[np.uint64(right)] - median) == distance:
            count, right = count + counts[right], right - 1
        seen -= count
        steps = 2 * seen + count - size
        folded[at] = math.copysign(table[np.uint64(abs(steps))], steps)
        if left - first + last - right > 1:
            for k in range(first, left):
                folded[k] = folded[at]
            for k in range(right + 1, last + 1):
                folded[k] = folded[at]
    for hold in range(places.size):
        by_hold[0, hold], by_hold[1, hold] = plain[places[hold]], folded[places[hold]]


class Ranked:
    """The draws of one parameter, which must be finite, in sorted order."""

    def __init__(self, holds: Holds) -> None:
        self._holds, size = holds, holds.values.size
        ordered, order = _sort(holds.values)
        below, self._places = np.empty(size + 1, np.int64), np.empty(size, np.uint32)
        count = _merge_ties(ordered, order, holds.firsts, below, self._places)
        self.distinct = ordered[:count]
        self.below = below[: count + 1]  # how many draws lie below each distinct value; then their number

    def quantiles(self, probabilities: np.ndarray, discrete: bool = False, first: int = 0) -> np.ndarray:
        """Of all draws, or of each chain's `first` ones."""
        below, result = self.below, np.empty(probabilities.size)
        if first:
            places = self._places.take(self._holds.at[:, :first]).ravel()
            below = np.bincount(places + 1, minlength=below.size)
            below.cumsum(out=below)
        _quantiles(self.distinct, below, probabilities, discrete, result)
        return result

    def normal_scores(self) -> np.ndarray:
        """The holds' rank-normalised values, and then their folded ones, ranked within the split chains."""
        at, counts = self._holds.at, self.below[1:] - self.below[:-1]
        chains, n = at.shape
        if n % 2:
            np.subtract.at(counts, self._places[at[:, n // 2]], 1)
        median, table = self.quantiles(_MEDIAN)[0], _score_table(chains * (n - n % 2))
        by_place, by_hold = np.empty((counts.size, 2)), np.empty((2, self._places.size))
        _normal_scores(self.distinct, median, table, counts, by_place, self._places, by_hold)
        return by_hold
