"""The metrics that the regression gate tests, and the verdict on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mhbench.scoring.intervals import difference

WORSE, BETTER, NO_CHANGE, CANNOT_TELL = "worse", "better", "no change detected", "too few seeds"
FEWEST_SEEDS = 4
POWER = 0.9


@dataclass(frozen=True)
class Metric:
    title: str
    values: Callable[
        [pd.DataFrame], pd.Series
    ]  # from a cell's runs, each scaled to be free of the run's length
    min_change: float
    bad: int  # the sign of a change for the worse; 0 for either
    scale: str  # "difference", "log" or "relative"
    trim: float = 0.0


def _steps_kept(runs: pd.DataFrame) -> pd.Series:
    return runs.chains * (runs.n_steps - runs.burn_in)


METRICS = {
    "acceptance": Metric("Acceptance", lambda runs: runs.acceptance, 0.002, 0, "difference"),
    "ess": Metric("ESS a step", lambda runs: runs.ess_bulk / _steps_kept(runs), 0.02, -1, "log"),
    # Not on the log scale: a discrete target's quantile error is often exactly zero.
    "quantile_error": Metric(
        "Quantile error × √steps",
        lambda runs: runs.quantile_error * np.sqrt(_steps_kept(runs)),
        0.05,
        1,
        "relative",
    ),
    # Trimmed, because an interruption makes one run slow and says nothing of the code.
    "time": Metric(
        "Nanoseconds a step, calibrated",
        lambda runs: runs.wall_time_s / (runs.chains * runs.n_steps) / runs.slowness,
        0.2,
        1,
        "log",
        trim=0.2,
    ),
}


def finite_values(metric: Metric, runs: pd.DataFrame) -> np.ndarray:
    values = np.asarray(metric.values(runs), float)
    return values[np.isfinite(values) & ((values > 0) | (metric.scale != "log"))]


def judge(
    metric: Metric, base: np.ndarray, new: np.ndarray, level: float, min_change: float
) -> dict[str, Any]:
    """A change counts only if its whole interval, at two-sided `level`, lies beyond `min_change`."""
    logged = metric.scale == "log"
    found = difference(np.log(base), np.log(new), metric.trim) if logged else difference(base, new)
    margin = found.margin(level / 2)
    if found.error == 0 and found.value != 0 and 2 / math.comb(base.size + new.size, new.size) > level:
        margin = math.inf  # two constant samples this small can differ by chance
    unit = (found.base or found.new or 1.0) if metric.scale == "relative" else 1.0
    change, margin, reach = found.value / unit, margin / unit, (margin + found.margin(1 - POWER)) / unit
    fall, rise = (math.log1p(-min_change), math.log1p(min_change)) if logged else (-min_change, min_change)

    direction = 1 if change - margin > rise else -1 if change + margin < fall else 0
    verdict = NO_CHANGE if direction == 0 else BETTER if direction == -metric.bad else WORSE
    if direction == 0 and min(base.size, new.size) < FEWEST_SEEDS:
        verdict = CANNOT_TELL
    detectable = fall - reach if metric.bad < 0 else rise + reach
    sizes = np.array([change, change - margin, change + margin, detectable])
    with np.errstate(over="ignore"):
        sizes = np.expm1(sizes) if logged else sizes
    means = np.exp([found.base, found.new]) if logged else (found.base, found.new)
    return dict(
        zip(("base", "new", "change", "low", "high", "detectable"), (*means, *sizes), strict=True)
    ) | {"verdict": verdict}
