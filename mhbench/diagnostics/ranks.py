"""One sort of each series' holds, which serves ranks, folded ranks, quantiles and the KS distance."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.diagnostics.holds import Holds
from mhbench.native.cache import compiled
from mhbench.native.pointers import choose

_MEDIAN = np.array([0.5])
_DIGITS = 3
_DIGIT_BITS = 11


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
    size = values.size
    mask = counts.shape[1] - 1
    for k in range(size):
        key = (rounded[k] ^ ((rounded[k] >> 31) | 2**31)) & (2**32 - 1)
        spare[k] = key << 32 | k
        for digit in range(_DIGITS):
            counts[digit, np.uint64((key >> _DIGIT_BITS * digit) & mask)] += 1
    source = spare
    destination = order
    for digit in range(_DIGITS):
        places = counts[digit]
        shift = 32 + _DIGIT_BITS * digit
        total = 0
        for bucket in range(places.size):
            size_of_bucket = places[bucket]
            places[bucket] = total
            total += size_of_bucket
        for k in range(size):
            digit_value = (np.uint64(source[k]) >> np.uint64(shift)) & np.uint64(mask)
            destination[places[digit_value]] = source[k]
            places[digit_value] += 1
        source, destination = destination, source

    budget = 4 * size
    for k in range(size):
        hold = np.uint32(source[k])
        at = k
        while at > 0 and values[hold] < ordered[at - 1]:
            ordered[at] = ordered[at - 1]
            order[at] = order[at - 1]
            at = at - 1
            budget = budget - 1
        ordered[at] = values[hold]
        order[at] = hold
        if budget < 0:
            return False
    return True


def _sort(holds: Holds) -> tuple[np.ndarray, np.ndarray]:
    """Each series' sorted values, and their positions.

    A whole run is 1.1 to 1.35 times as fast as with NumPy's `argsort`.
    """
    some = np.sort(holds.stack.reshape(-1, holds.size)[:, :: holds.size // 8 + 1])
    # Measured from the middle of the draws, few values round to the same single-precision number.
    with np.errstate(all="ignore"):
        rounded = holds.offsets_from(some[:, some.shape[1] // 2]).astype(np.float32).view(np.int32)
    order = np.empty(rounded.size, np.int64)
    ordered = np.empty(rounded.size)
    spare = ordered.view(np.int64)
    for span in holds.spans:
        values = holds.values[span]
        counts = np.zeros((_DIGITS, 2**_DIGIT_BITS), np.uint32)
        if not _radix_sort(values, rounded[span], counts, spare[span], order[span], ordered[span]):
            order[span] = values.argsort()
            ordered[span] = values[order[span]]
    return ordered, order


@compiled("i8(f8[::1], i8[::1], u4[::1], f8[::1], i8[::1], u4[::1])")
def _merge_ties(
    ordered: np.ndarray,
    order: np.ndarray,
    firsts: np.ndarray,
    distinct: np.ndarray,
    below: np.ndarray,
    places: np.ndarray,
) -> int:
    """List the distinct values, and count them.

    `below` goes on counting the draws that lie below each, and `places` gets each hold's place among them.
    """
    count = 0
    total = below[0]
    previous = np.nan
    for k in range(order.size):
        hold = np.uint64(order[k])
        count += ordered[k] != previous
        previous = ordered[k]
        total += np.uint32(firsts[hold + np.uint64(1)] - firsts[hold])
        distinct[np.uint64(count - 1)] = previous
        below[np.uint64(count)] = total
        places[hold] = count - 1
    return count


@functools.lru_cache(maxsize=1)
def _score_table(size: int) -> np.ndarray:
    """Blom's normal score, Φ⁻¹((rank − 3/8)/(size + 1/4)), of ranks k half-steps above the middle one."""
    return -special.ndtri((np.arange(size, -1, -1) / 2 + 0.125) / (size + 0.25))


@compiled("void(f8[::1], f8, f8[::1], i8[::1], f8[:, ::1], u4[::1], f8[::1], f8[::1])")
def _normal_scores(
    distinct: np.ndarray,
    median: float,
    table: np.ndarray,
    counts: np.ndarray,
    by_place: np.ndarray,
    places: np.ndarray,
    scores: np.ndarray,
    folded_scores: np.ndarray,
) -> None:
    """The score of each hold's value, and of its distance from the median. Ties get their average rank."""
    plain = by_place[:, 0]
    folded = by_place[:, 1]
    size = table.size - 1
    seen = 0
    for k in range(distinct.size):
        steps = 2 * seen + counts[k] - size
        plain[k] = math.copysign(table[np.uint64(abs(steps))], steps)
        seen += counts[k]

    # Distances are ranked by merging inwards from both ends, farthest first.
    left = 0
    right = distinct.size - 1
    while left <= right:
        low = abs(distinct[np.uint64(left)] - median)
        high = abs(distinct[np.uint64(right)] - median)
        from_left = low > high
        distance = choose(low > high, low, high)
        at = np.uint64(right + from_left * (left - right))
        first = left
        last = right
        count = counts[at]
        left = left + from_left
        right = right - 1 + from_left
        while left <= right and abs(distinct[np.uint64(left)] - median) == distance:
            count = count + counts[left]
            left = left + 1
        while left <= right and abs(distinct[np.uint64(right)] - median) == distance:
            count = count + counts[right]
            right = right - 1
        seen -= count
        steps = 2 * seen + count - size
        folded[at] = math.copysign(table[np.uint64(abs(steps))], steps)
        if left - first + last - right > 1:
            for k in range(first, left):
                folded[k] = folded[at]
            for k in range(right + 1, last + 1):
                folded[k] = folded[at]
    for hold in range(places.size):
        scores[hold] = plain[places[hold]]
        folded_scores[hold] = folded[places[hold]]


@compiled("void(u4[:, :, ::1], u4[::1], u4[::1], i8[::1], i8, i8[::1])")
def _count_leading(
    at: np.ndarray, firsts: np.ndarray, places: np.ndarray, starts: np.ndarray, length: int, below: np.ndarray
) -> None:
    """Count, of each chain's first `length` draws, those below each distinct value."""
    for series in range(len(at)):
        counts = below[starts[series] + 1 :]
        for c in range(at.shape[1]):
            first = at[series, c, 0]
            last = at[series, c, length - 1]
            for hold in range(np.uint64(first), np.uint64(last)):
                counts[places[hold]] += np.uint32(firsts[hold + np.uint64(1)] - firsts[hold])
            counts[places[last]] += length - np.uint32(firsts[last] - firsts[first])
    total = 0
    for k in range(below.size):
        total += below[k]
        below[k] = total


@dataclass
class Ecdf:
    """The empirical distribution of each series of a stack."""

    distinct: np.ndarray  # the sorted distinct values of one series after another
    below: np.ndarray  # the draws below each, with all those of the series before; then their number
    starts: np.ndarray  # where each series begins in `distinct`; then its length
    size: int  # the draws of one series, or 1 if `below` holds shares

    def of(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        """One series' distinct values, and the share of its draws below each, followed by 1."""
        first, end = self.starts[series : series + 2]
        return self.distinct[first:end], (self.below[first : end + 1] - self.below[first]) / self.size

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        """A row for each series. Ranks count from 1."""
        before = self.size * np.arange(self.starts.size - 1)[:, None]
        return self.distinct[self.below.searchsorted(np.maximum(ranks, 1).astype(int) + before) - 1]

    def quantiles(self, probabilities: np.ndarray, discrete: bool | np.ndarray = False) -> np.ndarray:
        """R's type 7, in R's arithmetic; for discrete draws type 1, which stays on the lattice."""
        position = np.where(discrete, self.size * probabilities - 1e-9, 1 + (self.size - 1) * probabilities)
        low = self.order_statistics(np.floor(position))
        high = self.order_statistics(np.ceil(position))
        part = position - np.floor(position)
        return np.where(discrete | (low == high), high, (1 - part) * low + part * high)


class Ranked(Ecdf):
    """The draws of a stack, which must be finite, in sorted order."""

    def __init__(self, holds: Holds) -> None:
        ordered, order = _sort(holds)
        below = np.zeros(order.size + 1, np.int64)
        places = np.empty(order.size, np.uint32)
        starts = [0]
        for span in holds.spans:
            lists = ordered[starts[-1] :], below[starts[-1] :], places[span]
            count = _merge_ties(ordered[span], order[span], holds.firsts[span.start :], *lists)
            starts.append(starts[-1] + count)
        super().__init__(ordered[: starts[-1]], below[: starts[-1] + 1], np.array(starts), holds.size)
        self._holds = holds
        self._places = places

    def leading(self, length: int) -> Ecdf:
        """The distribution of each chain's first draws."""
        holds = self._holds
        below = np.zeros(self.below.size, np.int64)
        _count_leading(holds.at, holds.firsts, self._places, self.starts, length, below)
        return Ecdf(self.distinct, below, self.starts, holds.at.shape[1] * length)

    def normal_scores(self) -> np.ndarray:
        """The holds' rank-normalised values, and then their folded ones, ranked within the split chains."""
        (_, chains, n) = self._holds.at.shape
        counts = self.below[1:] - self.below[:-1]
        if n % 2:
            np.subtract.at(counts, self._places[self._holds.at[:, :, n // 2]] + self.starts[:-1, None], 1)
        medians = self.quantiles(_MEDIAN)[:, 0].tolist()
        table = _score_table(chains * (n - n % 2))
        by_place = np.empty((np.diff(self.starts).max(), 2))
        by_hold = np.empty((2, self._places.size))
        for series, span in enumerate(self._holds.spans):
            own = slice(self.starts[series], self.starts[series + 1])
            holds = self._places[span], by_hold[0, span], by_hold[1, span]
            _normal_scores(self.distinct[own], medians[series], table, counts[own], by_place, *holds)
        return by_hold
