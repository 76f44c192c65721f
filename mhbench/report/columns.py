"""The columns that a table of configurations can have, each by its name."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from typing import NamedTuple

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import MISSING, Number, duration, fixed, measured, number, roughly
from mhbench.model import findings
from mhbench.report.leaderboard import ACCURACY_MEANS, cost_words
from mhbench.report.table import Flag, TableCell
from mhbench.scoring.metric import Metric
from mhbench.scoring.metrics import METRICS, added_metrics
from mhbench.scoring.ranking.performance import BY_TIME, is_biased, performance_of
from mhbench.scoring.ranking.settings import (
    EVALUATIONS_TO_ACCURACY,
    QUANTITY_ERROR,
    TIME_TO_ACCURACY,
    quantity_errors,
)
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.store.schema import EstimateRow

FOUR_MEASURES = ("acceptance", "ess_bulk", "quantile_error", "wall_time_s")
_ALIASES = {"ess": "ess_bulk", "time": "wall_time_s"}  # as the gate calls them


class Column(NamedTuple):
    key: str
    heading: str
    value: Callable[[CellSummary], TableCell]
    meaning: str = ""


def with_median(mean: float, error: float, median: float, unit: float | None = None) -> Number:
    """The median is added where a few runs rule the mean: where they differ by a third of `unit` or more."""
    shown = measured(mean, error)
    if abs(mean - median) > max(abs(mean if unit is None else unit) / 3, 2 * error):
        return Number(f"{shown} (median {number(median, 2)})", mean, error, is_plain=True)
    return shown


def main_flag(cell: CellSummary) -> str:
    """The gravest. A fault of the sampler comes before all that it may have caused."""
    faults = [flag for flag in cell.flag_list if flag in findings.INACCURATE] if is_biased(cell) else []
    return next(iter(cell.flag_list if findings.FAILED in cell.flag_list else faults + cell.flag_list), "")


def _time_to_accuracy(cell: CellSummary) -> Number:
    found = performance_of(cell, BY_TIME)
    if not (found and cell.curve):
        return Number(MISSING)
    if not found.reached:
        return Number("not reached", math.inf)
    return duration(cell["independent_draws_to_accuracy"] / found.value)


def _scale(cell: CellSummary) -> TableCell:
    return Number(cell.scale_words, cell.used_scale, is_plain=True) if cell.used_scale > 0 else ""


def _exact_rates(rate: str, of_acceptance: Callable[[float], float]) -> list[Column]:
    return [
        Column(
            f"{rate}_expected",
            "exact",
            lambda cell: fixed(of_acceptance(cell["acceptance_expected"])),
            f"Exact is the {rate} rate that theory gives for this very run.",
        ),
        Column(
            f"{rate}_exact",
            "stationary",
            lambda cell: fixed(of_acceptance(cell["acceptance_exact"])),
            f"Stationary is the exact {rate} rate once the start is forgotten.",
        ),
    ]


def _autocorrelation_times(of: str) -> list[Column]:
    meaning = "τ is the number of steps that are worth one independent draw."
    return [
        Column(f"iact_{of}", f"τ of {of}", lambda cell: measured(*cell.autocorrelation_time(of)), meaning),
        Column(
            f"iact_exact_{of}", f"exact τ of {of}", lambda cell: number(cell[f"iact_exact_{of}"]), meaning
        ),
    ]


def _count(key: str, heading: str, meaning: str = "") -> Column:
    return Column(key, heading, lambda cell: number(cell[key], 3), meaning)


_TUNING_MEANS = "Tuning is done once, on separate pilot runs, and is not counted in the efficiency."
# Those that are not simply a stored column with its standard error.
_SPECIAL = {
    column.key: column
    for column in [
        Column("scale", "scale", _scale),
        Column("wall_time_s", "time", lambda cell: duration(cell["wall_time_s"])),
        *_exact_rates("acceptance", lambda acceptance: acceptance),
        *_exact_rates("rejection", lambda acceptance: 1 - acceptance),
        *_autocorrelation_times("mean"),
        *_autocorrelation_times("median"),
        Column(
            "ess_realised",
            "ESS from actual errors",
            lambda cell: measured(cell["ess_realised"], cell["ess_realised_se"]),
            "The ESS from actual errors is what the runs' errors in the true mean imply.",
        ),
        Column(EVALUATIONS_TO_ACCURACY, "evaluations to accuracy", cost_words, ACCURACY_MEANS),
        Column(TIME_TO_ACCURACY, "time to accuracy", _time_to_accuracy, ACCURACY_MEANS),
        _count("evaluations_in_burn_in", "evaluations in burn-in"),
        _count("tuning_evaluations", "tuning evaluations", _TUNING_MEANS),
        Column("tuning_time_s", "tuning time", lambda cell: duration(cell["tuning_time_s"]), _TUNING_MEANS),
        Column(
            "sliced_wasserstein_exact",
            "joint distance of exact draws",
            lambda cell: number(cell["sliced_wasserstein_exact"], 2),
        ),
        Column("main_flag", "main flag", lambda cell: Flag(main_flag(cell))),
        Column("flags", "flags", lambda cell: Flag(", ".join(map(cell.flag_words, cell.flag_list)))),
        Column(
            "verify",
            "verify",
            lambda cell: (Flag if cell.shown("verify") in findings.FAULTS else str)(cell.shown("verify")),
            "Verify is the verdict of a test of whether a sampler of yours is right.",
        ),
    ]
}
_OF_RESULTS = ("mixing_steps", QUANTITY_ERROR)


def read_names(given: object, stored: Collection[str], statistics: Callable[[], Iterable[str]]) -> list[str]:
    """The columns that a user asks for, among those `stored` in `summary` and the targets' `statistics`."""
    names = validate.as_list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"columns must list names, as in 'columns=[scale,acceptance]'; not {given!r}.")
    known = {*stored, *_SPECIAL, *_OF_RESULTS}
    found = [name if name in known else _ALIASES.get(name.lower(), name) for name in names]
    for name in found:
        if name not in known and name not in statistics():
            common = [name for name in [*stored, *_SPECIAL] if not name.endswith(("_se", "_median"))]
            raise unknown("column", name, [*common, *statistics()], most=200)
        if found.count(name) > 1:
            raise InputError(f"columns lists {name} twice; give each once.")
    return found


class Columns:
    """`columns[name]` is a `Column`. A statistic, such as `mean` or `q0.9`, is that of one `parameter`."""

    def __init__(self, results: Results, parameter: str | None = None) -> None:
        self._results = results
        self._parameter = parameter
        self._stored = results.tables["summary"].column_names
        self._axes = results.manifest["axes"]
        self.added = added_metrics(results.manifest)

    def read(self, given: object) -> list[str]:
        # Older results lack some metrics, which are then empty.
        return read_names(
            given, [*self._stored, *METRICS], lambda: dict.fromkeys(key[1] for key in self._rows)
        )

    @cached_property
    def _rows(self) -> dict[tuple[str, str], EstimateRow]:
        """By cell and statistic, for the parameter that was asked for, or else for the first that has it."""
        rows = reversed(self._results.estimate_rows)
        return {(row.cell_id, row.statistic): row for row in rows if self._parameter in (None, row.parameter)}

    def __getitem__(self, name: str) -> Column:
        if name in self.added:
            return _of_metric(name, self.added[name])
        if name in self._axes:
            return _as_stored(name)
        if name in _SPECIAL:
            return _SPECIAL[name]
        if name in METRICS:
            return _of_metric(name, METRICS[name])
        if name == "mixing_steps":
            meaning = (
                "Burn-in needed is the number of steps to come within 1% of the target (total variation)."
            )
            return Column(name, "burn-in needed", self._burn_in_needed, meaning)
        if name == QUANTITY_ERROR:
            return self._quantity_error()
        is_statistic = name not in self._stored and any(key[1] == name for key in self._rows)
        return self._statistic(name) if is_statistic else _as_stored(name)

    def _burn_in_needed(self, cell: CellSummary) -> Number:
        if cell.mixing_steps == math.inf:
            return Number("not within the run", math.inf)
        if cell.mixing_steps >= 0:
            return Number(f"{cell.mixing_steps:,.0f}", cell.mixing_steps, is_plain=True)
        # Older results have an estimate also where it means nothing.
        adapts = self._results.manifest.get("proposals", {}).get(cell.proposal, {}).get("adapts")
        estimate = cell["mixing_steps_estimate"]
        return (
            Number(f"at least {roughly(estimate)}", estimate)
            if estimate > 0 and not adapts
            else Number(MISSING)
        )

    def _quantity_error(self) -> Column:
        rows = quantity_errors(self._results.estimate_rows)

        def value(cell: CellSummary) -> Number:
            error = rows[cell.cell_id].rmse if cell.cell_id in rows else math.nan
            return measured(error, error / math.sqrt(2 * cell.n_runs))

        names = {row.statistic for row in rows.values()}
        heading = f"error of {names.pop() if len(names) == 1 else 'the quantity'}"
        return Column(QUANTITY_ERROR, heading, value, f"The {heading} is the root mean square over runs.")

    def _statistic(self, name: str) -> Column:
        def value(cell: CellSummary) -> Number:
            row = self._rows.get((cell.cell_id, name))
            return measured(row.estimate, row.estimate_se) if row else Number(MISSING)

        parameters = {row.parameter for row in self._rows.values() if row.statistic == name}
        subject = parameters.pop() if len(parameters) == 1 else "the first parameter"
        return Column(name, f"{name} of {subject}", value)


def _of_metric(name: str, metric: Metric) -> Column:
    return Column(
        name, metric.label or name, lambda cell: measured(cell[name], cell[f"{name}_se"]), metric.meaning
    )


def _as_stored(name: str) -> Column:
    def value(cell: CellSummary) -> TableCell:
        stored = cell.row.get(name)
        if isinstance(stored, bool) or not isinstance(stored, int | float):
            return cell.shown(name)
        return (
            Number(cell.shown(name), stored, is_plain=True) if len(cell.shown(name)) < 9 else number(stored)
        )

    return Column(name, name, value)
