"""The ESS of indicators, for tails, quantiles and states. Lagged products are found by counting bits."""

import math

import numpy as np

from mhbench.diagnostics.autocorrelation import ess_of_mean, geyer_end, geyer_ess
from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import count_ones
from mhbench.native.vectors import bits_above

# Beyond this lag the FFT is cheaper than counting.
_MOST_BIT_LAGS = 16_384
_NEEDS_FFT = -1.0
# An indicator that changes less than once in this many draws is quicker to count from its changes.
_RARE_CHANGES = 16


@compiled("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], u8[:, :, ::1], i8[:, ::1])")
def _pack(
    series: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    last_block: np.ndarray,
    words: np.ndarray,
    ones: np.ndarray,
) -> None:
    """For each pair of bounds and each half of each chain, set a bit for each draw in (low, high].

    Without a lower bound the draws above are marked, which saves a comparison and has the same ESS.
    """
    n = series.shape[1] // 2
    for c in range(words.shape[1]):
        half = series[c >> 1, (c & 1) * (series.shape[1] - n) :]
        for k in range(64):
            last_block[k] = half[n - n % 64 + k] if k < n % 64 else math.nan
        for w in range(n // 64 + 1):
            block = half[64 * w :] if w < n // 64 else last_block
            for which in range(lows.size):
                word = bits_above(block, highs[which])
                if lows[which] > -math.inf:
                    word ^= bits_above(block, lows[which])
                words[which, c, w] = word
                ones[which, c] += count_ones(word)


@jitable
def _ones_in_common(words: np.ndarray, lag: int) -> int:
    ahead, shift, count = words[lag >> 6 :], np.uint64(lag & 63), 0
    for w in range(ahead.size - 1):
        count += count_ones(
            words[w] & ((ahead[w] >> shift) | ((ahead[w + 1] << np.uint64(1)) << (np.uint64(63) - shift)))
        )
    return count


@jitable
def _find_changes(words: np.ndarray, changes: np.ndarray, partners: np.ndarray) -> int:
    """List where the bits turn on and off, and count the places; −1 if they do not fit."""
    count, carry = 0, np.uint64(0)
    for w in range(words.size):
        flips = words[w] ^ ((words[w] << np.uint64(1)) | carry)
        carry = words[w] >> np.uint64(63)
        if count + count_ones(flips) >= changes.size:
            return -1
        while flips:
            changes[count], partners[count] = 64 * w + count_ones(~flips & (flips - np.uint64(1))), count + 1
            flips &= flips - np.uint64(1)
            count += 1
    changes[count] = 2**62  # ends every search for a partner
    return count


@jitable
def _add_bends(changes: np.ndarray, partners: np.ndarray, end: int, n: int, bends: np.ndarray) -> None:
    """Each pair of changes less than `end` apart bends the count of ones in common by ±1 at that lag."""
    for i in range(partners.size):
        j, here = partners[i], changes[i]
        bend = n if (j - i) & 1 else -n
        while changes[np.uint64(j)] - here < end:
            bends[np.uint64(changes[np.uint64(j)] - here)] += bend
            j, bend = j + 1, -bend
        partners[i] = j


@compiled("Tuple((f8, i8))(u8[:, ::1], i8[::1], i8, i8, i8[:, :, ::1], i8[::1], i8[::1], f8[:, ::1])")
def _bit_ess(
    words: np.ndarray,
    ones: np.ndarray,
    n: int,
    likely_lags: int,
    changes: np.ndarray,
    counts: np.ndarray,
    bends: np.ndarray,
    lagged: np.ndarray,
) -> tuple[float, int]:
    """The ESS and the lag at which its sum stopped. The last four arguments are working memory.

    Centring adds each half's mean for each one among its first and last `lag` draws. That and the ones in
    common make up `products`, which is counted in nths, to be exact. It is piecewise linear in the lag.
    """
    chains, places, partners, evens, pairs = len(words), changes[0], changes[1], lagged[0], lagged[1]
    products, slope, all_listed, all_ones, squares, between = 0, 0, True, 0, 0.0, 0.0
    for c in range(chains):
        all_ones += ones[c]
    if all_ones == 0 or all_ones == chains * n:
        return math.nan, 0
    for lag in range(bends.size):
        bends[lag] = 0
    for c in range(chains):
        counts[c] = _find_changes(words[c], places[c], partners[c])
        mean, offset, bend = ones[c] / n, (ones[c] - all_ones / chains) / n, ones[c]
        squares, between = squares + mean * mean, between + offset * offset / (chains - 1)
        if counts[c] < 0:
            all_listed = False
            continue
        products, slope = products + n * ones[c], slope - n * (counts[c] // 2)
        for i in range(counts[c]):
            if places[c, i] < bends.size:
                bends[places[c, i]] += bend
            if n - places[c, i] < bends.size:
                bends[n - places[c, i]] -= bend
            bend = -bend

    lag, end, unit = 0, likely_lags if all_listed else 0, 1 / (chains * n)
    while lag < bends.size:
        end += 8 + end // (2 if all_listed else 4)
        end = end & ~1 if end < bends.size else bends.size
        for c in range(chains):
            if counts[c] > 0:
                _add_bends(places[c], partners[c, : counts[c]], end, n, bends)
        while lag < end:
            total, far = products, n - 1 - lag
            for c in range(0 if all_listed else chains):
                if counts[c] < 0:
                    total += n * _ones_in_common(words[c], lag)
                    first = (words[c, lag >> 6] >> np.uint64(lag & 63)) & np.uint64(1)
                    last = (words[c, far >> 6] >> np.uint64(far & 63)) & np.uint64(1)
                    products += ones[c] * np.int64(first + last)
            covariance = (total * (1 / n) - (n + lag) * squares) * unit
            if lag & 1:
                pairs[lag >> 1] = evens[lag >> 1] + covariance
            else:
                evens[lag >> 1] = covariance
            slope += bends[lag]
            products, lag = products + slope, lag + 1
        stop, summed = geyer_end(pairs[: lag // 2], evens[0], between, n)
        if stop >= 0:
            return geyer_ess(summed, evens[stop // 2], pairs[stop // 2], evens[0], between, chains, n), stop
    return _NEEDS_FFT, 0


def ess_of_indicators(stack: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The ESS of 1{low < x ≤ high} for each pair of bounds. Bounds and result have a row for each series."""
    chains, n, result = 2 * stack.shape[1], stack.shape[2] // 2, np.full(lows.shape, math.nan)
    if n < 3:
        return result
    count, lags, last_block = lows.shape[1], min(n, _MOST_BIT_LAGS) // 2 * 2, np.empty(64)
    words, ones = np.zeros((count, chains, n // 64 + 2), np.uint64), np.empty((count, chains), np.int64)
    changes = np.empty((2, chains, n // _RARE_CHANGES + 1), np.int64)
    memory = changes, np.empty(chains, np.int64), np.empty(lags, np.int64), np.empty((2, lags // 2))
    indicators, bit_ess = list(enumerate(zip(words, ones, strict=True))), _bit_ess.native
    for series, low, high, found in zip(stack, lows, highs, result, strict=True):
        ones[:] = stop = 0
        _pack(series, low, high, last_block, words, ones)
        for which, (bits, totals) in indicators:
            # Neighbouring quantiles need about as many lags, and each further round of counting has a cost.
            ess, stop = bit_ess(bits, totals, n, stop // 2, *memory)
            if ess == _NEEDS_FFT:
                ess = ess_of_mean((series[None] > low[which]) & (series <= high[which]))[0]
            found[which] = ess
    return result
