"""A fixed piece of work, timed beside the runs, that tells how fast the machine is at that moment.

It shares no code with the samplers, so a change to them cannot move it. Changing it breaks the comparison of
timings with stored results.
"""

import contextlib
import math
import os
import time
import weakref

import numpy as np

from mhbench.native.cache import compiled

_ITERATIONS = 5000
_MULTIPLIER = np.uint64(6364136223846793005)
# A shared core changes speed within milliseconds, so all but the shortest runs are measured on both sides.
_SECONDS_BETWEEN = 0.004
_SHORT_RUN_SECONDS = 0.0005


@compiled("f8(i8)")
def _fixed_work(iterations: int) -> float:
    """Work that fills the core's units, then work that waits on its own last result.

    A neighbour on the same physical core nearly halves the speed of the first and spares the second.
    Samplers lie between the two, so the mix slows about as they do.
    """
    state = np.uint64(1)
    total = 0.0
    for _ in range(iterations):
        state = state * _MULTIPLIER + np.uint64(1442695040888963407)
        total += math.log(1 + np.int64(state >> np.uint64(11)) * 2.0**-50)
    for _ in range(2 * iterations):
        state = (state ^ (state >> np.uint64(29))) * _MULTIPLIER
    return total + state


class _Waiting:
    """The seconds that this thread has waited for a core, where the system tells (Linux); else zero."""

    def __init__(self) -> None:
        self._file = -1
        with contextlib.suppress(OSError):
            self._file = os.open("/proc/thread-self/schedstat", os.O_RDONLY)
            weakref.finalize(self, os.close, self._file)

    def __call__(self) -> float:
        try:
            return int(os.pread(self._file, 100, 0).split()[1]) * 1e-9 if self._file >= 0 else 0.0
        except (OSError, IndexError, ValueError):
            return 0.0


class Calibration:
    """Wraps the sampling of each run; `seconds` is then what the fixed work took under the same load."""

    def __init__(self) -> None:
        self._work = _fixed_work.native
        self._waiting = _Waiting()
        self._measured_at = -math.inf
        self._unloaded = math.nan
        self.seconds = math.nan

    def _measure(self) -> float:
        times = []
        for _ in range(3):
            began = time.perf_counter()
            self._work(_ITERATIONS)
            times.append(time.perf_counter() - began)
        self._measured_at = time.perf_counter()
        return sorted(times)[1]

    def __enter__(self) -> "Calibration":
        if time.perf_counter() - self._measured_at > _SECONDS_BETWEEN:
            self._unloaded = self._measure()
        self._began = time.perf_counter()
        self._waited = self._waiting()
        return self

    def __exit__(self, *_: object) -> None:
        waited = self._waiting() - self._waited
        elapsed = time.perf_counter() - self._began
        before = self._unloaded
        if elapsed > _SHORT_RUN_SECONDS:
            self._unloaded = self._measure()
        # The fixed work is too short to be preempted, so it is stretched as the run was.
        self.seconds = (before + self._unloaded) / 2 / max(1 - waited / elapsed, 0.01)
