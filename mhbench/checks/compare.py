"""The regression gate: did any cell get worse, beyond what noise explains?"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from mhbench import validate
from mhbench.checks.gate_metrics import CANNOT_TELL, FEWEST_SEEDS, METRICS, WORSE, finite_values, judge
from mhbench.config.entries import plain
from mhbench.config.settings import flatten
from mhbench.errors import InputError, unknown
from mhbench.scoring import flags
from mhbench.scoring.rows import CellSummary
from mhbench.store.results import Results
from mhbench.wording import counted, listing

Setting = float | Mapping[str, float]  # for all metrics, or for each by name

DEFAULT_LEVEL = 0.01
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
]
_ALIASES = {"ess_bulk": "ess", "wall_time_s": "time"}
# These keys say where and how a sweep ran, and change no result.
_LOGISTICS = ("name", "out", "n_jobs", "backend", "scheduler", "report", "save_draws", "fresh", "exact")
_NEVER_BY_CHANCE = (flags.NAN_DENSITY, flags.MISSES_SUPPORT)


@dataclass(repr=False)
class Comparison:
    """`table` has a row for each cell and metric. `problems` fail the gate; `notes` do not."""

    table: pd.DataFrame
    problems: list[str]
    notes: list[str]
    details: dict[str, Any]

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def headline(self) -> str:
        scope = (
            f"{counted(self.table.cell.nunique(), 'cell')} compared, "
            f"at a false-alarm rate of at most {100 * self.details['level']:.3g}%"
        )
        return (
            f"PASSED: no regression detected; {scope}."
            if self.passed
            else f"FAILED: {counted(len(self.problems), 'problem')}; {scope}."
        )

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return " ".join([*self.problems, self.headline])


def _by_metric(name: str, given: Any, defaults: Mapping[str, float], share: float = 1.0) -> dict[str, float]:
    """A setting for each metric, from one number for all (`share` of it each) or from a mapping."""
    given = {} if given is None else dict(given) if isinstance(given, Mapping) else {"all": given}
    settings = dict(defaults)
    for key in sorted(given, key=lambda key: key != "all"):
        value = validate.number(name, given[key])
        if not 0 <= value < 1 or (value == 0 and name == "level"):
            raise InputError(f"{name} must be a share between 0 and 1, such as 0.01; not {given[key]!r}.")
        metric = _ALIASES.get(key, key)
        if metric != "all" and metric not in METRICS:
            raise unknown(f"metric under {name}", key, METRICS)
        settings |= dict.fromkeys(settings, value * share) if metric == "all" else {metric: value}
    return settings


def _by_identity(results: Results, axes: list[str]) -> dict[str, CellSummary]:
    """Cells by their names, scale and axes. An axis that only one side has may be a setting on the other."""
    config, found = results.manifest["config"], {}
    for cell in results.cells:
        values = {"start": config["start"]}
        for group, name in (("proposal", cell.proposal), ("target", cell.target)):
            definition = config[f"{group}s"][name]
            for parameter, value in definition.items() if isinstance(definition, dict) else ():
                values |= {parameter: value, f"{group}_{parameter}": value}
        values |= {axis: cell.row[axis] for axis in axes if axis in cell.row}
        texts = [
            each if isinstance(each := plain(values.get(axis)), str) else json.dumps(each) for axis in axes
        ]
        found[repr([cell.target, cell.proposal, f"{cell.scale:.15g}", texts])] = cell
    return found


def _config_differences(base: Results, new: Results) -> list[list[str]]:
    def settings(results: Results) -> dict[str, Any]:
        config = {key: value for key, value in results.manifest["config"].items() if key not in _LOGISTICS}
        return flatten(config) | {
            f"{name} (its code)": code[:8] for name, code in results.manifest["user_code"].items()
        }

    before, after = settings(base), settings(new)
    changed = [key for key in before | after if before.get(key) != after.get(key)]
    return [[key, *(str(side.get(key, "(not set)"))[:80] for side in (before, after))] for key in changed]


def _runs_by_cell(results: Results, typical_calibration: float) -> dict[str, pd.DataFrame]:
    calibration = results.runs.run_id.map(results.timing.set_index("run_id").calibration_s)
    runs = results.runs.assign(slowness=calibration / typical_calibration)
    return dict(list(runs.groupby("cell_id", sort=False)))


class _Gate:
    def __init__(
        self, levels: dict[str, float], min_changes: dict[str, float], cells: int, same_cpu: bool
    ) -> None:
        self._levels, self._min_changes, self._cells, self._same_cpu = levels, min_changes, cells, same_cpu
        self.rows: list[dict[str, Any]] = []
        self.problems: list[str] = []
        self.notes: list[str] = []

    def check(self, before: CellSummary, after: CellSummary, base: pd.DataFrame, new: pd.DataFrame) -> None:
        self._check_health(before, after, base, new)
        base, new = base[base.status == "ok"], new[new.status == "ok"]
        label, fewest = after.label, min(len(base), len(new))
        if fewest < FEWEST_SEEDS:
            self.problems.append(
                f"{label}: too few seeds to tell ({fewest}); run at least {FEWEST_SEEDS}, and 30 for power."
            )
        for name, level in self._levels.items():
            metric = METRICS[name]
            old_values, new_values = finite_values(metric, base), finite_values(metric, new)
            if not old_values.size or not new_values.size:
                if old_values.size >= FEWEST_SEEDS and len(new):
                    self.problems.append(f"{label}: {name} can no longer be measured.")
                continue
            row = judge(metric, old_values, new_values, level / self._cells, self._min_changes[name])
            counts = self._same_cpu or name != "time"
            self.rows.append(
                {
                    "cell": label,
                    "target": after.target,
                    "proposal": after.proposal,
                    "scale": after.scale,
                    "metric": name,
                    **row,
                    "counts": counts,
                }
            )
            if row["verdict"] == WORSE and counts:
                size = f"{row['change']:+.4f}" if metric.scale == "difference" else f"{row['change']:+.1%}"
                self.problems.append(
                    f"{label}: {name} {'moved' if metric.bad == 0 else 'is worse,'} by {size}."
                )
            elif row["verdict"] == CANNOT_TELL and fewest >= FEWEST_SEEDS:
                self.notes.append(f"{label}: too few runs have a value of {name} to compare it.")

    def _check_health(
        self, before: CellSummary, after: CellSummary, base: pd.DataFrame, new: pd.DataFrame
    ) -> None:
        label = after.label
        if failed := int((base.status != "ok").sum()):
            self.notes.append(f"{label}: {counted(failed, 'run')} of the baseline had failed.")
        was, now = (int(runs["flags"].fillna("").str.contains(flags.STUCK).sum()) for runs in (base, new))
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
            if name not in (*before.flag_list, flags.STUCK, flags.FAILED):
                (self.problems if name in _NEVER_BY_CHANCE else self.notes).append(
                    f"{label}: newly flagged '{name}'."
                )
        if before.engine != after.engine and after.engine:
            self.notes.append(f"{label}: was {before.engine}, and is now {after.engine}.")


def _sensitivity(table: pd.DataFrame) -> list[str]:
    notes = []
    if (
        coarsest := table.groupby("metric", sort=False)
        .detectable.agg(lambda sizes: sizes.abs().max())
        .dropna()
        .to_dict()
    ):
        sizes = [
            f"{name} {size:.3f}" if name == "acceptance" else f"{name} {size:.0%}"
            for name, size in coarsest.items()
        ]
        notes.append(
            f"In every cell, a change this large would be caught nine times in ten: {', '.join(sizes)}."
        )
    if coarsest.get("ess", 0) > 0.5:
        notes.append(
            "WEAK TEST: in some cell even half the ESS could be lost unnoticed. "
            "Use more seeds or longer chains."
        )
    return notes


def run_gate(
    base: Results, new: Results, level: Setting, min_change: Setting | None, timing: bool
) -> Comparison:
    tested = [name for name in METRICS if validate.switch("timing", timing) or name != "time"]
    levels = _by_metric("level", level, dict.fromkeys(tested, DEFAULT_LEVEL / len(tested)), 1 / len(tested))
    levels = {name: levels[name] for name in tested}
    min_changes = _by_metric(
        "min_change", min_change, {name: metric.min_change for name, metric in METRICS.items()}
    )

    axes = list(base.manifest["axes"] | new.manifest["axes"])
    before, after = _by_identity(base, axes), _by_identity(new, axes)
    common = [key for key in before if key in after]
    same_cpu = base.manifest["cpu"] == new.manifest["cpu"]
    gate = _Gate(levels, min_changes, len(common), same_cpu)
    typical = (
        float(base.timing.calibration_s.median()) if base.timing.calibration_s.notna().any() else math.nan
    )
    base_runs, new_runs = _runs_by_cell(base, typical), _runs_by_cell(new, typical)
    for key in common:
        gate.check(before[key], after[key], base_runs[before[key].cell_id], new_runs[after[key].cell_id])

    if not common:
        gate.problems.append(
            "The two results have no cell in common. Cells are matched by target, proposal, scale and axes."
        )
    elif vanished := [cell.label for key, cell in before.items() if key not in after]:
        gate.problems.append(f"{counted(len(vanished), 'cell')} vanished: {listing(vanished)}.")
    for message, count in new.runs.message[new.runs.status != "ok"].fillna("").value_counts().head(5).items():
        gate.problems.append(f"{counted(count, 'run')} failed: {message}")
    if added := [cell.label for key, cell in after.items() if key not in before]:
        gate.notes.append(f"New, and so not compared: {listing(added)}.")
    if "time" in tested and not same_cpu:
        gate.notes.append(
            f"The CPUs differ ({base.manifest['cpu']}; "
            f"{new.manifest['cpu']}), so time is shown but cannot fail."
        )
    table = pd.DataFrame(gate.rows, columns=COLUMNS)
    details = {
        "level": sum(levels.values()),
        "config": {
            "base": str(base.folder),
            "new": str(new.folder),
            "level": levels,
            "min_change": min_changes,
        },
        "config_differences": _config_differences(base, new),
    }
    return Comparison(table, gate.problems, gate.notes + _sensitivity(table), details)
