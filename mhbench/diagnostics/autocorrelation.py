"""Effective sample size and R-hat of split chains (Vehtari et al. 2021), as R's `posterior` computes them.

Autocovariances are summed directly and only up to Geyer's cut-off; the FFT takes over for slow chains.
"""

import math

import numpy as np
from numba.extending import register_jitable

from mhbench.native.cache import compiled, jitable

# Beyond this lag the FFT is cheaper than direct sums.
_MOST_DIRECT_LAGS = 2048
_BLOCK = 2048  # draws, which fit the fastest cache
NEEDS_FFT = -1.0
_FFT_BLOCK = 2**18
_ANY_ORDER = {"reassoc", "contract"}


@jitable
def variance(values: np.ndarray) -> float:
    mean, total = 0.0, 0.0
    for value in values:
        mean += value / values.size
    for value in values:
        total += (value - mean) ** 2
    return total / (values.size - 1)


@jitable
def _initial_sequence(autocovariance: np.ndarray, known: int, between: float, n: int) -> tuple[int, float]:
    """Where Geyer's sequence of sums of two lags stops, or −1 if past the `known` lags, and its
    monotone total.
    """
    within, pooled = autocovariance[0] * n / (n - 1), autocovariance[0] + between
    pair = 2 - (within - autocovariance[1]) / pooled
    lag, total, ceiling = 0, 0.0, pair
    while lag < n - 5 and pair > 0:
        ceiling = min(ceiling, pair)
        total += ceiling
        lag += 2
        if lag + 1 >= known:
            return -1, total
        pair = 2 - (2 * within - autocovariance[lag] - autocovariance[lag + 1]) / pooled
    return lag, total


@jitable
def _ess_at(autocovariance: np.ndarray, lag: int, total: float, between: float, chains: int, n: int) -> float:
    within, pooled = autocovariance[0] * n / (n - 1), autocovariance[0] + between
    even = 1 - (within - autocovariance[lag]) / pooled
    pair = even + 1 - (within - autocovariance[lag + 1]) / pooled
    tau = 2.0 if lag == 0 else -1 + 2 * total + (even if even > 0 or pair >= 0 else 0.0)
    return chains * n / max(tau, 1 / math.log10(chains * n))


@jitable
def geyer(autocovariance: np.ndarray, known: int, between: float, chains: int, n: int) -> float:
    """ESS from the initial monotone sequence, or `NEEDS_FFT` if it runs past the `known` lags."""
    lag, total = _initial_sequence(autocovariance, known, between, n)
    return NEEDS_FFT if lag < 0 else _ess_at(autocovariance, lag, total, between, chains, n)


@compiled("f8(f8[::1], f8, i8, i8)")
def _geyer_from_all_lags(autocovariance: np.ndarray, between: float, chains: int, n: int) -> float:
    return geyer(autocovariance, n, between, chains, n)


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
    return squares / (chains * (n - 1)), variance(means)


Four = tuple[float, float, float, float]


@register_jitable(fastmath=_ANY_ORDER, forceinline=True)
def _add_products(sums: Four, values: Four, other: float) -> Four:
    return (
        sums[0] + values[0] * other,
        sums[1] + values[1] * other,
        sums[2] + values[2] * other,
        sums[3] + values[3] * other,
    )


@register_jitable(fastmath=_ANY_ORDER)
def _part_lags(centred: np.ndarray, autocovariance: np.ndarray, lag: int) -> None:
    """Split the sum of two lags, which stands at the first of them."""
    total = 0.0
    for c in range(centred.shape[0]):
        row, ahead = centred[c], centred[c, lag:]
        for i in range(ahead.size):
            total += row[i] * ahead[i]
    autocovariance[lag + 1] = autocovariance[lag] - total / centred.size
    autocovariance[lag] = total / centred.size


@compiled("f8(f8[:, ::1], f8)", fastmath=_ANY_ORDER)
def _direct_ess(centred: np.ndarray, between: float) -> float:
    """Geyer's sequence needs only sums of two lags, and those are the even lags against x[t] + x[t + 1]."""
    chains, n = centred.shape
    most = min(_MOST_DIRECT_LAGS, n)
    autocovariance = np.zeros(most + 32)
    # With zeros on both sides, the loop over the draws has no edges to mind.
    padded, summed = np.zeros(min(n, _BLOCK) + 12), np.zeros(min(n, _BLOCK) + most + 72)
    known, last, total = 0, -1, 0.0
    while last < 0:
        # Lags come in growing batches, so that each block of draws is copied few times.
        end = min(max(4 * known if known < 128 else known + 128, 32), most)
        for c in range(chains):
            for first in range(0, n, _BLOCK):
                block, ahead = centred[c, first : first + _BLOCK], centred[c, min(first + known, n) :]
                size, reach = block.size, block.size + end - known + 32
                for i in range(size):
                    padded[6 + i] = block[i]
                for i in range(6):
                    padded[6 + size + i] = 0.0
                whole = max(min(reach, ahead.size - 1), 0)
                for i in range(whole):
                    summed[i] = ahead[i] + ahead[i + 1]
                for i in range(whole, reach + 6):
                    summed[i] = ahead[i] if i == ahead.size - 1 else 0.0
                for lag in range(known, end, 32):
                    # Sixteen sums from eight loads.
                    y, a = summed[lag - known :], (0.0, 0.0, 0.0, 0.0)
                    b = d = e = a
                    for i in range(size + 6):
                        x = padded[i + 6], padded[i + 4], padded[i + 2], padded[i]
                        a, b = _add_products(a, x, y[i]), _add_products(b, x, y[i + 8])
                        d, e = _add_products(d, x, y[i + 16]), _add_products(e, x, y[i + 24])
                    for k, value in enumerate((*a, *b, *d, *e)):
                        autocovariance[lag + 2 * k] += value / centred.size
        if known == 0:
            _part_lags(centred, autocovariance, 0)
        known = (end + 31) // 32 * 32
        last, total = _initial_sequence(autocovariance, known, between, n)
        correlation = (autocovariance[known - 2] / 2 + between) / (autocovariance[0] + between)
        hopeless = correlation > max(0.02 ** (known / _MOST_DIRECT_LAGS), 0.2) and n > _MOST_DIRECT_LAGS
        if last < 0 and (known >= most or hopeless):
            return NEEDS_FFT
    if last > 0:
        _part_lags(centred, autocovariance, last)
    return _ess_at(autocovariance, last, total, between, chains, n)


def autocovariances(centred: np.ndarray) -> np.ndarray:
    """At every lag, averaged over rows."""
    from scipy import fft

    n = centred.shape[1]
    size = fft.next_fast_len(2 * n, real=True)
    rows, squares = max(_FFT_BLOCK // size, 1), np.zeros(2 * (size // 2 + 1))
    for first in range(0, len(centred), rows):
        parts = fft.rfft(centred[first : first + rows], size).view(float)
        squares += np.einsum("ij,ij->j", parts, parts)
    return fft.irfft(squares[::2] + squares[1::2], size)[:n] / centred.size


def split(series: np.ndarray) -> np.ndarray:
    """A float copy with each chain cut in two. An odd length loses its middle draw."""
    chains, n = series.shape
    halves = np.empty((2 * chains, n // 2))
    halves[::2], halves[1::2] = series[:, : n // 2], series[:, n - n // 2 :]
    return halves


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
    if ess == NEEDS_FFT:
        ess = _geyer_from_all_lags(autocovariances(halves), between, chains, n)
    return ess, rhat


def ess_of_mean(series: np.ndarray) -> float:
    return ess_and_rhat(split(series))[0]
