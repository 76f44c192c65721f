"""The gate's metrics over the results of many versions, and the changes in them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, joined, paragraphs_html
from mhbench.checks.comparability import Pair, Side
from mhbench.checks.compare import ACCURACY, EFFICIENCY
from mhbench.checks.gate_accuracy import AccuracyGate
from mhbench.checks.gate_metrics import (
    BETTER,
    FEWEST_SEEDS,
    HARMLESS,
    WORSE,
    GateMetric,
    change_in_words,
    gate_metrics,
)
from mhbench.checks.pairing import by_identity, runs_by_cell, typical_calibration
from mhbench.checks.trend import STEP, Series
from mhbench.model import findings
from mhbench.model.levels import HISTORY
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.store.schema import Manifest

DEFAULT_LEVEL = HISTORY.default
_ABOUT = ["cell", "target", "proposal", "scale", "metric", "position", "version", "label"]
TABLE_COLUMNS = [*_ABOUT, "value", "low", "high", "runs"]
CHANGE_COLUMNS = [*_ABOUT, "kind", "since", "base", "new", "change", "low", "high", "verdict", "words"]


@dataclass(repr=False)
class History:
    """`table` has a row for each version, configuration and metric, and `changes` one for each change."""

    table: pd.DataFrame
    changes: pd.DataFrame
    details: Manifest

    @property
    def notes(self) -> list[str]:
        return self.details["notes"]

    @property
    def headline(self) -> str:
        scope = (
            f"in {counted(len(self.details['labels']), 'version')}, "
            f"at a false-alarm rate of at most {100 * self.details['level']:.3g}%"
        )
        if self.changes.empty:
            return f"No change was found {scope}."
        worse = int((self.changes.verdict == WORSE).sum())
        return f"Found {counted(len(self.changes), 'change')}, {worse} of them for the worse, {scope}."

    def __repr__(self) -> str:
        return " ".join([*self.changes.words, self.headline])

    def _repr_html_(self) -> str:
        return paragraphs_html(self.headline, *self.changes.words, *self.notes)


class Version(NamedTuple):
    position: int
    name: str
    label: str  # with its commit, and the versions of packages that are not the same throughout
    results: Results


class _Point(NamedTuple):
    """One configuration in one version."""

    version: Version
    cell: CellSummary
    side: Side  # its runs are in the order of their seeds

    @property
    def runs(self) -> pd.DataFrame:
        return self.side.runs

    @property
    def label(self) -> str:
        """Without a tuned scale, which differs from version to version."""
        cell = self.cell
        return f"{cell.setting}: {cell.method}" if cell["scale_tuned"] > 0 else cell.label

    def about(self, metric: str) -> dict[str, object]:
        cell = self.cell
        position, name, label, _ = self.version
        values = (self.label, cell.target, cell.proposal, cell.scale, metric, position, name, label)
        return dict(zip(_ABOUT, values, strict=True))


def _names(results: Sequence[Results]) -> list[str]:
    """The shortest endings of the folders' paths that tell them apart; or else their places."""
    paths = [each.folder.absolute().parts for each in results if each.folder]
    for length in (1, 2, 3):
        names = ["/".join(parts[-length:]) for parts in paths]
        if len(set(names)) == len(results):
            return names
    return [f"version {place + 1}" for place in range(len(results))]


def _versions(results: Sequence[Results]) -> list[Version]:
    packages = pd.DataFrame(each.manifest.get("versions", {}) for each in results)
    varying = packages.loc[:, packages.nunique() > 1]
    versions = []
    for position, (name, each) in enumerate(zip(_names(results), results, strict=True)):
        commit, dash, dirty = (each.manifest.get("git_commit") or "").partition("-")
        facts = [f"commit {commit[:7]}{dash}{dirty}"] if commit else []
        facts += [f"{package} {version}" for package, version in varying.iloc[position].dropna().items()]
        versions.append(Version(position, name, f"{name} ({', '.join(facts)})" if facts else name, each))
    return versions


def _points_by_configuration(versions: list[Version]) -> list[list[_Point]]:
    axes = list({axis: None for each in versions for axis in each.results.manifest["axes"]})
    typical = typical_calibration(versions[-1].results)
    points = defaultdict(list)
    for version in versions:
        runs = runs_by_cell(version.results, typical)
        for identity, cell in by_identity(version.results, axes).items():
            own = runs[cell.cell_id].sort_values("seed")
            points[identity].append(
                _Point(version, cell, Side(version.results, cell, own[own.status == "ok"]))
            )
    return list(points.values())


def _interval(metric: GateMetric, values: np.ndarray) -> dict[str, float]:
    """The mean with its 95% interval, on the scale on which the gate compares it."""
    is_logged = metric.scale == "log"
    values = np.log(values) if is_logged else values
    half = math.nan
    if values.size > 1:
        half = special.stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / math.sqrt(values.size)
    ends = values.mean() + np.array([0, -half, half])
    return dict(zip(("value", "low", "high"), np.exp(ends) if is_logged else ends, strict=True))


def _differences(pair: Pair, metric: GateMetric) -> list[str]:
    """Those that forbid a comparison of the metric."""
    obstacle = pair.obstacle(metric)
    return (obstacle.settings if obstacle else []) + (
        ["CPU"] if metric.is_timed and not pair.is_on_one_cpu else []
    )


def _comparable_groups(points: list[_Point], metric: GateMetric, notes: list[str]) -> list[list[_Point]]:
    """A version joins the first group with all of whose members it can be compared."""
    groups: list[list[_Point]] = []
    differing: list[str] = []
    for point in points:
        if point.side.values(metric).size < FEWEST_SEEDS:
            continue
        for group in groups:
            found = [key for each in group for key in _differences(Pair(each.side, point.side), metric)]
            differing += found
            if not found:
                group.append(point)
                break
        else:
            groups.append([point])
    if differing:
        settings = joined(dict.fromkeys(differing))
        notes.append(f"The {metric.words} is compared only between versions with the same {settings}.")
    return [group for group in groups if len(group) > 1]


def _metric_changes(points: list[_Point], metric: GateMetric, level: float) -> Iterator[dict[str, object]]:
    pairs = [Pair(before.side, after.side) for before, after in itertools.combinations(points, 2)]
    min_change = max(pair.smallest_change(metric, metric.min_change) for pair in pairs)
    after_burn_in = any(pair.differs_in_burn_in for pair in pairs)
    series = Series(metric, [point.side.values(metric, after_burn_in) for point in points], min_change, level)
    for finding in series.findings():
        since = points[finding.first].version
        point = points[finding.last]
        when = f"with {point.version.label}"
        if finding.kind != STEP:
            when = f"in a steady drift from {since.label} to {point.version.label}"
        words = f"{point.label}: {change_in_words(metric, finding.change)} {when}."
        yield (
            point.about(metric.name)
            | vars(finding.change)
            | {"kind": finding.kind, "since": since.name, "words": words}
        )


def _is_inaccurate(cell: CellSummary) -> bool:
    return not set(cell.flag_list).isdisjoint((findings.WRONG_KERNEL, *findings.MISSES))


def _accuracy_changes(points: list[_Point], level: float) -> Iterator[dict[str, object]]:
    """The gate's test of accuracy, between each version and the next."""
    for before, after in itertools.pairwise(point for point in points if len(point.runs)):
        base = before.version.results
        new = after.version.results
        models = [side.manifest["config"]["targets"][after.cell.target] for side in (base, new)]
        gate = AccuracyGate(base, new, level / (len(points) - 1))
        outcome = gate.outcome(before.cell, after.cell, models[0] == models[1], moved=False)
        if outcome.verdict == WORSE and not _is_inaccurate(before.cell):
            words = f"accuracy was lost with {after.version.label}: {outcome.words}"
        elif outcome.verdict == BETTER:
            words = f"accuracy was regained with {after.version.label}"
        else:
            continue
        yield after.about(ACCURACY) | {
            "kind": STEP,
            "since": before.version.name,
            "verdict": outcome.verdict,
            "words": f"{after.label}: {words}.",
        }


def _excused(changes: list[dict[str, object]], points: list[_Point]) -> Iterator[dict[str, object]]:
    """As in the gate, an acceptance rate that moved with a rise in efficiency is no change for the worse."""
    cells = {point.version.position: point.cell for point in points}
    for change in changes:
        others = {
            each["metric"]: each["verdict"]
            for each in changes
            if each["position"] == change["position"] and each is not change
        }
        (cell,) = (cell for position, cell in cells.items() if position == change["position"])
        has_risen = others.get(EFFICIENCY if cell[EFFICIENCY] > 0 else "ess") == BETTER
        is_harmless = has_risen and WORSE not in others.values() and not cell.flag_list
        yield change | {"verdict": HARMLESS} if change["metric"] == "acceptance" and is_harmless else change


def _gaps(points: list[_Point], versions: list[Version]) -> Iterator[str]:
    """Where a configuration gives no evidence, or less than it should."""
    label = points[-1].label
    present = {point.version.position for point in points}
    gaps = {
        "was not run": [each.name for each in versions if each.position not in present],
        "has runs that failed": [each.version.name for each in points if len(each.runs) < each.cell.n_runs],
        f"is not tested, with fewer than {FEWEST_SEEDS} runs,": [
            each.version.name for each in points if len(each.runs) < FEWEST_SEEDS
        ],
    }
    return (f"{label} {what} in {joined(names)}." for what, names in gaps.items() if names)


def find_history(results: Sequence[Results], level: float, timing: bool) -> History:
    versions = _versions(results)
    configurations = _points_by_configuration(versions)
    # The newest version that has a metric gives its direction.
    added = {name: facts for each in results for name, facts in each.manifest.get("metrics", {}).items()}
    known = gate_metrics({"metrics": added}, [each.runs for each in results])
    metrics = [each for each in known.values() if timing or not each.is_timed]
    level_of_each = level / len(configurations) / (len(metrics) + 1)
    rows = []
    changes: list[dict[str, object]] = []
    notes: list[str] = []
    if all(len(points) == 1 for points in configurations):
        raise InputError(
            "these results have no configuration in common. They are matched by target, proposal, scale and "
            "axes."
        )
    for points in configurations:
        notes += _gaps(points, versions)
        own = list(_accuracy_changes(points, level_of_each))
        for metric in metrics:
            lacking = [point.version.name for point in points if not point.side.values(metric).size]
            if metric.is_added and lacking:
                notes.append(f"{points[-1].label} has no value of {metric.words} in {joined(lacking)}.")
            for point in points:
                if (values := point.side.values(metric)).size:
                    rows.append(point.about(metric.name) | _interval(metric, values) | {"runs": values.size})
            groups = _comparable_groups(points, metric, notes)
            for group in groups:
                own += _metric_changes(group, metric, level_of_each / len(groups))
        changes += _excused(own, points)
    details: Manifest = {
        "level": level,
        "metrics": added,
        "labels": [each.label for each in versions],
        "notes": list(dict.fromkeys(notes)),
    }
    ordered = pd.DataFrame(changes, columns=CHANGE_COLUMNS).sort_values(
        "position", kind="stable", ignore_index=True
    )
    return History(pd.DataFrame(rows, columns=TABLE_COLUMNS), ordered, details)
