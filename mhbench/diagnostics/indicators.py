"""The ESS of indicators, for tails, quantiles and states.

An indicator is 0 or 1, so 64 draws fit in a word, and a sum of lagged products is a count of the bits that
a chain has in common with a shifted copy of itself. Against the method for real values, that makes a whole
run 1.2 to 1.5 times as fast. The cost grows with the lag, so the FFT takes over for slow chains.
"""

import math

import numpy as np

from mhbench.diagnostics.autocorrelation import falls_too_slowly, fft_ess, geyer_end, geyer_ess
from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import count_ones
from mhbench.native.vectors import bits_above

_MOST_LAGS = 4096
_NEEDS_FFT = -1.0


@compiled("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], u8[:, :, ::1], i8[:, ::1])")
def _pack(
    chains: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    last_block: np.ndarray,
    words: np.ndarray,
    ones: np.ndarray,
) -> None:
    """For each pair of bounds and each half of each chain, set a bit for each draw in (low, high].

    Without a lower bound the draws above are marked, which saves a comparison and has the same ESS.
    """
    n = chains.shape[1] // 2
    whole_words = n // 64
    for half in range(words.shape[1]):
        first = chains.shape[1] - n if half % 2 else 0
        draws = chains[half // 2, first:]
        for k in range(64):
            last_block[k] = draws[64 * whole_words + k] if k < n % 64 else math.nan  # NaN sets no bit
        for w in range(whole_words + 1):
            block = draws[64 * w :] if w < whole_words else last_block
            for which in range(lows.size):
                word = bits_above(block, highs[which])
                if lows[which] > -math.inf:
                    word ^= bits_above(block, lows[which])
                words[which, half, w] = word
                ones[which, half] += count_ones(word)


@jitable
def _bit(words: np.ndarray, at: int) -> int:
    return np.int64((words[at >> 6] >> np.uint64(at & 63)) & np.uint64(1))  # type: ignore[return-value]


@jitable
def _count_in_common(words: np.ndarray, first_lag: int, counts: np.ndarray) -> None:
    """Σ x[t]·x[t + lag] over all halves, for the 64 lags from `first_lag`. Each row of words ends in zero."""
    skip = first_lag // 64
    for k in range(64):
        counts[k] = 0
    for half in range(len(words)):
        for w in range(words.shape[1] - skip - 1):
            word = words[half, w]
            ahead = words[half, w + skip]
            # Shifted in two moves, because a shift by 64 is undefined.
            beyond = words[half, w + skip + 1] << np.uint64(1)
            if word and ahead | beyond:
                for k in range(64):
                    shifted = (ahead >> np.uint64(k)) | (beyond << np.uint64(63 - k))
                    counts[k] += count_ones(word & shifted)


@compiled("f8(u8[:, ::1], i8[::1], i8, i8[::1], f8[::1], f8[::1])")
def _bit_ess(
    words: np.ndarray, ones: np.ndarray, n: int, in_common: np.ndarray, evens: np.ndarray, pairs: np.ndarray
) -> float:
    """From the bits of each half chain. The last three arguments are working memory.

    A half with mean m, and with e ones among its first k and its last k draws, has the centred sum
    Σ (x[t] − m)(x[t + k] − m) = Σ x[t]·x[t + k] + m·e − (n + k)·m².
    """
    halves = len(words)
    all_ones = 0
    for half in range(halves):
        all_ones += ones[half]
    if all_ones == 0 or all_ones == halves * n:
        return math.nan
    squared_means = 0.0
    between = 0.0
    for half in range(halves):
        squared_means += (ones[half] / n) ** 2
        between += ((ones[half] - all_ones / halves) / n) ** 2 / (halves - 1)

    at_ends = 0  # Σ n·m·e over the halves
    next_look = 8
    for lag in range(2 * pairs.size):
        if lag % 64 == 0:
            _count_in_common(words, lag, in_common)
        passed = 0
        for half in range(halves):
            passed += ones[half] * (_bit(words[half], lag) + _bit(words[half], n - 1 - lag))
        covariance = (in_common[lag % 64] + at_ends / n - (n + lag) * squared_means) / (halves * n)
        at_ends += passed

        known = lag // 2 + 1
        if lag % 2 == 0:
            evens[known - 1] = covariance
            continue
        pairs[known - 1] = evens[known - 1] + covariance
        if known in (next_look, pairs.size):
            end, total = geyer_end(pairs[:known], evens[0], between, n)
            if end >= 0:
                return geyer_ess(total, evens[end // 2], pairs[end // 2], evens[0], between, halves, n)
            if known > 16 and falls_too_slowly(pairs, known, evens[0], between, n):
                break
            next_look = min(2 * known, known + 32)
    return _NEEDS_FFT


def _ess_by_fft(indicator: np.ndarray) -> float:
    n = indicator.shape[1] // 2
    halves = np.vstack([indicator[:, :n], indicator[:, -n:]])
    means = halves.mean(axis=1, keepdims=True)
    return fft_ess(halves - means, means.var(ddof=1))


def ess_of_indicators(stack: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The ESS of 1{low < x ≤ high} for each pair of bounds. Bounds and result have a row for each series."""
    result = np.full(lows.shape, math.nan)
    halves = 2 * stack.shape[1]
    n = stack.shape[2] // 2
    if n < 3:
        return result
    count = lows.shape[1]
    words = np.zeros((count, halves, n // 64 + 2), np.uint64)
    ones = np.empty((count, halves), np.int64)
    last_block = np.empty(64)
    in_common = np.empty(64, np.int64)
    evens, pairs = np.empty((2, min(n, _MOST_LAGS) // 2))
    bit_ess = _bit_ess.native
    for series, low, high, found in zip(stack, lows, highs, result, strict=True):
        ones[:] = 0
        _pack(series, low, high, last_block, words, ones)
        for which in range(count):
            ess = bit_ess(words[which], ones[which], n, in_common, evens, pairs)
            if ess == _NEEDS_FFT:
                ess = _ess_by_fft((low[which] < series) & (series <= high[which]))
            found[which] = ess
    return result
