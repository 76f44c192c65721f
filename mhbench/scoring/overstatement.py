"""Tests a claimed ESS against how far the chains really lie apart.

The ESS comes from autocorrelations, so draws that were shuffled or interleaved claim far too much. The means
of whole chains do not depend on the order of their draws. The draws are clipped to their central 80%, so
that heavy tails do not rule those means.

This is the comparison of variance between and within chains of Gelman and Rubin (1992,
doi:10.1214/ss/1177011136), read as a χ² test; `chain_spread` gives the formula.
"""

import math

import numpy as np
from scipy import special

from mhbench.diagnostics.parameter import STATISTICS, Summary
from mhbench.model import levels
from mhbench.native.cache import compiled

MEDIAN = "q0.5"
# An ESS is itself an estimate, so a smaller factor is not flagged however many chains show it.
# Both are calibrated by verdicts.py.
_LEAST_FACTOR = 1.75
# Where the draws are known to be in order, long stays in a tail still give a factor of 2 now and then.
_LEAST_FACTOR_IF_IN_ORDER = 3.0


@compiled("void(float64[:, :, :, ::1], float64[:, :, ::1], float64[:, :, :, ::1])")
def _add_clipped(values: np.ndarray, limits: np.ndarray, sums: np.ndarray) -> None:
    """For each chain, the sums of its clipped draws less the median, and of their squares."""
    for run in range(len(values)):
        low = limits[run, 0]
        median = limits[run, 1]
        high = limits[run, 2]
        for chain in range(values.shape[1]):
            first = sums[run, chain, 0]
            second = sums[run, chain, 1]
            for draw in values[run, chain]:
                for j in range(draw.size):
                    offset = min(max(draw[j], low[j]), high[j]) - median[j]
                    first[j] += offset
                    second[j] += offset * offset


@np.errstate(all="ignore")
def chain_spread(values: np.ndarray, summary: Summary, walkers: int) -> np.ndarray:
    """For each run and parameter, a statistic that is χ²(chains − 1) if the ESS is right.

    It is Σ (mᵢ − m)² / (s² / nᵢ), where mᵢ is chain i's mean, m is their mean, s² is the variance of the
    draws, and nᵢ is one chain's part of the bulk ESS. `values` are (run, chain, draw, parameter).
    """
    runs, rows, kept, width = values.shape
    if rows == walkers:
        return np.zeros((runs, width))
    limits = np.stack(
        [summary.estimate[:, :, STATISTICS.index(name)].T for name in ("q0.1", MEDIAN, "q0.9")], axis=1
    )
    sums = np.zeros((runs, rows, 2, width))
    _add_clipped(np.ascontiguousarray(values), np.ascontiguousarray(limits), sums)
    means = sums[:, :, 0].reshape(runs, rows // walkers, walkers, width).sum(axis=2) / (walkers * kept)
    variance = sums[:, :, 1].sum(axis=1) / (rows * kept) - means.mean(axis=1) ** 2
    # An antithetic chain's ESS exceeds its number of draws, but that of its clipped draws need not.
    claimed = np.minimum(summary.ess_bulk.T, rows * kept)
    return means.var(axis=1) * claimed / variance


@np.errstate(all="ignore")
def overstatement(
    spread: np.ndarray, medians: np.ndarray, errors: np.ndarray, chains: int, is_in_order: bool
) -> float:
    """How many times too large the ESS is, or NaN if chance explains it. The arrays are (run, parameter).

    The spread within runs is pooled with that of the runs' `medians`, in units of their claimed `errors`.
    """
    usable = np.isfinite(spread)
    squares = np.where(usable, spread, 0).sum(axis=0)
    df = usable.sum(axis=0) * (chains - 1)
    # A discrete parameter's median has no such error.
    continuous = (errors > 0).all(axis=0) & (medians % 1 != 0).any(axis=0)
    between = ((medians - medians.mean(axis=0)) ** 2).sum(axis=0) / (errors**2).mean(axis=0)
    squares += np.where(continuous, between, 0)
    df += continuous * (len(medians) - 1)
    factors = squares / df
    least = _LEAST_FACTOR_IF_IN_ORDER if is_in_order else _LEAST_FACTOR
    level = levels.OVERSTATED.share("spread of the chains") / df.size
    is_clear = (special.chdtrc(df, squares) < level) & (factors > least)
    return float(factors[is_clear].max()) if is_clear.any() else math.nan
