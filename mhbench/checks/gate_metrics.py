"""The metrics that the regression gate tests, when each can be compared, and the verdict on each.

A metric has changed if the whole interval of `scoring.intervals` for its change lies beyond its smallest
change that matters. That is a test of a minimum effect, by Welch's t (1947, doi:10.1093/biomet/34.1-2.28).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mhbench.basics.wording import Number, fixed, number
from mhbench.config.settings import RUN_KEYS
from mhbench.scoring.intervals import difference
from mhbench.scoring.metric import GateRule, Metric
from mhbench.scoring.metrics import METRICS, added_metrics
from mhbench.store.schema import Manifest

WORSE = "worse"
BETTER = "better"
NO_CHANGE = "no change detected"
CANNOT_TELL = "too few seeds"
NOT_TRUSTED = "changed, but inaccurate"
HARMLESS = "changed"  # of an acceptance rate, beside an efficiency that rose
# Calibrated by gate.py. With fewer, a t interval is useless.
FEWEST_SEEDS = 4
# A convention, which every claim of what a pass could have seen follows: nine times in ten.
POWER = 0.9
# An interruption makes one run slow, and says nothing of the code.
_TRIMMED_TIMES = 0.2
_SIGN_OF_WORSE = {"lower": 1, "higher": -1, None: 0}


@dataclass(frozen=True, kw_only=True)
class GateMetric(GateRule):
    """A metric's rule, with what the gate takes from the metric itself."""

    column: str
    bad: int  # the sign of a change for the worse; 0 for either
    is_share: bool
    is_added: bool  # by a user, in units that mhbench does not know

    def shown(self, value: float) -> Number:
        """One of its values."""
        return fixed(value) if self.is_share else number(value * self.unit, 5 if self.is_added else 3)


def _added_rule(name: str, metric: Metric) -> GateRule:
    """Nothing is known of its units, so any change counts; or of its formula, so any setting may matter."""
    return GateRule(
        name=name,
        title=metric.title or metric.label,
        words=metric.label,
        scale="difference",
        min_change=0,
        depends_on=RUN_KEYS,
    )


def gate_metrics(manifest: Manifest, runs: Sequence[pd.DataFrame] = ()) -> dict[str, GateMetric]:
    """Those that are tested, by the gate's names: some built-in ones, and any added one with a direction.

    `runs` are the tables that are to be compared.
    """
    found = {}
    for column, metric in (METRICS | added_metrics(manifest)).items():
        is_added = column not in METRICS
        if rule := _added_rule(column, metric) if is_added and metric.better else metric.gate:
            is_lacking = rule.older_column and not all(column in each for each in runs)
            found[rule.name] = GateMetric(
                **vars(rule),
                column=rule.older_column if is_lacking else column,
                bad=_SIGN_OF_WORSE[metric.better],
                is_share=metric.kind == "share",
                is_added=is_added,
            )
    return found


GATE_METRICS = gate_metrics({})


@dataclass
class Change:
    """One metric of one cell. `change` and its interval are a share or a difference, by its `scale`."""

    base: float
    new: float
    change: float
    low: float
    high: float
    detectable: float
    verdict: str
    seeds_needed: float


def finite_values(metric: GateMetric, runs: pd.DataFrame) -> np.ndarray:
    if metric.column not in runs:
        return np.empty(0)
    values = np.asarray(runs[metric.column] * (metric.factor(runs) if metric.factor else 1), float)
    return values[np.isfinite(values) & ((values > 0) | (metric.scale != "log"))]


def compare_metric(
    metric: GateMetric, base: np.ndarray, new: np.ndarray, level: float, min_change: float
) -> Change:
    """A change counts only if its whole interval, at two-sided `level`, lies beyond `min_change`."""
    logged = metric.scale == "log"
    trim = _TRIMMED_TIMES if metric.is_timed else 0.0
    found = difference(np.log(base), np.log(new), trim) if logged else difference(base, new)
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


def is_serious_change_ruled_out(metric: GateMetric, low: float, high: float) -> bool:
    """Whether an interval for a change leaves out every serious one for the worse."""
    return (metric.bad > 0 or low > -metric.serious) and (metric.bad < 0 or high < metric.serious)


def size_in_words(metric: GateMetric, size: float) -> str:
    if metric.is_added:
        return str(number(size, 2))
    return f"{size:.3f}" if metric.scale == "difference" else f"{size:.0%}"


def change_in_words(metric: GateMetric, row: Change) -> str:
    verb = "rose" if row.change > 0 else "fell"
    if metric.scale == "difference":
        return f"{metric.words} {verb} from {metric.shown(row.base)} to {metric.shown(row.new)}"
    return f"{metric.words} {verb} by {abs(row.change):.0%}"
