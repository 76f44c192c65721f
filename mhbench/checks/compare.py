"""The regression gate: did any cell get worse, beyond what noise explains?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from scipy import special

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import counted, listing
from mhbench.checks.gate_accuracy import ALREADY_OFF, SERIOUS_VARIANCE_ERROR, UNCLEAR, AccuracyGate, Outcome
from mhbench.checks.gate_metrics import (
    BETTER,
    CANNOT_TELL,
    FEWEST_SEEDS,
    GATE_METRICS,
    NOT_TRUSTED,
    WORSE,
    Change,
    GateMetric,
    change_in_words,
    compare_metric,
    finite_values,
)
from mhbench.checks.pairing import (
    by_identity,
    changed_versions,
    config_differences,
    runs_by_cell,
    typical_calibration,
    unlike_settings,
)
from mhbench.model import findings
from mhbench.model.levels import GATE
from mhbench.store.environment import is_same_cpu
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.store.schema import Manifest

Setting = float | Mapping[str, float]  # for all metrics, or for each by name

DEFAULT_LEVEL = GATE.default
COLUMNS = [
    "cell",
    "target",
    "proposal",
    "scale",
    "metric",
    "base",
    "new",
    "change",
    "low",
    "high",
    "detectable",
    "verdict",
    "counts",
    "seeds_needed",
]
ACCURACY = "accuracy"
_ALIASES = {"ess_bulk": "ess", "wall_time_s": "time"}
# The efficiency that two tunings of one sampler may differ by. Calibrated by gate.py.
TUNING_NOISE = 0.05
_NEVER_BY_CHANCE = (findings.NAN_DENSITY, findings.MISSES_SUPPORT, findings.DEPENDENT_CHAINS)


class GateResult(NamedTuple):
    table: pd.DataFrame  # with a row for each cell and metric
    problems: list[str]  # which fail the gate
    notes: list[str]  # which do not
    details: Manifest


def _by_metric(name: str, given: Any, defaults: Mapping[str, float], share: float = 1.0) -> dict[str, float]:
    """A setting for each metric, from one number for all (`share` of it each) or from a mapping."""
    given = {} if given is None else dict(given) if isinstance(given, Mapping) else {"all": given}
    settings = dict(defaults)
    for key in sorted(given, key=lambda key: key != "all"):
        value = validate.number(name, given[key])
        if not 0 <= value < 1 or (value == 0 and name == "level"):
            raise InputError(f"{name} must be a share between 0 and 1, such as 0.01; not {given[key]!r}.")
        metric = _ALIASES.get(key, key)
        if metric != "all" and metric not in (*GATE_METRICS, *defaults):
            raise unknown(f"metric under {name}", key, {*GATE_METRICS, *defaults})
        settings |= dict.fromkeys(settings, value * share) if metric == "all" else {metric: value}
    return settings


@dataclass
class _Row(Change):
    cell: str
    target: str
    proposal: str
    scale: float
    metric: str
    counts: bool  # whether it may fail the gate
    seeds: int


@dataclass(frozen=True)
class _AccuracyRow(Outcome):
    cell: str = ""
    seeds: int = 0


class _Gate:
    def __init__(
        self, base: Results, new: Results, levels: dict[str, float], min_changes: dict[str, float], cells: int
    ) -> None:
        self._base = base
        self._new = new
        self._levels = levels
        self._min_changes = min_changes
        self._cells = cells
        self.same_cpu = is_same_cpu(base.manifest["cpu"], new.manifest["cpu"])
        self._accuracy = AccuracyGate(base, new, levels[ACCURACY] / max(cells, 1))
        self.rows: list[_Row] = []
        self.accuracy_rows: list[_AccuracyRow] = []
        self.problems: list[str] = []
        self.notes: list[str] = []

    def _why_incomparable(self, name: str, before: CellSummary, after: CellSummary, unlike: list[str]) -> str:
        """Why a metric cannot be compared between runs that were set up differently, if it cannot."""
        if name == "acceptance" and abs(before["scale_tuned"] - after["scale_tuned"]) > 0:
            return f"the tuned scale went from {before['scale_tuned']:g} to {after['scale_tuned']:g}"
        about = self._new.manifest.get("proposals", {}).get(after.proposal, {})
        matter = [*GATE_METRICS[name].depends_on, *(["burn_in", "start"] if about.get("adapts") else [])]
        if name == "quantile_error" and self._new.manifest["targets"][after.target]["discrete"]:
            matter += ["chains", "n_steps", "burn_in"]
        if differing := [key for key in unlike if key in matter]:
            return f"it depends on {' and '.join(differing)}, which changed"
        if unlike and name != "time" and (before.flag_list or after.flag_list):
            return f"in a flagged configuration it depends on {' and '.join(unlike)}, which changed"
        return ""

    def _compare_metrics(
        self, before: CellSummary, after: CellSummary, base: pd.DataFrame, new: pd.DataFrame
    ) -> list[_Row]:
        rows = []
        label = after.label
        unlike = unlike_settings(before, after, self._base, self._new)
        if set(unlike) - {"thin", "chains"}:
            # The overall rate includes the burn-in, whose share of the run is no longer the same.
            base, new = (
                runs.assign(acceptance=runs.acceptance_kept.fillna(runs.acceptance)) for runs in (base, new)
            )
        for name, metric in GATE_METRICS.items():
            old_values = finite_values(metric, base)
            new_values = finite_values(metric, new)
            if name not in self._levels or not old_values.size:
                continue
            if not new_values.size:
                if old_values.size >= FEWEST_SEEDS and len(new):
                    self.problems.append(f"{label}: {metric.words} can no longer be measured.")
            elif reason := self._why_incomparable(name, before, after, unlike):
                self.notes.append(f"{label}: {metric.words} is not compared, because {reason}.")
            else:
                least = self._min_changes[name]
                if abs(before["scale_tuned"] - after["scale_tuned"]) > 0:
                    least = min(least + TUNING_NOISE, 0.9)
                if name == "ess" and unlike:
                    # A short run's ESS is biased, and more so as the smallest of many parameters'.
                    count = len(self._new.parameters(after.cell_id))
                    bias = (
                        3
                        * (0.5 + math.sqrt(2 * math.log(count)))
                        / math.sqrt(min(before["ess_bulk"], after["ess_bulk"]))
                    )
                    least = min(least + bias, 0.9)
                change = compare_metric(
                    metric, old_values, new_values, self._levels[name] / self._cells, least
                )
                rows.append(
                    _Row(
                        **vars(change),
                        cell=label,
                        target=after.target,
                        proposal=after.proposal,
                        scale=after.scale,
                        metric=name,
                        counts=self.same_cpu or name != "time",
                        seeds=len(new),
                    )
                )
        return rows

    def check(self, before: CellSummary, after: CellSummary, base: pd.DataFrame, new: pd.DataFrame) -> None:
        self._check_evidence(after.label, base, new)
        self._check_health(before, after, base, new)
        base = base[base.status == "ok"]
        new = new[new.status == "ok"]
        label = after.label
        fewest = min(len(base), len(new))
        rows = self._compare_metrics(before, after, base, new)
        inaccurate = not set(after.flag_list).isdisjoint(findings.INACCURATE)
        if fewest:
            models = [side.manifest["config"]["targets"][after.target] for side in (self._base, self._new)]
            moved = any(row.verdict in (WORSE, BETTER) and row.metric != "time" for row in rows)
            outcome = self._accuracy.outcome(before, after, models[0] == models[1], moved)
            self.accuracy_rows.append(_AccuracyRow(**vars(outcome), cell=label, seeds=fewest))
            inaccurate |= outcome.verdict == WORSE
            if outcome.verdict == WORSE:
                self.problems.append(f"{label}: accuracy was lost: {outcome.words}.")
            elif outcome.verdict == findings.NOT_TESTED:
                self.problems.append(f"{label}: its accuracy cannot be judged, because {outcome.words}.")
            elif outcome.verdict in (ALREADY_OFF, UNCLEAR):
                self.notes.append(
                    f"{label}: it misses the truth, "
                    f"though not clearly more than the baseline did: {outcome.words}."
                )
        newly_overstated = findings.ESS_OVERSTATED in set(after.flag_list) - set(before.flag_list)
        for row in rows:
            metric = GATE_METRICS[row.metric]
            if row.verdict == BETTER and row.metric == "ess" and newly_overstated:
                # Chance raises the flag now and then, but not together with a clear rise.
                row.verdict = NOT_TRUSTED
                self.problems.append(f"{label}: {change_in_words(metric, row)}, but it is now overstated.")
            elif row.verdict == BETTER and inaccurate:
                row.verdict = NOT_TRUSTED
            elif row.verdict == WORSE and row.counts:
                self.problems.append(f"{label}: {change_in_words(metric, row)}.")
            elif row.verdict == CANNOT_TELL and fewest >= FEWEST_SEEDS:
                self.notes.append(f"{label}: too few runs have a value of {metric.words} to compare it.")
        self.rows += rows

    def _check_evidence(self, label: str, base: pd.DataFrame, new: pd.DataFrame) -> None:
        """Whether enough runs can be compared. New runs that failed are reported once, for all cells."""
        failures = base.message[base.status != "ok"].fillna("")
        if len(failures):
            text = f"{label}: {len(failures)} of the baseline's {counted(len(base), 'run')} had failed"
            text += f", with {failures.mode().iloc[0].rstrip('.')}."
            if len(base) - len(failures) < FEWEST_SEEDS:
                self.problems.append(f"{text} Mend that, and make the baseline again.")
            else:
                self.notes.append(text)
        if (seeds := min(len(base), len(new))) < FEWEST_SEEDS:
            self.problems.append(
                f"{label}: too few seeds to tell ({seeds}); run at least {FEWEST_SEEDS}, and 30 for power."
            )

    def _check_health(
        self, before: CellSummary, after: CellSummary, base: pd.DataFrame, new: pd.DataFrame
    ) -> None:
        label = after.label
        was, now = (int(runs["flags"].fillna("").str.contains(findings.STUCK).sum()) for runs in (base, new))
        if now * len(base) > was * len(new):
            # An unhealthy cell sticks now and then by chance; Fisher's exact test allows for that.
            healthy = was == 0 and (not before["n_flagged"] or now == len(new))
            total = len(base) + len(new)
            p_value = sum(
                special.comb(len(new), k) * special.comb(len(base), was + now - k)
                for k in range(now, was + now + 1)
            )
            significant = (
                p_value / special.comb(total, was + now) < min(self._levels.values()) / self._cells / 2
            )
            text = f"{label}: newly stuck in {now} of {len(new)} runs, against {was} of {len(base)} before."
            (self.problems if healthy or significant else self.notes).append(text)
        for name in after.flag_list:
            if name not in (
                *before.flag_list,
                findings.STUCK,
                findings.FAILED,
                *findings.MISSES,
                findings.WRONG_KERNEL,
            ):
                (self.problems if name in _NEVER_BY_CHANCE else self.notes).append(
                    f"{label}: newly flagged '{name}'."
                )
        if before.engine != after.engine and after.engine:
            self.notes.append(f"{label}: was {before.engine}, and is now {after.engine}.")


def _size_in_words(metric: GateMetric, size: float) -> str:
    return (
        f"{size:.3f} in {metric.words}" if metric.scale == "difference" else f"{size:.0%} in {metric.words}"
    )


def _weaknesses(rows: list[_Row], accuracy_rows: list[_AccuracyRow]) -> list[str]:
    """The serious changes that the comparison was too weak to be sure of seeing."""
    groups: dict[str, Sequence[_Row | _AccuracyRow]] = {
        f"an error of {SERIOUS_VARIANCE_ERROR:.0%} in a variance (accuracy)": accuracy_rows
    }
    for name, metric in GATE_METRICS.items():
        own = [row for row in rows if row.metric == name and row.counts and math.isfinite(row.detectable)]
        groups[f"a change of {_size_in_words(metric, metric.serious)}"] = own
    found = []
    for change, members in groups.items():
        if weak := [row for row in members if row.seeds_needed > row.seeds]:
            found.append(
                f"In {len(weak)} of {counted(len(members), 'configuration')}, "
                f"the test is too weak to be sure of seeing {change}. "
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


def _detectable(rows: list[_Row]) -> list[str]:
    """What the comparison could have seen."""
    sizes = []
    for name, metric in GATE_METRICS.items():
        if own := [
            abs(row.detectable) for row in rows if row.metric == name and math.isfinite(row.detectable)
        ]:
            sizes.append(_size_in_words(metric, max(own)))
    if not sizes:
        return []
    return [f"In every configuration, these changes would be caught nine times in ten: {', '.join(sizes)}."]


def _origins(base: Results, new: Results) -> list[str]:
    """Which packages differ, and whether the new runs were really made anew."""
    notes = []
    if changes := changed_versions(base, new):
        notes.append(f"Versions that changed: {', '.join(changes)}.")
    if reused := new.manifest.get("runs_reused"):
        notes.append(
            f"{reused:,} of the {counted(len(new.runs), 'new run')} were reused from an earlier sweep, "
            "because "
            "no code, file or package of theirs was seen to change. Give fresh=true to run them again."
        )
    return notes


def run_gate(
    base: Results,
    new: Results,
    level: Setting,
    min_change: Setting | None,
    timing: bool,
    strict: bool = False,
) -> GateResult:
    tested = [
        name for name in (*GATE_METRICS, ACCURACY) if validate.switch("timing", timing) or name != "time"
    ]
    levels = _by_metric("level", level, dict.fromkeys(tested, DEFAULT_LEVEL / len(tested)), 1 / len(tested))
    levels = {name: levels[name] for name in tested}
    min_changes = _by_metric(
        "min_change", min_change, {name: metric.min_change for name, metric in GATE_METRICS.items()}
    )

    axes = list(base.manifest["axes"] | new.manifest["axes"])
    before = by_identity(base, axes)
    after = by_identity(new, axes)
    common = [key for key in before if key in after]
    gate = _Gate(base, new, levels, min_changes, len(common))
    typical = typical_calibration(base)
    base_runs = runs_by_cell(base, typical)
    new_runs = runs_by_cell(new, typical)
    for key in common:
        gate.check(before[key], after[key], base_runs[before[key].cell_id], new_runs[after[key].cell_id])

    if not common:
        gate.problems.append(
            "The two results have no configuration in common. "
            "They are matched by target, proposal, scale and axes."
        )
    elif vanished := [cell.label for key, cell in before.items() if key not in after]:
        gate.problems.append(f"{counted(len(vanished), 'configuration')} vanished: {listing(vanished)}.")
    for message, count in new.runs.message[new.runs.status != "ok"].fillna("").value_counts().head(5).items():
        gate.problems.append(f"{counted(count, 'run')} failed: {message}")
    if added := [cell.label for key, cell in after.items() if key not in before]:
        gate.notes.append(f"New, and so not compared: {listing(added)}.")
    if "time" in tested and not gate.same_cpu:
        gate.notes.append(
            f"The CPUs differ or are unknown ({base.manifest['cpu']}; "
            f"{new.manifest['cpu']}), so time is shown but cannot fail."
        )
    table = pd.DataFrame(map(vars, gate.rows), columns=COLUMNS)
    weaknesses = _weaknesses(gate.rows, gate.accuracy_rows)
    details: Manifest = {
        "level": sum(levels.values()),
        "config": {
            "base": str(base.folder),
            "new": str(new.folder),
            "level": levels,
            "min_change": min_changes,
        },
        "accuracy": [[row.cell, row.verdict, row.words] for row in gate.accuracy_rows],
        "config_differences": config_differences(base, new),
        "weaknesses": weaknesses,
    }
    (gate.problems if validate.switch("strict", strict) else gate.notes).extend(weaknesses)
    return GateResult(
        table, gate.problems, _origins(base, new) + gate.notes + _detectable(gate.rows), details
    )
