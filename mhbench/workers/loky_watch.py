"""Ends loky's endless wait for the rest of an answer whose worker was killed while sending it.

Loky's workers share one pipe, so the death of one never closes it. Loky offers no public way to do so.
"""

import contextlib
import threading
from collections.abc import Iterator
from multiprocessing.connection import wait

from joblib.externals.loky import reusable_executor

_SECONDS_BETWEEN_LOOKS = 1


def _watch(finished: threading.Event) -> None:
    dead: set[int] = set()
    while not finished.wait(_SECONDS_BETWEEN_LOOKS):
        pool = reusable_executor._executor
        # Loky clears these when it shuts a pool down.
        workers = dict(getattr(pool, "_processes", None) or {})
        answers = getattr(pool, "_result_queue", None)
        # Unless it is stuck, loky has dropped by now a worker that was dead at the last look.
        if answers is not None and dead & workers.keys():
            for worker in workers.values():
                worker.terminate()
            answers._writer.close()
            return
        dead = {pid for pid, worker in workers.items() if wait([worker.sentinel], 0)}


@contextlib.contextmanager
def watching() -> Iterator[None]:
    finished = threading.Event()
    watcher = threading.Thread(target=_watch, args=(finished,), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
