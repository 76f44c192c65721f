"""The regression gate: did any cell get worse, beyond what noise explains?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from scipy import special

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import counted, listing
from mhbench.checks.comparability import Pair, Side
from mhbench.checks.gate_accuracy import ALREADY_OFF, UNCLEAR, AccuracyGate
from mhbench.checks.gate_metrics import (
    BETTER,
    CANNOT_TELL,
    FEWEST_SEEDS,
    GATE_METRICS,
    HARMLESS,
    NO_CHANGE,
    NOT_TRUSTED,
    WORSE,
    GateMetric,
    change_in_words,
    compare_metric,
    gate_metrics,
)
from mhbench.checks.gate_power import AccuracyRow, MetricRow, detectable_changes, weaknesses_of
from mhbench.checks.pairing import (
    by_identity,
    changed_versions,
    config_differences,
    runs_by_cell,
    typical_calibration,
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
    "min_change",
]
ACCURACY = "accuracy"
EFFICIENCY = "efficiency"
_NEVER_BY_CHANCE = (findings.NAN_DENSITY, findings.MISSES_SUPPORT, findings.DEPENDENT_CHAINS)


class GateResult(NamedTuple):
    table: pd.DataFrame  # with a row for each cell and metric
    problems: list[str]  # which fail the gate
    notes: list[str]  # which do not
    details: Manifest
    rows: list[MetricRow]
    awaits_efficiency: (
        bool  # whether its only problems are acceptance rates that a rise in efficiency may excuse
    )


def _given(
    name: str, setting: Setting | None, metrics: Mapping[str, GateMetric], others: Sequence[str] = ()
) -> dict[str, float]:
    """A setting by the gate's names of the metrics. One number is for `all`."""
    given = {} if setting is None else setting if isinstance(setting, Mapping) else {"all": setting}
    aliases = {metric.column: metric.name for metric in metrics.values()}
    found = {}
    for typed, value in given.items():
        key = aliases.get(typed, typed)
        if key not in ("all", *metrics, *others):
            raise unknown(f"metric under {name}", typed, [*metrics, *others])
        found[key] = validate.number(name, value)
        if name == "min_change" and key in metrics and metrics[key].is_added:
            if found[key] < 0:
                raise InputError(f"min_change of {key} is in its own units, and cannot be negative.")
        elif not 0 <= found[key] < 1 or (found[key] == 0 and name == "level"):
            raise InputError(f"{name} must be a share between 0 and 1, such as 0.01; not {value!r}.")
    return found


def _levels(level: Setting | None, metrics: Mapping[str, GateMetric], timing: bool) -> dict[str, float]:
    """For each metric that is tested, and for accuracy."""
    given = _given("level", level, metrics, [ACCURACY])
    tested = [*(name for name, metric in metrics.items() if timing or not metric.is_timed), ACCURACY]
    return {name: given.get(name, given.get("all", DEFAULT_LEVEL) / len(tested)) for name in tested}


def _min_changes(min_change: Setting | None, metrics: Mapping[str, GateMetric]) -> dict[str, float]:
    """One number is for the built-in metrics, since an added one has units of its own."""
    given = _given("min_change", min_change, metrics)
    return {
        name: given.get(name, metric.min_change if metric.is_added else given.get("all", metric.min_change))
        for name, metric in metrics.items()
    }


class _Gate:
    def __init__(
        self,
        base: Results,
        new: Results,
        levels: dict[str, float],
        min_changes: dict[str, float],
        cells: int,
        strict: bool,
    ) -> None:
        self._base = base
        self._new = new
        self._levels = levels
        self._min_changes = min_changes
        self._cells = cells
        self._strict = strict
        self._metrics = gate_metrics(new.manifest, [base.runs, new.runs])
        self._accuracy = AccuracyGate(base, new, levels[ACCURACY] / max(cells, 1))
        self.rows: list[MetricRow] = []
        self.accuracy_rows: list[AccuracyRow] = []
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.in_rows: list[str] = []  # the problems that only put a row into words
        self.excusable = 0  # of those, how many a rise in efficiency may yet excuse
        self.improved: list[str] = []
        self.uncounted: list[str] = []
        self.differences: dict[str, list[str]] = {}

    def _compare_metrics(self, before: Side, after: Side, pair: Pair) -> list[MetricRow]:
        rows = []
        cell = after.cell
        for name, metric in self._metrics.items():
            old_values = before.values(metric, pair.differs_in_burn_in)
            new_values = after.values(metric, pair.differs_in_burn_in)
            if name not in self._levels:
                continue
            if not old_values.size:
                if metric.is_added and metric.column in before.runs:
                    self.notes.append(
                        f"{cell.label}: the baseline has no value of {metric.words} to compare."
                    )
            elif not new_values.size and name == EFFICIENCY:
                self.uncounted += [cell.label] * bool(after.values(self._metrics["ess"]).size)
            elif not new_values.size:
                if old_values.size >= FEWEST_SEEDS and len(after.runs):
                    self.problems.append(f"{cell.label}: {metric.words} can no longer be measured.")
            elif obstacle := pair.obstacle(metric):
                self.notes.append(f"{cell.label}: {metric.words} is not compared, because {obstacle.words}.")
            else:
                least = pair.smallest_change(metric, self._min_changes[name])
                change = compare_metric(
                    metric, old_values, new_values, self._levels[name] / self._cells, least
                )
                is_of_draws = not metric.is_timed and (name != EFFICIENCY or pair.has_identical_costs)
                rows.append(
                    MetricRow(
                        **vars(change),
                        cell=cell.label,
                        target=cell.target,
                        proposal=cell.proposal,
                        scale=cell.scale,
                        metric=name,
                        counts=pair.is_on_one_cpu or not metric.is_timed,
                        seeds=len(after.runs),
                        min_change=least,
                        is_identical=is_of_draws and pair.has_identical_draws and not metric.is_added,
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
        sides = Side(self._base, before, base), Side(self._new, after, new)
        pair = Pair(*sides)
        self.differences |= {row[0]: row for row in pair.differences}
        rows = self._compare_metrics(*sides, pair)
        is_correct = False
        inaccurate = not set(after.flag_list).isdisjoint(findings.INACCURATE)
        if fewest:
            models = [side.manifest["config"]["targets"][after.target] for side in (self._base, self._new)]
            moved = any(
                row.verdict in (WORSE, BETTER) and not self._metrics[row.metric].is_timed for row in rows
            )
            outcome = self._accuracy.outcome(before, after, models[0] == models[1], moved)
            self.accuracy_rows.append(
                AccuracyRow(**vars(outcome), cell=label, seeds=fewest, is_identical=pair.has_identical_draws)
            )
            is_correct = outcome.verdict in (NO_CHANGE, BETTER) and not (outcome.doubt or after.flag_list)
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
        self._weigh_efficiency(rows, is_correct)
        for row in rows:
            metric = self._metrics[row.metric]
            if row.verdict == BETTER and row.metric in ("ess", EFFICIENCY) and newly_overstated:
                # Chance raises the flag now and then, but not together with a clear rise.
                row.verdict = NOT_TRUSTED
                self.problems.append(f"{label}: {change_in_words(metric, row)}, but it is now overstated.")
            elif row.verdict == BETTER and inaccurate:
                row.verdict = NOT_TRUSTED
            elif row.counts and (row.verdict == WORSE or self._is_refused_gain(row)):
                self.in_rows.append(f"{label}: {change_in_words(metric, row)}.")
                self.problems.append(self.in_rows[-1])
            elif row.verdict == CANNOT_TELL and fewest >= FEWEST_SEEDS:
                self.notes.append(f"{label}: too few runs have a value of {metric.words} to compare it.")
        self.rows += rows

    def _is_refused_gain(self, row: MetricRow) -> bool:
        """Under `strict`, any change in the sampler's behaviour fails. Going faster is none."""
        return self._strict and row.verdict == BETTER and not self._metrics[row.metric].is_timed

    def _weigh_efficiency(self, rows: list[MetricRow], is_correct: bool) -> None:
        """An acceptance rate may move if efficiency rises, nothing is worse and the sampler is right."""
        by_metric = {row.metric: row for row in rows}
        # As in the ranking, the ESS per step stands in where evaluations are not counted.
        efficiency = by_metric.get(EFFICIENCY) or by_metric.get("ess")
        worse = [row for row in rows if row.verdict == WORSE and row.counts]
        if self._strict or efficiency is None or any(row.metric != "acceptance" for row in worse):
            return
        if efficiency.verdict == BETTER and is_correct:
            self.improved.append(
                f"{efficiency.cell}: {change_in_words(self._metrics[efficiency.metric], efficiency)}."
            )
            for row in worse:
                row.verdict = HARMLESS
        elif efficiency.high > efficiency.min_change:
            self.excusable += len(worse)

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


def _about_added_metrics(base: Results, new: Results, rows: list[MetricRow]) -> Iterator[str]:
    """Which of the user's metrics are not compared, and which may have changed because their code did."""
    before, after = (gate_metrics(side.manifest) for side in (base, new))
    for name in after:
        if name not in GATE_METRICS and name not in base.manifest.get("metrics", {}):
            yield f"The metric {name} is not compared, because the baseline does not have it."
    for name in before:
        if name not in after:
            yield f"The metric {name} is not compared, because the new results lack it or its direction."
    for name in dict.fromkeys(row.metric for row in rows if row.verdict in (WORSE, BETTER)):
        if len({side.manifest["user_code"].get(f"metrics.{name}") for side in (base, new)}) > 1:
            yield f"The code of the metric {name}, or a package that it uses, differs between the two sides."


def _about_identical_draws(identical: list[str], total: int, base: Results, new: Results) -> list[str]:
    if not identical:
        return []
    where = "" if len(identical) == total else f" in {listing(identical, 3)}"
    words = f"The draws are identical{where}. Either your change does not affect them, or it was never run."
    if new.manifest["user_code"] and base.manifest["user_code"] == new.manifest["user_code"]:
        words += " The code of yours that these runs use is the same on both sides."
    return [words]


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
    share: float = 1.0,
) -> GateResult:
    """`share` is the part of the level that this look at the data may spend."""
    metrics = gate_metrics(new.manifest)
    strict = validate.switch("strict", strict)
    timing = validate.switch("timing", timing)
    levels = _levels(level, metrics, timing)
    min_changes = _min_changes(min_change, metrics)

    axes = list(base.manifest["axes"] | new.manifest["axes"])
    before = by_identity(base, axes)
    after = by_identity(new, axes)
    common = [key for key in before if key in after]
    spent = {name: share * each for name, each in levels.items()}
    gate = _Gate(base, new, spent, min_changes, len(common), strict)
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
    if timing and not is_same_cpu(base.manifest["cpu"], new.manifest["cpu"]):
        gate.notes.append(
            f"The CPUs differ or are unknown ({base.manifest['cpu']}; "
            f"{new.manifest['cpu']}), so time is shown but cannot fail."
        )
    gate.notes += _about_added_metrics(base, new, gate.rows)
    table = pd.DataFrame(map(vars, gate.rows), columns=COLUMNS)
    weaknesses = weaknesses_of(gate.rows, gate.accuracy_rows)
    if gate.uncounted:
        weaknesses.append(
            f"Evaluations are no longer counted in {listing(gate.uncounted)}, so more could go unseen."
        )
    differences = {row[0]: row for row in config_differences(base, new)}
    for key, row in gate.differences.items():
        # A setting may follow from another, as a share of burn-in does from n_steps.
        if not any(name.partition(".")[0] == key for name in differences):
            differences[key] = row
    identical = [row.cell for row in gate.accuracy_rows if row.is_identical]
    details: Manifest = {
        "level": sum(levels.values()),
        "config": {
            "base": str(base.folder),
            "new": str(new.folder),
            "level": levels,
            "min_change": min_changes,
        },
        "metrics": new.manifest.get("metrics", {}),
        "accuracy": [[row.cell, row.verdict, row.words] for row in gate.accuracy_rows],
        "config_differences": list(differences.values()),
        "weaknesses": weaknesses,
        "detectable": detectable_changes(gate.rows, metrics),
        "identical": identical,
        "improved": gate.improved,
        "problems_in_rows": gate.in_rows,
        "strict": strict,
    }
    awaits_efficiency = 0 < gate.excusable == len(gate.problems)
    (gate.problems if strict else gate.notes).extend(weaknesses)
    notes = _origins(base, new) + gate.notes + _about_identical_draws(identical, len(common), base, new)
    notes += details["detectable"]
    return GateResult(table, gate.problems, notes, details, gate.rows, awaits_efficiency)
