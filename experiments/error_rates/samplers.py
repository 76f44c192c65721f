"""Right samplers, and really broken ones to put in their place.

Each broken one is a walk with a wrong ratio.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

import mhbench
from mhbench import targets


def tilted(log_tilt: Callable[[np.ndarray], float]) -> mhbench.Proposal:
    """A random walk whose stationary density is the target's times exp(log_tilt)."""

    def propose(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
        y = x + scale * rng.standard_normal(x.size)
        return y, log_tilt(y) - log_tilt(x)

    return mhbench.Proposal(propose)


def variance_times(factor: float) -> mhbench.Proposal:
    return tilted(lambda x: 0.5 * (1 - 1 / factor) * np.sum(x * x))


def cut_to(low: float, high: float) -> mhbench.Proposal:
    return tilted(lambda x: -1e3 * max(low - x[0], x[0] - high, 0.0))


def correlated(rho: float) -> mhbench.Proposal:
    return tilted(lambda x: (rho * x[2] * x[6] - rho**2 / 2 * (x[2] ** 2 + x[6] ** 2)) / (1 - rho**2))


def sizes_linked(strength: float) -> mhbench.Proposal:
    """Normal marginals and no correlation, but two coordinates tend to be large together."""

    def size(value: float) -> float:
        return 2 * math.erf(abs(value) / math.sqrt(2)) - 1

    return tilted(lambda x: math.log(1 + strength * size(x[2]) * size(x[6])))


T4 = float(stats.t.isf(0.0025, 4))
NORMAL = float(stats.norm.isf(0.0025))
HEAVY = mhbench.proposals.Independence(distribution="t", parameters={"df": 0.5})

# Each is a target, its right sampler, the scale, and what replaces that sampler (None for the same again).
CASES = {
    "Right: normal": ("normal", "rw_normal", 2.4, None),
    "Right: Student t(4)": ("student_t", "rw_normal", 2.5, None),
    "Right: Cauchy, by t(0.5) proposals": ("cauchy", HEAVY, 1, None),
    "Right: Poisson": ("poisson", "rw_integer", 1, None),
    "Right: normal in 8 dimensions": (targets.normal(8), "rw_normal", 0.84, None),
    "Right: `cars`": ("cars", "rw_covariance", 1.2, None),
    "Variance 5% too large": ("normal", "rw_normal", 2.4, variance_times(1.05)),
    "Variance 5% too small": ("normal", "rw_normal", 2.4, variance_times(0.95)),
    "Variance 5% too large, in 8 dimensions": (targets.normal(8), "rw_normal", 0.84, variance_times(1.05)),
    "0.5% cut from the tails of t(4)": ("student_t", "rw_normal", 2.5, cut_to(-T4, T4)),
    "0.5% cut from the tails of a normal": ("normal", "rw_normal", 2.4, cut_to(-NORMAL, NORMAL)),
    "0.5% cut from a gamma's upper tail": (
        "gamma",
        "rw_normal",
        3.5,
        cut_to(0.0, float(stats.gamma.isf(0.005, 3))),
    ),
    "One pair in 8 dimensions correlated by 0.1": (targets.normal(8), "rw_normal", 0.84, correlated(0.1)),
    "One pair in 8 dimensions dependent, but uncorrelated": (
        targets.normal(8),
        "rw_normal",
        0.84,
        sizes_linked(0.4),
    ),
}
