"""Finds steps and steady drift in one metric of one configuration, over many versions.

Each test is the gate's, between two weighted averages of versions. Versions that share their seeds may repeat
the very same runs, so the unit is the seed: a seed's runs are averaged over the versions first. Time is the
exception. The load on a machine moves all the runs of a version together, so there the unit is the version.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from mhbench.checks.gate_metrics import BETTER, WORSE, Change, GateMetric, compare_metric

STEP = "step"
DRIFT = "drift"
# Derived: a line through fewer versions cannot be told from a step.
_FEWEST_FOR_DRIFT = 4
# With fewer, the scatter of the versions themselves cannot be estimated.
# Calibrated by history.py.
_FEWEST_AS_UNITS = 6


@dataclass(frozen=True)
class Finding:
    kind: str
    first: int  # the version before a step, or that from which a drift runs
    last: int  # the version that brought a step, or that up to which a drift runs
    change: Change


def _is_real(change: Change) -> bool:
    return change.verdict in (WORSE, BETTER)


class Series:
    """`runs` holds each version's finite values, in the order of their seeds."""

    def __init__(self, metric: GateMetric, runs: list[np.ndarray], min_change: float, level: float) -> None:
        self._metric = metric
        self._min_change = min_change
        self._unit_is_version = metric.is_timed and len(runs) >= _FEWEST_AS_UNITS
        self._is_logged = metric.scale == "log"
        self._values = np.ma.masked_all((len(runs), max(map(len, runs))))  # (version, seed)
        for version, values in enumerate(runs):
            self._values[version, : len(values)] = np.log(values) if self._is_logged else values
        self._means = self._values.mean(axis=1).filled()
        # Half of the level is for drift. The rest is shared by two tests at each place for a step.
        self._drift_level = level / 2
        self._step_level = level / 2 / (2 * max(len(runs) - 1, 1))

    def _units(self, versions: range, weights: np.ndarray | None = None) -> np.ndarray:
        """A value for each seed that all these versions have, or else for each version that has weight."""
        if self._unit_is_version:
            means = self._means[versions.start : versions.stop]
            return means if weights is None else means[weights > 0]
        values = np.ma.compress_cols(self._values[versions.start : versions.stop])
        return np.average(values, axis=0, weights=weights)

    def _compare(self, before: np.ndarray, after: np.ndarray, level: float) -> Change:
        if self._is_logged:
            before, after = np.exp(before), np.exp(after)
        return compare_metric(self._metric, before, after, level, self._min_change)

    def _step(self, before: range, after: range) -> Change:
        return self._compare(self._units(before), self._units(after), self._step_level)

    def _drift(self, versions: range) -> Change:
        """The change of the least-squares line from the first version to the last.

        Its slope is a weighted mean of the later versions less one of the earlier, which are stretched here
        until they stand for the line's two ends.
        """
        time = np.arange(len(versions)) - (len(versions) - 1) / 2
        later = (time > 0).astype(float) if self._unit_is_version else np.maximum(time, 0)
        early = self._units(versions, later[::-1])
        late = self._units(versions, later)
        stretch = time[-1] / np.average(time, weights=later)
        middle = (early.mean() + late.mean()) / 2
        start, end = (middle + stretch * (each - middle) for each in (early, late))
        return self._compare(start, end, self._drift_level)

    def _misfit_of_step(self, versions: range, at: int) -> float:
        parts = (self._means[versions.start : at], self._means[at : versions.stop])
        return sum(part.var() * part.size for part in parts)

    def _misfit_of_line(self, versions: range) -> float:
        means = self._means[versions.start : versions.stop]
        line = np.polyval(np.polyfit(versions, means, 1), versions)
        return float(np.sum((means - line) ** 2))

    def _has_step(self, versions: range, at: int) -> bool:
        """Between all versions before and after, or between the two neighbours, which finds a brief fault."""
        return _is_real(self._step(range(versions.start, at), range(at, versions.stop))) or _is_real(
            self._step(range(at - 1, at), range(at, at + 1))
        )

    def _stretches(self, versions: range) -> list[range]:
        """Binary segmentation: split at the best step, unless a real drift fits better."""
        steps = [at for at in versions[1:] if self._has_step(versions, at)]
        if not steps:
            return [versions]
        at = min(steps, key=lambda each: self._misfit_of_step(versions, each))
        if self._has_drift(versions) and self._misfit_of_line(versions) < self._misfit_of_step(versions, at):
            return [versions]
        return self._stretches(range(versions.start, at)) + self._stretches(range(at, versions.stop))

    def _has_drift(self, versions: range) -> bool:
        return len(versions) >= _FEWEST_FOR_DRIFT and _is_real(self._drift(versions))

    def findings(self) -> list[Finding]:
        stretches = self._stretches(range(len(self._means)))
        found = [
            Finding(DRIFT, each[0], each[-1], self._drift(each))
            for each in stretches
            if self._has_drift(each)
        ]
        for before, after in itertools.pairwise(stretches):
            # Beside a drift, only the nearest version shows the size of the step.
            change = self._step(
                before[-1:] if self._has_drift(before) else before,
                after[:1] if self._has_drift(after) else after,
            )
            if not _is_real(change):
                change = self._step(before[-1:], after[:1])
            if _is_real(change):
                found.append(Finding(STEP, before[-1], after[0], change))
        return sorted(found, key=lambda each: each.last)
