"""The gate's rows, and what a comparison could and could not have seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mhbench.basics.wording import counted, listing
from mhbench.checks.gate_accuracy import SERIOUS_VARIANCE_ERROR, Outcome
from mhbench.checks.gate_metrics import (
    FEWEST_SEEDS,
    GATE_METRICS,
    HARMLESS,
    Change,
    GateMetric,
    is_serious_change_ruled_out,
    size_in_words,
)


@dataclass
class MetricRow(Change):
    cell: str
    target: str
    proposal: str
    scale: float
    metric: str
    counts: bool  # whether it may fail the gate
    seeds: int
    min_change: float
    is_identical: bool  # whether each seed gave the same value on both sides, so that nothing is in doubt


@dataclass(frozen=True)
class AccuracyRow(Outcome):
    cell: str = ""
    seeds: int = 0
    is_identical: bool = False


def _in_doubt(rows: list[MetricRow], name: str) -> list[MetricRow]:
    return [
        row
        for row in rows
        if row.metric == name
        and row.counts
        and math.isfinite(row.detectable)
        and not (row.is_identical or row.verdict == HARMLESS)
    ]


def _serious(metric: GateMetric) -> str:
    return f"a change of {size_in_words(metric, metric.serious)} in {metric.words}"


def weaknesses_of(rows: list[MetricRow], accuracy_rows: list[AccuracyRow]) -> list[str]:
    """The serious changes that the comparison was too weak to be sure of seeing."""
    total = counted(len(accuracy_rows), "configuration")
    accuracy_rows = [row for row in accuracy_rows if not row.is_identical]
    groups: dict[str, Sequence[MetricRow | AccuracyRow]] = {
        f"an error of {SERIOUS_VARIANCE_ERROR:.0%} in a variance (accuracy)": accuracy_rows
    }
    groups |= {_serious(metric): _in_doubt(rows, name) for name, metric in GATE_METRICS.items()}
    found = []
    for change, members in groups.items():
        if weak := [row for row in members if row.seeds_needed > row.seeds]:
            found.append(
                f"In {len(weak)} of {total}, the test is too weak to be sure of seeing {change}. "
                f"About {max(row.seeds_needed for row in weak):,.0f} seeds on each side would do."
            )
    found += [
        f"The accuracy of {row.cell} could not be judged, because {row.doubt}."
        for row in accuracy_rows
        if row.doubt
    ]
    with_ess = {row.cell for row in rows if row.metric == "ess" and math.isfinite(row.detectable)}
    if without := [
        row.cell for row in accuracy_rows if row.cell not in with_ess and row.seeds >= FEWEST_SEEDS
    ]:
        found.append(f"No loss of ESS could have been seen in {listing(without)}.")
    return found


def not_ruled_out(rows: list[MetricRow]) -> list[str]:
    """The serious changes that the intervals still allow, though the test had the power to see them."""
    found = []
    for name, metric in GATE_METRICS.items():
        powerful = [row for row in _in_doubt(rows, name) if not row.seeds_needed > row.seeds]
        if cells := [
            row.cell for row in powerful if not is_serious_change_ruled_out(metric, row.low, row.high)
        ]:
            found.append(f"In {listing(cells, 3)}, {_serious(metric)} is neither shown nor ruled out.")
    return found


def detectable_changes(rows: list[MetricRow], metrics: Mapping[str, GateMetric]) -> list[str]:
    """What the comparison could have seen."""
    sizes = []
    for name, metric in metrics.items():
        own = [row.detectable for row in rows if row.metric == name and not row.is_identical]
        if finite := [abs(size) for size in own if math.isfinite(size)]:
            sizes.append(f"{size_in_words(metric, max(finite))} in {metric.words}")
    if not sizes:
        return []
    return [f"In every configuration, these changes would be caught nine times in ten: {', '.join(sizes)}."]
