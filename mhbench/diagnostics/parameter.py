"""Everything that can be said of a parameter's draws without knowing the truth."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.diagnostics.autocorrelation import SplitChains, ess_of_mean
from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.indicators import ess_of_indicators
from mhbench.diagnostics.ranks import Ecdf, Ranked
from mhbench.diagnostics.stacks import stacks_of


def quantile_name(level: float) -> str:
    """The statistic's name, such as `q0.025`. It has no exponent, so that every one begins with `q0.`."""
    rounded_level = float(f"{level:.15g}")
    return f"q{np.format_float_positional(rounded_level)}"


def quantile_level(statistic: str) -> float | None:
    """The level that a statistic's name gives, if it is a quantile's."""
    return float(statistic[1:]) if re.fullmatch(r"q0\.\d+", statistic) else None


PROBABILITIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
QUANTILES = [quantile_name(p) for p in PROBABILITIES]
STATISTICS = ["mean", "sd", *QUANTILES]
DIAGNOSTICS = ["ess_bulk", "ess_tail", "ess_mean", "rhat", "mcse_mean"]
_TAILS = PROBABILITIES[[0, -1]]
_ONE_SD_EITHER_SIDE = (0.1586553, 0.8413447)


class Summary(NamedTuple):
    """Each array has a row for each series."""

    estimate: np.ndarray  # of each of STATISTICS, and then of any further quantiles
    mcse: np.ndarray
    mcse_batch: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray
    ess_mean: np.ndarray
    ess_median: np.ndarray
    ess_spread: np.ndarray  # of whether a draw lies in the central 80%, which needs no moments
    rhat: np.ndarray
    longest_hold: np.ndarray
    squared_jumps: np.ndarray


def join_summaries(summaries: Sequence[Summary], runs: int) -> Summary:
    """The summaries of `stacks_of` some runs as one, whose arrays begin with the axes (parameter, run)."""
    arrays = map(np.concatenate, zip(*summaries, strict=True))
    return Summary(*(each.reshape(-1, runs, *each.shape[1:]) for each in arrays))


def _moments(holds: Holds) -> tuple[np.ndarray, np.ndarray]:
    """The means and the standard deviations."""
    mean = holds.stack.reshape(-1, holds.size).sum(axis=1) / holds.size
    variance = holds.averages(holds.offsets_from(mean) ** 2)
    return mean, np.sqrt(variance * holds.size / (holds.size - 1 or math.nan))


def _batch_means_errors(stack: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean's error, from √n batches in each chain."""
    count, chains, n = stack.shape
    if n <= 3:
        return np.full(count, math.nan)
    size = math.isqrt(n)
    batches = stack[:, :, n % size :].reshape(count, chains, -1, size).sum(axis=3).reshape(count, -1)
    offsets = batches / size - mean[:, None]
    return np.sqrt((offsets * offsets).sum(axis=1) / (offsets.shape[1] - 1) * size / (chains * n))


def _bulk_ess_and_rhat(halves: SplitChains, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ess, rhat = halves.ess_and_rhat(scores[0])
    return ess, np.maximum(rhat, halves.ess_and_rhat(scores[1], want_ess=False)[1])


def diagnose_stack(stack: np.ndarray) -> np.ndarray:
    """`DIAGNOSTICS`, with a row for each series."""
    holds = Holds(stack)
    ranked = Ranked(holds)
    sd = _moments(holds)[1]
    tails = ranked.quantiles(_TAILS)
    scores = ranked.normal_scores()
    halves = SplitChains(holds)
    ess_tail = ess_of_indicators(holds.stack, np.full(tails.shape, -np.inf), tails).min(axis=1)
    ess_bulk, rhat = _bulk_ess_and_rhat(halves, scores)
    ess_mean = halves.ess_and_rhat(holds.values)[0]
    return np.column_stack([ess_bulk, ess_tail, ess_mean, rhat, sd / np.sqrt(ess_mean)])


def ensemble_ess(stack: np.ndarray, walkers: int) -> np.ndarray:
    """The ESS of dependent walkers, from the series of ensemble means (Goodman and Weare 2010)."""
    means = stack.reshape(len(stack), -1, walkers, stack.shape[2]).mean(axis=2)
    of_draws, of_means = (each.reshape(len(stack), -1).var(axis=1) for each in (stack, means))
    return ess_of_mean(means) * (of_draws / np.where(of_means > 0, of_means, math.nan))


class _Ess(NamedTuple):
    """What Monte Carlo errors are made from, with a row for each series."""

    bulk: np.ndarray  # of the rank-normalised draws
    mean: np.ndarray  # of the draws themselves
    square: np.ndarray  # of their squared distances from the mean
    indicators: np.ndarray  # of lying below each quantile, and then of lying in the central 80%


def _indicator_ess(stack: np.ndarray, quantiles: np.ndarray, walkers: int) -> np.ndarray:
    lows = np.hstack([np.full(quantiles.shape, -np.inf), quantiles[:, [QUANTILES.index("q0.1")]]])
    highs = np.hstack([quantiles, quantiles[:, [QUANTILES.index("q0.9")]]])
    if walkers == 1:
        return ess_of_indicators(stack, lows, highs)
    bounds = zip(lows.T[:, :, None, None], highs.T[:, :, None, None], strict=True)
    return np.column_stack([ensemble_ess((low < stack) & (stack <= high), walkers) for low, high in bounds])


def _ess_and_rhat(
    holds: Holds, ranked: Ranked, mean: np.ndarray, walkers: int, levels: np.ndarray
) -> tuple[_Ess, np.ndarray]:
    """As in Vehtari et al. (2021), or for an ensemble from the means over its walkers."""
    indicators = _indicator_ess(holds.stack, ranked.quantiles(levels), walkers)
    scores = ranked.normal_scores()
    halves = SplitChains(holds)
    bulk, rhat = _bulk_ess_and_rhat(halves, scores)
    if walkers > 1:
        bulk = ensemble_ess(scores[0, holds.at], walkers)
    del scores  # as large as the draws

    def ess_of(values: np.ndarray) -> np.ndarray:
        return halves.ess_and_rhat(values)[0] if walkers == 1 else ensemble_ess(values[holds.at], walkers)

    ess = _Ess(bulk, ess_of(holds.values), ess_of(holds.offsets_from(mean) ** 2), indicators)
    # Chains frozen at different points would otherwise be credited with a draw each.
    for each in ess:
        each[holds.moves == 0] = math.nan
    return ess, rhat


def _sd_errors(holds: Holds, mean: np.ndarray, sd: np.ndarray, ess_of_square: np.ndarray) -> np.ndarray:
    """By the delta method, Var(s) ≈ (m₄ − m₂²) / (4·m₂·ESS), as in R's `posterior::mcse_sd`."""
    second = sd**2 * (1 - 1 / holds.size)
    fourth = holds.averages(np.square(np.square(holds.offsets_from(mean))))
    return np.sqrt(np.maximum(fourth - second**2, 0) / ess_of_square / (4 * second))


@np.errstate(all="ignore")
def measure_stack(
    stack: np.ndarray, discrete: bool | np.ndarray = False, walkers: int = 1, further: Sequence[float] = ()
) -> tuple[Summary, Ranked]:
    """Each series' estimates, their Monte Carlo errors, its ESS values and its R-hat.

    `further` are levels of quantiles, beside the `PROBABILITIES`.
    """
    levels = np.concatenate([PROBABILITIES, further])
    holds = Holds(stack)
    ranked = Ranked(holds)
    mean, sd = _moments(holds)
    ess, rhat = _ess_and_rhat(holds, ranked, mean, walkers, levels)
    of_quantiles = ess.indicators[:, :-1]
    errors = [
        sd / np.sqrt(ess.mean),
        _sd_errors(holds, mean, sd, ess.square),
        _quantile_errors(ranked, of_quantiles, levels),
    ]
    has_batches = (holds.moves > 0) & (walkers == 1)
    summary = Summary(
        estimate=np.column_stack([mean, sd, ranked.quantiles(levels, discrete)]),
        mcse=np.column_stack(errors),
        mcse_batch=np.where(has_batches, _batch_means_errors(holds.stack, mean), math.nan),
        ess_bulk=ess.bulk,
        ess_tail=np.minimum(of_quantiles[:, 0], of_quantiles[:, PROBABILITIES.size - 1]),
        ess_mean=ess.mean,
        ess_median=of_quantiles[:, QUANTILES.index("q0.5")],
        ess_spread=ess.indicators[:, -1],
        rhat=rhat,
        longest_hold=holds.longest,
        squared_jumps=holds.squared_jumps,
    )
    return summary, ranked


def diagnose_ensemble(stack: np.ndarray, walkers: int) -> np.ndarray:
    """`DIAGNOSTICS` of walkers. Each ESS is the smaller of the ensemble's and that of separate chains."""
    summary = measure_stack(stack, walkers=walkers)[0]
    as_ensemble = np.column_stack([summary.ess_bulk, summary.ess_tail, summary.ess_mean])
    as_chains = diagnose_stack(stack)[:, :3]
    bulk, tail, mean = np.fmin(as_ensemble, as_chains).T
    return np.column_stack([bulk, tail, mean, summary.rhat, summary.estimate[:, 1] / np.sqrt(mean)])


def measure_run(values: np.ndarray, discrete: bool = False, walkers: int = 1) -> Summary:
    """Of `(chain, draw, parameter)`. The arrays begin with the axes (parameter, run), for the one run."""
    return join_summaries([measure_stack(stack, discrete, walkers)[0] for _, stack in stacks_of(values)], 1)


def _is_beyond_draws(levels: np.ndarray, ess: np.ndarray) -> np.ndarray:
    """Whether a further level expects less than one effective draw beyond it.

    Its estimate is then about the most extreme draw, and the draws cannot show how far off that is.
    """
    is_further = np.arange(levels.size) >= PROBABILITIES.size
    return is_further & (ess * np.minimum(levels, 1 - levels) < 1)


def _quantile_errors(ranked: Ranked, ess: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Half the distance between the order statistics one standard error either side of each quantile."""
    low, high = (
        ranked.size * np.fmax(special.betaincinv(ess * levels + 1, ess * (1 - levels) + 1, p), 0)
        for p in _ONE_SD_EITHER_SIDE
    )
    width = ranked.order_statistics(np.ceil(high - 1e-9)) - ranked.order_statistics(np.floor(low))
    return np.where(np.isnan(ess) | _is_beyond_draws(levels, ess), math.nan, width / 2)


def measure_weighted(
    values: np.ndarray, weights: np.ndarray, further: Sequence[float] = ()
) -> tuple[Summary, Ecdf]:
    """One series' self-normalised importance estimates, with delta-method errors and Kish's ESS."""
    levels = np.concatenate([PROBABILITIES, further])
    missing = np.full((1, len(STATISTICS) + len(further)), math.nan)
    blank = Summary(missing, missing, *missing.T[: len(Summary._fields) - 2])
    order = np.argsort(values, axis=None)
    values = values.ravel()[order]
    weights = weights.ravel()[order]
    if not weights.sum() > 0:
        return blank, Ecdf(values[:1], missing[0, :2], np.arange(2), 1)
    weights = weights / weights.sum()
    cumulative = np.cumsum(weights)

    def error(terms: np.ndarray) -> np.ndarray:
        return np.linalg.norm((terms - (terms @ weights)[..., None]) * weights, axis=-1)

    def quantiles(p: np.ndarray) -> np.ndarray:
        return values[np.minimum(np.searchsorted(cumulative, np.maximum(p, 1e-300)), values.size - 1)]

    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    points = quantiles(levels)
    spread = error(values <= points[:, None])
    widths = (quantiles(np.minimum(levels + spread, cumulative[-1])) - quantiles(levels - spread)) / 2
    # An importance sampler may have many draws in a tail, whatever its ESS.
    is_extreme = (points == values[0]) | (points == values[-1])
    widths[is_extreme & (np.arange(levels.size) >= PROBABILITIES.size)] = math.nan
    mcse = np.r_[error(values), error((values - mean) ** 2) / (2 * sd), widths]
    summary = blank._replace(
        estimate=np.r_[mean, sd, points][None],
        mcse=mcse[None],
        ess_bulk=np.array([1 / (weights @ weights)]),
        ess_mean=(sd / mcse[:1]) ** 2,
    )
    last = np.r_[values[1:] != values[:-1], True]
    return summary, Ecdf(values[last], np.r_[0, cumulative[last]], np.array([0, last.sum()]), 1)
