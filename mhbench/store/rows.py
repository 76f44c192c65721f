"""The rows of a sweep's tables as objects, with the names under which cells are shown and grouped."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import pyarrow as pa

from mhbench.basics.wording import shown
from mhbench.model import findings
from mhbench.model.draws import DIRECT
from mhbench.store.schema import CurveRow

Row = TypeVar("Row")
# The first release did not measure the spread's ESS, so its results are ranked by the centre's alone.
_FIRST_NAMES = {
    new + ending: old + ending
    for new, old in (("efficiency", "ess_per_evaluation"), ("ess_per_s_worst", "ess_per_s"))
    for ending in ("", "_se")
}


def rows_of(table: pa.Table, kind: type[Row]) -> list[Row]:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    columns = (
        table[name].to_pylist() if name in table.column_names else [None] * len(table) for name in names
    )
    return [
        kind(*(math.nan if value is None else value for value in row)) for row in zip(*columns, strict=True)
    ]


class CellSummary:
    """A row of `summary`. `cell["ess_bulk"]` is a number: NaN if it is missing, as from older results."""

    def __init__(self, row: Mapping[str, Any], owners: Mapping[str, str], scale_digits: int) -> None:
        self.row = row
        self.cell_id: str = row["cell_id"]
        self.target: str = row["target"]
        self.proposal: str = row["proposal"]
        self.engine: str = row["engine"] or ""
        self.is_direct = self.engine == DIRECT  # whether it makes independent draws, with no chain
        self.scale = self["scale"]
        self.flag_list = findings.parse(row["flags"])
        self.chains, self.n_steps, self.burn_in, self.thin, self.n_runs = (
            int(row[name]) for name in ("chains", "n_steps", "burn_in", "thin", "n_runs")
        )

        def with_axes(name: str, *wanted: str) -> str:
            values = {axis: self.shown(axis) for axis, owner in owners.items() if owner in wanted}
            listed = ", ".join(f"{axis} {value}" for axis, value in values.items() if value)
            return f"{name} ({listed})" if listed else name

        self._scale_digits = scale_digits
        self.distribution = with_axes(self.target, "target")
        self.setting = with_axes(self.target, "target", "run")  # what the cells of one ranking share
        self.method = with_axes(self.proposal, "proposal")
        self.curve: list[CurveRow] = []  # its real error as the chains grow, if that is known
        self.flag_shares: dict[str, float] = {}  # of the runs, for the flags that single runs raise
        self.scale_words = (
            f"{self['scale_tuned']:.3g} (tuned)" if self["scale_tuned"] > 0 else self.shown("scale")
        )
        self.contender = self.method + (f" at scale {self.scale_words}" if self.scale_words else "")
        self.label = f"{self.setting}: {self.contender}"

    def __getitem__(self, column: str) -> float:
        value = self.row.get(column if column in self.row else _FIRST_NAMES.get(column, ""))
        return math.nan if value is None else value

    @property
    def kept_steps(self) -> float:
        """A run's steps after burn-in, over all its chains and all their walkers."""
        return self["ess_bulk"] / self["ess_per_step"] if self["ess_per_step"] > 0 else math.nan

    @property
    def mixing_steps(self) -> float:
        """The exact mixing time: ∞ if it is only known to lie beyond the run, and NaN if it is not known."""
        beyond = self.row.get("mixes_beyond_run") and math.isnan(self["mixing_steps"])
        return math.inf if beyond else self["mixing_steps"]

    @property
    def used_scale(self) -> float:
        """The scale that was listed, or the one that tuning found."""
        return self["scale_tuned"] if self["scale_tuned"] > 0 else self.scale

    def autocorrelation_time(self, of: str) -> tuple[float, float]:
        """Steps for each effective draw of the mean or the median, with its standard error."""
        ess = self[f"ess_{of}"]
        error = self[f"ess_{of}_se"]
        return (self.kept_steps / ess, self.kept_steps * error / ess**2) if ess > 0 else (math.nan, math.nan)

    def share_words(self, flag: str) -> str:
        """The share of the runs that have a flag, unless all have it."""
        share = self.flag_shares.get(flag, 1)
        return f"in {max(share, 0.01):.0%} of runs" if share < 0.995 else ""

    def flag_words(self, flag: str) -> str:
        """A flag with its share of the runs, since the means beside it may not show it."""
        return f"{flag} {self.share_words(flag)}".strip()

    def shown(self, column: str) -> str:
        return shown(self.row.get(column), self._scale_digits if column == "scale" else 12)


def cells_of(summary: pa.Table, owners: Mapping[str, str]) -> list[CellSummary]:
    """`owners` says of each further axis whether it is the run's, the target's or the proposal's."""
    rows = summary.to_pylist()

    def distinct(digits: int) -> int:
        return len(
            {
                (row["target"], row["proposal"], *map(row.get, owners), shown(row["scale"], digits))
                for row in rows
            }
        )

    digits = next(count for count in range(3, 18) if distinct(count) == distinct(17))
    return [CellSummary(row, owners, digits) for row in rows]


def grouped(rows: Iterable[Row], attribute: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, attribute)].append(row)
    return dict(groups)
