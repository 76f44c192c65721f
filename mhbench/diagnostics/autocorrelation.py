"""Effective sample size and R-hat of split chains (Vehtari et al. 2021), as R's `posterior` computes them.

Autocovariances are summed directly and only up to Geyer's cut-off; the FFT takes over for slow chains.
"""

import math

import numpy as np

from mhbench.native.cache import compiled, jitable

# Beyond this lag the FFT is cheaper than direct sums, unless the draws are few.
_MOST_DIRECT_LAGS = 480
NEEDS_FFT = -1.0
_FEWEST_FOR_FFT = 4000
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
def geyer(autocovariance: np.ndarray, known: int, between: float, chains: int, n: int) -> float:
    """ESS from the initial monotone sequence, or `NEEDS_FFT` if it runs past the `known` lags."""
    within = autocovariance[0] * n / (n - 1)
    pooled = autocovariance[0] + between
    even, pair = 1.0, 2 - (within - autocovariance[1]) / pooled
    lag, total, ceiling = 0, 0.0, pair
    while lag < n - 5 and pair > 0:
        ceiling = min(ceiling, pair)
        total += ceiling
        lag += 2
        if lag + 1 >= known:
            return NEEDS_FFT
        even = 1 - (within - autocovariance[lag]) / pooled
        pair = even + 1 - (within - autocovariance[lag + 1]) / pooled
    tau = 2.0 if lag == 0 else -1 + 2 * total + (even if even > 0 or pair >= 0 else 0.0)
    return chains * n / max(tau, 1 / math.log10(chains * n))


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


@compiled("f8(f8[:, ::1], f8)", fastmath=_ANY_ORDER)
def _direct_ess(centred: np.ndarray, between: float) -> float:
    chains, n = centred.shape
    most = _MOST_DIRECT_LAGS if centred.size > _FEWEST_FOR_FFT else n
    autocovariance = np.zeros(most + 8)
    for lag in range(0, most, 8):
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
        ess = geyer(autocovariance, lag + 8, between, chains, n)
        if ess != NEEDS_FFT:
            return ess
        correlation = (autocovariance[lag + 7] + between) / (autocovariance[0] + between)
        if correlation > max(0.02 ** ((lag + 7) / _MOST_DIRECT_LAGS), 0.2) and centred.size > _FEWEST_FOR_FFT:
            break  # at this rate of decay the cut-off lies beyond the last direct lag
    return NEEDS_FFT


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
