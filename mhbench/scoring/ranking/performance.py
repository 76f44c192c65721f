"""How well one configuration does, as the number of independent draws that a unit of cost is worth."""

import math
from dataclasses import dataclass

import numpy as np

from mhbench.model import findings
from mhbench.scoring.real_error import THRESHOLD, share_to_accuracy
from mhbench.store.rows import CellSummary

BY_EVALUATIONS = "efficiency"
BY_TIME = "ess_per_s_worst"
# A 95% interval is this many standard errors wide.
_INTERVAL_WIDTH = 2 * 1.96
# Without a truth, these leave no reason to believe the ESS. The other flags show in the ESS itself.
_UNBELIEVABLE = (*findings.INACCURATE, findings.STUCK, findings.ESS_OVERSTATED, findings.DEPENDENT_CHAINS)


@dataclass(frozen=True)
class Performance:
    value: float  # NaN if the configuration does not count this cost
    relative_error: float
    reached: bool  # whether it reached the accuracy within the run; without a truth, whether it has no flag
    target_class: str


def is_biased(cell: CellSummary) -> bool:
    """Whether the sampler itself was shown to be at fault, and not its start or the length of its run."""
    return (
        findings.WRONG_KERNEL in cell.flag_list
        or findings.MISSES_SUPPORT in cell.flag_list
        or cell.shown("accuracy_cause") == findings.CAUSE_SAMPLER
    )


def _from_real_error(cell: CellSummary, by: str) -> Performance:
    """The independent draws that would do as well, over the cost.

    A chain that reaches the accuracy is charged what that took after burn-in. One that does not is charged
    all that it really spent, burn-in included, and is credited only with the draws that its last error is
    worth.
    """
    shares, errors, *band = np.array(
        [(row.share, row.error, row.error_low, row.error_high) for row in cell.curve]
    ).T
    share = share_to_accuracy(errors, shares)
    after_burn_in = cell.curve[-1].evaluations if by == BY_EVALUATIONS else cell.curve[-1].time_s
    draws = cell["independent_draws_to_accuracy"]
    if share <= 1:
        cost = share * after_burn_in
    else:
        cost = cell["n_evaluations" if by == BY_EVALUATIONS else "wall_time_s"] / cell.chains
        draws *= THRESHOLD / errors[-1]
    low, high = (share_to_accuracy(curve, shares) for curve in band)
    value = draws / cost if after_burn_in > 0 else math.nan
    return Performance(value, math.log(high / low) / _INTERVAL_WIDTH, share <= 1, cell.shown("target_class"))


def performance_of(cell: CellSummary, by: str) -> Performance | None:
    """From the real error where there is a truth, and else from the ESS. None if neither can be believed."""
    if findings.FAILED in cell.flag_list:
        return None
    if cell.curve:
        return _from_real_error(cell, by)
    if any(flag in _UNBELIEVABLE for flag in cell.flag_list) or not cell["ess_bulk"] > 0:
        return None
    value = cell[by] if cell[by] > 0 else math.nan
    return Performance(value, cell[f"{by}_se"] / value, not cell.flag_list, cell.shown("target_class"))
