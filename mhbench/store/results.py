"""A sweep's results, in memory and in their folder."""

import os
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import listing
from mhbench.model import findings
from mhbench.store import folder as folders
from mhbench.store import migrations
from mhbench.store.parts import draws_path
from mhbench.store.report_files import remove_report
from mhbench.store.rows import CellSummary, cells_of, rows_of
from mhbench.store.schema import FIXED, TABLES, CurveRow, EstimateRow, Manifest, empty_table
from mhbench.store.selection import Where, select
from mhbench.store.tabular import read_parquet, stamp_of, write_tables

if TYPE_CHECKING:
    import pandas as pd

PlotDataByCell = dict[str, dict[str, np.ndarray]]


def _frame(name: str) -> Any:
    return cached_property(lambda self: self._table(name).to_pandas(use_threads=False))


class Results:
    """The tables as DataFrames, with the `manifest` that says how they were made."""

    runs: "pd.DataFrame" = _frame("runs")
    estimates: "pd.DataFrame" = _frame("estimates")
    summary: "pd.DataFrame" = _frame("summary")
    cell_estimates: "pd.DataFrame" = _frame("cell_estimates")
    progress: "pd.DataFrame" = _frame("progress")
    timing: "pd.DataFrame" = _frame("timing")
    accuracy: "pd.DataFrame" = _frame("accuracy")
    error_curves: "pd.DataFrame" = _frame("error_curves")
    learnt: "pd.DataFrame" = _frame("learnt")

    def __init__(
        self,
        tables: Mapping[str, pa.Table],
        manifest: Manifest,
        folder: Path | None,
        portraits: PlotDataByCell,
        draws: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.tables = tables
        self.manifest = manifest
        self.folder = folder
        self.portraits = portraits
        self._draws = draws or {}

    def _table(self, name: str) -> pa.Table:
        return self.tables[name] if name in self.tables else empty_table(name)

    @cached_property
    def cells(self) -> list[CellSummary]:
        cells = {cell.cell_id: cell for cell in cells_of(self.tables["summary"], self.manifest["axes"])}
        runs = zip(*(self.tables["runs"][name].to_pylist() for name in ("cell_id", "flags")), strict=True)
        for (cell_id, text), count in Counter(runs).items():
            cell = cells[cell_id]
            for name in findings.parse(text):
                cell.flag_shares[name] = cell.flag_shares.get(name, 0) + count / cell.n_runs
        for row in rows_of(self._table("error_curves"), CurveRow):
            cells[row.cell_id].curve.append(row)
        return list(cells.values())

    @cached_property
    def estimate_rows(self) -> list[EstimateRow]:
        return rows_of(self.tables["cell_estimates"], EstimateRow)

    def cells_where(self, where: Where) -> list[CellSummary]:
        """The configurations that have these values in `summary`. A value of None chooses nothing."""
        if isinstance(where, Mapping):
            where = {key: value for key, value in where.items() if value is not None}
        return select(self.cells, lambda cell: {**cell.row, "scale": cell.used_scale}, where)

    def uses_truth(self, proposal: str) -> bool:
        """Whether a proposal was handed some of the true distribution."""
        return bool(self.manifest.get("proposals", {}).get(proposal, {}).get("uses_truth"))

    def __repr__(self) -> str:
        return (
            f"<Results of {self.manifest['name']}: "
            f"{len(self.tables['runs'])} runs in {len(self.tables['summary'])} configurations>"
        )

    def failures(self) -> dict[str, int]:
        """How many runs failed with each of the commonest messages."""
        return dict(Counter(filter(None, self.tables["runs"]["message"].to_pylist())).most_common(5))

    def parameters(self, cell_id: str) -> list[str]:
        return [
            row.parameter for row in self.estimate_rows if row.cell_id == cell_id and row.statistic == "mean"
        ]

    def table(self, name: str) -> "pd.DataFrame":
        """A table by name, with the target, proposal, scale and further axes of each of its rows in front.

        An axis keeps its name. A column of the table that has the same one gets the table's name in front of
        it, as `df` becomes `accuracy_df`.
        """
        if name not in TABLES:
            raise unknown("table", name, TABLES)
        frame = getattr(self, name)
        if name in FIXED:
            frame = frame.rename(columns={axis: f"{name}_{axis}" for axis in self.manifest["axes"]})
        key, source = ("run_id", self.runs) if "run_id" in frame else ("cell_id", self.summary)
        wanted = ["target", "proposal", "scale", *self.manifest["axes"], "seed"]
        labels = source[[key, *(each for each in wanted if each in source and each not in frame)]]
        return labels.merge(frame, on=key, how="right")

    def _run_id(self, run_id: str | None, seed: int | None, where: Where) -> str:
        is_described = any(value is not None for value in where.values())
        if run_id and (is_described or seed is not None):
            raise InputError("give a run_id, or else a target, proposal, scale and seed, but not both.")
        if run_id:
            return run_id
        cells = self.cells_where(where)
        if len(cells) > 1 and (is_described or seed is not None):
            labels = listing(cell.label for cell in cells)
            raise InputError(f"say which you mean, with target=, proposal=, scale= or an axis: {labels}.")
        runs = self.runs[self.runs.cell_id == cells[0].cell_id]
        if seed is not None and seed not in runs.seed.tolist():
            raise InputError(f"no run has seed={seed!r}. The seeds are: {listing(map(str, runs.seed), 12)}.")
        return (runs if seed is None else runs[runs.seed == seed]).run_id.iloc[0]

    def draws(
        self,
        run_id: str | None = None,
        *,
        target: str | None = None,
        proposal: str | None = None,
        scale: float | None = None,
        seed: int | None = None,
        **axes: object,
    ) -> np.ndarray:
        """One run's kept draws, if the sweep had `save_draws`. With no arguments, those of its first run.

        Args:
            run_id: The run's id in `runs`, in place of the other arguments.
            target: The target's name, which may be left out if there is only one.
            proposal: Likewise, the proposal's.
            scale: Likewise, the scale.
            seed: The run's seed; by default the first.
            **axes: The value of any further axis.

        Returns:
            An array of shape (chain, draw, parameter).

        Example:
            >>> results = mhbench.run(scales=[1, 2], save_draws=True)
            >>> results.draws(scale=2, seed=3).shape
            (4, 4000, 1)
        """
        run_id = self._run_id(run_id, seed, {"target": target, "proposal": proposal, "scale": scale} | axes)
        if run_id in self._draws:
            return self._draws[run_id]
        if not (self.runs.run_id == run_id).any():
            raise InputError(f"there is no run '{run_id}'; see the run_id column of runs.")
        if self.folder is None or not draws_path(self.folder, run_id).exists():
            raise InputError(f"the draws of {run_id} were not kept. Run the sweep with save_draws=true.")
        table = read_parquet(draws_path(self.folder, run_id))
        names = self.parameters(run_id.partition("-")[0])
        chains = len(table[".chain"].unique())
        return np.stack([table[name].to_numpy().reshape(chains, -1) for name in names], axis=2)

    def to_arviz(
        self,
        run_id: str | None = None,
        *,
        target: str | None = None,
        proposal: str | None = None,
        scale: float | None = None,
        seed: int | None = None,
        **axes: object,
    ) -> Any:
        """One run's draws as ArviZ's own data structure. The arguments are those of `draws`."""
        try:
            import arviz
        except ImportError:
            raise InputError("ArviZ is not installed. Install mhbench with its 'arviz' extra.") from None
        run_id = self._run_id(run_id, seed, {"target": target, "proposal": proposal, "scale": scale} | axes)
        values = self.draws(run_id)
        posterior = {
            name: values[:, :, j] for j, name in enumerate(self.parameters(run_id.partition("-")[0]))
        }
        return arviz.from_dict(posterior if arviz.__version__.startswith("0.") else {"posterior": posterior})


Kind = TypeVar("Kind", bound=Results)


def _plot_table(portraits: PlotDataByCell) -> pa.Table:
    rows = [(cell, item, value) for cell, plot_data in portraits.items() for item, value in plot_data.items()]
    return pa.table(
        {
            "cell_id": pa.array([row[0] for row in rows], pa.string()),
            "item": pa.array([row[1] for row in rows], pa.string()),
            "shape": pa.array([row[2].shape for row in rows], pa.list_(pa.int64())),
            "values": pa.array([row[2].ravel().astype(float) for row in rows], pa.list_(pa.float64())),
        }
    )


def save(results: Results, folder: Path) -> None:
    # An older report would show other numbers than the new tables.
    remove_report(folder)
    tables = {**results.tables, "portraits": _plot_table(results.portraits)}
    stamp = write_tables(tables, folder, parquet_only=("portraits", "learnt"))
    folders.write_manifest(folder, "sweep", results.manifest | {"stamp": stamp})
    results.manifest = folders.read_manifest(folder) or results.manifest


def read(folder: str | os.PathLike[str], kind: type[Kind]) -> Kind:
    """The results that a sweep stored in a folder, as `Results` or a `kind` of them that can draw."""
    folder = Path(os.path.expanduser(folder))
    manifest = folders.read_manifest(folder)
    if manifest is None:
        cause = "has no readable manifest.json of mhbench's" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {cause}. Give the out folder of a sweep.")
    if manifest.get("kind") != "sweep":
        raise InputError(
            f"{folder} holds the results of a {manifest.get('kind')}. Give the out folder of one sweep."
        )
    again = "Run the same command again to finish it."
    if "stamp" not in manifest:
        raise InputError(f"the sweep in {folder} has not finished. {again}")
    tables: dict[str, pa.Table] = {}
    for name in (*TABLES, "portraits"):
        file = folder / f"{name}.parquet"
        if name == "accuracy" and "proposals" not in manifest:
            continue
        if name == "error_curves" and "target_class" not in tables["summary"].column_names:
            continue
        # A baseline of the gate is stored without it.
        if name == "learnt" and not ("warm_up_kind" in tables["summary"].column_names and file.exists()):
            continue
        try:
            tables[name] = (
                _plot_table({}) if name == "portraits" and not file.exists() else read_parquet(file)
            )
        except (OSError, pa.ArrowException):
            raise InputError(
                f"{file} is missing or damaged. Run the same sweep again to rebuild it."
            ) from None
        if stamp_of(tables[name]) not in (None, manifest["stamp"]):
            raise InputError(f"{file} and the manifest were written by different commands. {again}")
    tables["summary"] = migrations.add_mixes_beyond_run(tables["summary"])
    portraits: PlotDataByCell = {}
    stored = tables.pop("portraits")
    for row, values in zip(stored.drop_columns("values").to_pylist(), stored["values"], strict=True):
        portraits.setdefault(row["cell_id"], {})[row["item"]] = np.array(values.values).reshape(row["shape"])
    return kind(tables, manifest, folder, portraits)


def load(folder: str | os.PathLike[str]) -> Results:
    return read(folder, Results)
