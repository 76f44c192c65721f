"""Garbage collection in the processes that mhbench owns: the command's and its workers'."""

import atexit
import gc


def collect_rarely() -> None:
    """Collecting during the imports and at exit would take about a fifth of a short process's time."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
