"""Settings for the processes in which mhbench works: the command's and its workers'."""

import atexit
import contextlib
import functools
import gc
import os

# In objects made. Most of the first half a million are the libraries', and are never worth searching.
_FIRST_COLLECTION = 700_000
_LATER_COLLECTIONS = 100_000


def collect_rarely() -> None:
    """Skip collecting during the imports and at exit. The headline command is 1.3 times as fast."""

    def skip_first_collection(*_: object) -> None:
        if gc.get_threshold()[0] == _FIRST_COLLECTION:
            gc.freeze()
            gc.set_threshold(_LATER_COLLECTIONS)

    gc.set_threshold(_FIRST_COLLECTION, 20, 100)
    gc.callbacks.append(skip_first_collection)
    atexit.register(gc.freeze)


def start_no_idle_threads() -> None:
    """BLAS and Arrow start threads on import. Runs never use them, and they would forbid forking workers."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")


@functools.cache
def keep_freed_memory() -> None:
    """Measuring a run frees many large arrays, and fetching their pages anew is slow.

    glibc keeps up to twice the largest block that was ever freed, so free a large one. It is never touched.
    A sweep of long runs is up to 1.35 times as fast.
    """
    import numpy as np

    np.empty(30 * 2**20, np.uint8)


def kill_descendants(pid: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        for each in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                each.kill()
