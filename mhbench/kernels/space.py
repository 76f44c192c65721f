"""What gradient kernels share: positions, each with the density and the gradient there."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.kernels.links import GradientLink, gradient_link, is_inside
from mhbench.kernels.protocol import Points, Run, Setup, call, decide, note_evaluations, tally_of
from mhbench.native.blocks import blocks_of, clear_padding, copy_row, full, has_nan, load, padded, store
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST
from mhbench.native.pointers import record_at


class Position(NamedTuple):
    """Rows are padded with zeros to whole blocks."""

    u: np.ndarray
    gradient: np.ndarray
    log_q: np.ndarray  # the log density, or −∞ where the gradient is not finite


class Space(NamedTuple):
    current: Position
    trial: Position
    lower: np.ndarray
    upper: np.ndarray
    is_bounded: bool
    link: GradientLink
    inside: np.ndarray  # the rows that are being evaluated
    stale: np.ndarray


def new_position(rows: int, dim: int) -> Position:
    return Position(padded(rows, dim), padded(rows, dim), np.zeros(rows))


def new_space(setup: Setup) -> Space:
    rows = setup.rows
    dim = setup.density.dim
    lower, upper = setup.view.lower, setup.view.upper
    current = new_position(rows, dim)
    current.u[:, :dim] = math.nan  # so that the first step catches up
    return Space(
        current,
        new_position(rows, dim),
        lower,
        upper,
        bool(np.isfinite([lower, upper]).any()),
        gradient_link(setup, rows),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int64),
    )


@jitable
def _is_finite(values: np.ndarray, row: int) -> bool:
    zeros = full(0.0)
    for block in blocks_of(values):
        zeros = zeros * load(values, row, block)
    return not has_nan(zeros)


@jitable
def evaluate_trial(run: Run, space: Space, active: np.ndarray, checks_gradient: bool = True) -> None:
    """From `space.trial.u`, fill in the rest of that position, and its log density in `run.trial`.

    Where anything is not finite the density is taken as zero, and the gradient too.
    """
    trial = space.trial
    gradient = trial.gradient
    log_p = run.trial.log_p
    inside = space.inside
    for row in range(active.size):
        inside[row] = active[row] != 0 and _is_finite(trial.u, row)
        if space.is_bounded and inside[row]:
            inside[row] = is_inside(trial.u[row], space.lower, space.upper, space.lower.size)
    record_at(space.link.request, REQUEST).gradients = gradient.ctypes.data
    call(run, space.link.callback, space.link.request, trial.u, log_p, inside)
    note_evaluations(run, Points(trial.u, log_p), inside)
    count = 0
    for row in range(active.size):
        if not active[row]:
            continue
        has_gradient = inside[row] != 0 and log_p[row] > -math.inf
        count += has_gradient
        if row >= run.chains:
            for block in blocks_of(gradient):
                store(gradient, row, block, load(gradient, row, block) * full(run.beta[row]))
        if not (has_gradient and (not checks_gradient or _is_finite(gradient, row))):
            log_p[row] = -math.inf
            for block in blocks_of(gradient):
                store(gradient, row, block, full(0.0))
        trial.log_q[row] = log_p[row]
    tally_of(run).n_gradients += count
    tally_of(run).n_evaluations += count * space.link.extra_cost


@jitable
def copy_position(source: Position, destination: Position, row: int) -> None:
    copy_row(source.u, destination.u, row)
    copy_row(source.gradient, destination.gradient, row)
    destination.log_q[row] = source.log_q[row]


@jitable
def catch_up(run: Run, now: Points, space: Space, active: np.ndarray) -> None:
    """Make `space.current` that of `now`, as it is not at the start, or after another kernel's move."""
    count = 0
    dim = space.lower.size
    for row in range(active.size):
        moved = 0
        for j in range(dim):
            moved += now.x[row, j] != space.current.u[row, j]
        space.stale[row] = active[row] and moved > 0
        count += space.stale[row]
        if space.stale[row]:
            clear_padding(space.trial.u, row)
            for j in range(dim):
                space.trial.u[row, j] = now.x[row, j]
    if count:
        evaluate_trial(run, space, space.stale)
        for row in range(active.size):
            if space.stale[row]:
                copy_position(space.trial, space.current, row)


@jitable
def move_to_current(now: Points, space: Space, row: int) -> None:
    for j in range(space.lower.size):
        now.x[row, j] = space.current.u[row, j]


@jitable
def accept_trial(
    run: Run, now: Points, space: Space, row: int, log_hastings: float, rule: Callable[[float], float]
) -> None:
    # The density that came with the gradient is the one that counts, where the two differ.
    correction = now.log_p[row] - space.current.log_q[row]
    run.proposed[row] += 1
    if decide(run, now, row, log_hastings + (correction if math.isfinite(now.log_p[row]) else 0.0), rule):
        copy_position(space.trial, space.current, row)
        move_to_current(now, space, row)
