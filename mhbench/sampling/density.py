"""Evaluates any form of log density on rows of points, compiled where possible."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mhbench.native import callbacks, user_code
from mhbench.native.callbacks import ACTIVE, CANDIDATE, CHAINS, DATA, DIM, DONE, FRAME_SIZE, LOG_P, N_DATA
from mhbench.sampling.kernel import Formula, Vectorised, pack


class Density:
    """A log density made ready to run. `native` is its compiled callback, or None if it is interpreted."""

    def __init__(
        self, function: Callable[..., Any], lower: np.ndarray, upper: np.ndarray, try_compiling: bool = True
    ) -> None:
        self._function, self._lower, self._upper = function, lower, upper
        self._bounded = bool(np.isfinite([lower, upper]).any())
        self.native = None
        self.data = pack(lower, upper, np.zeros(lower.size))
        if isinstance(function, Formula):
            self.native = callbacks.callback(callbacks.density_template, function.function, lower.size)
            self.data = function.data
        elif try_compiling and not isinstance(function, Vectorised):
            self.native = user_code.density_callback(function)

    def interpret(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self._function, Vectorised):
            return np.ravel(self._function.function(points))
        values = np.full(len(points), -np.inf)
        rows: Any = range(len(points))
        if self._bounded:
            rows = np.flatnonzero(~((points < self._lower) | (points > self._upper)).any(axis=1))
        for row in rows:
            values[row] = user_code.as_float(self._function(points[row].copy()))
        return values

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(points, float).reshape(-1, self._lower.size)
        if self.native is not None:
            values, active = np.empty(len(points)), np.ones(len(points), np.int64)
            frame = np.zeros(FRAME_SIZE, np.int64)
            frame[[CHAINS, DIM, N_DATA]] = *points.shape, self.data.size
            frame[[CANDIDATE, LOG_P, ACTIVE, DATA]] = [
                a.ctypes.data for a in (points, values, active, self.data)
            ]
            self.native.ctypes(frame.ctypes.data)
            if frame[DONE]:
                return values
        # Also reached when compiled code raised: Python raises it again, with a message and a line.
        with np.errstate(all="ignore"):
            return self.interpret(points)
