"""Samplers as people really write them: with hidden state, adaptation or a start of their own.

Each factory gives a right sampler of the standard normal, or its broken twin.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

import mhbench

Generator = np.random.Generator


def walk(rng: Generator, starts: np.ndarray, n_steps: int, shared: bool = False) -> np.ndarray:
    """A right random walk. With `shared`, all the chains use the same random numbers."""
    rows = 1 if shared else len(starts)
    steps = 2.4 * rng.standard_normal((n_steps, rows, 1))
    limits = -rng.exponential(size=(n_steps, rows, 1))
    x = starts
    path = []
    for step, limit in zip(steps, limits, strict=True):
        y = x + step
        x = np.where(limit < (x * x - y * y) / 2, y, x)
        path.append(x)
    return np.stack(path, axis=1)


def as_sampler(draws: Callable[[Generator, np.ndarray, int], np.ndarray]) -> mhbench.Sampler:
    return mhbench.Sampler(lambda rng, target, starts, n, scale: draws(rng, starts, n), scaled=False)


def own_start(place: float = 30.0, sd: float = 1.0) -> mhbench.Sampler:
    return as_sampler(lambda rng, starts, n: sd * walk(rng, np.full_like(starts, place), n))


def pseudo_marginal(keeps_estimate: bool = True) -> mhbench.Sampler:
    """The broken twin estimates the current point's density anew at each step."""

    def estimate(rng: Generator, x: np.ndarray) -> np.ndarray:
        noise = 0.8 + 0.4 * np.tanh(x)
        return -x * x / 2 + noise * rng.standard_normal(x.shape) - noise**2 / 2

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        x = starts
        log_p = estimate(rng, x)
        path = []
        for _ in range(n_steps):
            y = x + 2.4 * rng.standard_normal(x.shape)
            proposed = estimate(rng, y)
            current = log_p if keeps_estimate else estimate(rng, x)
            accepted = -rng.exponential(size=x.shape) < proposed - current
            x = np.where(accepted, y, x)
            log_p = np.where(accepted, proposed, log_p)
            path.append(x)
        return np.stack(path, axis=1)

    return as_sampler(sample)


def tempering(swap_power: float = 1.0) -> mhbench.Sampler:
    """With one hot replica. The broken twin raises the swap's ratio to another power."""
    beta = np.array([1, 0.15])

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        x = np.repeat(starts, 2, axis=1)
        path = []
        for _ in range(n_steps):
            y = x + 2.4 / np.sqrt(beta) * rng.standard_normal(x.shape)
            x = np.where(-rng.exponential(size=x.shape) < beta * (x * x - y * y) / 2, y, x)
            log_ratio = swap_power * (beta[0] - beta[1]) * (x[:, :1] ** 2 - x[:, 1:] ** 2) / 2
            x = np.where(-rng.exponential(size=starts.shape) < log_ratio, x[:, ::-1], x)
            path.append(x[:, :1])
        return np.stack(path, axis=1)

    return as_sampler(sample)


def adaptive(stops: bool = True) -> mhbench.Sampler:
    """A walk that lengthens its step after each acceptance. The broken twin never stops doing so."""

    def sample(
        rng: Generator, target: object, starts: np.ndarray, n_steps: int, scale: float, burn_in: int
    ) -> np.ndarray:
        x = starts
        size = np.full(x.shape, 2.4)
        path = []
        for step in range(n_steps):
            y = x + size * rng.standard_normal(x.shape)
            accepted = -rng.exponential(size=x.shape) < (x * x - y * y) / 2
            x = np.where(accepted, y, x)
            if step < burn_in or not stops:
                size = size * np.where(accepted, 1.5, 0.72)
            path.append(x)
        return np.stack(path, axis=1)

    return mhbench.Sampler(sample, scaled=False)


def unadjusted_langevin(step: float = 0.44) -> mhbench.Sampler:
    """Its variance is 1 / (1 − step²/4), which is 5.1% too large."""
    keep = 1 - step**2 / 2

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        noise = rng.standard_normal((len(starts), n_steps, 1))
        return signal.lfilter([step], [1, -keep], noise, axis=1, zi=keep * starts[:, None])[0]

    return as_sampler(sample)


def shuffled(autocorrelation_time: float = 3.0) -> mhbench.Sampler:
    """A right autoregression whose draws are shuffled, so that its ESS is overstated by that time."""
    rho = (autocorrelation_time - 1) / (autocorrelation_time + 1)

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        noise = rng.standard_normal((len(starts), n_steps, 1))
        path = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1, zi=rho * starts[:, None])[0]
        # Burn-in and the rest are shuffled apart, as they would be if the slip came after burn-in was
        # dropped.
        parts = np.split(path, [n_steps // 5], axis=1)
        return np.concatenate([rng.permuted(part, axis=1) for part in parts], axis=1)

    return as_sampler(sample)


def cauchy_walk(step: float, limit: float = np.inf) -> mhbench.Sampler:
    """A walk on a Cauchy target that draws its numbers in advance. Beyond `limit`, it rejects every
    candidate.
    """

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        steps = step * rng.standard_normal((n_steps, *starts.shape))
        uniforms = rng.random(steps.shape)
        x = starts
        path = []
        for move, uniform in zip(steps, uniforms, strict=True):
            y = x + move
            x = np.where((uniform < (1 + x * x) / (1 + y * y)) & (np.abs(y) < limit), y, x)
            path.append(x)
        return np.stack(path, axis=1)

    return as_sampler(sample)


def flips_every_coin() -> mhbench.Sampler:
    """For three fair coins. Each chain visits two of the eight states."""
    return as_sampler(lambda rng, starts, n: (starts[:, None] + np.arange(1, n + 1)[:, None]) % 2)


def positive_product() -> mhbench.Sampler:
    """For a normal in three dimensions. Every pair is independent, and the product is never negative."""

    def sample(rng: Generator, starts: np.ndarray, n_steps: int) -> np.ndarray:
        first, second, third = rng.standard_normal((3, len(starts), n_steps))
        return np.stack([first, second, np.copysign(third, first * second)], axis=2)

    return as_sampler(sample)


def coins() -> mhbench.Target:
    return mhbench.Target(
        lambda x: 0.0,
        3,
        discrete=True,
        support=(0, 1),
        draw=lambda rng, n: rng.integers(0, 2, (n, 3)),
        compile=False,
    )
