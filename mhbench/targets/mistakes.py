"""Notices a density that was given in place of its logarithm."""

import contextlib

import numpy as np

from mhbench.basics.errors import USER_ERRORS
from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals

# A log density that gains this much on its way out, and never turns, cannot be that of a distribution.
_RUNAWAY = 10
_FURTHER = (1e3, 1e6, 1e9)  # times as far out as the farthest probe


def _outwards(target: Target, centre: np.ndarray, side: int, far: float) -> np.ndarray:
    """A point `far` from the centre on one side, or 1/far² from the bound on that side."""
    bound = target.lower if side < 0 else target.upper
    return np.where(
        np.isfinite(bound), bound - side * np.where(target.whole, 0, far**-2.0), centre + side * far
    )


def _log_densities(target: Target, points: np.ndarray) -> np.ndarray:
    with seeded_globals("probe"):
        return target.density(interpret=True).where_defined(points)


def _looks_like_plain_density(target: Target, ends: np.ndarray, near: np.ndarray) -> bool:
    """A log density falls towards −∞ at the ends of its support, where a plain density falls to 0."""
    values = np.concatenate([ends.ravel(), near])
    values[values == -np.inf] = 0  # the user's own test of the support
    if (values < 0).any() or not (values > 0).any():
        return False
    vanishes = values[[1, 3]] < 1e-3 * np.nanmax(values)
    unbounded = np.array([np.isinf(bound).any() for bound in (target.lower, target.upper)])
    return bool(vanishes[unbounded].any() if unbounded.any() else vanishes.all())


def _grows_without_limit(
    target: Target, centre: np.ndarray, side: int, nearer: float, farther: float
) -> bool:
    if not farther > nearer:
        return False
    bound = target.lower if side < 0 else target.upper
    if np.isfinite(bound).all():
        # Towards a bound, a density may grow, but not as fast as one over the distance.
        return bool(farther - nearer > 2 * np.log(1000 / 20) * target.dim + 1)
    # The mode may simply lie far out.
    values = _log_densities(
        target, np.array([_outwards(target, centre, side, 1000 * each) for each in _FURTHER])
    )
    values = np.fmin(np.r_[farther, values], np.where(np.isnan(np.r_[farther, values]), -np.inf, 1e300))
    return bool((np.diff(values) >= 0).all() and values[-1] > nearer + _RUNAWAY)


def likely_mistake(target: Target) -> str:
    """In a user's own log density, if one shows."""
    if not target.is_custom or not target.has_density or target.values is not None:
        return ""
    near = target.probe_points()
    points = [_outwards(target, near[0], side, far) for side in (-1, 1) for far in (20, 1000)]
    values = _log_densities(target, np.vstack([*points, near]))
    ends = values[:4].reshape(2, 2)
    if _looks_like_plain_density(target, ends, values[4:]):
        return (
            "log_density looks like a plain density, because it is never negative and falls to 0. "
            "Return its logarithm"
        )
    if any(
        _grows_without_limit(target, near[0], side, *end) for side, end in zip((-1, 1), ends, strict=True)
    ):
        return (
            "log_density seems to have the wrong sign, because it grows without limit far from the centre. "
            "Return the log likelihood itself, and not its negative"
        )
    return ""


def why_no_density(target: Target, point: np.ndarray) -> str:
    """A sentence on why a user's log density is not finite at a point, if that shows."""
    density = target.density(interpret=True)
    if density.formula:
        return density.formula.why_zero(point)
    seen: list[str] = []
    with contextlib.suppress(*USER_ERRORS), np.errstate(all="call", call=lambda kind, _: seen.append(kind)):
        density.interpret(point[None])
    if "underflow" in seen:
        return (
            "A number in your density underflows to 0 there, as a product of many terms does. "
            "Add up the terms' logarithms, and do not take the logarithm of their product."
        )
    return ""
