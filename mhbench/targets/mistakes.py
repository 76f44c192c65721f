"""Notices a density that was given in place of its logarithm."""

import numpy as np

from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals


def looks_like_plain_density(target: Target) -> bool:
    """A log density falls towards −∞ at the ends of its support, where a plain density falls to 0."""
    if not target.is_custom or not target.has_density or target.values is not None:
        return False
    near = target.probe_points()
    ends = []
    for bound, side in ((target.lower, -1), (target.upper, 1)):
        ends += [
            np.where(np.isfinite(bound), bound - side * np.where(target.whole, 0, 1e-6), near[0] + side * far)
            for far in (20, 1000)
        ]
    with seeded_globals("probe"):
        values = target.density(interpret=True).where_defined(np.vstack([*ends, near]))
    values[values == -np.inf] = 0  # the user's own test of the support
    if (values < 0).any() or not (values > 0).any():
        return False
    vanishes = values[[1, 3]] < 1e-3 * np.nanmax(values)
    unbounded = np.array([np.isinf(bound).any() for bound in (target.lower, target.upper)])
    return bool(vanishes[unbounded].any() if unbounded.any() else vanishes.all())
