"""Everything that can be said of one parameter's draws without knowing the truth."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.diagnostics.autocorrelation import SplitChains, ess_of_mean
from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.indicators import ess_of_indicators
from mhbench.diagnostics.ranks import Ranked
from mhbench.native.cache import compiled

PROBABILITIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
QUANTILES = [f"q{p:g}" for p in PROBABILITIES]
STATISTICS = ["mean", "sd", *QUANTILES]
_TAILS = PROBABILITIES[[0, -1]]
_NO_FLOOR = np.full(PROBABILITIES.size, -np.inf)
_ONE_SD_EITHER_SIDE = np.array([[0.1586553], [0.8413447]])
_ROWS_AT_ONCE, COLUMNS_AT_ONCE = 64, 8


@dataclass
class Diagnostics:
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    ess_mean: float = math.nan
    rhat: float = math.nan
    mcse_mean: float = math.nan


@dataclass
class ParameterSummary:
    diagnostics: Diagnostics
    estimate: np.ndarray  # of each of STATISTICS
    mcse: np.ndarray
    mcse_batch: float
    distinct: np.ndarray  # the sorted distinct values
    cumulative: np.ndarray  # the share of draws below each, and then 1
    longest_hold: int = 1
    squared_jumps: float = math.nan
    ess_median: float = math.nan
    ess_spread: float = math.nan  # of whether a draw lies in the central 80%, which needs no moments
    ranked: Ranked | None = None  # unless the draws are weighted


@compiled("void(f8[:, ::1], i8, f8[:, ::1])")
def _copy_columns(rows: np.ndarray, first: int, columns: np.ndarray) -> None:
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = rows[start : start + _ROWS_AT_ONCE]
        for j in range(len(columns)):
            source, column = block[:, first + j], columns[j, start:]
            for t in range(source.size):
                column[t] = source[t]


def each_parameter(values: np.ndarray) -> Iterator[np.ndarray]:
    """The contiguous `(chain, draw)` array of each parameter of `(chain, draw, parameter)`."""
    chains, n, count = values.shape
    rows = np.require(values, float, ["C", "A", "W"]).reshape(chains * n, count)
    if count == 1:
        yield rows.reshape(chains, n)
        return
    # Neighbours in memory are fetched together anyway, so copying one at a time would read all several times.
    for first in range(0, count, COLUMNS_AT_ONCE):
        columns = np.empty((min(COLUMNS_AT_ONCE, count - first), chains * n))
        _copy_columns(rows, first, columns)
        yield from columns.reshape(-1, chains, n)


def _moments(holds: Holds) -> tuple[float, float, float]:
    """The mean, and the second and fourth central moments."""
    size, mean = holds.at.size, float(holds.series.sum()) / holds.at.size
    squares = (holds.values - mean) ** 2
    weighted = squares * (holds.firsts[1:] - holds.firsts[:-1])
    return mean, float(weighted.sum()) / size, float(np.einsum("i,i", weighted, squares)) / size


def _batch_means_error(series: np.ndarray, mean: float) -> float:
    """The mean's error, from √n batches in each chain."""
    chains, n = series.shape
    if n <= 3:
        return math.nan
    size = math.isqrt(n)
    offsets = series[:, n % size :].reshape(chains, -1, size).sum(axis=2) / size - mean
    return math.sqrt((offsets * offsets).sum() / (offsets.size - 1) * size / series.size)


def _sd(second_moment: float, size: int) -> float:
    return math.sqrt(second_moment * size / (size - 1)) if size > 1 else math.nan


def _worst(first: float, second: float, pick: Callable[[float, float], float]) -> float:
    return math.nan if math.isnan(first + second) else pick(first, second)


def _diagnostics(holds: Holds, ranked: Ranked, sd: float, tails: np.ndarray) -> Diagnostics:
    scores, folded_scores = ranked.normal_scores()
    halves = SplitChains(holds)
    ess_mean = halves.ess_and_rhat(holds.values)[0]
    ess_bulk, rhat = halves.ess_and_rhat(scores)
    rhat = _worst(rhat, halves.ess_and_rhat(folded_scores, want_ess=False)[1], max)
    return Diagnostics(ess_bulk, _worst(tails[0], tails[-1], min), ess_mean, rhat, sd / math.sqrt(ess_mean))


def diagnose_parameter(series: np.ndarray) -> Diagnostics:
    holds = Holds(series)
    ranked, sd = Ranked(holds), _sd(_moments(holds)[1], series.size)
    tails = ess_of_indicators(holds.series, _NO_FLOOR[:2], ranked.quantiles(_TAILS))
    return _diagnostics(holds, ranked, sd, tails)


def ensemble_ess(values: np.ndarray, walkers: int) -> float:
    """The ESS of dependent walkers, from the series of ensemble means (Goodman and Weare 2010)."""
    means = values.reshape(-1, walkers, values.shape[1]).mean(axis=1)
    return ess_of_mean(means) * float(values.var() / means.var()) if means.var() > 0 else math.nan


def measure_parameter(series: np.ndarray, discrete: bool = False, walkers: int = 1) -> ParameterSummary:
    holds = Holds(series)
    series, ranked = holds.series, Ranked(holds)
    mean, second, fourth = _moments(holds)
    sd, quantiles = _sd(second, series.size), ranked.quantiles(PROBABILITIES)
    found = ess_of_indicators(series, np.append(_NO_FLOOR, quantiles[1]), np.append(quantiles, quantiles[-2]))
    quantile_ess, ess_spread = found[:-1], found[-1]
    diagnostics = _diagnostics(holds, ranked, sd, quantile_ess)
    if walkers == 1:
        square_ess = SplitChains(holds).ess_and_rhat((holds.values - mean) ** 2)[0]
        mcse_batch = _batch_means_error(series, mean)
    else:
        square_ess, ess_mean = (ensemble_ess(values, walkers) for values in ((series - mean) ** 2, series))
        quantile_ess = np.array([ensemble_ess(series <= quantile, walkers) for quantile in quantiles])
        ess_spread = ensemble_ess((series > quantiles[1]) & (series <= quantiles[-2]), walkers)
        rank = np.searchsorted(ranked.distinct, series)
        scores = special.ndtri(
            ((ranked.below[rank] + ranked.below[rank + 1]) / 2 + 0.125) / (series.size + 0.25)
        )
        tail = _worst(quantile_ess[0], quantile_ess[-1], min)
        diagnostics = Diagnostics(
            ensemble_ess(scores, walkers), tail, ess_mean, diagnostics.rhat, sd / math.sqrt(ess_mean)
        )
        mcse_batch = math.nan

    estimate, mcse = np.empty(len(STATISTICS)), np.full(len(STATISTICS), math.nan)
    estimate[:2], estimate[2:] = (mean, sd), ranked.quantiles(PROBABILITIES, True) if discrete else quantiles
    if holds.moves == 0:
        # Chains frozen at different points would otherwise be credited with a draw each.
        diagnostics, mcse_batch, quantile_ess = Diagnostics(rhat=diagnostics.rhat), math.nan, mcse[2:]
    else:
        mcse[:2] = (
            diagnostics.mcse_mean,
            math.sqrt(max(fourth - second**2, 0) / square_ess / (4 * second or math.nan)),
        )
        mcse[2:] = _quantile_errors(ranked, quantile_ess, series.size)
    return ParameterSummary(
        diagnostics,
        estimate,
        mcse,
        mcse_batch,
        ranked.distinct,
        ranked.below / series.size,
        holds.longest,
        holds.squared_jumps,
        quantile_ess[QUANTILES.index("q0.5")],
        math.nan if holds.moves == 0 else ess_spread,
        ranked,
    )


def _quantile_errors(ranked: Ranked, ess: np.ndarray, size: int) -> np.ndarray:
    """Half the distance between the order statistics one standard error either side of each quantile."""
    shares = special.betaincinv(ess * PROBABILITIES + 1, ess * (1 - PROBABILITIES) + 1, _ONE_SD_EITHER_SIDE)
    shares[0] = np.floor(shares[0] * size) / size
    bounds = ranked.quantiles(np.fmax(shares, 0).ravel(), discrete=True).reshape(2, -1)
    return (bounds[1] - bounds[0]) / 2 + 0 * ess


def measure_weighted(values: np.ndarray, weights: np.ndarray) -> ParameterSummary:
    """Self-normalised importance-sampling estimates, with delta-method errors and Kish's ESS."""
    order = np.argsort(values, axis=None)
    values, weights = values.ravel()[order], weights.ravel()[order]
    if not weights.sum() > 0:
        missing = np.full(len(STATISTICS), math.nan)
        return ParameterSummary(Diagnostics(), missing, missing, math.nan, values[:1], missing[:2])
    weights = weights / weights.sum()
    cumulative = np.cumsum(weights)

    def error(terms: np.ndarray) -> np.ndarray:
        return np.linalg.norm((terms - (terms @ weights)[..., None]) * weights, axis=-1)

    def quantiles(p: np.ndarray) -> np.ndarray:
        return values[np.minimum(np.searchsorted(cumulative, np.maximum(p, 1e-300)), values.size - 1)]

    mean = weights @ values
    sd, points = np.sqrt(weights @ (values - mean) ** 2), quantiles(PROBABILITIES)
    spread = error(values <= points[:, None])
    widths = (
        quantiles(np.minimum(PROBABILITIES + spread, cumulative[-1])) - quantiles(PROBABILITIES - spread)
    ) / 2
    mcse = np.r_[error(values), error((values - mean) ** 2) / (2 * sd), widths]
    kish = float(1 / (weights @ weights))
    last = np.r_[values[1:] != values[:-1], True]
    diagnostics = Diagnostics(kish, math.nan, float((sd / mcse[0]) ** 2), math.nan, float(mcse[0]))
    return ParameterSummary(
        diagnostics, np.r_[mean, sd, points], mcse, math.nan, values[last], np.r_[0, cumulative[last]]
    )
