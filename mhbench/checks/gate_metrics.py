"""The metrics that the regression gate tests, when each can be compared, and the verdict on each.

A metric has changed if the whole interval of `scoring.intervals` for its change lies beyond its smallest
change that matters. That is a test of a minimum effect, by Welch's t (1947, doi:10.1093/biomet/34.1-2.28).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mhbench.scoring.intervals import difference

WORSE = "worse"
BETTER = "better"
NO_CHANGE = "no change detected"
CANNOT_TELL = "too few seeds"
NOT_TRUSTED = "changed, but inaccurate"
# Calibrated by gate.py, as are each metric's smallest and serious change. With fewer, a t interval is
# useless.
FEWEST_SEEDS = 4
# A convention, which every claim of what a pass could have seen follows: nine times in ten.
POWER = 0.9


@dataclass(frozen=True)
class GateMetric:
    title: str
    words: str  # its name in a sentence
    values: Callable[[pd.DataFrame], pd.Series]  # from a cell's runs, each scaled to be free of its length
    min_change: float
    serious: float  # a change of this size should not go unseen
    bad: int  # the sign of a change for the worse; 0 for either
    scale: str  # "difference", "log" or "relative"
    depends_on: tuple[str, ...] = ()  # settings that change it even in a chain that has converged
    trim: float = 0.0


GATE_METRICS = {
    "acceptance": GateMetric(
        title="Acceptance rate",
        words="acceptance",
        values=lambda runs: runs.acceptance,
        min_change=0.002,
        serious=0.02,
        bad=0,
        scale="difference",
    ),
    "ess": GateMetric(
        title="ESS per step",
        words="ESS",
        values=lambda runs: runs.ess_bulk / runs.steps_kept,
        min_change=0.02,
        serious=0.15,
        bad=-1,
        scale="log",
        depends_on=("thin",),
    ),
    "quantile_error": GateMetric(
        title="Quantile error × √steps",
        words="quantile error",
        values=lambda runs: runs.quantile_error * np.sqrt(runs.steps_kept),
        min_change=0.05,
        serious=1.0,
        bad=1,
        scale="relative",  # not "log": a discrete target's quantile error is often exactly zero
        depends_on=("thin",),
    ),
    "time": GateMetric(
        title="Nanoseconds per step, calibrated",
        words="time per step",
        values=lambda runs: runs.wall_time_s / (runs.chains * runs.n_steps) / runs.slowness,
        min_change=0.2,
        serious=0.5,
        bad=1,
        scale="log",
        depends_on=("chains", "n_steps", "burn_in", "thin"),
        trim=0.2,  # an interruption makes one run slow, and says nothing of the code
    ),
}


@dataclass
class Change:
    """One metric of one cell. `change` and its interval are a share, or for acceptance a difference."""

    base: float
    new: float
    change: float
    low: float
    high: float
    detectable: float
    verdict: str
    seeds_needed: float


def finite_values(metric: GateMetric, runs: pd.DataFrame) -> np.ndarray:
    values = np.asarray(metric.values(runs), float)
    return values[np.isfinite(values) & ((values > 0) | (metric.scale != "log"))]


def compare_metric(
    metric: GateMetric, base: np.ndarray, new: np.ndarray, level: float, min_change: float
) -> Change:
    """A change counts only if its whole interval, at two-sided `level`, lies beyond `min_change`."""
    logged = metric.scale == "log"
    found = difference(np.log(base), np.log(new), metric.trim) if logged else difference(base, new)
    margin = found.margin(level / 2)
    if found.error == 0 and found.value != 0 and 2 / math.comb(base.size + new.size, new.size) > level:
        margin = math.inf  # two constant samples this small can differ by chance
    unit = (found.base or found.new or 1.0) if metric.scale == "relative" else 1.0
    change = found.value / unit
    reach = (margin + found.margin(1 - POWER)) / unit
    margin /= unit
    fall, rise = (math.log1p(-min_change), math.log1p(min_change)) if logged else (-min_change, min_change)

    direction = 1 if change - margin > rise else -1 if change + margin < fall else 0
    verdict = NO_CHANGE if direction == 0 else BETTER if direction == -metric.bad else WORSE
    if direction == 0 and min(base.size, new.size) < FEWEST_SEEDS:
        verdict = CANNOT_TELL
    detectable = fall - reach if metric.bad < 0 else rise + reach
    sizes = np.array([change, change - margin, change + margin, detectable])
    with np.errstate(over="ignore"):
        sizes = np.expm1(sizes) if logged else np.maximum(sizes, -1) if metric.scale == "relative" else sizes
    means = np.exp([found.base, found.new]) if logged else (found.base, found.new)
    serious = abs(math.log1p(metric.bad * metric.serious)) if logged else metric.serious
    room = serious - (-fall if metric.bad < 0 else rise)
    needed = seeds_needed(found.error / unit, min(base.size, new.size), room, level)
    return Change(means[0], means[1], sizes[0], sizes[1], sizes[2], sizes[3], verdict, needed)


def seeds_needed(error: float, seeds: int, change: float, level: float) -> float:
    """The seeds that would catch a change nine times in ten, given its standard error with these `seeds`."""
    if not (change > 0 and math.isfinite(error)):
        return math.nan
    counts = np.unique(np.geomspace(FEWEST_SEEDS, 1e6, 400).round())
    quantiles = special.stdtrit(2 * counts - 2, 1 - level / 2) + special.stdtrit(2 * counts - 2, POWER)
    return float(counts[quantiles * error * np.sqrt(seeds / counts) <= change].min(initial=1e6))


def change_in_words(metric: GateMetric, row: Change) -> str:
    verb = "rose" if row.change > 0 else "fell"
    if metric.scale == "difference":
        return f"{metric.words} {verb} from {row.base:.4f} to {row.new:.4f}"
    return f"{metric.words} {verb} by {abs(row.change):.0%}"
