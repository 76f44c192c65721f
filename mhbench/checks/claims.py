"""Judges one published figure or claim against a sweep's runs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.basics.errors import InputError, describe
from mhbench.basics.wording import MISSING, measured, roughly
from mhbench.checks import computed, paper_costs
from mhbench.checks.claim_format import Claim, Figure
from mhbench.checks.claimed_quantity import exact_value, expected_of_the_run, per_run, summary_of
from mhbench.checks.true_values import BIAS, FurtherRuns, Interval
from mhbench.model.findings import PASS, UNDECIDED
from mhbench.scoring.intervals import difference
from mhbench.store.results import Results
from mhbench.sweep.cell import Cell

FAIL = "FAIL"
LEVEL = 0.01
_EXACT_ACCURACY = 1e-4
# A paper's costs depend on how it tuned its samplers, by about this share.
_TUNING = 0.3


@dataclass
class Checked:
    """A claim's row of the table."""

    verdict: str
    published: str
    ours_text: str
    margin: float  # how far from the truth a figure that passes could be
    ours: float = math.nan
    ours_sd: float = math.nan
    ours_se: float = math.nan
    exact: float = math.nan
    p_value: float = math.nan
    remark: str = ""


def _verdict(passed: bool) -> str:
    return PASS if passed else FAIL


class _Sample:
    """A claim's quantity over the runs of one cell."""

    def __init__(self, values: np.ndarray, exact: float = math.nan) -> None:
        self.values = values
        self.exact = exact
        self.mean = float(values.mean())
        self.sd = float(values.std(ddof=1)) if values.size > 1 else math.nan
        self.error = self.sd / math.sqrt(values.size)

    def tail(self, distance: float, sd: float) -> float:
        return _tail(distance, sd, self.values.size - 1)

    def limit(self, level: float) -> float:
        """In standard deviations, on one side."""
        return float(-special.stdtrit(self.values.size - 1, level))

    def row(self, verdict: str, published: str, margin: float, p_value: float = math.nan) -> Checked:
        text = str(measured(self.mean, self.sd))
        return Checked(verdict, published, text, margin, self.mean, self.sd, self.error, self.exact, p_value)


def _tail(distance: float, sd: float, df: float) -> float:
    """The chance of exceeding a distance by noise alone."""
    if sd > 0:
        return float(special.stdtr(df, -distance / sd))
    return float(distance <= 0) if math.isfinite(distance + sd) else math.nan


def _call(claim: Claim, name: str, cell: Cell) -> list[float]:
    try:
        return list(computed.FUNCTIONS[name](cell, **claim.arguments))
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        raise InputError(f"'{claim.what}': {name} cannot be computed here: {describe(error)}") from None


def _check_computed(claim: Claim, cell: Cell) -> Checked:
    printed = claim.published
    ours = _call(claim, claim.computed, cell)
    agree = len(printed) == len(ours) and all(
        abs(figure.value - value) <= figure.rounding * (1 + 1e-9)
        for figure, value in zip(printed, ours, strict=True)
    )
    return Checked(
        _verdict(agree),
        " ".join(figure.text for figure in printed),
        " ".join(f"{value:.7g}" for value in ours),
        max(figure.rounding for figure in printed),
        exact=ours[0] if len(ours) == 1 else math.nan,
    )


def _check_published(figure: Figure, ours: _Sample, level: float) -> Checked:
    """The published figure is one run, so it is tested against the spread of runs, and not of their mean."""
    spread = math.hypot(ours.sd, ours.error)
    p_value = min(2 * ours.tail(abs(figure.value - ours.mean) - figure.rounding, spread), 1.0)
    margin = figure.rounding + ours.limit(level / 2) * spread
    return ours.row(_verdict(p_value > level), figure.text, margin, p_value)


def _check_range(low: float, high: float, ours: _Sample, level: float) -> Checked:
    p_value = ours.tail(min(ours.mean - low, high - ours.mean), ours.error)
    if math.isinf(high):
        printed = f"above {low:g}"
    elif math.isinf(low):
        printed = f"below {high:g}"
    else:
        printed = f"{low:g} to {high:g}"
    return ours.row(_verdict(p_value < level), printed, ours.limit(level) * ours.error, p_value)


def _check_exact(ours: _Sample, bias: float, level: float) -> Checked:
    allowed = bias * ours.sd + _EXACT_ACCURACY * abs(ours.exact)
    p_value = min(2 * ours.tail(abs(ours.mean - ours.exact) - allowed, ours.error), 1.0)
    row = ours.row(_verdict(p_value > level), MISSING, allowed + ours.limit(level / 2) * ours.error, p_value)
    if math.isnan(ours.exact):
        row.remark = "no exact value is known, so give the figure to check, as published or true_value"
    return row


def _last_digit(figure: Figure, found: Interval) -> str:
    """It passes only if all of the interval rounds to it, and fails only if none does."""
    distance = abs(figure.value - found.mean)
    rounding = figure.rounding * (1 + 1e-9)
    if distance + found.half_width <= rounding:
        return PASS
    return FAIL if distance - found.half_width > rounding else UNDECIDED


class Referee:
    """Judges claims about one sweep. `level` is each test's share of the overall level."""

    def __init__(
        self, cells: list[Cell], results: Results, level: float, further: FurtherRuns | None = None
    ) -> None:
        self._cells = {cell.id: cell for cell in cells}
        self._results = results
        self._level = level
        self._further = further
        self._costs: dict[str, dict[str, list[float]]] = {}

    def _check_cost(self, claim: Claim, cell: Cell) -> Checked:
        """It passes if our 95% interval comes within the allowance for tuning of the published figure."""
        if cell.id not in self._costs:
            runs = self._results.runs
            self._costs[cell.id] = paper_costs.costs(cell, runs.seed[runs.cell_id == cell.id].tolist())
        cost, low, high = self._costs[cell.id][claim.cost]
        published = claim.published[0].value
        agrees = low <= (1 + _TUNING) * published and high >= (1 - _TUNING) * published
        margin = max(high / (1 - _TUNING) - cost, cost - low / (1 + _TUNING))
        text = f"{roughly(cost)} ({roughly(low)} to {roughly(high)})"
        return Checked(_verdict(agrees), f"{published:,.0f}", text, margin, cost)

    def _check_ratio(self, claim: Claim, ours: _Sample) -> Checked:
        rival = self._cells[claim.rival_id]
        theirs = _Sample(per_run(claim, rival, self._results))
        gap = difference(claim.by * theirs.values, ours.values)
        p_value = _tail(gap.value, gap.error, gap.df)
        ratio = np.divide(ours.mean, theirs.mean)
        error = abs(ratio) * math.hypot(
            np.divide(ours.error, ours.mean), np.divide(theirs.error, theirs.mean)
        )
        exact = _call(claim, claim.exact, rival)[0] if claim.exact else math.nan
        texts = f"above ×{claim.by:g}", f"×{measured(ratio, error)}"
        margin = ours.limit(self._level) * error
        return Checked(
            _verdict(p_value < self._level), *texts, margin, ratio, math.nan, error, exact, p_value
        )

    def _check_true_value(self, claim: Claim, figure: Figure, cell: Cell, ours: _Sample) -> Checked:
        found = Interval(*exact_value(claim, cell, summary_of(cell, self._results)))
        # The further runs are for values that theory does not give, and not for its last few digits.
        if (
            self._further
            and not found.half_width < figure.rounding
            and _last_digit(figure, found) == UNDECIDED
        ):
            for each in self._further.intervals(claim, cell, self._level):
                is_decided = _last_digit(figure, each) != UNDECIDED
                found = each if is_decided or not each.half_width > found.half_width else found
                if is_decided:
                    break
        row = ours.row(_last_digit(figure, found), figure.text, figure.rounding)
        span = str(measured(found.mean, found.half_width))
        if found.steps:
            row.ours = found.mean
            row.ours_sd = row.ours_se = math.nan
            row.ours_text = span
        if row.verdict != UNDECIDED:
            return row
        if found.steps:
            row.remark = (
                f"{roughly(found.steps)} steps put the true value at {span}, which does not decide the last "
                "digit. A larger time_limit may"
            )
        elif math.isfinite(found.mean):
            row.remark = f"the exact value is known only as {span}, which does not decide the last digit"
        elif self._further:
            row.remark = "it has no exact value, and further runs failed, did not converge or did not give it"
        else:
            row.remark = "it has no exact value; the command 'reproduce' makes the runs that may decide it"
        return row

    @np.errstate(all="ignore")
    def check(self, claim: Claim) -> Checked:
        cell = self._cells[claim.cell_id]
        if claim.computed:
            return _check_computed(claim, cell)
        if claim.cost:
            return self._check_cost(claim, cell)
        summary = summary_of(cell, self._results)
        ours = _Sample(per_run(claim, cell, self._results), exact_value(claim, cell, summary).value)
        if claim.true_value:
            return self._check_true_value(claim, claim.true_value, cell, ours)
        is_stationary = cell.start.kind == "stationary" and claim.metric.startswith(
            ("acceptance", "rejection")
        )
        bias = 0.0 if is_stationary else BIAS
        expected = expected_of_the_run(claim, summary)
        if math.isfinite(expected) and ours.values.size == summary.n_runs:
            ours.exact = expected
            bias = 0.0
        if claim.published:
            return _check_published(claim.published[0], ours, self._level)
        if claim.between:
            return _check_range(*claim.between, ours, self._level)
        if claim.rival_id:
            return self._check_ratio(claim, ours)
        return _check_exact(ours, bias, self._level)
