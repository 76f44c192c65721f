"""Evaluates any form of log density on rows of points, compiled where possible."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhbench.native import callbacks, user_code


class Formula:
    """A `jitable` log density `function(x, data)`. Parameters travel as data, so a family compiles once."""

    def __init__(self, function: Callable[..., float], *data: Any) -> None:
        self.function = function
        self.data = pack(*data)

    def __call__(self, x: Any) -> float:
        return float(self.function(np.atleast_1d(np.asarray(x, float)), self.data))


@dataclass(frozen=True)
class Vectorised:
    """A Python log density that takes points as rows, so that one call serves all chains."""

    function: Callable[[np.ndarray], np.ndarray]

    def __call__(self, x: Any) -> float:
        return float(np.ravel(self.function(np.asarray(x, float).reshape(1, -1)))[0])


def pack(*values: Any) -> np.ndarray:
    """Numbers and arrays as one flat float array."""
    return np.concatenate([np.zeros(0), *(np.ravel(value) for value in values)]).astype(float)


class Density:
    """A log density made ready to run. `native` is its compiled callback, or None if it is interpreted."""

    def __init__(
        self, function: Callable[..., Any], lower: np.ndarray, upper: np.ndarray, try_compiling: bool = True
    ) -> None:
        self._function, self.lower, self.upper = function, lower, upper
        self._bounded = bool(np.isfinite([lower, upper]).any())
        self.native, self.dim = None, lower.size
        self.data = pack(lower, upper, np.zeros(lower.size))
        if isinstance(function, Formula):
            self.native = callbacks.density_callback(function.function, callbacks.compiled_in(lower.size))
            self.data = function.data
        elif try_compiling and not isinstance(function, Vectorised):
            self.native = user_code.density_callback(function)

    def interpret(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self._function, Vectorised):
            return np.ravel(self._function.function(points))
        values = np.full(len(points), -np.inf)
        rows: Any = range(len(points))
        if self._bounded:
            rows = np.flatnonzero(~((points < self.lower) | (points > self.upper)).any(axis=1))
        for row in rows:
            values[row] = user_code.as_float(self._function(points[row].copy()))
        return values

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
        except Exception:
            if len(points) == 1:
                return np.full(1, np.nan)
            return np.concatenate(
                [self.where_defined(part, compiled) for part in np.array_split(points, min(len(points), 32))]
            )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(points, float).reshape(-1, self.dim)
        if self.native is not None:
            values, active = np.empty(len(points)), np.ones(len(points), np.int64)
            request = callbacks.new_request(
                len(points), self.dim, self.data, points=points, log_values=values, active=active
            )
            self.native.ctypes(request.ctypes.data)
            if request["done"]:
                return values
        # Also reached when compiled code raised: Python raises it again, with a message and a line.
        with np.errstate(all="ignore"):
            return self.interpret(points)
