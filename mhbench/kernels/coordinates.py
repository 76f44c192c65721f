"""A change of coordinates between the target and any kernel, which sees only a density and its gradient.

The kernel moves z. First u = centre + factor·z, if there is a `Shape`. Then a coordinate x with one bound is
bound ± exp(u), and one with two is a logistic function of u. The density of z includes the Jacobian. Outside
the kernel, states are always x.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from mhbench.kernels.links import density_link
from mhbench.kernels.protocol import Coordinates, Kernel, Link, Points, Run, Setup, Step, View
from mhbench.model.shape import Learnt, Shape
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, addresses, forward, new_request, own_callback, record_of, row_at
from mhbench.native.pointers import pointer_to, record_at

_NEAREST_TO_BOUND = 1e-12
# `columns` are those that are stored of a factor: all of them, 1 for a diagonal, or 0 if there is no shape.
# `powers` are those to which each row raises the Jacobian, before tempering raises the whole to its beta.
_MAP = record_of("dim lower upper bounded n_bounded centre factor columns shapes powers")
_PARTS = record_of("map callback request inside points gradients log_jacobians")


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


def shifted(x: np.ndarray, shifts: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A state, moved on the unconstrained scale."""
    u = np.array(list(map(_unconstrain, x, lower, upper)))
    return np.array(list(map(_constrain, u + shifts, lower, upper)))


@jitable
def _apply_shape(map_: np.record, row: int, z: np.ndarray, u: np.ndarray) -> None:
    dim = map_.dim
    own = row % map_.shapes
    centre = row_at(map_.centre, own, dim)
    factor = row_at(map_.factor, own, dim * map_.columns)
    for i in range(dim):
        if map_.columns == 1:
            u[i] = centre[i] + factor[i] * z[i]
        else:
            total = centre[i]
            for j in range(i + 1):
                total += factor[i * dim + j] * z[j]
            u[i] = total


@jitable
def _to_target(map_: np.record, row: int, z: np.ndarray, x: np.ndarray) -> float:
    """Fill x, and return the Jacobian's term. It is NaN if x is not finite, or has rounded to a bound."""
    dim = map_.dim
    lower = row_at(map_.lower, 0, dim)
    upper = row_at(map_.upper, 0, dim)
    if map_.columns:
        _apply_shape(map_, row, z, x)
    else:
        for i in range(dim):
            x[i] = z[i]
    is_finite = True
    for i in range(dim):
        is_finite &= math.isfinite(x[i])
    if not is_finite:
        return math.nan
    log_jacobian = 0.0
    bounded = pointer_to(map_.bounded, np.int64)
    for k in range(map_.n_bounded):
        i = bounded[k]
        u = x[i]
        x[i] = _constrain(u, lower[i], upper[i])
        if not lower[i] < x[i] < upper[i]:
            return math.nan
        if upper[i] - lower[i] < math.inf:
            log_jacobian += math.log(_jacobian(x[i], lower[i], upper[i])[0])
        else:
            log_jacobian += u
    return log_jacobian * row_at(map_.powers, row, 1)[0]


@jitable
def _from_target(map_: np.record, row: int, x: np.ndarray, z: np.ndarray) -> None:
    dim = map_.dim
    lower = row_at(map_.lower, 0, dim)
    upper = row_at(map_.upper, 0, dim)
    own = row % map_.shapes
    centre = row_at(map_.centre, own, dim)
    factor = row_at(map_.factor, own, dim * map_.columns)
    for i in range(dim):
        u = _unconstrain(x[i], lower[i], upper[i])
        if map_.columns == 1:
            u = (u - centre[i]) / factor[i]
        elif map_.columns:
            u -= centre[i]
            for j in range(i):
                u -= factor[i * dim + j] * z[j]
            u /= factor[i * dim + i]
        z[i] = u


@jitable
def _pull_back(map_: np.record, row: int, x: np.ndarray, of_x: np.ndarray, of_z: np.ndarray) -> None:
    """The gradient with respect to z, by the chain rule."""
    dim = map_.dim
    lower = row_at(map_.lower, 0, dim)
    upper = row_at(map_.upper, 0, dim)
    bounded = pointer_to(map_.bounded, np.int64)
    for i in range(dim):
        of_z[i] = of_x[i]
    for k in range(map_.n_bounded):
        i = bounded[k]
        slope, curvature = _jacobian(x[i], lower[i], upper[i])
        of_z[i] = of_x[i] * slope + curvature * row_at(map_.powers, row, 1)[0]
    if not map_.columns:
        return
    factor = row_at(map_.factor, row % map_.shapes, dim * map_.columns)
    for i in range(dim):
        of_u = of_z[i]
        if map_.columns == 1:
            of_z[i] = of_u * factor[i]
        else:
            of_z[i] = 0.0
            for j in range(i + 1):
                of_z[j] += factor[i * dim + j] * of_u


def _transformed(address: int) -> None:
    """The density of z, and its gradient if the request has room for one."""
    request = record_at(address, REQUEST)
    parts = record_at(request.data, _PARTS)
    map_ = record_at(parts.map, _MAP)
    dim = request.dim
    active = pointer_to(request.active, np.int64)
    inside = pointer_to(parts.inside, np.int64)
    log_p = pointer_to(request.log_values, np.float64)
    log_jacobians = pointer_to(parts.log_jacobians, np.float64)
    for row in range(request.rows):
        inside[row] = 0
        if active[row]:
            z = row_at(request.points, row, request.width)
            log_jacobians[row] = _to_target(map_, request.first_row + row, z, row_at(parts.points, row, dim))
            inside[row] = not math.isnan(log_jacobians[row])
            log_p[row] = -math.inf
    if not forward(
        parts.callback,
        parts.request,
        request,
        parts.points,
        dim,
        request.log_values,
        parts.inside,
        parts.gradients,
    ):
        return
    for row in range(request.rows):
        if inside[row]:
            log_p[row] += log_jacobians[row]
            if request.gradients:
                x = row_at(parts.points, row, dim)
                of_z = row_at(request.gradients, row, request.width)
                _pull_back(map_, request.first_row + row, x, row_at(parts.gradients, row, dim), of_z)
    request.done = 1


class Transformed(NamedTuple):
    """The state of a kernel that moves in other coordinates."""

    inner: tuple
    map: int  # 0 if the coordinates are the target's own
    callback: int
    request: int
    now: Points  # as the kernel sees it
    last_z: np.ndarray  # shows when the kernel has moved the chain
    last_x: np.ndarray  # ... and when another has, or when NaN that the map has changed


@jitable
def _enter(run: Run, now: Points, state: Transformed, active: np.ndarray) -> None:
    map_ = record_at(state.map, _MAP)
    for row in range(active.size):
        is_stale = False
        for j in range(map_.dim if active[row] else 0):
            is_stale |= now.x[row, j] != state.last_x[row, j]
        if is_stale:
            _from_target(map_, row, now.x[row], state.now.x[row])
            log_jacobian = run.beta[row] * _to_target(map_, row, state.now.x[row], state.last_x[row])
            # A start that rounds to a bound has no density here, and takes the first candidate that has one.
            state.now.log_p[row] = -math.inf if math.isnan(log_jacobian) else now.log_p[row] + log_jacobian
            for j in range(map_.dim):
                state.last_x[row, j] = now.x[row, j]
                state.last_z[row, j] = state.now.x[row, j]


@jitable
def _leave(run: Run, now: Points, state: Transformed, active: np.ndarray) -> None:
    map_ = record_at(state.map, _MAP)
    for row in range(active.size):
        has_moved = False
        for j in range(map_.dim if active[row] else 0):
            has_moved |= state.now.x[row, j] != state.last_z[row, j]
        if has_moved:
            log_jacobian = run.beta[row] * _to_target(map_, row, state.now.x[row], now.x[row])
            now.log_p[row] = state.now.log_p[row] - log_jacobian
            for j in range(map_.dim):
                state.last_x[row, j] = now.x[row, j]
                state.last_z[row, j] = state.now.x[row, j]


@functools.cache
def _transformed_step(inner: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: Transformed, active: np.ndarray) -> None:
        if state.map:
            _enter(run, now, state, active)
        seen = Run(
            run.streams,
            state.callback if state.map else run.density,
            state.request if state.map else run.request,
            run.tally,
            run.trial,
            run.log_ratio,
            run.log_u,
            run.proposed,
            run.accepted,
            run.chains,
            run.beta,
            run.known_dim,
        )
        inner(seen, state.now if state.map else now, state.inner, active)
        if state.map:
            _leave(run, now, state, active)

    return step


def _map_for(setup: Setup, tempers_inside: bool) -> tuple[np.ndarray, View] | None:
    """The record of the map, and what a kernel sees through it; None if it would change nothing."""
    unconstrained, shape = setup.coordinates
    dim = setup.density.dim
    is_bounded = np.isfinite([setup.view.lower, setup.view.upper]).any()
    if shape is None and not (unconstrained and is_bounded):
        return None
    whole_line = np.full(dim, -math.inf), np.full(dim, math.inf)
    lower, upper = (setup.view.lower, setup.view.upper) if unconstrained else whole_line
    centre, factor = shape or Shape.standard(1, dim, False)
    columns = 0 if shape is None else factor[0].size // dim
    arrays = {"lower": lower, "upper": upper, "centre": centre, "factor": factor}
    # Replicas that swap outside these coordinates must all have the target's own Jacobian.
    arrays["powers"] = np.ones(setup.rows) if tempers_inside else 1 / setup.beta
    bounded = arrays["bounded"] = np.flatnonzero(np.isfinite([lower, upper]).any(axis=0)).astype(np.int64)
    map_ = addresses(_MAP, dim=dim, n_bounded=bounded.size, columns=columns, shapes=len(centre), **arrays)
    setup.held += [map_, arrays]

    def through(link: Link, rows: int) -> Link:
        own: dict[str, np.ndarray] = {"points": np.zeros((rows, dim)), "gradients": np.zeros((rows, dim))}
        own |= {"inside": np.zeros(rows, np.int64), "log_jacobians": np.zeros(rows)}
        parts = addresses(_PARTS, map=map_, callback=link[0], request=link[1], **own)
        setup.held += [parts, own]
        return setup.link(own_callback(_transformed), new_request(rows, dim, parts))

    return map_, View(*whole_line, through, is_standardised=shape is not None)


def in_coordinates(kernel: Kernel) -> Kernel:
    """The kernel, moving in the coordinates that its setup names. A part of it then sees no bounds."""
    if kernel.changes_coordinates:
        return kernel

    def init(setup: Setup) -> Transformed:
        shape = (setup.rows, setup.density.dim)
        address = 0
        link = (0, 0)
        if found := _map_for(setup, tempers_inside=len(kernel.temperatures) > 1):
            map_, view = found
            address = map_.ctypes.data
            setup = dataclasses.replace(setup, view=view, coordinates=Coordinates())
            link = density_link(setup, setup.rows)
        now = Points(np.zeros(shape), np.zeros(setup.rows))
        return Transformed(kernel.init(setup), address, *link, now, np.zeros(shape), np.full(shape, math.nan))

    def learnt(state: Transformed) -> Learnt | None:
        found = kernel.learnt(state.inner)
        return found and found._replace(is_unconstrained=True)

    return dataclasses.replace(
        kernel,
        step=_transformed_step(kernel.step),
        init=init,
        is_small=False,
        changes_coordinates=True,
        learnt=learnt,
    )
