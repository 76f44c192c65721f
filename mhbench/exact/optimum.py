"""The scale at which a proposal's exact autocorrelation time is shortest."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from mhbench.basics.errors import InputError, unknown
from mhbench.exact.answers import rough_answers, solve
from mhbench.methods.protocol import Method
from mhbench.targets.base import Target

_STATISTICS = ("mean", "median")


@dataclass(frozen=True)
class BestScale:
    """`iact` is τ, the number of steps that are worth one independent draw for estimating the
    statistic `of`.
    """

    scale: float
    iact: float
    acceptance: float
    of: str


def find_best_scale(target: Target, method: Method, of: str | None = None) -> BestScale:
    """For the mean if its τ is finite, and otherwise for the median, unless `of` chooses."""
    if of not in (None, *_STATISTICS):
        raise unknown("statistic", str(of), _STATISTICS)
    if not method.scaled:
        raise InputError("this proposal has no scale.")
    spread = float(np.ptp(target.truth.marginals[0].ppf(np.array([0.1, 0.9])))) if target.truth else 1.0

    @functools.cache
    def times(log_scale: float) -> np.ndarray:
        usable = not method.objection(target, math.exp(log_scale))
        found = rough_answers(target, method, math.exp(log_scale))[1:] if usable else np.full(2, math.nan)
        return np.log(np.where((found > 0) & (found < 1e12), found, 1e12))

    # A scale is in the target's units, or in none, as that of a walk on the logarithm is.
    ladder = np.arange(math.log(min(spread or 1, 1)) - 2, math.log(max(spread, 1)) + 3.1)
    note = ""
    for statistic in [of] if of else _STATISTICS:
        which = _STATISTICS.index(statistic)
        centre = min(ladder.tolist(), key=lambda rung: times(rung)[which])
        for _ in range(30):
            best = min((centre, centre - 1, centre + 1), key=lambda rung: times(rung)[which])
            if best == centre:
                break
            centre = best
        if times(centre)[which] < math.log(1e11):
            bounds = (centre - 1, centre + 1)
            centre = optimize.minimize_scalar(
                lambda at, which=which: times(at)[which],
                bounds=bounds,
                method="bounded",
                options={"xatol": 2e-3},
            ).x
        answers = solve(target, method, math.exp(centre))
        if (time := getattr(answers, f"iact_{statistic}")) > 0:
            return BestScale(math.exp(centre), time, answers.acceptance, statistic)
        note = answers.note
    raise InputError(
        f"there is no exact best scale here ({note}). A sweep with scales=auto finds one by sampling."
    )
