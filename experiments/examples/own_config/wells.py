"""Run with: python -m mhbench --config-dir experiments/examples/own_config +sweep=double_well"""

import numpy as np

import mhbench


def double_well(depth: float = 4) -> mhbench.Target:
    return mhbench.Target(lambda x: -depth * (x[0] ** 2 - 1) ** 2)


def mirror_step(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """A normal step from x or from −x. It is symmetric, so its log Hastings ratio is zero."""
    flipped = x if rng.random() < 0.5 else -x
    return flipped + scale * rng.standard_normal(), 0.0
