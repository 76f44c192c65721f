"""Judges one published figure or claim against a sweep's runs."""

import itertools
import math
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from mhbench.basics.errors import InputError
from mhbench.basics.wording import MISSING, measured, roughly
from mhbench.checks import computed, paper_costs
from mhbench.model import findings
from mhbench.samplers.direct import Grid
from mhbench.scoring.intervals import difference
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.sweep.grid import Cell

Claim = Mapping[str, Any]
_TRANSFORMS = {None: lambda x: x, "square": np.square, "reciprocal": np.reciprocal}
# A chain that is not started in equilibrium is biased. Where the law of the finite run is not known, this
# share of one run's spread is allowed for that.
_TRANSIENT = 0.25
_EXACT_ACCURACY = 1e-4
# A paper's costs depend on how it tuned its samplers, by about this share.
_TUNING = 0.3
_costs: "weakref.WeakKeyDictionary[Results, dict[str, dict[str, list[float]]]]" = weakref.WeakKeyDictionary()


def find_cell(cells: list[Cell], where: Mapping[str, Any]) -> Cell | None:
    """The one cell with these values."""

    def fits(cell: Cell) -> bool:
        own: dict[str, Any] = (
            {"target": cell.target.name, "proposal": cell.proposal.name, "scale": cell.scale}
            | vars(cell.schedule)
            | cell.axes
        )
        return all(
            math.isclose(own[k], v, rel_tol=1e-3) if k == "scale" else own.get(k) == v
            for k, v in where.items()
        )

    matches = [cell for cell in cells if fits(cell)]
    return matches[0] if len(matches) == 1 else None


def cells_of_claim(claim: Claim, cells: list[Cell]) -> list[Cell]:
    """The cell that a claim is about, and the one that it is compared with, if any."""
    where = claim.get("where", {})
    wanted = [where, *([where | claim["exceeds"]] if "exceeds" in claim else [])]
    found = [cells[0] if "computed" in claim and not each else find_cell(cells, each) for each in wanted]
    if None in found:
        raise InputError(
            f"'{claim['what']}' needs the one configuration with {wanted[found.index(None)]}; "
            "drop the override that changes the grid."
        )
    return [cell for cell in found if cell]


def _summary_of(cell: Cell, results: Results) -> CellSummary:
    return next(each for each in results.cells if each.cell_id == cell.id)


def _rows_where(table: pa.Table, column: str, values: Iterable[str]) -> pa.Table:
    """Without pandas, whose import would slow the headline command by a tenth."""
    wanted = set(values)
    kept = np.packbits([each in wanted for each in table[column].to_pylist()], bitorder="little")
    return table.filter(pa.Array.from_buffers(pa.bool_(), len(table), [None, pa.py_buffer(kept)]))


def _numbers(table: pa.Table, column: str) -> np.ndarray:
    return np.array(table[column].to_pylist(), float)


def _expected(claim: Claim, cell: Cell, results: Results) -> float:
    """What this very run should give for the claim's quantity, start and all, if that is known."""
    found = _summary_of(cell, results)
    if claim.get("statistic") == "mean" and "transform" not in claim:
        return found["mean_expected"]
    if claim.get("metric") == "rejection":
        return 1 - found["acceptance_expected"]
    return found[f"{claim.get('metric')}_expected"]


def _per_run(claim: Claim, cell: Cell, results: Results) -> tuple[np.ndarray, float]:
    """The claim's quantity in each run, and its exact value if there is one."""
    runs = _rows_where(results.tables["runs"], "cell_id", [cell.id])
    flags = list(map(findings.parse, runs["flags"].to_pylist()))
    if "flag" in claim:
        return np.array([claim["flag"] in each for each in flags], float), math.nan
    moving = [findings.STUCK not in each for each in flags]
    # The odd run that is frozen at a random start would widen the spread until nothing could fail.
    runs = (
        _rows_where(runs, "run_id", itertools.compress(runs["run_id"].to_pylist(), moving))
        if np.mean(moving) > 0.9
        else runs
    )
    if "metric" in claim:
        acceptance = _summary_of(cell, results)["acceptance_exact"]
        exact = {"acceptance": acceptance, "acceptance_kept": acceptance, "rejection": 1 - acceptance}
        return _numbers(runs, claim["metric"]), exact.get(claim["metric"], math.nan)
    target = cell.target.built
    rows = _rows_where(results.tables["estimates"], "statistic", [claim["statistic"]])
    rows = _rows_where(rows, "run_id", runs["run_id"].to_pylist())
    parameter = claim.get("parameter", next(iter(rows["parameter"].to_pylist()), ""))
    rows = _rows_where(rows, "parameter", [parameter])
    if len(rows) < len(runs):
        return np.full(len(runs), math.nan), math.nan
    if claim.get("transform") == "squared_error":
        return _numbers(rows, "error") ** 2, math.nan
    truth = _numbers(rows, "truth")[0]
    if isinstance(cell.proposal.built, Grid):
        # The grid method is judged against its own distribution, bias included.
        points, weights = cell.proposal.built.points(target)
        column = points[:, target.names.index(parameter)]
        truth = {"mean": weights @ column, "sd": math.sqrt(weights @ (column - weights @ column) ** 2)}[
            claim["statistic"]
        ]
    transform: Any = _TRANSFORMS[claim.get("transform")]
    return transform(_numbers(rows, "estimate")), float(transform(truth))


def _rounding(claim: Claim, printed: str) -> float:
    """Half a unit of the last digit printed."""
    return float(claim.get("rounding", 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)))


def _call(claim: Claim, key: str, cell: Cell) -> list[float]:
    return list(getattr(computed, claim[key])(cell, **claim.get("with", {})))


@dataclass
class Checked:
    """A claim's row of the table."""

    passed: bool
    published: str
    ours_text: str
    ours: float = math.nan
    ours_sd: float = math.nan
    ours_se: float = math.nan
    exact: float = math.nan
    p_value: float = math.nan


class _Sample:
    """A claim's quantity over the runs of one cell."""

    def __init__(self, values: np.ndarray, exact: float) -> None:
        self.values = values
        self.exact = exact
        self.mean = float(values.mean())
        self.sd = float(values.std(ddof=1))
        self.error = self.sd / math.sqrt(values.size)

    def tail(self, distance: float, sd: float) -> float:
        return _tail(distance, sd, self.values.size - 1)

    def row(self, passed: bool, published: str, p_value: float) -> Checked:
        text = str(measured(self.mean, self.sd))
        return Checked(passed, published, text, self.mean, self.sd, self.error, self.exact, p_value)


def _tail(distance: float, sd: float, df: float) -> float:
    """The chance of exceeding a distance by noise alone."""
    if sd > 0:
        return float(special.stdtr(df, -distance / sd))
    return float(distance <= 0) if math.isfinite(distance + sd) else math.nan


def _check_computed(claim: Claim, cell: Cell) -> Checked:
    printed = str(claim["published"]).split()
    ours = _call(claim, "computed", cell)
    agree = len(printed) == len(ours) and all(
        abs(float(text) - value) <= _rounding(claim, text) * (1 + 1e-9)
        for text, value in zip(printed, ours, strict=True)
    )
    shown = " ".join(f"{value:.7g}" for value in ours)
    return Checked(agree, " ".join(printed), shown, exact=ours[0] if len(ours) == 1 else math.nan)


def _check_cost(claim: Claim, cell: Cell, results: Results) -> Checked:
    """It passes if our 95% interval comes within the allowance for tuning of the published figure."""
    known = _costs.setdefault(results, {})
    if cell.id not in known:
        known[cell.id] = paper_costs.costs(cell, results.runs.seed[results.runs.cell_id == cell.id].tolist())
    cost, low, high = known[cell.id][claim["cost"]]
    published = float(claim["published"])
    agrees = low <= (1 + _TUNING) * published and high >= (1 - _TUNING) * published
    return Checked(agrees, f"{published:,.0f}", f"{roughly(cost)} ({roughly(low)} to {roughly(high)})", cost)


def _check_published(claim: Claim, ours: _Sample, level: float) -> Checked:
    """The published figure is one run, so it is tested against the spread of runs, and not of their mean."""
    printed = str(claim["published"])
    distance = abs(float(printed) - ours.mean) - _rounding(claim, printed)
    p_value = min(2 * ours.tail(distance, math.hypot(ours.sd, ours.error)), 1.0)
    return ours.row(p_value > level, printed, p_value)


def _check_range(claim: Claim, ours: _Sample, level: float) -> Checked:
    low, high = map(float, claim["between"])
    p_value = ours.tail(min(ours.mean - low, high - ours.mean), ours.error)
    if math.isinf(high):
        printed = f"above {low:g}"
    elif math.isinf(low):
        printed = f"below {high:g}"
    else:
        printed = f"{low:g} to {high:g}"
    return ours.row(p_value < level, printed, p_value)


def _check_ratio(claim: Claim, ours: _Sample, rival: Cell, results: Results, level: float) -> Checked:
    theirs = _Sample(*_per_run(claim, rival, results))
    factor = claim.get("by", 1)
    gap = difference(factor * theirs.values, ours.values)
    p_value = _tail(gap.value, gap.error, gap.df)
    ratio = np.divide(ours.mean, theirs.mean)
    error = abs(ratio) * math.hypot(np.divide(ours.error, ours.mean), np.divide(theirs.error, theirs.mean))
    exact = _call(claim, "exact", rival)[0] if "exact" in claim else math.nan
    text = f"×{measured(ratio, error)}"
    return Checked(p_value < level, f"above ×{factor}", text, ratio, math.nan, error, exact, p_value)


def check_claim(claim: Claim, cells: list[Cell], results: Results, level: float) -> Checked:
    """`level` is this one test's share of the overall level."""
    cell, *rivals = cells_of_claim(claim, cells)
    if "computed" in claim:
        return _check_computed(claim, cell)
    if "cost" in claim:
        return _check_cost(claim, cell, results)
    ours = _Sample(*_per_run(claim, cell, results))
    expected = _expected(claim, cell, results)
    allowance = _TRANSIENT
    if math.isfinite(expected) and ours.values.size == _summary_of(cell, results).n_runs:
        ours.exact = expected
        allowance = 0.0
    elif cell.start.kind == "stationary" and "metric" in claim:
        allowance = 0.0
    if "published" in claim:
        return _check_published(claim, ours, level)
    if "between" in claim:
        return _check_range(claim, ours, level)
    if rivals:
        return _check_ratio(claim, ours, rivals[0], results, level)
    distance = abs(ours.mean - ours.exact) - allowance * ours.sd - _EXACT_ACCURACY * abs(ours.exact)
    p_value = min(2 * ours.tail(distance, ours.error), 1.0)
    return ours.row(p_value > level, MISSING, p_value)


def claims_of(experiment: Mapping[str, Any]) -> list[Claim]:
    """An entry with `each` stands for one claim for each statistic."""
    claims: list[Claim] = []
    for claim in experiment["claims"]:
        for statistic, figure in claim.get("each", {None: None}).items():
            own = (
                {}
                if statistic is None
                else {"statistic": statistic, "published": figure, "what": f"{claim['what']} {statistic}"}
            )
            claims.append({"source": experiment["source"]} | claim | own)
    return claims
