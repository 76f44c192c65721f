"""Evaluates any form of log density on rows of points, compiled where possible."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike

from mhbench.basics import calls
from mhbench.basics.errors import USER_ERRORS
from mhbench.kernels.recorder import note_call
from mhbench.native import callbacks, user_callbacks
from mhbench.native.fallback import USUAL_CAUSES, CompiledUserCodeError, Fallback


class Formula:
    """A `jitable` log density `function(x, data)`, and perhaps its `gradient(x, data, out)`.

    The gradient goes into `out`, and the log density is returned with it, since they share their work.
    Parameters travel as data, so a family compiles once.
    """

    is_users = False  # whether it was made from a user's model
    is_compiled_apart = (
        False  # whether it is another library's machine code, beside which a step costs little
    )

    def __init__(
        self, function: Callable[..., float], *data: ArrayLike, gradient: Callable[..., float] | None = None
    ) -> None:
        self.function = function
        self.gradient = gradient
        self.data = pack(*data)

    def __call__(self, x: ArrayLike) -> float:
        return float(self.function(np.atleast_1d(np.asarray(x, float)), self.data))

    def gradient_at(self, x: ArrayLike) -> np.ndarray:
        assert self.gradient is not None
        out = np.zeros(np.size(x))
        self.gradient(np.atleast_1d(np.asarray(x, float)), self.data, out)
        return out

    def why_zero(self, x: np.ndarray) -> str:
        """A sentence on why the density is zero at x, if the model gives a reason."""
        return ""

    def callback(self, dim: int) -> CFunc:
        return callbacks.density_callback(self.function, callbacks.compiled_in(dim))

    def gradient_callback(self, dim: int) -> CFunc:
        return callbacks.gradient_callback(self.gradient, callbacks.compiled_in(dim, 16))


@dataclass(frozen=True)
class Vectorised:
    """A Python log density that takes points as rows, so that one call serves all chains."""

    function: Callable[[np.ndarray], Any]

    def __call__(self, x: ArrayLike) -> float:
        return float(np.ravel(self.function(np.asarray(x, float).reshape(1, -1)))[0])


class VectorisedGradient(Vectorised):
    def __call__(self, x: Any) -> Any:
        return np.ravel(self.function(np.asarray(x, float).reshape(1, -1)))


def pack(*values: ArrayLike) -> np.ndarray:
    """Numbers and arrays as one flat float array."""
    return np.concatenate([np.zeros(0), *(np.ravel(value) for value in values)]).astype(float)


class Density:
    """A log density made ready to run.

    `native` is its compiled callback, or None if it is interpreted; `fallbacks` then says why, unless that
    was asked for.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        lower: np.ndarray,
        upper: np.ndarray,
        try_compiling: bool = True,
        gradient: Callable[..., ArrayLike] | None = None,
        is_noisy: bool = False,
    ) -> None:
        self.is_noisy = is_noisy
        self.gradient = gradient
        self.try_compiling = try_compiling
        # Gradient kernels fly far out while they tune, so for them an overflow only ends a trajectory.
        self.tolerates_overflow = False
        self._function = function
        self.lower = lower
        self.upper = upper
        self.dim = lower.size
        self._bounded = bool(np.isfinite([lower, upper]).any())
        self.native: CFunc | None = None
        self.fallbacks: list[Fallback] = []
        self.data = pack()
        self._log: np.ndarray | None = None
        self._counter = function if isinstance(function, CountedDensity) else None
        function = self._function = self._counter.function if self._counter else function
        if isinstance(function, Formula):
            self.native = function.callback(self.dim)
            self.data = function.data
        elif try_compiling and not isinstance(function, Vectorised):
            self.native, reason = user_callbacks.density_callback(function)
            if reason:
                self.fallbacks.append(Fallback("log_density", reason))
            self.data = pack(lower, upper, np.zeros(self.dim), user_callbacks.call_log(self.dim))
            self._log = self.data[3 * self.dim :].reshape(-1, self.dim + 1) if self.native else None

    @property
    def formula(self) -> Formula | None:
        return self._function if isinstance(self._function, Formula) else None

    @property
    def is_vectorised(self) -> bool:
        return isinstance(self._function, Vectorised)

    @property
    def callback(self) -> CFunc | Callable[[callbacks.Call], None]:
        return self.native or self._serve

    def _serve(self, call: callbacks.Call) -> None:
        rows = call.active.nonzero()[0]
        if rows.size:
            call.log_values[rows] = self.interpret(call.points[rows])

    def count(self, evaluations: int) -> None:
        if self.formula is None or self.formula.is_users:
            calls.add(evaluations)

    def interpret(self, points: np.ndarray) -> np.ndarray:
        values = np.full(len(points), -np.inf)
        rows = np.arange(len(points))
        if self._bounded:
            rows = rows[~((points < self.lower) | (points > self.upper)).any(axis=1)]
        self.count(rows.size)
        if not isinstance(self._function, Vectorised):
            for row in rows.tolist():
                try:
                    values[row] = user_callbacks.as_float(self._function(points[row].copy()))
                except ArithmeticError:
                    if not self.tolerates_overflow:
                        raise
        elif rows.size:
            found = np.ravel(self._function.function(points[rows]))
            if found.size != rows.size:
                raise ValueError(
                    "a vectorized log density must return one value for "
                    f"each of its {rows.size} rows, not {found.size}"
                )
            values[rows] = found
        return values

    def check_agreement(self) -> None:
        """Repeat in Python the calls that a user's compiled function has kept, and raise if one differs."""
        if self._log is None:
            return
        for point in user_callbacks.logged_calls(self._log):
            compiled = self(point)[0]
            try:
                with np.errstate(all="ignore"):
                    python = self.interpret(point[None])[0]
            except USER_ERRORS as error:
                found = f"raises {type(error).__name__}"
            else:
                if user_callbacks.agree(compiled, python) or (
                    self.tolerates_overflow and not max(compiled, python) > -1e100
                ):
                    continue
                found = f"gives {python:.10g}"
            reason = (
                f"compiled it gives {compiled:.10g} "
                f"at x = {np.array2string(point, precision=6, threshold=6)}, "
                f"where Python {found}. {USUAL_CAUSES}"
            )
            raise CompiledUserCodeError(Fallback("log_density", reason, differs=True))

    def where_defined(self, points: np.ndarray, compiled: bool = False) -> np.ndarray:
        """NaN where the function raises, for scans that go where no chain would.

        A user's function is run in Python unless `compiled`, so that a truth never shares a compiler's fault.
        """
        try:
            with np.errstate(all="ignore"):
                return (
                    self(points)
                    if compiled or isinstance(self._function, Formula)
                    else self.interpret(points)
                )
        except USER_ERRORS:
            if len(points) == 1:
                return np.full(1, np.nan)
            return np.concatenate(
                [self.where_defined(part, compiled) for part in np.array_split(points, min(len(points), 32))]
            )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(points, float).reshape(-1, self.dim)
        if self._counter:
            self._counter.calls += len(points)
        if self.native is not None:
            values = np.empty(len(points))
            active = np.ones(len(points), np.int64)
            request = callbacks.new_request(
                len(points), self.dim, self.data, points=points, log_values=values, active=active
            )
            self.native.ctypes(request.ctypes.data)
            if request["done"]:
                self.count(len(points))
                return values
        # Also reached when compiled code raised: Python raises it again, with a message and a line.
        with np.errstate(all="ignore"):
            return self.interpret(points)


class CountedDensity:
    """A log density as a user's sampler sees it: −∞ outside the support, and counting its calls."""

    def __init__(self, function: Callable[..., ArrayLike], lower: np.ndarray, upper: np.ndarray) -> None:
        self.function = function
        self._lower = lower
        self._upper = upper
        self.calls = 0.0
        self._bounded = bool(np.isfinite([lower, upper]).any())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "function":
            raise AttributeError(name)
        return getattr(self.function, name)

    def __call__(self, x: Any) -> Any:
        if not isinstance(x, np.ndarray | float | int | list | tuple | np.generic):
            self.calls = math.nan  # a tracer, as JAX passes: the real calls happen out of sight
            return self.function(x)
        if np.ndim(x) == 2 and np.shape(x)[1] == self._lower.size:
            return np.array([self(row) for row in np.asarray(x)])
        self.calls += 1
        log_p: ArrayLike = -math.inf
        if not (self._bounded and ((x < self._lower) | (x > self._upper)).any()):
            if not isinstance(self.function, Formula) or self.function.is_users:
                calls.add(1)
            log_p = self.function(x)
        note_call(x, log_p)
        return log_p
