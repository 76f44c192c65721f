"""What gradient kernels share: the density and its gradient on the unconstrained scale.

A coordinate x with one bound is bound ± exp(u), and one with two is a logistic function of u. The density of
u includes the Jacobian. Draws are always stored as x.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.kernels.gradient import RELATIVE_STEP, UserGradient
from mhbench.kernels.protocol import Points, Run, Setup, call, decide, evaluate, note_evaluations, tally_of
from mhbench.native.blocks import blocks_of, clear_padding, copy_row, full, has_nan, load, padded, store
from mhbench.native.cache import jitable
from mhbench.native.callbacks import new_request

_WITH_DENSITY, _APART, _BY_DIFFERENCES = range(3)
_NEAREST_TO_BOUND = 1e-12


class Position(NamedTuple):
    """Rows are padded with zeros to whole blocks."""

    u: np.ndarray
    gradient: np.ndarray
    log_q: np.ndarray  # the log density of u


class Space(NamedTuple):
    current: Position
    current_x: np.ndarray  # shows when another kernel has moved the chain
    trial: Position
    trial_x: np.ndarray  # padded too; its log density is in `run.trial`
    lower: np.ndarray
    upper: np.ndarray
    bounded: np.ndarray  # the coordinates that have a bound
    source: int  # of the gradient
    callback: int
    request: int
    inside: np.ndarray  # the rows that are being evaluated
    stale: np.ndarray
    workspace: np.ndarray


def new_position(rows: int, dim: int) -> Position:
    return Position(padded(rows, dim), padded(rows, dim), np.zeros(rows))


def new_space(setup: Setup) -> Space:
    density = setup.density
    rows = setup.rows
    dim = setup.density.dim
    density.tolerates_overflow = True
    trial = new_position(rows, dim)
    current_x = np.full((rows, dim), math.nan)
    source = _BY_DIFFERENCES
    link = (0, 0)
    if density.gradient and density.formula and density.formula.gradient:
        request = new_request(rows, dim, density.data, gradients=trial.gradient)
        source = _WITH_DENSITY
        link = setup.link_density(density.formula.gradient_callback(dim), request)
    elif density.gradient:
        given = UserGradient(density, setup.interpret)
        source = _APART
        link = setup.link(given.callback, new_request(rows, dim, given.scratch, gradients=trial.gradient))
        setup.fallbacks += given.fallbacks
        setup.checks.append(lambda: given.check_agreement(current_x))
    bounded = np.flatnonzero(np.isfinite([density.lower, density.upper]).any(axis=0)).astype(np.uint64)
    masks = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    return Space(
        new_position(rows, dim),
        current_x,
        trial,
        padded(rows, dim),
        density.lower,
        density.upper,
        bounded,
        source,
        *link,
        *masks,
        np.zeros(rows),
    )


@jitable
def _constrain(u: float, lower: float, upper: float) -> float:
    if lower == -math.inf:
        return u if upper == math.inf else upper - math.exp(u)
    return lower + (math.exp(u) if upper == math.inf else (upper - lower) / (1 + math.exp(-u)))


@jitable
def _unconstrain(x: float, lower: float, upper: float) -> float:
    below = x - lower if x > lower else _NEAREST_TO_BOUND * (1 + abs(x))
    above = upper - x if x < upper else _NEAREST_TO_BOUND * (1 + abs(x))
    if lower == -math.inf:
        return x if upper == math.inf else math.log(above)
    return math.log(below if upper == math.inf else below / above)


@jitable
def _jacobian(x: float, lower: float, upper: float) -> tuple[float, float]:
    """dx/du, and the derivative of its logarithm with respect to u."""
    if lower == -math.inf:
        return (1.0, 0.0) if upper == math.inf else (x - upper, 1.0)
    if upper == math.inf:
        return x - lower, 1.0
    share = (x - lower) / (upper - lower)
    return share * (upper - x), 1 - 2 * share


@jitable
def _differences(run: Run, space: Space) -> None:
    x = space.trial_x
    gradient = space.trial.gradient
    inside = space.inside
    for j in range(space.lower.size):
        for side in (1, -1):
            for row in range(inside.size):
                if inside[row]:
                    centre = _constrain(space.trial.u[row, j], space.lower[j], space.upper[j])
                    width = RELATIVE_STEP * min(
                        1 + abs(centre), centre - space.lower[j], space.upper[j] - centre
                    )
                    x[row, j] = centre + side * width
            evaluate(run, Points(x, space.workspace), inside)
            for row in range(inside.size):
                if inside[row]:
                    centre = _constrain(space.trial.u[row, j], space.lower[j], space.upper[j])
                    term = space.workspace[row] / run.beta[row] / (2 * (x[row, j] - centre))
                    gradient[row, j] = term + (gradient[row, j] if side < 0 else 0.0)
                    x[row, j] = centre


@jitable
def _is_finite(values: np.ndarray, row: int) -> bool:
    zeros = full(0.0)
    for block in blocks_of(values):
        zeros = zeros * load(values, row, block)
    return not has_nan(zeros)


@jitable
def constrain_row(space: Space, u: np.ndarray, row: int) -> bool:
    """Put the point x of this u in `space.trial_x`, and say whether it is finite and within the bounds."""
    x = space.trial_x
    zeros = full(0.0)
    is_inside = True
    for block in blocks_of(u):
        values = load(u, row, block)
        store(x, row, block, values)
        zeros = zeros * values
    for k in range(space.bounded.size):
        j = space.bounded[k]
        x[row, j] = _constrain(u[row, j], space.lower[j], space.upper[j])
        is_inside &= space.lower[j] < x[row, j] < space.upper[j]
    return is_inside and not has_nan(zeros)


@jitable
def evaluate_trial(run: Run, space: Space, active: np.ndarray, checks_gradient: bool = True) -> None:
    """From `space.trial.u`, fill in the rest of that position, its x and its log density.

    Where anything is not finite the density is taken as zero, and the gradient too.
    """
    trial = space.trial
    x = space.trial_x
    log_p = run.trial.log_p
    inside = space.inside
    for row in range(active.size):
        inside[row] = active[row] != 0 and constrain_row(space, trial.u, row)
    together = space.source == _WITH_DENSITY
    call(
        run,
        space.callback if together else run.density,
        space.request if together else run.request,
        x,
        log_p,
        inside,
    )
    note_evaluations(run, Points(x, log_p), inside)
    if not together:
        for row in range(active.size):
            inside[row] &= log_p[row] > -math.inf
        if space.source == _APART:
            call(run, space.callback, space.request, x, space.workspace, inside)
        else:
            _differences(run, space)
    count = 0
    for row in range(active.size):
        if not active[row]:
            continue
        count += inside[row]
        log_q = log_p[row]
        gradient = trial.gradient
        is_usable = inside[row] != 0 and (not checks_gradient or _is_finite(gradient, row))
        if row >= run.chains:
            for block in blocks_of(gradient):
                store(gradient, row, block, load(gradient, row, block) * full(run.beta[row]))
        for k in range(space.bounded.size):
            j = space.bounded[k]
            slope, curvature = _jacobian(x[row, j], space.lower[j], space.upper[j])
            gradient[row, j] = gradient[row, j] * slope + curvature
            log_q += trial.u[row, j] if space.upper[j] - space.lower[j] == math.inf else math.log(abs(slope))
        trial.log_q[row] = log_q
        if not (is_usable and math.isfinite(log_q)):
            trial.log_q[row] = log_p[row] = -math.inf
            for block in blocks_of(gradient):
                store(gradient, row, block, full(0.0))
    tally_of(run).n_gradients += count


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
            moved += now.x[row, j] != space.current_x[row, j]
        space.stale[row] = active[row] and moved > 0
        count += space.stale[row]
        if space.stale[row]:
            clear_padding(space.trial.u, row)
            for j in range(dim):
                space.current_x[row, j] = now.x[row, j]
                space.trial.u[row, j] = _unconstrain(now.x[row, j], space.lower[j], space.upper[j])
    if count:
        evaluate_trial(run, space, space.stale)
        for row in range(active.size):
            if space.stale[row]:
                copy_position(space.trial, space.current, row)


@jitable
def move_to_trial_x(now: Points, space: Space, row: int) -> None:
    for j in range(space.lower.size):
        now.x[row, j] = space.current_x[row, j] = space.trial_x[row, j]


@jitable
def accept_trial(
    run: Run, now: Points, space: Space, row: int, log_hastings: float, rule: Callable[[float], float]
) -> None:
    """`log_hastings` is on the unconstrained scale."""
    log_jacobians = space.trial.log_q[row] - run.trial.log_p[row] - space.current.log_q[row] + now.log_p[row]
    run.proposed[row] += 1
    if decide(run, now, row, log_hastings + log_jacobians, rule):
        copy_position(space.trial, space.current, row)
        move_to_trial_x(now, space, row)
