"""The ESS of indicators, for tails, quantiles and states. Lagged products are found by counting."""

import math

import numpy as np

from mhbench.diagnostics.autocorrelation import NEEDS_FFT, ess_of_mean, geyer, variance
from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import count_ones

# Beyond this lag the FFT is cheaper than counting.
_MOST_BIT_LAGS = 16_384
# An indicator that changes less than once in this many draws is quicker to count from its changes.
_RARE_CHANGES = 16


@jitable
def _pack_bits(values: np.ndarray, low: float, high: float, words: np.ndarray) -> int:
    """Set a bit for each value in (low, high], and count them."""
    ones = 0
    for w in range((values.size + 63) // 64):
        word, block = np.uint64(0), values[64 * w : 64 * w + 64]
        for k in range(block.size):
            word |= np.uint64((block[k] > low) & (block[k] <= high)) << np.uint64(k)
        words[w] = word
        ones += count_ones(word)
    return ones


@jitable
def _bit(words: np.ndarray, at: int) -> int:
    return np.int64((words[at >> 6] >> np.uint64(at & 63)) & np.uint64(1))  # type: ignore[return-value]


@jitable
def _ones_in_common(words: np.ndarray, lag: int) -> int:
    ahead, shift, count = words[lag >> 6 :], np.uint64(lag & 63), 0
    for w in range(ahead.size - 1):
        count += count_ones(
            words[w] & ((ahead[w] >> shift) | ((ahead[w + 1] << np.uint64(1)) << (np.uint64(63) - shift)))
        )
    return count


@jitable
def _find_changes(words: np.ndarray, changes: np.ndarray) -> int:
    """List where the bits turn on and off, and count the places; −1 if they do not fit."""
    count, carry = 0, np.uint64(0)
    for w in range(words.size):
        flips = words[w] ^ ((words[w] << np.uint64(1)) | carry)
        carry = words[w] >> np.uint64(63)
        if count + count_ones(flips) > changes.size:
            return -1
        while flips:
            changes[count] = 64 * w + count_ones(~flips & (flips - np.uint64(1)))
            flips &= flips - np.uint64(1)
            count += 1
    return count


@jitable
def _add_bends(changes: np.ndarray, partners: np.ndarray, end: int, bends: np.ndarray) -> None:
    """Each pair of changes less than `end` apart bends the count of ones in common by ±1 at that lag."""
    for i in range(changes.size):
        j = max(partners[i], i + 1)
        while j < changes.size and changes[j] - changes[i] < end:
            bends[changes[j] - changes[i]] += 2 * ((j - i) & 1) - 1
            j += 1
        partners[i] = j


@compiled("f8[::1](f8[:, ::1], f8[::1], f8[::1])")
def _bit_ess(series: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    chains, n = 2 * series.shape[0], series.shape[1] // 2
    words, autocovariance = np.zeros((chains, n // 64 + 2), np.uint64), np.empty(min(n, _MOST_BIT_LAGS))
    means, overlap, result = np.empty(chains), np.empty(chains), np.empty(lows.size)
    changes, counts = np.empty((chains, n // _RARE_CHANGES), np.int64), np.empty(chains, np.int64)
    partners, bends = np.empty(changes.shape, np.int64), np.empty(autocovariance.size, np.int64)
    for which in range(lows.size):
        ones, in_common, slope = 0, 0, 0
        for at in range(bends.size):
            bends[at] = 0
        for c in range(chains):
            first = (c & 1) * (series.shape[1] - n)
            count = _pack_bits(series[c >> 1, first : first + n], lows[which], highs[which], words[c])
            means[c], overlap[c], ones = count / n, 2 * count, ones + count
            counts[c] = _find_changes(words[c], changes[c])
            if counts[c] >= 0:
                in_common, slope = in_common + count, slope - counts[c] // 2
                for at in range(counts[c]):
                    partners[c, at] = 0
        ess = math.nan if n < 3 or ones == 0 or ones == chains * n else NEEDS_FFT
        between, lag = variance(means), 0
        while ess == NEEDS_FFT and lag < autocovariance.size:
            end = min(lag + max(8, lag // 3), autocovariance.size)
            for c in range(chains):
                _add_bends(changes[c, : max(counts[c], 0)], partners[c], end, bends)
            while lag < end:
                total = float(in_common)
                for c in range(chains):
                    if counts[c] < 0:
                        total += _ones_in_common(words[c], lag)
                    total += (n - lag) * means[c] ** 2 - means[c] * overlap[c]
                    overlap[c] -= _bit(words[c], lag) + _bit(words[c], n - 1 - lag)
                autocovariance[lag] = total / (chains * n)
                slope += bends[lag]
                in_common, lag = in_common + slope, lag + 1
            ess = geyer(autocovariance, lag, between, chains, n)
        result[which] = ess
    return result


def ess_of_indicators(series: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The ESS of 1{low < x ≤ high} for each pair of bounds."""
    result = _bit_ess(series, lows, highs)
    if series.shape[1] // 2 > _MOST_BIT_LAGS:
        for which in np.flatnonzero(result == NEEDS_FFT):
            result[which] = ess_of_mean((series > lows[which]) & (series <= highs[which]))
    return result
