"""Kernels made of any others: mixtures, cycles and parallel tempering."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.kernels.protocol import Kernel, Points, Run, Setup, Step, rng_of, tally_of
from mhbench.native import variates
from mhbench.native.cache import jitable


class _Pair(NamedTuple):
    first: tuple
    second: tuple
    share: float  # of the first, in a mixture
    chosen: np.ndarray


@functools.cache
def _cycle_step(first: Step, second: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Pair, active: np.ndarray) -> None:
        first(run, now, state.first, active)
        second(run, now, state.second, active)

    return step


@functools.cache
def _mixture_step(first: Step, second: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Pair, active: np.ndarray) -> None:
        for row in range(active.size):
            state.chosen[row] = active[row] and variates.uniform(rng_of(run, row)) < state.share
        first(run, now, state.first, state.chosen)
        for row in range(active.size):
            state.chosen[row] = active[row] - state.chosen[row]
        second(run, now, state.second, state.chosen)

    return step


def _paired(step: Step, first: Kernel, second: Kernel, share: float) -> Kernel:
    def init(setup: Setup) -> _Pair:
        return _Pair(first.init(setup), second.init(setup), share, np.zeros(setup.rows, np.int64))

    return Kernel(step, init, adapts=first.adapts or second.adapts, is_small=False)


def cycle(kernels: list[Kernel]) -> Kernel:
    """One step applies each kernel in turn."""
    return functools.reduce(
        lambda first, second: _paired(_cycle_step(first.step, second.step), first, second, 1.0), kernels
    )


def mixture(kernels: list[Kernel], weights: list[float]) -> Kernel:
    """One step applies one kernel, drawn with probability in proportion to its weight."""
    first, *others = kernels
    if not others:
        return first
    rest = mixture(others, weights[1:])
    return _paired(_mixture_step(first.step, rest.step), first, rest, weights[0] / sum(weights))


@jitable
def log_swap_ratio(cold_beta: float, hot_beta: float, cold_log_p: float, hot_log_p: float) -> float:
    """The log densities are the target's own, untempered."""
    return (cold_beta - hot_beta) * (hot_log_p - cold_log_p)


@functools.cache
def _tempered_step(inner: Step, log_ratio: Callable[..., float]) -> Step:
    @jitable
    def step(run: Run, now: Points, state: tuple, active: np.ndarray) -> None:
        inner(run, now, state, active)
        beta = run.beta
        chains = run.chains
        for cold in range(active.size - chains):
            # Even and odd neighbours take turns, which carries states up and down fastest (Syed et al. 2022).
            if (cold // chains + tally_of(run).step) % 2:
                continue
            hot = cold + chains
            cold_log_p = now.log_p[cold] / beta[cold]
            hot_log_p = now.log_p[hot] / beta[hot]
            if log_ratio(beta[cold], beta[hot], cold_log_p, hot_log_p) > -variates.exponential(
                rng_of(run, cold)
            ):
                now.log_p[cold] = hot_log_p * beta[cold]
                now.log_p[hot] = cold_log_p * beta[hot]
                for j in range(now.x.shape[1]):
                    now.x[cold, j], now.x[hot, j] = now.x[hot, j], now.x[cold, j]

    return step


def tempered(
    kernel: Kernel, temperatures: tuple[float, ...], log_ratio: Callable[..., float] = log_swap_ratio
) -> Kernel:
    """Each chain has a replica on p^(1/T) for each temperature T, and neighbours offer to swap states."""
    return Kernel(
        _tempered_step(kernel.step, log_ratio),
        kernel.init,
        adapts=kernel.adapts,
        is_small=False,
        temperatures=temperatures,
        learnt=kernel.learnt,
    )
