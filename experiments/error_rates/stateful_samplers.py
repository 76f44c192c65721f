"""Samplers of the standard normal whose next move depends on more than their present draw.

Each factory gives a right sampler, or its broken twin. They are compiled, so that many trials are affordable.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from real_samplers import Generator, as_sampler

import mhbench


@numba.njit
def _accepts(rng: Generator, x: float, y: float, log_hastings: float = 0.0) -> bool:
    return -rng.exponential() < (x * x - y * y) / 2 + log_hastings


def _of_each_chain(walk: Callable[..., None], *options: float) -> mhbench.Sampler:
    """`walk(rng, start, path, *options)` fills the path of one chain."""

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        paths = np.empty((len(starts), n_steps, starts.shape[1]))
        _fill(walk, rng, starts, paths, *options)
        return paths

    return as_sampler(sample)


@numba.njit
def _fill(
    walk: Callable[..., None], rng: Generator, starts: np.ndarray, paths: np.ndarray, option: float
) -> None:
    for chain in range(len(starts)):
        walk(rng, starts[chain].copy(), paths[chain], option)


@numba.njit
def _lifted(rng: Generator, x: np.ndarray, path: np.ndarray, stride_down: float) -> None:
    direction = 1.0
    for step in range(len(path)):
        y = x[0] + direction * abs(rng.standard_normal()) * (1.0 if direction > 0 else stride_down)
        if _accepts(rng, x[0], y):
            x[0] = y
        else:
            direction = -direction
        path[step, 0] = x[0]


def lifted(stride_down: float = 1.0) -> mhbench.Sampler:
    """Gustafson's guided walk, which turns only when it is rejected. The twin takes longer steps down."""
    return _of_each_chain(_lifted, stride_down)


@numba.njit
def _scan(rng: Generator, x: np.ndarray, path: np.ndarray, power: float) -> None:
    for step in range(len(path)):
        j = step % x.size
        y = x[j] + 2.4 * rng.standard_normal()
        weight = power if j == x.size - 1 else 1.0
        if -rng.exponential() < weight * (x[j] ** 2 - y * y) / 2:
            x[j] = y
        path[step] = x


def scanning(power: float = 1.0) -> mhbench.Sampler:
    """One coordinate in each step, in turn. The twin raises the last one's density to a power."""
    return _of_each_chain(_scan, power)


@numba.njit
def _refreshed(rng: Generator, x: np.ndarray, path: np.ndarray, follows_state: float) -> None:
    scale = 2.0
    for step in range(len(path)):
        if step % 50 == 49:
            scale = 0.2 + 2 * abs(x[0]) if follows_state else rng.uniform(0.5, 4)
        y = x[0] + scale * rng.standard_normal()
        if _accepts(rng, x[0], y):
            x[0] = y
        path[step, 0] = x[0]


def refreshed(follows_state: bool = False) -> mhbench.Sampler:
    """A walk that draws a new scale every 50 steps. The twin takes it from the present state."""
    return _of_each_chain(_refreshed, float(follows_state))


@numba.njit
def _persistent(rng: Generator, x: np.ndarray, path: np.ndarray, noise: float) -> None:
    momentum = 1.0
    for step in range(len(path)):
        momentum = 0.9 * momentum + noise * rng.standard_normal()
        half = momentum - 0.7 * x[0]
        y = x[0] + 1.4 * half
        last = half - 0.7 * y
        if _accepts(rng, x[0], y, (momentum**2 - last**2) / 2):
            x[0] = y
            momentum = last
        else:
            momentum = -momentum
        path[step, 0] = x[0]


def persistent_momentum(noise: float = 0.19**0.5) -> mhbench.Sampler:
    """Horowitz's Hamiltonian sampler. The twin refreshes its momentum with another amount of noise."""
    return _of_each_chain(_persistent, noise)


@numba.njit
def _ensemble(rng: Generator, x: np.ndarray, path: np.ndarray, power: float) -> None:
    walkers = rng.uniform(-3, 3, 4)
    walkers[0] = x[0]
    for step in range(len(path)):
        for k in range(4):
            other = walkers[(k + 1 + int(3 * rng.random())) % 4]
            stretch = (1 + 2 * rng.random()) ** 2 / 3
            y = other + stretch * (walkers[k] - other) if rng.random() < 0.5 else -walkers[k]
            if _accepts(rng, walkers[k], y, 0.0 if y == -walkers[k] else power * math.log(stretch)):
                walkers[k] = y
        path[step, 0] = walkers[0]


def ensemble(power: float = 0.0) -> mhbench.Sampler:
    """One of four walkers that make stretch moves and reflections.

    The twin has the power d in place of d − 1.
    """
    return _of_each_chain(_ensemble, power)


@numba.njit
def _diminishing(rng: Generator, x: np.ndarray, path: np.ndarray, decay: float) -> None:
    log_scale = 0.0
    for step in range(len(path)):
        y = x[0] + math.exp(log_scale) * rng.standard_normal()
        accepted = _accepts(rng, x[0], y)
        if accepted:
            x[0] = y
        log_scale += (accepted - 0.44) / (step + 1) ** decay
        path[step, 0] = x[0]


def diminishing(decay: float = 0.8) -> mhbench.Sampler:
    """A walk that adapts for ever, but less and less. With a `decay` of 0, it never calms down."""
    return _of_each_chain(_diminishing, decay)


@numba.njit
def _multiple_try(rng: Generator, x: np.ndarray, path: np.ndarray, keeps_present: float) -> None:
    for step in range(len(path)):
        first = x[0] + 3 * rng.standard_normal()
        second = x[0] + 3 * rng.standard_normal()
        total = math.exp(-first * first / 2) + math.exp(-second * second / 2)
        y = first if rng.random() * total < math.exp(-first * first / 2) else second
        one = y + 3 * rng.standard_normal()
        other = x[0] if keeps_present else y + 3 * rng.standard_normal()
        if rng.random() * (math.exp(-one * one / 2) + math.exp(-other * other / 2)) < total:
            x[0] = y
        path[step, 0] = x[0]


def multiple_try(keeps_present: bool = True) -> mhbench.Sampler:
    """With two tries. The twin leaves the present state out of its reference set."""
    return _of_each_chain(_multiple_try, float(keeps_present))


@numba.njit
def _heavy_walk(rng: Generator, x: np.ndarray, path: np.ndarray, df: float) -> None:
    for step in range(len(path)):
        y = x[0] + 2.5 * rng.standard_normal()
        if rng.random() < ((df + x[0] ** 2) / (df + y * y)) ** ((df + 1) / 2):
            x[0] = y
        path[step, 0] = x[0]


def library_walk(df: float = 1.0) -> mhbench.Sampler:
    """For the Cauchy, with a generator of its own, as a wrapped library has. The twin samples another t."""
    inner = _of_each_chain(_heavy_walk, df).sample
    return mhbench.Sampler(
        lambda rng, *rest: inner(np.random.default_rng(rng.integers(2**32)), *rest), scaled=False
    )
