"""A Langevin proposal for a gamma target: first verify it, then measure it beside the exact answers."""

import math

import numpy as np
from scipy import stats

import mhbench


def drifted(x: float, scale: float) -> float:
    """A step up the gradient of Gamma(3)'s log density, capped so that it stays tame near zero."""
    return x + scale**2 / 2 * min(2 / abs(x) - 1, 1.0)


def log_density(y: np.ndarray, x: np.ndarray, scale: float) -> float:
    """log q(y|x). It is optional, and unlocks the exact answers."""
    return -0.5 * ((y[0] - drifted(x[0], scale)) / scale) ** 2 - math.log(scale * math.sqrt(2 * math.pi))


def propose(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    y = np.array([rng.normal(drifted(x[0], scale), scale)])
    return y, log_density(x, y, scale) - log_density(y, x, scale)


if __name__ == "__main__":
    target = mhbench.from_scipy(stats.gamma(3))
    langevin = mhbench.Proposal(propose, log_density)
    verification = mhbench.verify(target, langevin)
    print(verification)
    results = mhbench.run(
        targets={"gamma": target},
        proposals={"langevin": langevin, "rw_normal": "rw_normal"},
        scales=[1, 2, 4],
        start="stationary",
    )
    print(results.summary[["proposal", "scale", "acceptance", "acceptance_exact", "ess_bulk", "ess_bulk_se"]])
