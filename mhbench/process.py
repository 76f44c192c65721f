"""Settings for the processes in which mhbench works: the command's and its workers'."""

import atexit
import functools
import gc
import os


def collect_rarely() -> None:
    """Collecting during the imports and at exit would take about a fifth of a short process's time."""
    # The first collection waits until the libraries' half a million objects have been made.
    gc.set_threshold(700_000, 20, 100)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    atexit.register(gc.freeze)


def start_no_idle_threads() -> None:
    """BLAS and Arrow start threads on import. Runs never use them, and they would forbid forking workers."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")


@functools.cache
def keep_freed_memory() -> None:
    """Measuring a run frees many large arrays, and fetching their pages anew takes a tenth of its time.

    glibc keeps up to twice the largest block that was ever freed, so free a large one. It is never touched.
    """
    import numpy as np

    np.empty(30 * 2**20, np.uint8)
