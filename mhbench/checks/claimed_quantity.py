"""What a claim is about: its value in each run, and its exact value."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from mhbench.checks.claim_format import SQUARED_ERROR, TIMES, Claim
from mhbench.exact.settling import ACCEPTANCE_TOLERANCE, TIME_TOLERANCE
from mhbench.model import findings
from mhbench.model.marginals import Marginal
from mhbench.samplers.direct import Grid
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary
from mhbench.sweep.cell import Cell

_TRUTH_ACCURACY = 1e-7  # relative, of a marginal distribution that is not estimated from draws


class Exact(NamedTuple):
    value: float = math.nan
    accuracy: float = math.nan  # of its computation


def transformed(claim: Claim, values: np.ndarray | float, truth: float = math.nan) -> np.ndarray:
    values = np.asarray(values, float)
    if claim.transform == SQUARED_ERROR:
        return (values - truth) ** 2
    return {"": np.positive, "square": np.square, "reciprocal": np.reciprocal}[claim.transform](values)


def summary_of(cell: Cell, results: Results) -> CellSummary:
    return next(each for each in results.cells if each.cell_id == cell.id)


def _rows_where(table: pa.Table, column: str, values: Iterable[str]) -> pa.Table:
    """Without pandas, whose import would slow the headline command by a tenth."""
    wanted = set(values)
    kept = np.packbits([each in wanted for each in table[column].to_pylist()], bitorder="little")
    return table.filter(pa.Array.from_buffers(pa.bool_(), len(table), [None, pa.py_buffer(kept)]))


def _numbers(table: pa.Table, column: str) -> np.ndarray:
    return np.array(table[column].to_pylist(), float)


def place_of(claim: Claim, cell: Cell) -> int:
    """Of the claim's statistic, among the cell's."""
    return [row[:2] for row in cell.statistics].index((claim.parameter, claim.statistic))


def per_run(claim: Claim, cell: Cell, results: Results) -> np.ndarray:
    runs = _rows_where(results.tables["runs"], "cell_id", [cell.id])
    flags = list(map(findings.parse, runs["flags"].to_pylist()))
    if claim.flag:
        return np.array([claim.flag in each for each in flags], float)
    moving = [findings.STUCK not in each for each in flags]
    # The odd run that is frozen at a random start would widen the spread until nothing could fail.
    if np.mean(moving) > 0.9:
        runs = _rows_where(runs, "run_id", itertools.compress(runs["run_id"].to_pylist(), moving))
    if claim.metric in TIMES:
        return transformed(claim, summary_of(cell, results).kept_steps / _numbers(runs, TIMES[claim.metric]))
    if claim.metric:
        return transformed(claim, _numbers(runs, claim.metric))
    rows = _rows_where(results.tables["estimates"], "statistic", [claim.statistic])
    rows = _rows_where(rows, "run_id", runs["run_id"].to_pylist())
    rows = _rows_where(rows, "parameter", [claim.parameter])
    if len(rows) < len(runs):
        return np.full(len(runs), math.nan)
    return transformed(claim, _numbers(rows, "estimate"), _numbers(rows, "truth")[0])


def expected_of_the_run(claim: Claim, summary: CellSummary) -> float:
    """What this very run should give, start and all, if that is known."""
    if claim.transform:
        return math.nan
    if claim.metric == "rejection":
        return 1 - summary["acceptance_expected"]
    return summary[f"{claim.metric or claim.statistic}_expected"]


def _is_normal(marginal: Marginal) -> bool:
    scores = np.arange(-4, 4.1, 0.5)
    standard = (np.asarray(marginal.ppf(special.ndtr(scores))) - marginal.mean) / marginal.sd
    return bool(np.allclose(standard, scores, atol=1e-4))


def _of_a_metric(metric: str, cell: Cell, summary: CellSummary) -> Exact:
    acceptance = summary["acceptance_exact"]
    if metric in ("acceptance", "acceptance_kept", "rejection"):
        return Exact(1 - acceptance if metric == "rejection" else acceptance, ACCEPTANCE_TOLERANCE)
    truth = cell.target.built.truth
    # The exact times are those of the chain before thinning.
    if cell.schedule.thin > 1 or truth is None:
        return Exact()
    value = math.nan
    if metric in TIMES:
        value = summary[metric.replace("iact", "iact_exact")]
    # The bulk ESS is that of the normal scores, which only for a normal are the draws themselves.
    elif metric == "ess_per_step" and cell.target.built.dim == 1 and _is_normal(truth.marginals[0]):
        value = 1 / summary["iact_exact_mean"]
    return Exact(value, TIME_TOLERANCE * value)


def _of_a_statistic(claim: Claim, cell: Cell) -> Exact:
    target = cell.target.built
    if isinstance(cell.proposal.built, Grid):
        # The grid method is judged against its own distribution, bias included.
        points, weights = cell.proposal.built.points(target)
        column = points[:, target.names.index(claim.parameter)]
        mean = weights @ column
        moments = {"mean": mean, "sd": math.sqrt(weights @ (column - mean) ** 2)}
        return Exact(moments.get(claim.statistic, math.nan), 0.0)
    row = cell.statistics[place_of(claim, cell)]
    # Derived: a reference's own error stays within four of its standard errors, but for one time in 10,000.
    return Exact(row.truth, 4 * row.truth_mcse if row.truth_mcse > 0 else _TRUTH_ACCURACY * abs(row.truth))


def exact_value(claim: Claim, cell: Cell, summary: CellSummary) -> Exact:
    """That of a chain that has forgotten its start."""
    if claim.flag or claim.transform == SQUARED_ERROR:
        return Exact()
    found = _of_a_metric(claim.metric, cell, summary) if claim.metric else _of_a_statistic(claim, cell)
    value, shifted = transformed(claim, np.array([found.value, found.value + found.accuracy]))
    return Exact(float(value), abs(float(shifted - value)))
