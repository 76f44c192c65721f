"""Gathers the cells' batches into tidy tables with fixed types."""

import json
import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from mhbench.config.settings import SCHEDULE_KEYS
from mhbench.model import flags
from mhbench.scoring.accuracy.checklist import Check
from mhbench.scoring.accuracy.measurement import Accuracy
from mhbench.scoring.metrics import METRICS, by_name
from mhbench.scoring.scorer import progress_lengths
from mhbench.scoring.settling import estimate_burn_in
from mhbench.scoring.summary import CellErrors, mean_and_error, median
from mhbench.store.parts import Batch
from mhbench.store.results import ACCURACY_NUMBERS
from mhbench.sweep.batches import scorer_of
from mhbench.sweep.grid import Cell
from mhbench.sweep.verdicts import Verdict

# A cell keeps this many of its checks in the `accuracy` table, the most significant first.
_MOST_CHECKS = 2000
_OF_FINITE_RUN = (
    "acceptance_expected",
    "acceptance_kept_expected",
    "mean_expected",
    "mean_bias",
    "mixing_steps",
)
_OF_TUNING = ("scale_tuned", "tuning_evaluations", "tuning_time_s")


def _floats(values: Any) -> pa.Array:
    return pa.array(np.asarray(values, float), from_pandas=True)


def _texts(values: Any) -> pa.Array:
    return pa.array(values, pa.string())


def _axis_column(values: list[Any]) -> pa.Array:
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float}:
        return pa.array(values, pa.float64())
    return _texts(
        [value if value is None or isinstance(value, str) else json.dumps(value) for value in values]
    )


def _describe_cells(cells: list[Cell], axes: list[str]) -> pa.Table:
    columns = {
        "cell_id": _texts([cell.id for cell in cells]),
        "target": _texts([cell.target.name for cell in cells]),
        "proposal": _texts([cell.proposal.name for cell in cells]),
        "scale": _floats([math.nan if cell.is_auto else cell.scale for cell in cells]),
    }
    columns |= {
        axis: _axis_column([cell.axes.get(axis) for cell in cells])
        for axis in axes
        if axis not in SCHEDULE_KEYS
    }
    return pa.table(
        columns | {key: pa.array([getattr(cell.schedule, key) for cell in cells]) for key in SCHEDULE_KEYS}
    )


class TableBuilder:
    """Takes cells one at a time, keeping only columns of numbers and references to their labels."""

    def __init__(self, axes: list[str]) -> None:
        self._axes = axes
        self._cells: list[Cell] = []
        self._labels: list[tuple[str, str]] = []
        self._parts: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        self._checks: list[Check] = []
        self._runs = 0
        self._append("accuracy", cell=np.empty(0, int), **dict.fromkeys(ACCURACY_NUMBERS, np.empty(0)))

    def _append(self, table: str, **columns: Any) -> None:
        for name, values in columns.items():
            self._parts[table][name].append(np.atleast_1d(values))

    def add(self, cell: Cell, batch: Batch, answers: dict[str, Any], verdict: Verdict) -> None:
        index, count = len(self._cells), len(batch.seeds)
        self._cells.append(cell)
        metrics = by_name(batch.metrics)
        failed = batch.messages != ""
        self._append("runs", cell=np.full(count, index), seed=batch.seeds, failed=failed, flags=batch.flags)
        self._append(
            "runs", engine=batch.engines, message=batch.messages, calibration=batch.calibration, **metrics
        )
        self._append("runs", n_steps=batch.n_steps)
        self._add_estimates(cell, batch, index, np.flatnonzero(~failed), verdict.errors)
        self._add_accuracy(index, verdict.accuracy)
        self._runs += count

        means, standard_errors = mean_and_error(np.column_stack(list(metrics.values())))
        row: dict[str, Any] = {}
        for name, mean, error in zip(metrics, means, standard_errors, strict=True):
            row |= {name: mean, f"{name}_se": error}
        row["ess_realised"], row["ess_realised_se"] = verdict.errors.realised_ess()
        medians = by_name(median(batch.metrics))
        row |= {f"{name}_median": medians[name] for name in METRICS if METRICS[name].skewed}
        distance, draws = (
            scorer_of(cell.target.built).joint_distance,
            cell.schedule.kept * int(batch.series.max()),
        )
        row["sliced_wasserstein_exact"] = distance.of_exact_draws(draws) if distance and draws else math.nan
        tested = verdict.accuracy is not None and np.isfinite(verdict.accuracy.expected.mean).any()
        row["accuracy_p"] = verdict.accuracy.p_value if verdict.accuracy and tested else math.nan
        row["acceptance_exact"] = answers.get("acceptance", math.nan)
        row |= {f"iact_exact_{of}": answers.get(f"iact_{of}", math.nan) for of in ("mean", "median")}
        row |= {name: answers.get(name, math.nan) for name in _OF_FINITE_RUN}
        row |= {name: cell.pilots.get(name, math.nan) for name in _OF_TUNING}
        estimable = (
            math.isnan(row["mixing_steps"])
            and "direct" not in batch.engines
            and flags.NOT_CONVERGED not in verdict.flags
        )
        row["mixing_steps_estimate"] = (
            estimate_burn_in(batch.states[~failed], cell.schedule)
            if estimable and flags.STUCK not in verdict.flags
            else math.nan
        )
        self._append("summary", **row)
        self._append("counts", n_runs=count, n_failed=failed.sum(), n_flagged=(batch.flags != "").sum())
        named = Counter(name for text in batch.flagged_parameters for name in flags.parse(text))
        engine = flags.SEPARATOR.join(sorted(set(batch.engines) - {""}))
        self._append(
            "words",
            engine=engine,
            flags=flags.SEPARATOR.join(verdict.flags),
            exact_note=answers.get("note", "exact=false"),
            flagged_parameters=flags.SEPARATOR.join(name for name, _ in named.most_common(8))
            if verdict.flags
            else "",
            accuracy_note=verdict.note,
            verify=verdict.verification,
            mixing_note=answers.get("mixing_note", "exact=false"),
        )
        self._add_progress(cell, batch, index, row["wall_time_s"], answers)

    def _add_estimates(
        self, cell: Cell, batch: Batch, index: int, good: np.ndarray, errors: CellErrors
    ) -> None:
        parameters, statistics, truth, truth_mcse = zip(*scorer_of(cell.target.built).statistics, strict=True)
        labels = np.arange(len(statistics)) + len(self._labels)
        self._labels += zip(parameters, statistics, strict=True)
        estimate, mcse, mcse_batch = (batch.estimates[good, which].ravel() for which in range(3))
        self._append(
            "estimates", run=np.repeat(self._runs + good, labels.size), label=np.tile(labels, good.size)
        )
        self._append(
            "estimates", estimate=estimate, truth=np.tile(truth, good.size), mcse=mcse, mcse_batch=mcse_batch
        )
        self._append("estimates", truth_mcse=np.tile(truth_mcse, good.size))

        mean, error = mean_and_error(errors.estimates)
        # If many runs give no error, as when none met a rare event, the others' would not be typical.
        widely_known = np.isfinite(errors.mcse).sum(axis=0) >= 0.8 * good.size
        typical = np.where(widely_known, np.sqrt(errors.claimed_variance), math.nan)
        self._append("cell_estimates", cell=np.full(labels.size, index), estimate=mean)
        self._append(
            "cell_estimates",
            estimate_se=error if good.size > 1 else typical,
            truth=truth,
            truth_mcse=truth_mcse,
        )
        self._append(
            "cell_estimates",
            rmse=np.sqrt(errors.squared_error),
            mcse=typical,
            estimate_median=median(errors.estimates),
        )

    def _add_accuracy(self, index: int, accuracy: Accuracy | None) -> None:
        if accuracy is None:
            return
        kept = np.sort(np.argsort(accuracy.p_values, kind="stable")[:_MOST_CHECKS])
        found, expected = accuracy.found, accuracy.expected
        self._checks += [accuracy.checks[at] for at in kept]
        self._append(
            "accuracy",
            cell=np.full(kept.size, index),
            value=found.mean[kept],
            value_se=found.error[kept],
            df=np.full(kept.size, found.df),
            truth=expected.mean[kept],
            truth_se=expected.error[kept],
            p_value=np.where(np.isnan(expected.mean), np.nan, accuracy.p_values)[kept],
        )

    def _add_progress(
        self, cell: Cell, batch: Batch, index: int, seconds: float, answers: dict[str, Any]
    ) -> None:
        plan = cell.schedule
        lengths = np.array(progress_lengths(plan.kept))
        steps, missing = plan.burn_in + lengths * plan.thin, np.full(lengths.size, math.nan)
        error, standard_error = mean_and_error(batch.progress)
        self._append(
            "progress",
            cell=np.full(lengths.size, index),
            draws=lengths * (batch.series.max() or plan.chains),
            time_s=seconds * steps / plan.n_steps,
        )
        self._append("progress", quantile_error=error, quantile_error_se=standard_error)
        names = ("exact_draws", "exact_quantile_error", "exact_time_s")
        self._append("progress", **{name: answers.get(name, missing) for name in names})

    def _columns(self, table: str) -> dict[str, np.ndarray]:
        parts = self._parts.pop(table)
        return {name: np.concatenate(parts.pop(name)) for name in list(parts)}

    def finish(self) -> dict[str, pa.Table]:
        cells = _describe_cells(self._cells, self._axes)
        described = dict(zip(cells.column_names, cells.columns, strict=True))
        parameters, statistics = (_texts(labels) for labels in zip(*self._labels, strict=True))

        def numbers(columns: dict[str, np.ndarray]) -> dict[str, pa.Array]:
            return {name: _floats(values) for name, values in columns.items()}

        runs = self._columns("runs")
        of_cell, seeds, calibration = runs.pop("cell"), runs.pop("seed"), runs.pop("calibration")
        run_ids = _texts(
            [
                f"{self._cells[cell].id}-{seed}"
                for cell, seed in zip(of_cell.tolist(), seeds.tolist(), strict=True)
            ]
        )
        head = (
            {"run_id": run_ids}
            | {name: column.take(of_cell) for name, column in described.items()}
            | {"seed": seeds}
        )
        head["n_steps"] = runs.pop("n_steps")
        head["status"] = _texts(["ok", "failed"]).take(runs.pop("failed").astype(int))
        head |= {name: _texts(runs.pop(name)) for name in ("flags", "engine", "message")}
        measured = numbers(runs)
        tables = {
            "runs": head
            | measured
            | {name: measured[name].cast(pa.int64(), safe=False) for name in METRICS if METRICS[name].whole}
        }
        tables["runs"]["scale_tuned"] = _floats(
            [cell.pilots.get("scale_tuned", math.nan) for cell in self._cells]
        ).take(of_cell)
        tables["timing"] = {"run_id": run_ids, "calibration_s": _floats(calibration)}

        estimates = self._columns("estimates")
        label = estimates.pop("label")
        head = {
            "run_id": run_ids.take(estimates.pop("run")),
            "parameter": parameters.take(label),
            "statistic": statistics.take(label),
        }
        estimate, truth = estimates.pop("estimate"), estimates.pop("truth")
        tables["estimates"] = head | numbers(
            {"estimate": estimate, "truth": truth, "error": estimate - truth} | estimates
        )

        words = {name: _texts(values) for name, values in self._columns("words").items()}
        tables["summary"] = described | self._columns("counts") | numbers(self._columns("summary")) | words
        for name, labels in (
            ("cell_estimates", {"parameter": parameters, "statistic": statistics}),
            ("progress", {}),
            (
                "accuracy",
                {
                    "subject": _texts([each.subject for each in self._checks]),
                    "check": _texts([each.kind.name for each in self._checks]),
                },
            ),
        ):
            columns = self._columns(name)
            tables[name] = (
                {"cell_id": described["cell_id"].take(columns.pop("cell"))} | labels | numbers(columns)
            )
        return {name: pa.table(columns) for name, columns in tables.items()}
