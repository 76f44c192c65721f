"""Gathers the cells' batches into tidy tables with fixed types."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from mhbench.config.settings import SCHEDULE_KEYS
from mhbench.model import findings
from mhbench.model.shape import pooled
from mhbench.scoring.accuracy.checklist import Check
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.judgement import Judgement
from mhbench.scoring.metric import Metric
from mhbench.scoring.scorer import progress_lengths
from mhbench.scoring.summary import CellErrors, mean_and_error, median
from mhbench.store.batch import Batch, shaped
from mhbench.store.schema import FIXED, Schema
from mhbench.sweep import summary_row
from mhbench.sweep.cell import Cell
from mhbench.sweep.cost_of_accuracy import CostOfAccuracy
from mhbench.sweep.theory import Baseline, Theory

# A cell keeps this many of its checks in the `accuracy` table, the most significant first.
_MOST_CHECKS = 2000


def _texts(values: Iterable[object]) -> pa.Array:
    return pa.array(values, pa.string())


def _axis_column(values: list[object]) -> pa.Array:
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float}:
        return pa.array(values, pa.float64())
    return _texts(
        [value if value is None or isinstance(value, str) else json.dumps(value) for value in values]
    )


def _configurations(cells: list[Cell]) -> dict[str, pa.Array]:
    """The columns that describe each cell, but for its further axes."""
    columns = {
        "cell_id": _texts([cell.id for cell in cells]),
        "target": _texts([cell.target.name for cell in cells]),
        "proposal": _texts([cell.proposal.name for cell in cells]),
        "scale": pa.array(
            [math.nan if cell.is_auto else cell.scale for cell in cells], pa.float64(), from_pandas=True
        ),
    }
    return columns | {key: pa.array([getattr(cell.schedule, key) for cell in cells]) for key in SCHEDULE_KEYS}


class TableBuilder:
    """Takes cells one at a time, keeping only columns of numbers and references to their labels."""

    def __init__(self, axes: list[str], metrics: Mapping[str, Metric]) -> None:
        self._axes = axes
        self._metrics = metrics
        self._cells: list[Cell] = []
        self._labels: list[tuple[str, str]] = []
        self._parts: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self._checks: list[Check] = []
        self._learnt: list[dict[str, object]] = []
        self._runs = 0
        # A sweep may have no checks at all.
        numbers = [name for name, kind in FIXED["accuracy"].items() if kind == pa.float64()]
        self._append("accuracy", cell=np.empty(0, int), **dict.fromkeys(numbers, np.empty(0)))

    def _append(self, table: str, /, **columns: ArrayLike) -> None:
        for name, values in columns.items():
            self._parts[table][name].append(np.atleast_1d(values))

    def add(self, cell: Cell, batch: Batch, theory: Theory, judgement: Judgement) -> None:
        index = len(self._cells)
        self._cells.append(cell)
        self._add_runs(index, batch)
        self._add_estimates(cell, batch, index, np.flatnonzero(batch.succeeded), judgement.errors)
        self._add_accuracy(index, judgement.accuracy)
        self._runs += len(batch.seeds)

        numbers = summary_row.of_runs(cell, batch, judgement, self._metrics) | summary_row.of_theory(
            cell, theory
        )
        numbers["mixing_steps_estimate"] = summary_row.estimated_mixing(cell, batch, theory, judgement)
        cost = CostOfAccuracy(cell, batch, judgement.flags)
        curve = cost.curve()
        self._append("summary", **numbers)
        self._append("summary", **cost.columns())
        self._append("error_curves", cell=np.full(curve["error"].size, index), **curve)
        self._append("summary", **summary_row.words(batch, theory, judgement))
        self._append("summary", mixes_beyond_run=theory.finite_run.mixes_beyond_run)
        target = cell.target.built
        self._append("summary", target_class=target.problem_class, n_dimensions=target.dim)
        method = cell.proposal.built
        self._append(
            "summary", moves_in=method.space if target.is_bounded else "", warm_up_kind=method.warm_up
        )
        self._add_learnt(cell, batch)
        self._add_progress(cell, batch, index, numbers["wall_time_s"], theory.baseline)

    def _add_learnt(self, cell: Cell, batch: Batch) -> None:
        if batch.learnt_centre.ndim == 1:
            return
        known = ~np.isnan(batch.learnt_centre).any(axis=1)
        if known.any():
            centre, covariance = pooled(batch.learnt_centre[known], batch.learnt_covariance[known])
            self._learnt.append(
                {
                    "cell_id": cell.id,
                    "scale_learnt": float(median(batch.learnt_scale[known])),
                    "is_unconstrained": bool(batch.learnt_unconstrained.any()),
                    "mean": centre,
                    "covariance": covariance.ravel(),
                }
            )

    def _add_runs(self, index: int, batch: Batch) -> None:
        count = len(batch.seeds)
        failed = ~batch.succeeded
        self._append("summary", n_runs=count, n_failed=failed.sum(), n_flagged=sum(map(bool, batch.flags)))
        self._append(
            "runs",
            cell_id=np.full(count, index),
            seed=batch.seeds,
            n_steps=batch.n_steps,
            burn_in=batch.burn_in,
            status=np.array(["ok", "failed"], object)[failed.astype(int)],
            flags=np.array([findings.SEPARATOR.join(each) for each in batch.flags], object),
            engine=batch.engines,
            message=batch.messages,
            traceback=batch.tracebacks,
            scale_tuned=np.full(count, self._cells[index].tuning.scale),
            **{name: batch.metric(name) for name in self._metrics},
        )

        self._append("timing", calibration_s=batch.calibration)

    def _add_estimates(
        self, cell: Cell, batch: Batch, index: int, good: np.ndarray, errors: CellErrors
    ) -> None:
        parameters, statistics, truth, truth_mcse = zip(*cell.statistics, strict=True)
        labels = np.arange(len(statistics)) + len(self._labels)
        self._labels += zip(parameters, statistics, strict=True)
        estimates = shaped(batch.estimates, 3, labels.size)
        estimate, mcse, mcse_batch = (estimates[good, which].ravel() for which in range(3))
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
        error, standard_error = mean_and_error(shaped(batch.progress, lengths.size))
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
        """The parts name their cells, runs and labels by number, and get the texts here."""
        axes = {
            axis: _axis_column([cell.axes.get(axis) for cell in self._cells])
            for axis in self._axes
            if axis not in SCHEDULE_KEYS
        }
        schema = Schema({axis: column.type for axis, column in axes.items()}, self._metrics)
        cells = _configurations(self._cells) | axes
        parameters, statistics = (_texts(labels) for labels in zip(*self._labels, strict=True))

        runs = self._columns("runs")
        of_cell = runs.pop("cell_id")
        seeds = zip(of_cell.tolist(), runs["seed"].tolist(), strict=True)
        run_ids = _texts([f"{self._cells[cell].id}-{seed}" for cell, seed in seeds])
        described = {name: column.take(of_cell) for name, column in cells.items()}
        tables = {"runs": schema.table("runs", {"run_id": run_ids} | described | runs)}
        tables["timing"] = schema.table("timing", {"run_id": run_ids} | self._columns("timing"))

        estimates = self._columns("estimates")
        label = estimates.pop("label")
        estimates["error"] = estimates["estimate"] - estimates["truth"]
        labels = {
            "run_id": run_ids.take(estimates.pop("run")),
            "parameter": parameters.take(label),
            "statistic": statistics.take(label),
        }
        tables["estimates"] = schema.table("estimates", labels | estimates)
        tables["summary"] = schema.table("summary", cells | self._columns("summary"))

        by_cell = {
            "cell_estimates": {"parameter": parameters, "statistic": statistics},
            "progress": {},
            "error_curves": {},
            "accuracy": {
                "subject": _texts([each.subject for each in self._checks]),
                "check": _texts([each.kind.name for each in self._checks]),
            },
        }
        for name, labels in by_cell.items():
            columns = self._columns(name)
            cell_ids = cells["cell_id"].take(columns.pop("cell"))
            tables[name] = schema.table(name, {"cell_id": cell_ids} | labels | columns)
        tables["learnt"] = pa.Table.from_pylist(self._learnt, pa.schema(FIXED["learnt"]))
        return tables
