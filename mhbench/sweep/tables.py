"""Gathers the cells' batches into tidy tables with fixed types."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from mhbench.config.settings import SCHEDULE_KEYS
from mhbench.scoring.accuracy.checklist import Check
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.metrics import METRICS, by_name
from mhbench.scoring.scorer import progress_lengths, scorer_of
from mhbench.scoring.summary import CellErrors, mean_and_error, median
from mhbench.store.parts import Batch
from mhbench.store.results import ACCURACY_NUMBERS
from mhbench.sweep import summary_row
from mhbench.sweep.cost_of_accuracy import CostOfAccuracy
from mhbench.sweep.grid import Cell
from mhbench.sweep.known import Baseline, Known
from mhbench.sweep.verdicts import Verdict

# A cell keeps this many of its checks in the `accuracy` table, the most significant first.
_MOST_CHECKS = 2000


def _floats(values: ArrayLike) -> pa.Array:
    return pa.array(np.asarray(values, float), from_pandas=True)


def _texts(values: Iterable[object]) -> pa.Array:
    return pa.array(values, pa.string())


def _axis_column(values: list[object]) -> pa.Array:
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
        self._parts: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self._checks: list[Check] = []
        self._runs = 0
        self._append("accuracy", cell=np.empty(0, int), **dict.fromkeys(ACCURACY_NUMBERS, np.empty(0)))

    def _append(self, table: str, **columns: ArrayLike) -> None:
        for name, values in columns.items():
            self._parts[table][name].append(np.atleast_1d(values))

    def add(self, cell: Cell, batch: Batch, known: Known, verdict: Verdict) -> None:
        index = len(self._cells)
        self._cells.append(cell)
        self._add_runs(index, batch)
        self._add_estimates(cell, batch, index, np.flatnonzero(batch.messages == ""), verdict.errors)
        self._add_accuracy(index, verdict.accuracy)
        self._runs += len(batch.seeds)

        numbers = summary_row.of_runs(cell, batch, verdict) | summary_row.of_known(cell, known)
        numbers["mixing_steps_estimate"] = summary_row.estimated_mixing(cell, batch, known, verdict)
        cost = CostOfAccuracy(cell, batch, verdict.flags)
        curve = cost.curve()
        self._append("summary", **numbers)
        self._append("costs", **cost.columns())
        self._append("error_curves", cell=np.full(curve["error"].size, index), **curve)
        self._append("words", **summary_row.words(batch, known, verdict))
        self._append("facts", mixes_beyond_run=known.finite_run.mixes_beyond_run)
        self._add_progress(cell, batch, index, numbers["wall_time_s"], known.baseline)

    def _add_runs(self, index: int, batch: Batch) -> None:
        count = len(batch.seeds)
        failed = batch.messages != ""
        self._append("counts", n_runs=count, n_failed=failed.sum(), n_flagged=(batch.flags != "").sum())
        self._append(
            "runs",
            cell=np.full(count, index),
            seed=batch.seeds,
            n_steps=batch.n_steps,
            failed=failed,
            flags=batch.flags,
            engine=batch.engines,
            message=batch.messages,
            traceback=batch.tracebacks,
            calibration=batch.calibration,
            **by_name(batch.metrics),
        )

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
        found = accuracy.found
        expected = accuracy.expected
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

    def _add_progress(self, cell: Cell, batch: Batch, index: int, seconds: float, baseline: Baseline) -> None:
        plan = cell.schedule
        lengths = np.array(progress_lengths(plan.kept))
        steps = plan.burn_in + lengths * plan.thin
        error, standard_error = mean_and_error(batch.progress)
        self._append(
            "progress",
            cell=np.full(lengths.size, index),
            draws=lengths * (batch.series.max() or plan.chains),
            time_s=seconds * steps / plan.n_steps,
        )
        self._append("progress", quantile_error=error, quantile_error_se=standard_error)
        self._append(
            "progress",
            exact_draws=baseline.draws,
            exact_quantile_error=baseline.quantile_error,
            exact_time_s=baseline.time_s,
        )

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
        of_cell = runs.pop("cell")
        seeds = runs.pop("seed")
        calibration = runs.pop("calibration")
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
        tracebacks = _texts(runs.pop("traceback"))
        measured = numbers(runs)
        tables = {
            "runs": head
            | measured
            | {name: measured[name].cast(pa.int64(), safe=False) for name in METRICS if METRICS[name].whole}
        }
        tables["runs"]["scale_tuned"] = _floats([cell.tuning.scale for cell in self._cells]).take(of_cell)
        tables["runs"]["traceback"] = tracebacks
        tables["timing"] = {"run_id": run_ids, "calibration_s": _floats(calibration)}

        estimates = self._columns("estimates")
        label = estimates.pop("label")
        head = {
            "run_id": run_ids.take(estimates.pop("run")),
            "parameter": parameters.take(label),
            "statistic": statistics.take(label),
        }
        estimate = estimates.pop("estimate")
        truth = estimates.pop("truth")
        tables["estimates"] = head | numbers(
            {"estimate": estimate, "truth": truth, "error": estimate - truth} | estimates
        )

        words = {name: _texts(values) for name, values in self._columns("words").items()}
        tables["summary"] = described | self._columns("counts") | numbers(self._columns("summary")) | words
        tables["summary"] |= self._columns("facts") | numbers(self._columns("costs"))
        tables["summary"]["target_class"] = _texts([cell.target.built.problem_class for cell in self._cells])
        for name, labels in (
            ("cell_estimates", {"parameter": parameters, "statistic": statistics}),
            ("progress", {}),
            ("error_curves", {}),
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
