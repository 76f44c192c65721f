"""Effective sample size and R-hat of split chains (Vehtari et al. 2021), as R's `posterior` computes them.

Autocovariances are summed directly and only up to Geyer's cut-off; the FFT takes over for slow chains.
"""

import math

import numpy as np

from mhbench.native.cache import compiled, jitable
from mhbench.native.pointers import count_ones

# Beyond these lags the FFT is cheaper than direct sums of floats, and of bits.
_MOST_DIRECT_LAGS = 800
_MOST_BIT_LAGS = 16_384
_NEEDS_FFT = -1.0
_ANY_ORDER = {"reassoc", "contract"}


@jitable
def _variance(values: np.ndarray) -> float:
    mean, total = 0.0, 0.0
    for value in values:
        mean += value / values.size
    for value in values:
        total += (value - mean) ** 2
    return total / (values.size - 1)


@jitable
def _geyer(autocovariance: np.ndarray, known: int, between: float, chains: int, n: int) -> float:
    """ESS from the initial monotone sequence, or `_NEEDS_FFT` if it runs past the `known` lags."""
    within = autocovariance[0] * n / (n - 1)
    pooled = autocovariance[0] + between
    even, pair = 1.0, 2 - (within - autocovariance[1]) / pooled
    lag, total, ceiling = 0, 0.0, pair
    while lag < n - 5 and pair > 0:
        ceiling = min(ceiling, pair)
        total += ceiling
        lag += 2
        if lag + 1 >= known:
            return _NEEDS_FFT
        even = 1 - (within - autocovariance[lag]) / pooled
        pair = even + 1 - (within - autocovariance[lag + 1]) / pooled
    tau = 2.0 if lag == 0 else -1 + 2 * total + (even if even > 0 or pair >= 0 else 0.0)
    return chains * n / max(tau, 1 / math.log10(chains * n))


@compiled("f8(f8[::1], f8, i8, i8)")
def _geyer_from_all_lags(autocovariance: np.ndarray, between: float, chains: int, n: int) -> float:
    return _geyer(autocovariance, n, between, chains, n)


@compiled("UniTuple(f8, 2)(f8[:, ::1])", fastmath=_ANY_ORDER)
def _centre(series: np.ndarray) -> tuple[float, float]:
    """Subtract each row's mean in place. Returns the variances within and between rows."""
    chains, n = series.shape
    means, squares, origin = np.empty(chains), 0.0, series[0, 0]
    for c in range(chains):
        row = series[c]
        # Offsets from a value of the row make a constant row come out as exact zeros.
        first, total = row[0], 0.0
        for i in range(n):
            row[i] -= first
        for i in range(n):
            total += row[i]
        mean = total / n
        for i in range(n):
            row[i] -= mean
        for i in range(n):
            squares += row[i] * row[i]
        means[c] = mean + (first - origin)
    return squares / (chains * (n - 1)), _variance(means)


@compiled("f8(f8[:, ::1], f8)", fastmath=_ANY_ORDER)
def _direct_ess(centred: np.ndarray, between: float) -> float:
    chains, n = centred.shape
    autocovariance = np.zeros(_MOST_DIRECT_LAGS)
    for lag in range(0, _MOST_DIRECT_LAGS, 8):
        for c in range(chains):
            # Eight lags in one pass over memory.
            row, ahead = centred[c], centred[c, min(lag, n) :]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            common = max(n - lag - 7, 0)
            for i in range(common):
                value = row[i]
                s0, s1 = s0 + value * ahead[i], s1 + value * ahead[i + 1]
                s2, s3 = s2 + value * ahead[i + 2], s3 + value * ahead[i + 3]
                s4, s5 = s4 + value * ahead[i + 4], s5 + value * ahead[i + 5]
                s6, s7 = s6 + value * ahead[i + 6], s7 + value * ahead[i + 7]
            for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                for i in range(common, n - lag - k):
                    total += row[i] * ahead[i + k]
                autocovariance[lag + k] += total / (chains * n)
        ess = _geyer(autocovariance, lag + 8, between, chains, n)
        if ess != _NEEDS_FFT:
            return ess
    return _NEEDS_FFT


def autocovariances(centred: np.ndarray) -> np.ndarray:
    """At every lag, averaged over rows."""
    from scipy import fft

    n = centred.shape[1]
    size = fft.next_fast_len(2 * n, real=True)
    power = sum(np.abs(fft.rfft(row, size)) ** 2 for row in centred)
    return fft.irfft(power, size)[:n] / centred.size


def split(series: np.ndarray) -> np.ndarray:
    """A float copy with each chain cut in two. An odd length loses its middle draw."""
    chains, n = series.shape
    halves = np.empty((chains, 2, n // 2))
    halves[:, 0], halves[:, 1] = series[:, : n // 2], series[:, n - n // 2 :]
    return halves.reshape(2 * chains, n // 2)


def ess_and_rhat(halves: np.ndarray, want_ess: bool = True) -> tuple[float, float]:
    """Of chains that are already split. Overwrites its argument."""
    chains, n = halves.shape
    if n < 2:
        return math.nan, math.nan
    within, between = _centre(halves)
    if not 0 < within + between < math.inf:
        return math.nan, math.nan
    rhat = math.sqrt(between / within + (n - 1) / n) if within > 0 else math.inf
    if n < 3 or not want_ess:
        return math.nan, rhat
    ess = _direct_ess(halves, between)
    if ess == _NEEDS_FFT:
        ess = _geyer_from_all_lags(autocovariances(halves), between, chains, n)
    return ess, rhat


def ess_of_mean(series: np.ndarray) -> float:
    return ess_and_rhat(split(series))[0]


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


@compiled("f8[::1](f8[:, ::1], f8[::1], f8[::1])")
def _bit_ess(series: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """An indicator's lagged products are population counts, 64 draws at a time."""
    chains, n = 2 * series.shape[0], series.shape[1] // 2
    words, autocovariance = np.zeros((chains, n // 64 + 2), np.uint64), np.empty(min(n, _MOST_BIT_LAGS))
    means, overlap, result = np.empty(chains), np.empty(chains), np.empty(lows.size)
    for which in range(lows.size):
        ones = 0
        for c in range(chains):
            first = (c & 1) * (series.shape[1] - n)
            count = _pack_bits(series[c >> 1, first : first + n], lows[which], highs[which], words[c])
            means[c], overlap[c], ones = count / n, 2 * count, ones + count
        ess = math.nan if n < 3 or ones == 0 or ones == chains * n else _NEEDS_FFT
        between, lag = _variance(means), 0
        while ess == _NEEDS_FFT and lag < autocovariance.size:
            for _ in range(min(max(4, lag // 4), autocovariance.size - lag)):
                total = 0.0
                for c in range(chains):
                    total += (
                        _ones_in_common(words[c], lag) - means[c] * overlap[c] + (n - lag) * means[c] ** 2
                    )
                    overlap[c] -= _bit(words[c], lag) + _bit(words[c], n - 1 - lag)
                autocovariance[lag] = total / (chains * n)
                lag += 1
            ess = _geyer(autocovariance, lag, between, chains, n)
        result[which] = ess
    return result


def ess_of_indicators(series: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The ESS of 1{low < x ≤ high} for each pair of bounds."""
    result = _bit_ess(series, lows, highs)
    if series.shape[1] // 2 > _MOST_BIT_LAGS:
        for which in np.flatnonzero(result == _NEEDS_FFT):
            result[which] = ess_of_mean((series > lows[which]) & (series <= highs[which]))
    return result
