"""The Metropolis-Hastings kernel, and the kernels that are built from it.

Steps are cached by their parts, so that equal kernels share their compiled code.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.kernels.protocol import (
    Kernel,
    Points,
    Run,
    Setup,
    Step,
    accept,
    dim_of,
    evaluate,
    rng_of,
    tally_of,
)
from mhbench.native.cache import jitable

# (rng, x, y, state, row): fills y with a candidate, and returns log q(x|y) − log q(y|x). It is `jitable`.
Propose = Callable[..., float]
Rule = Callable[[float], float]


@jitable
def _log_rejection(log_ratio: float) -> float:
    return math.log(-math.expm1(log_ratio)) if log_ratio < 0 else -math.inf


@jitable
def metropolis_rule(log_u: float) -> float:
    """Accept with probability min(1, r), where r = p(y)·q(x|y) / (p(x)·q(y|x)).

    See Hastings (1970, doi:10.1093/biomet/57.1.97).
    """
    return log_u


@jitable
def barker_rule(log_u: float) -> float:
    """Accept with probability r/(1 + r)."""
    return log_u - _log_rejection(log_u)


RULES: dict[str, Rule] = {"metropolis": metropolis_rule, "barker": barker_rule}


@functools.cache
def for_each_row(propose: Propose) -> Step:
    @jitable
    def propose_all(run: Run, now: Points, state: tuple, active: np.ndarray) -> None:
        dim = dim_of(run)
        for row in range(active.size):
            if active[row]:
                x = now.x[row, :dim]
                y = run.trial.x[row, :dim]
                run.log_ratio[row] = propose(rng_of(run, row), x, y, state, row)

    return propose_all


@functools.cache
def metropolis_step(propose_all: Step, rule: Rule) -> Step:
    @jitable
    def step(run: Run, now: Points, state: tuple, active: np.ndarray) -> None:
        propose_all(run, now, state, active)
        evaluate(run, run.trial, active)
        for row in range(active.size):
            if active[row]:
                run.proposed[row] += 1
                accept(run, now, row, run.log_ratio[row], rule)

    return step


def metropolis(propose: Propose, state: tuple | Callable[[Setup], tuple], rule: str) -> Kernel:
    """Propose, evaluate, and accept or reject. A `state` that changes is given as a function of the setup."""
    init = state if callable(state) else lambda setup: state
    return Kernel(metropolis_step(for_each_row(propose), RULES[rule]), init)


class ScanState(NamedTuple):
    """The state of a proposal that updates one block of coordinates."""

    data: np.ndarray
    block: np.ndarray  # holds the number of the block


class _Scan(NamedTuple):
    inner: ScanState
    blocks: int


@functools.cache
def _scan_step(inner: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Scan, active: np.ndarray) -> None:
        for block in range(state.blocks):
            state.inner.block[0] = block
            inner(run, now, state.inner, active)

    return step


def scan(propose: Propose, data: np.ndarray, blocks: int, rule: str) -> Kernel:
    """Metropolis-within-Gibbs: one step updates each block of coordinates in turn."""
    block = ScanState(data, np.zeros(1, np.int64))
    return Kernel(_scan_step(metropolis(propose, block, rule).step), lambda setup: _Scan(block, blocks))


class _Delayed(NamedTuple):
    inner: tuple
    retrying: np.ndarray
    accepted_before: np.ndarray
    log_p_rejected: np.ndarray


@functools.cache
def _delayed_step(first: Step, retry_all: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Delayed, active: np.ndarray) -> None:
        retrying = state.retrying
        rejected = state.log_p_rejected
        for row in range(active.size):
            state.accepted_before[row] = run.accepted[row]
        first(run, now, state.inner, active)
        for row in range(active.size):
            retrying[row] = active[row] and state.accepted_before[row] == run.accepted[row]
            rejected[row] = run.trial.log_p[row]
        retry_all(run, now, state.inner, retrying)
        evaluate(run, run.trial, retrying)
        for row in range(active.size):
            if retrying[row]:
                # The reverse path must reject the first candidate too.
                reverse = _log_rejection(rejected[row] - run.trial.log_p[row])
                forward = _log_rejection(rejected[row] - now.log_p[row])
                accept(run, now, row, run.log_ratio[row] + reverse - forward, metropolis_rule)

    return step


def delayed(first: Kernel, retry: Propose) -> Kernel:
    """Delayed rejection (Tierney and Mira 1999), after a `first` kernel whose proposal is symmetric.

    `retry` finds the rejected candidate in y, and returns the log ratio of proposing it from either end.
    """
    return Kernel(
        _delayed_step(first.step, for_each_row(retry)),
        lambda setup: _Delayed(
            first.init(setup), np.zeros(setup.rows, np.int64), np.zeros(setup.rows), np.zeros(setup.rows)
        ),
    )


@functools.cache
def _adapted_step(inner: Step, learn: Callable[..., None]) -> Step:
    @jitable
    def step(run: Run, now: Points, state: tuple, active: np.ndarray) -> None:
        inner(run, now, state, active)
        tally = tally_of(run)
        if tally.step < tally.burn_in:
            for row in range(active.size):
                if active[row]:
                    learn(now.x[row], run.log_ratio[row], tally.step, state, row)

    return step


def adapted(kernel: Kernel, learn: Callable[..., None]) -> Kernel:
    """After each step of burn-in, `learn(x, log acceptance ratio, step, state, row)` tunes the state."""
    return dataclasses.replace(kernel, step=_adapted_step(kernel.step, learn), adapts=True)
