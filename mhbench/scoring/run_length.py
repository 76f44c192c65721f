"""How long must a chain be? A Monte Carlo error falls as the square root of the length.

The length is the present one times (present error / wanted error)², as in Flegal, Haran and Jones (2008,
doi:10.1214/08-STS257). The present error is the one that the runs report, averaged over the seeds.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.diagnostics.parameter import quantile_level
from mhbench.model import levels
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary

if TYPE_CHECKING:
    import pandas as pd

# Calibrated roughly: run_length.py shows that the intervals hold their level with the next two.
# One run's squared error has a relative variance of about this over its ESS ...
_NOISE = 25
# ... and a relative bias of at most this share of its relative standard deviation.
_BIAS = 0.25
# Derived: the standard deviation is 0.3 of the central 90% range for a normal, and 0.43 for a t(2.5).
_HEAVY_TAILS = 0.75
# The level at which the seeds' real spread overrules their reported errors. run_length.py checks this choice.
_SPREAD_LEVEL = 0.005


class Length(NamedTuple):
    steps: float = math.nan
    steps_low: float = math.nan
    steps_high: float = math.nan
    note: str = ""


def _relative_noise(ess: float, statistic: str) -> float:
    """The standard deviation of one run's squared error, as a share of it, as theory has it."""
    variance = _NOISE / ess
    if level := quantile_level(statistic):
        # Derived: a quantile's error is read off the m = 2√(ESS·p·(1 − p)) effective draws that lie within
        # it, whose span has a relative variance of 1/m, and its square of 4/m.
        in_the_tail = ess * level * (1 - level)
        variance = _NOISE / (4 * in_the_tail) + 2 / math.sqrt(in_the_tail)
    return math.sqrt(variance)


def _variance_of_a_run(
    estimates: np.ndarray, errors: np.ndarray, noise: float
) -> tuple[float, float, float, str]:
    """With its 95% interval, and a note."""
    runs = len(errors)
    variance = float(np.mean(errors**2))
    if runs > 1:
        real = float(estimates.var(ddof=1))
        if special.chdtrc(runs - 1, (runs - 1) * real / (variance * (1 + _BIAS * noise))) < _SPREAD_LEVEL:
            low, high = ((runs - 1) * real / special.chdtri(runs - 1, p) for p in (0.025, 0.975))
            return real, low, high, "the seeds differ by more than their errors say, so their spread is used"
        seen = float(np.std(errors**2, ddof=1)) / variance
        noise = max(noise, seen * special.stdtrit(max(runs - 1, 4), 0.975) / 1.96)
    margin = math.exp((1.96 / math.sqrt(runs) + _BIAS) * noise)
    return variance, variance / margin, variance * margin, ""


def _refusal(cell: CellSummary, statistic: str, typical: dict[str, float], is_discrete: bool) -> str:
    if cell.flag_list:
        return f"these runs are flagged '{cell.flag_list[0]}', so their errors cannot be extrapolated"
    if quantile_level(statistic) and is_discrete:
        return "the error of a discrete quantile does not fall as the square root of the length"
    width = typical["q0.95"] - typical["q0.05"]
    if statistic in ("mean", "sd") and not is_discrete and typical["sd"] > _HEAVY_TAILS * width:
        return f"the tails are so heavy that the {statistic} may have no standard error; use a quantile"
    return ""


def _length(
    cell: CellSummary, statistic: str, estimates: np.ndarray, errors: np.ndarray, error: float
) -> Length:
    if not (errors.size and (errors > 0).all()):
        return Length(note="some runs saw too few such draws to know their error; run longer first")
    ess = cell["ess_bulk"]
    *variances, note = _variance_of_a_run(estimates, errors, _relative_noise(ess, statistic))
    present = (cell.n_steps - cell.burn_in) // cell.thin * cell.thin
    steps, low, high = (float(np.ceil(present * each / error / error)) for each in variances)
    if ess * steps / present < levels.FEWEST_EFFECTIVE_DRAWS:
        note = note or "a run this short would have too few effective draws to know its own error"
    return Length(steps, low, high, note)


def steps_needed(results: Results, statistic: str, error: float) -> "pd.DataFrame":
    import pandas as pd

    error = validate.positive("error", error)
    statistic = "q0.5" if statistic == "median" else statistic
    known = dict.fromkeys(row.statistic for row in results.estimate_rows)
    if statistic not in known:
        if level := quantile_level(str(statistic)):
            raise InputError(f"these results have no {statistic}. Run the sweep with quantiles=[{level}].")
        raise unknown("statistic", statistic, known)
    typical: dict[tuple[str, str], dict[str, float]] = {}
    for row in results.estimate_rows:
        typical.setdefault((row.cell_id, row.parameter), {})[row.statistic] = row.estimate
    rows = results.estimates[results.estimates.statistic == statistic]
    of_cell = rows.run_id.map(results.runs.set_index("run_id").cell_id)
    places = rows.groupby([of_cell, rows.parameter]).indices
    estimates, errors = rows.estimate.to_numpy(), rows.mcse.to_numpy()
    cells = {cell.cell_id: cell for cell in results.cells}
    found = []
    for (cell_id, parameter), own in typical.items():
        if statistic not in own:
            continue
        cell = cells[cell_id]
        at = places.get((cell_id, parameter), [])
        is_discrete = results.manifest["targets"][cell.target]["discrete"]
        if refusal := _refusal(cell, statistic, own, is_discrete):
            length = Length(note=refusal)
        else:
            length = _length(cell, statistic, estimates[at], errors[at], error)
        found.append({"cell_id": cell_id, "parameter": parameter} | length._asdict())
    labels = dict.fromkeys(["cell_id", "target", "proposal", "scale", *results.manifest["axes"], "chains"])
    return results.summary[list(labels)].merge(pd.DataFrame(found), on="cell_id", suffixes=("_axis", ""))
