"""Links a kernel to the density that it sees, alone or with its gradient.

However the gradient is found, one call gives both: from a formula, from a user's function, or by differences.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba.core.ccallback import CFunc

from mhbench.kernels.gradient import RELATIVE_STEP, UserGradient
from mhbench.kernels.protocol import Link, Setup
from mhbench.native.cache import jitable
from mhbench.native.callbacks import (
    REQUEST,
    Call,
    addresses,
    forward,
    new_request,
    own_callback,
    record_of,
    row_at,
)
from mhbench.native.pointers import pointer_to, record_at

_PARTS = record_of("density density_request gradient gradient_request lower upper usable points values")


class GradientLink(NamedTuple):
    callback: int
    request: int
    extra_cost: int  # the evaluations that a gradient takes beside that of its own point


@jitable
def _evaluate(request: np.record, parts: np.record) -> bool:
    """Fill in the log densities, and mark the rows at which a gradient makes sense, with their points."""
    if not forward(
        parts.density,
        parts.density_request,
        request,
        request.points,
        request.width,
        request.log_values,
        request.active,
        0,
    ):
        return False
    active = pointer_to(request.active, np.int64)
    usable = pointer_to(parts.usable, np.int64)
    log_p = pointer_to(request.log_values, np.float64)
    for row in range(request.rows):
        usable[row] = active[row] != 0 and math.isfinite(log_p[row])
        if usable[row]:
            x = row_at(request.points, row, request.width)
            copy = row_at(parts.points, row, request.dim)
            for j in range(request.dim):
                copy[j] = x[j]
    return True


def _apart(address: int) -> None:
    request = record_at(address, REQUEST)
    parts = record_at(request.data, _PARTS)
    request.done = _evaluate(request, parts) and forward(
        parts.gradient,
        parts.gradient_request,
        request,
        request.points,
        request.width,
        parts.values,
        parts.usable,
        request.gradients,
    )


def _by_differences(address: int) -> None:
    request = record_at(address, REQUEST)
    parts = record_at(request.data, _PARTS)
    if not _evaluate(request, parts):
        return
    dim = request.dim
    usable = pointer_to(parts.usable, np.int64)
    values = row_at(parts.values, 0, request.rows)
    lower = row_at(parts.lower, 0, dim)
    upper = row_at(parts.upper, 0, dim)
    for j in range(dim):
        for side in (1, -1):
            for row in range(request.rows):
                if usable[row]:
                    centre = row_at(request.points, row, request.width)[j]
                    width = RELATIVE_STEP * min(1 + abs(centre), centre - lower[j], upper[j] - centre)
                    row_at(parts.points, row, dim)[j] = centre + side * width
            if not forward(
                parts.density,
                parts.density_request,
                request,
                parts.points,
                dim,
                parts.values,
                parts.usable,
                0,
            ):
                return
            for row in range(request.rows):
                if usable[row]:
                    centre = row_at(request.points, row, request.width)[j]
                    shifted = row_at(parts.points, row, dim)
                    gradient = row_at(request.gradients, row, request.width)
                    term = values[row] / (2 * (shifted[j] - centre))
                    gradient[j] = term + (gradient[j] if side < 0 else 0.0)
                    shifted[j] = centre
    request.done = 1


def _link(setup: Setup, function: CFunc | Callable[[Call], None], rows: int, records: bool) -> Link:
    density = setup.density
    data = density.data
    setup.held.append(data)
    return (setup.link_density if records else setup.link)(function, new_request(rows, density.dim, data))


def density_link(setup: Setup, rows: int, records: bool = True) -> Link:
    """For calls of so many `rows`. If it `records`, its first row is in a replay's recording."""
    return setup.view.through(_link(setup, setup.density.callback, rows, records), rows)


def gradient_link(setup: Setup, rows: int, records: bool = True, is_used: bool = True) -> GradientLink:
    """The same, with the gradient. A user's is not compiled for a kernel that is not known to use it."""
    density = setup.density
    dim = density.dim
    density.tolerates_overflow |= is_used
    if density.gradient and density.formula and density.formula.gradient:
        link = _link(setup, density.formula.gradient_callback(dim), rows, records)
        return GradientLink(*setup.view.through(link, rows), 0)

    points = np.full((rows, dim), math.nan)
    arrays = {"usable": np.zeros(rows, np.int64), "points": points, "values": np.zeros(rows)}
    arrays |= {"lower": setup.view.lower, "upper": setup.view.upper}

    def composed(function: object, of_density: Link, of_gradient: Link = (0, 0)) -> Link:
        links = dict(zip(_PARTS.names or (), (*of_density, *of_gradient), strict=False))
        parts = addresses(_PARTS, **links, **arrays)
        setup.held += [parts, arrays]
        return setup.link(own_callback(function), new_request(rows, dim, parts))

    if not density.gradient:
        # Differences are taken in the kernel's coordinates, whose units suit the target best.
        return GradientLink(*composed(_by_differences, density_link(setup, rows, records)), 2 * dim)
    given = UserGradient(density, setup.interpret or not is_used)
    setup.fallbacks += given.fallbacks
    setup.checks.append(lambda: given.check_agreement(points))
    of_gradient = setup.link(given.callback, new_request(rows, dim, given.scratch), seldom=not is_used)
    link = composed(_apart, _link(setup, density.callback, rows, records), of_gradient)
    return GradientLink(*setup.view.through(link, rows), 0)


@jitable
def is_inside(x: np.ndarray, lower: np.ndarray, upper: np.ndarray, dim: int) -> bool:
    """Whether a point is finite and within the bounds. A formula's gradient may be called only there."""
    inside = True
    for j in range(dim):
        inside &= (lower[j] <= x[j]) & (x[j] <= upper[j]) & math.isfinite(x[j])
    return inside
