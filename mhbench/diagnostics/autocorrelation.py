"""Effective sample size and R-hat of split chains (Vehtari et al. 2021), as R's `posterior` computes them.

Autocovariances are summed directly and only up to Geyer's cut-off; the FFT takes over for slow chains.
With S(t) the sum of a centred chain's first t draws, the sum of products at lag k is Σ fall · S(t + k), over
the places t where the chain changes and the amounts by which it falls there. So the work is a term for each
hold, and not for each draw.

ESS = N / (−1 + 2·Σ Pₖ), where Pₖ = ρ₂ₖ + ρ₂ₖ₊₁ is summed while it is positive, and made monotone (Geyer 1992,
doi:10.1214/ss/1177011137). R-hat = √(((n − 1)·W + B) / (n·W)), where W is the variance within the split
chains and B/n that of their means (Vehtari et al. 2021, doi:10.1214/20-BA1221).
"""

import math

import numpy as np

from mhbench.diagnostics.holds import Holds
from mhbench.native.cache import compiled, jitable
from mhbench.native.vectors import WINDOW, add_windows

# For a chain that moves at every step, the FFT is cheaper than direct sums beyond this lag.
_MOST_DIRECT_LAGS = 1024
_FFT_BLOCK = 2**18


@jitable
def geyer_end(pairs: np.ndarray, variance: float, between: float, n: int) -> tuple[int, float]:
    """The lag at which Geyer's initial monotone sequence stops, or −1 if `pairs` are too few, and its total.

    `pairs[m]` is the sum of the autocovariances at lags 2m and 2m + 1, and `variance` is that at lag 0.
    """
    within = variance * n / (n - 1)
    pooled = variance + between
    total = 0.0
    ceiling = math.inf
    for m in range(pairs.size):
        pair = 2 - ((2 * within if m else within + variance) - pairs[m]) / pooled
        if not (2 * m < n - 5 and pair > 0):
            return 2 * m, total
        ceiling = pair if pair < ceiling else ceiling
        total += ceiling
    return -1, total


@jitable
def geyer_ess(
    total: float, last: float, last_pair: float, variance: float, between: float, chains: int, n: int
) -> float:
    """From the sequence's total, and the autocovariance and the pair at its end."""
    within = variance * n / (n - 1)
    pooled = variance + between
    even = 1 - (within - last) / pooled
    pair = 2 - (2 * within - last_pair) / pooled
    tau = 2.0 if total == 0 else -1 + 2 * total + (even if even > 0 or pair >= 0 else 0.0)
    least = 1 / math.log10(chains * n)
    return chains * n / (tau if tau > least else least)


@jitable
def falls_too_slowly(pairs: np.ndarray, known: int, variance: float, between: float, n: int) -> bool:
    """Whether a geometric fall through the first `known` pairs would not end within the room in `pairs`."""
    correlation = (pairs[known - 1] / 2 + between) / (variance + between)
    return 2 * pairs.size < n and correlation > 0.2 and correlation > 0.02 ** (known / pairs.size)


@compiled("f8(f8[::1], f8[::1], f8, i8, i8)")
def _ess_from_all_lags(
    autocovariance: np.ndarray, pairs: np.ndarray, between: float, chains: int, n: int
) -> float:
    lag, total = geyer_end(pairs, autocovariance[0], between, n)
    return geyer_ess(total, autocovariance[lag], pairs[lag // 2], autocovariance[0], between, chains, n)


@compiled(
    "UniTuple(f8, 2)(f8[::1], u4[::1], u4[::1], u4[::1], i8, f8[::1])", fastmath={"reassoc", "contract"}
)
def _centre(
    values: np.ndarray, firsts: np.ndarray, begins: np.ndarray, ends: np.ndarray, n: int, centred: np.ndarray
) -> tuple[float, float]:
    """Subtract each half's mean. Returns the mean variance of the halves, and that of their means."""
    squares = 0.0
    mean_of_means = 0.0
    between = 0.0
    for c in range(begins.size):
        # Offsets from a value of the half make a constant half come out as exact zeros.
        origin = values[begins[c]]
        total = 0.0
        one = np.uint64(1)
        holds = range(np.uint64(begins[c]), np.uint64(ends[c]))
        for h in holds:
            centred[h] = values[h] - origin
        for h in holds:
            total += np.uint32(firsts[h + one] - firsts[h]) * centred[h]
        for h in holds:
            centred[h] -= total / n
            squares += np.uint32(firsts[h + one] - firsts[h]) * centred[h] * centred[h]
        change = (origin - values[begins[0]]) + total / n - mean_of_means
        mean_of_means += change / (c + 1)
        between += change * change * c / (c + 1)
    return squares / (begins.size * n), between / (begins.size - 1)


@compiled("f8(f8[::1], u4[::1], u4[::1], u4[::1], i8, f8, f8, f8[:, ::1], u4[::1], f8[::1], f8[::1])")
def _direct_ess(
    centred: np.ndarray,
    firsts: np.ndarray,
    at: np.ndarray,
    begins: np.ndarray,
    n: int,
    variance: float,
    between: float,
    sums: np.ndarray,
    places: np.ndarray,
    falls: np.ndarray,
    pairs: np.ndarray,
) -> float:
    """NaN if Geyer's sequence runs past the room in `pairs`. The last four arguments are working memory.

    Geyer's sequence needs only pairs of lags, so `sums` holds S(t) + S(t + 1): even t first, and then odd t.
    """
    chains = begins.size
    odd = sums.shape[1] // 2
    unit = 1 / (begins.size * n)
    for c in range(chains):
        start = firsts[begins[c]]
        row = sums[c]
        odd_row = sums[c, odd:]
        holds = at[start:]
        running = 0.0
        for m in range(n // 2):
            value = centred[holds[2 * m]]
            following = centred[holds[2 * m + 1]]
            row[m] = running + value
            odd_row[m] = running + (2 * value + following)
            running += 2 * (value + following)
        if n % 2:
            row[n // 2] = running + centred[holds[n - 1]]
        places[begins[c]] = 0
        falls[begins[c]] = -centred[begins[c]] * unit
        for h in range(np.uint64(begins[c] + 1), np.uint64(holds[n - 1] + 1)):
            t = np.int64(firsts[h] - start)
            places[h] = (t & 1) * odd + (t >> 1)  # where t stands in a row of `sums`
            fall = centred[h - np.uint64(1)] - centred[h]
            falls[h] = fall * unit

    known = 0
    last = -1
    total = 0.0
    while last < 0:
        if known + WINDOW > pairs.size:
            return math.nan
        for m in range(known, known + WINDOW):
            pairs[m] = 0.0
        if 2 * known < n:
            for c in range(chains):
                first = begins[c]
                end = at[firsts[begins[c]] + n - 1 - 2 * known] + 1
                add_windows(pairs[known:], sums[c, known:], places[first:end], falls[first:end])
        known += WINDOW
        last, total = geyer_end(pairs[:known], variance, between, n)
        if last < 0 and falls_too_slowly(pairs, known, variance, between, n):
            return math.nan

    at_last = 0.0
    for c in range(chains):
        end = at[firsts[begins[c]] + n - 1 - last] + 1
        row = sums[c, last // 2 :]
        ahead = at[last:]
        for h in range(np.uint64(begins[c]), np.uint64(end)):
            at_last += falls[h] * (row[places[h]] - centred[ahead[firsts[h]]]) / 2
    return geyer_ess(total, at_last, pairs[last // 2], variance, between, chains, n)


def autocovariances(centred: np.ndarray) -> np.ndarray:
    """At every lag, averaged over rows."""
    from scipy import fft

    n = centred.shape[1]
    size = fft.next_fast_len(2 * n, real=True)
    rows = max(_FFT_BLOCK // size, 1)
    squares = np.zeros(2 * (size // 2 + 1))
    for first in range(0, len(centred), rows):
        parts = fft.rfft(centred[first : first + rows], size).view(float)
        squares += np.einsum("ij,ij->j", parts, parts)
    return fft.irfft(squares[::2] + squares[1::2], size)[:n] / centred.size


def fft_ess(centred: np.ndarray, between: float) -> float:
    """From half chains less their own means, as rows, and the variance of those means."""
    lags = autocovariances(centred)
    return _ess_from_all_lags(lags, lags[:-1:2] + lags[1::2], between, *centred.shape)


class SplitChains:
    """The halves of a stack's chains. It takes any function of the draws, as a value for each hold."""

    def __init__(self, holds: Holds) -> None:
        count, chains, length = holds.at.shape
        self._holds = holds
        self._n = length // 2
        self._at = holds.at.ravel()
        n = self._n
        self._begins = holds.at[:, :, :: length - n].reshape(count, -1).copy()
        self._ends = holds.at[:, :, n - 1 :: length - n].reshape(count, -1) + 1
        self._centred, self._falls = np.empty((2, holds.values.size))
        self._places = np.empty(holds.values.size, np.uint32)
        # With zeros after each chain's end, a window of lags has no edge to mind.
        self._sums = np.zeros((2 * chains, 2 * (n // 2 + 1 + WINDOW)))
        self._most_lags = np.minimum(_MOST_DIRECT_LAGS * holds.size // np.diff(holds.starts), n).tolist()

    def ess_and_rhat(self, values: np.ndarray, want_ess: bool = True) -> np.ndarray:
        """A row of each, with a column for each series."""
        n = self._n
        found = np.full((2, len(self._begins)), math.nan)
        for series, (begins, ends) in enumerate(zip(self._begins, self._ends, strict=True) if n > 1 else ()):
            variance, between = _centre(values, self._holds.firsts, begins, ends, n, self._centred)
            if 0 < variance + between < math.inf:
                found[1, series] = math.sqrt((between / variance + 1) * (n - 1) / n) if variance else math.inf
                if n > 2 and want_ess:
                    found[0, series] = self._ess(series, variance, between)
        return found

    def _ess(self, series: int, variance: float, between: float) -> float:
        holds = self._holds
        n = self._n
        centred = self._centred
        memory = self._sums, self._places, self._falls, np.empty(self._most_lags[series] // 2 + WINDOW)
        ess = _direct_ess(
            centred, holds.firsts, self._at, self._begins[series], n, variance, between, *memory
        )
        if not math.isnan(ess):
            return ess
        halves = np.vstack([holds.at[series, :, :n], holds.at[series, :, -n:]])
        return fft_ess(centred[halves], between)


def ess_of_mean(stack: np.ndarray) -> np.ndarray:
    holds = Holds(stack)
    return SplitChains(holds).ess_and_rhat(holds.values)[0]
