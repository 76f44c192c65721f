"""Holds the acceptance rate that a sampler reports to the moves that its chains really made."""

import math

import numpy as np

from mhbench.model import findings
from mhbench.model.draws import Draws, Observation

# A sampler may report its mean acceptance probability, which differs from the share of moves by chance.
# Derived: five standard errors of that, and the gate's smallest serious change in an acceptance rate.
_ERRORS = 5
_ALLOWED = 0.02
_FEWEST_STEPS = 10
# A sampler that moves at nearly every step, as NUTS does, reports something other than its moves.
_NEARLY_ALWAYS = 0.9
_ONE_EVALUATION = 1.5


def misreported_acceptance(draws: Draws, states: np.ndarray, burn_in: int) -> tuple[Observation, ...]:
    """For a continuous target. `states` is (chain, step, coordinate), burn-in included."""
    reported = draws.acceptance
    if math.isnan(reported) or draws.log_weights is not None:
        return ()
    if not 0 <= reported <= 1:
        return (
            Observation(findings.WRONG_ACCEPTANCE, f"it reports a rate of {reported:.3g}, which is no share"),
        )
    if states.shape[1] - burn_in < _FEWEST_STEPS:
        return ()
    changed = states[:, 1:] != states[:, :-1]
    moved = changed.any(axis=2)
    rate = float(moved.mean())
    allowed = _ALLOWED + _ERRORS * 0.5 / math.sqrt(moved.size) + 1 / states.shape[1]
    # It may count only after burn-in, or each coordinate's own proposals.
    if any(abs(reported - each) <= allowed for each in (rate, moved[:, burn_in:].mean(), changed.mean())):
        return ()
    clause = (
        f"it reports an acceptance rate of {reported:.2f}, but its chains move at {rate:.0%} of their steps"
    )
    per_step = draws.n_evaluations / (len(states) * states.shape[1])
    is_in_blocks = (moved & ~changed.all(axis=2)).any()
    if per_step > _ONE_EVALUATION or is_in_blocks or rate > _NEARLY_ALWAYS > reported > 1 - _NEARLY_ALWAYS:
        return ()
    if abs(1 - reported - rate) <= allowed:
        return (Observation(findings.WRONG_ACCEPTANCE, f"{clause}, so it seems to count rejections"),)
    if rate > _NEARLY_ALWAYS and reported > _NEARLY_ALWAYS:
        return ()
    # Without a count of evaluations, a step may hold several proposals.
    if reported < rate and math.isnan(per_step):
        return (Observation("", f"{clause}, which is right only if a step holds several proposals"),)
    return (Observation(findings.WRONG_ACCEPTANCE, clause),)
