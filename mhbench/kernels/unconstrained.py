"""What gradient kernels share: the density and its gradient on the unconstrained scale.

A coordinate x with one bound is bound ± exp(u), and one with two is a logistic function of u. The density of
u includes the Jacobian. Draws are always stored as x.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.kernels.gradient import RELATIVE_STEP, UserGradient
from mhbench.kernels.protocol import Points, Run, Setup, accept, call, evaluate, note_evaluations, tally_of
from mhbench.native.cache import jitable, summing
from mhbench.native.callbacks import new_request

_WITH_DENSITY, _APART, _BY_DIFFERENCES = range(3)
_NEAREST_TO_BOUND = 1e-12


class Position(NamedTuple):
    u: np.ndarray
    gradient: np.ndarray
    log_q: np.ndarray  # the log density of u


class Space(NamedTuple):
    current: Position
    current_x: np.ndarray  # shows when another kernel has moved the chain
    trial: Position  # goes with `run.trial`
    all_gradients: np.ndarray  # those of `trial`, as one row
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
    return Position(np.zeros((rows, dim)), np.zeros((rows, dim)), np.zeros(rows))


def new_space(setup: Setup) -> Space:
    density, rows, dim = setup.density, setup.rows, setup.density.dim
    density.tolerates_overflow = True
    trial, current_x = new_position(rows, dim), np.full((rows, dim), math.nan)
    source, link = _BY_DIFFERENCES, (0, 0)
    if density.gradient and density.formula and density.formula.gradient:
        request = new_request(rows, dim, density.data, gradients=trial.gradient)
        source, link = _WITH_DENSITY, setup.link(density.formula.gradient_callback(dim), request)
    elif density.gradient:
        given = UserGradient(density, setup.interpret)
        source, link = (
            _APART,
            setup.link(given.callback, new_request(rows, dim, given.scratch, gradients=trial.gradient)),
        )
        setup.notes.append(given.note)
        setup.checks.append(lambda: given.check_agreement(current_x))
    bounded = np.flatnonzero(np.isfinite([density.lower, density.upper]).any(axis=0))
    masks = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    return Space(
        new_position(rows, dim),
        current_x,
        trial,
        trial.gradient.ravel(),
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
    x, gradient, inside = run.trial.x, space.trial.gradient, space.inside
    for j in range(x.shape[1]):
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


@summing
def _is_finite(values: np.ndarray) -> bool:
    total = 0.0
    for j in range(values.size):
        total += 0 * values[j]
    return total == 0


@jitable
def evaluate_trial(run: Run, space: Space, active: np.ndarray) -> None:
    """From `space.trial.u`, fill in the rest of that position, and `run.trial`.

    Where anything is not finite the density is taken as zero, and the gradient too.
    """
    trial, x, inside, dim = space.trial, run.trial.x, space.inside, space.lower.size
    for row in range(active.size):
        inside[row] = active[row]
        if active[row]:
            u, point, overflows = trial.u[row], x[row], 0
            for j in range(dim):
                point[j] = u[j]
                overflows += not abs(u[j]) < math.inf
            for j in space.bounded:
                point[j] = _constrain(u[j], space.lower[j], space.upper[j])
                overflows += not space.lower[j] < point[j] < space.upper[j]
            inside[row] = overflows == 0
    if space.source == _WITH_DENSITY:
        call(run, space.callback, space.request, x, run.trial.log_p, inside)
        note_evaluations(run, run.trial, inside)
    else:
        evaluate(run, run.trial, inside)
        for row in range(active.size):
            inside[row] &= run.trial.log_p[row] > -math.inf
        if space.source == _APART:
            call(run, space.callback, space.request, x, space.workspace, inside)
        else:
            _differences(run, space)
    any_overflows = not _is_finite(space.all_gradients)
    for row in range(active.size):
        if not active[row]:
            continue
        tally_of(run).n_gradients += inside[row]
        log_q, gradient = run.trial.log_p[row], trial.gradient[row]
        for j in range(dim if row >= run.chains else 0):
            gradient[j] *= run.beta[row]
        overflows = any_overflows and not _is_finite(gradient)
        for j in space.bounded:
            slope, curvature = _jacobian(x[row, j], space.lower[j], space.upper[j])
            gradient[j] = gradient[j] * slope + curvature
            log_q += trial.u[row, j] if space.upper[j] - space.lower[j] == math.inf else math.log(abs(slope))
        trial.log_q[row] = log_q
        if overflows or not (inside[row] and math.isfinite(log_q)):
            trial.log_q[row] = run.trial.log_p[row] = -math.inf
            for j in range(dim):
                trial.gradient[row, j] = 0.0


@jitable
def copy_row(source: np.ndarray, destination: np.ndarray, row: int) -> None:
    old, new = source[row], destination[row]
    for j in range(old.size):
        new[j] = old[j]


@jitable
def copy_position(source: Position, destination: Position, row: int) -> None:
    copy_row(source.u, destination.u, row)
    copy_row(source.gradient, destination.gradient, row)
    destination.log_q[row] = source.log_q[row]


@jitable
def catch_up(run: Run, now: Points, space: Space, active: np.ndarray) -> None:
    """Make `space.current` that of `now`, as it is not at the start, or after another kernel's move."""
    count, dim = 0, space.lower.size
    for row in range(active.size):
        moved = 0
        for j in range(dim):
            moved += now.x[row, j] != space.current_x[row, j]
        space.stale[row] = active[row] and moved > 0
        count += space.stale[row]
        for j in range(dim if space.stale[row] else 0):
            space.trial.u[row, j] = _unconstrain(now.x[row, j], space.lower[j], space.upper[j])
    if count:
        evaluate_trial(run, space, space.stale)
        for row in range(active.size):
            if space.stale[row]:
                copy_position(space.trial, space.current, row)
                copy_row(now.x, space.current_x, row)


@jitable
def accept_trial(
    run: Run, now: Points, space: Space, row: int, log_hastings: float, rule: Callable[[float], float]
) -> None:
    """`log_hastings` is on the unconstrained scale."""
    log_jacobians = space.trial.log_q[row] - run.trial.log_p[row] - space.current.log_q[row] + now.log_p[row]
    run.proposed[row] += 1
    if accept(run, now, row, log_hastings + log_jacobians, rule):
        copy_position(space.trial, space.current, row)
        copy_row(now.x, space.current_x, row)
