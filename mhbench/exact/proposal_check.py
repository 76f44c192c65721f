"""Checks that a user's proposal density is a density, and is that of their `propose`, before it
is trusted.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from mhbench.native.user_callbacks import as_float
from mhbench.proposals.base import Transition
from mhbench.proposals.user import Proposal
from mhbench.targets.base import Target

_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_DRAWS = 3000
_NODES, _WEIGHTS = legendre.leggauss(6)
_MOST_STANDARD_ERRORS = 5.5


def _continuous(transition: Transition, x: float, ys: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The integral of q(·|x) as the exact answers would resolve it, the same in truth, and the
    cdf at `ys`.
    """

    def cumulative(cuts: np.ndarray) -> np.ndarray:
        half = np.diff(cuts)[:, None] / 2
        nodes = cuts[:-1, None] + half * (_NODES + 1)
        values = np.exp(transition.log_q(nodes.ravel(), np.full(nodes.size, x))).reshape(nodes.shape)
        return np.r_[0, np.cumsum(np.nan_to_num(values * half) @ _WEIGHTS)]

    marks = np.unique(transition.landmarks(np.array([[x]])))
    marks = np.unique(np.linspace(marks[:-1], marks[1:], 5))
    cuts = np.union1d(marks, ys)
    fine = cumulative(cuts)
    return cumulative(marks)[-1], fine[-1], fine[np.searchsorted(cuts, ys)]


def _discrete(
    transition: Transition, x: float, ys: np.ndarray, rng: np.random.Generator
) -> tuple[float, float, np.ndarray]:
    states = np.union1d(ys, x + np.arange(-2000, 2001))
    masses = np.nan_to_num(np.exp(transition.log_q(states, np.full(states.size, x))))
    at = np.searchsorted(states, ys)
    return masses.sum(), masses.sum(), np.cumsum(masses)[at] - rng.random(ys.size) * masses[at]


def fault_of(proposal: Proposal, target: Target, scale: float) -> str:
    """Why the proposal's `log_density` cannot be used for exact answers, or nothing."""
    transition = proposal.transition(target, scale)
    if transition is None:
        return ""
    assert target.truth is not None
    rng = np.random.default_rng(0)
    shares = []
    for x in np.unique(target.truth.marginals[0].ppf(_LEVELS)).tolist():
        propose = proposal.for_one_chain(scale)
        moves = [propose(rng, np.array([x])) for _ in range(_DRAWS)]
        ys, hastings = np.array([[as_float(y), as_float(ratio)] for y, ratio in moves]).T
        resolved, total, cdf = (
            _discrete(transition, x, ys, rng) if target.all_whole else _continuous(transition, x, ys)
        )
        if not abs(total - 1) < 2e-3:
            return (
                f"the proposal's log_density integrates to {total:.4g} from x = {x:.4g}, "
                "and must integrate to 1"
            )
        if not abs(resolved - total) < 2e-3:
            return "the proposal's density has a peak that is too narrow for the quadrature"
        xs = np.full(ys.size, x)
        inside = np.isfinite(target.density().where_defined(ys[:, None], compiled=True))
        implied = transition.log_q(xs[inside], ys[inside]) - transition.log_q(ys[inside], xs[inside])
        if not np.allclose(
            np.maximum(hastings[inside], -700), np.maximum(implied, -700), rtol=1e-6, atol=1e-6
        ):
            return "the Hastings term that propose returns is not the one that its log_density implies"
        shares.append(cdf / total)
    z = special.ndtri(np.clip(np.concatenate(shares), 1e-6, 1 - 1e-6))
    gap = np.abs(np.sort(special.ndtr(z)) - np.linspace(0, 1, z.size)).max()
    departures = np.array([z.mean(), (z * z - 1).mean() / math.sqrt(2), 1.7 * gap]) * math.sqrt(z.size)
    if np.abs(departures).max() > _MOST_STANDARD_ERRORS:
        return "the draws of propose do not follow the proposal's log_density"
    return ""
