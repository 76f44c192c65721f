"""Built-in kernels as a user would write them. Each draws its random numbers in an order of its own."""

import numpy as np

import mhbench


def normal_walk(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    return x - scale * rng.standard_normal(x.size), 0.0


def uniform_walk(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    return x - scale * rng.uniform(-1, 1, x.size), 0.0


def bactrian(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    spread = np.sqrt(1 - 0.95**2) * rng.standard_normal(x.size)
    return x + scale * (0.95 * np.sign(rng.random(x.size) - 0.5) + spread), 0.0


def langevin(
    rng: np.random.Generator, x: np.ndarray, scale: float, chain: mhbench.Chain
) -> tuple[np.ndarray, float]:
    z = -rng.standard_normal(x.size)
    y = x + scale**2 / 2 * chain.gradient(x) + scale * z
    back = (x - y - scale**2 / 2 * chain.gradient(y)) / scale
    return y, (z @ z - back @ back) / 2


TWINS = {
    "rw_normal": mhbench.Proposal(normal_walk),
    "rw_uniform": mhbench.Proposal(uniform_walk),
    "bactrian": mhbench.Proposal(bactrian),
    "mala": mhbench.Proposal(langevin),
}
