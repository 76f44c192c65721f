"""The gradient of a log density on its original scale: a formula's, a user's, or by finite differences."""

import math
from collections.abc import Callable

import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike

from mhbench.basics.errors import InputError
from mhbench.kernels.density import Density, Formula, Vectorised
from mhbench.native import user_callbacks
from mhbench.native.callbacks import Call, new_request
from mhbench.native.fallback import USUAL_CAUSES, CompiledUserCodeError, Fallback

RELATIVE_STEP = 1e-6
_MOST_CHECKED_COORDINATES = 40


def gradients_at(gradient: Callable[..., ArrayLike], points: np.ndarray) -> np.ndarray:
    """A row for each point, computed in Python. An overflow gives NaN."""
    if isinstance(gradient, Vectorised):
        return np.reshape(gradient.function(points), points.shape)
    found = np.full(points.shape, math.nan)
    for row, point in zip(found, points, strict=True):
        try:
            value = np.ravel(gradient(point.copy()))
        except ArithmeticError:
            continue
        if value.size != point.size:
            raise InputError(
                f"gradient must return one value for each of the {point.size} coordinates, not {value.size}."
            )
        row[:] = value
    return found


def at_point_or_rows(gradient: Callable[..., ArrayLike], dim: int, x: np.ndarray) -> ArrayLike:
    is_rows = isinstance(x, np.ndarray) and x.ndim == 2 and x.shape[1] == dim
    return gradients_at(gradient, x) if is_rows else gradient(x)


def _compiled_gradients(callback: CFunc, data: np.ndarray, points: np.ndarray) -> np.ndarray:
    points = np.ascontiguousarray(points, float)
    found = np.zeros(points.shape)
    unused = np.zeros(len(points))
    active = np.ones(len(points), np.int64)
    request = new_request(
        len(points), points.shape[1], data, points=points, log_values=unused, active=active, gradients=found
    )
    callback.ctypes(request.ctypes.data)
    return found


def formula_gradients(formula: Formula, points: np.ndarray) -> np.ndarray:
    """A row for each point, computed by compiled code."""
    return _compiled_gradients(formula.gradient_callback(points.shape[1]), formula.data, points)


def differences(
    density: Density, x: np.ndarray, coordinates: np.ndarray, step: float = RELATIVE_STEP
) -> np.ndarray:
    """Central differences in some coordinates, which cost two evaluations each."""
    room = np.minimum(x - density.lower, density.upper - x)
    widths = (step * np.minimum(1 + np.abs(x), room))[coordinates]
    shifts = np.zeros((coordinates.size, x.size))
    shifts[np.arange(coordinates.size), coordinates] = widths
    return (density(x + shifts) - density(x - shifts)) / (2 * widths)


@np.errstate(all="ignore")
def require_right_gradient(density: Density, points: np.ndarray, names: list[str]) -> None:
    """Compare with finite differences, wherever two widths of those agree with each other."""
    assert density.gradient is not None
    rng = np.random.default_rng(0)
    for x, log_p in zip(points, density.where_defined(points), strict=True):
        coordinates = np.sort(rng.permutation(x.size)[:_MOST_CHECKED_COORDINATES])
        if not math.isfinite(log_p):
            continue
        try:
            coarse, fine = (differences(density, x, coordinates, step) for step in (1e-3, 1e-4))
        except (ArithmeticError, ValueError):
            continue
        given = gradients_at(density.gradient, x[None])[0, coordinates]
        # Single precision, as in JAX by default, makes the differences themselves rough.
        rounding = (1e-2 if log_p == np.float32(log_p) else 1e-10) * (1 + abs(log_p))
        room = np.minimum(np.minimum(x - density.lower, density.upper - x), 1)[coordinates]
        allowed = 10 * np.abs(coarse - fine) + 1e-4 * np.abs(fine) + rounding / room
        is_wrong = np.isfinite(allowed) & ~(np.abs(given - fine) <= allowed)
        if is_wrong.any():
            at = is_wrong.argmax()
            raise InputError(
                "gradient does not match log_density: "
                f"at x = {np.array2string(x, precision=4, threshold=6)} it gives "
                f"{given[at]:.6g} for {names[coordinates[at]]}, where finite differences give {fine[at]:.6g}."
            )


class UserGradient:
    """A user's gradient as a callback, compiled if possible."""

    def __init__(self, density: Density, interpret: bool) -> None:
        assert density.gradient is not None
        self._function = density.gradient
        self.scratch = np.zeros(density.dim)
        wanted = density.try_compiling and not interpret and not isinstance(self._function, Vectorised)
        found: tuple[CFunc | None, str] = (
            user_callbacks.gradient_callback(self._function) if wanted else (None, "")
        )
        self._native, reason = found
        self.fallbacks = [Fallback("gradient", reason)] if reason else []
        self.callback = self._native or self._serve

    def _serve(self, call: Call) -> None:
        if (rows := call.active.nonzero()[0]).size:
            call.gradients[rows] = gradients_at(self._function, call.points[rows])

    def check_agreement(self, points: np.ndarray) -> None:
        points = points[np.isfinite(points).all(axis=1)][:8]
        if self._native is None or not points.size:
            return
        compiled = _compiled_gradients(self._native, self.scratch, points)
        if not user_callbacks.agree(compiled, gradients_at(self._function, points)):
            reason = f"compiled it gives other values. {USUAL_CAUSES}"
            raise CompiledUserCodeError(Fallback("gradient", reason, differs=True))
