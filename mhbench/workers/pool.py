"""A joblib back end whose workers may crash or be stopped, and are then replaced.

They are forked where that is safe, which spares each of them two seconds of imports.
"""

import atexit
import contextlib
import functools
import multiprocessing
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from joblib.parallel import BatchedCalls, ParallelBackendBase

from mhbench.basics import interrupts
from mhbench.workers.activity import Activity, Lost
from mhbench.workers.worker import Worker

_LOOKS_AT_THREADS = 10
_SECONDS_BETWEEN_LOOKS = 0.002
# Workers that were started afresh are kept for the next call.
_spare: list[Worker] = []


def can_fork() -> bool:
    """Only on Linux, and with no other thread at work: its locks would stay locked in the copy."""
    allowed = 1 + interrupts.listening_threads()
    if (
        sys.platform != "linux"
        or multiprocessing.current_process().daemon
        or threading.active_count() > allowed
    ):
        return False
    with contextlib.suppress(OSError):
        for _ in range(_LOOKS_AT_THREADS):
            if len(os.listdir("/proc/self/task")) <= allowed:
                return True
            time.sleep(_SECONDS_BETWEEN_LOOKS)  # a thread that was just joined takes a moment to go
    return False


def start_resource_trackers() -> None:
    """Starting one lets Ctrl-C through again, so it must not be left until the workers start."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        from joblib.externals.loky.backend import resource_tracker as lokys_tracker

        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()


def _dismiss_spare_workers() -> None:
    while _spare:
        _spare.pop().dismiss()


def _move_to(folder: str, import_path: list[str], environment: dict[str, str]) -> None:
    os.chdir(folder)
    sys.path[:] = import_path
    os.environ.update(environment)


def _started_afresh() -> Worker:
    while _spare:
        worker = _spare.pop()
        with contextlib.suppress(BrokenExecutor):
            moved = worker.call(functools.partial(_move_to, os.getcwd(), sys.path, dict(os.environ)))
            if not isinstance(moved, Lost):
                return worker
        worker.close()
    start_resource_trackers()
    worker = Worker(is_forked=False)
    # Registered last, so that it comes before multiprocessing's own wait for its children.
    atexit.unregister(_dismiss_spare_workers)
    atexit.register(_dismiss_spare_workers)
    return worker


class Pool(ParallelBackendBase):  # type: ignore[misc]
    """Each of its tasks is one call whose first argument is a label, and which returns (label, result)."""

    supports_retrieve_callback = True

    def __init__(self, size: int, timeout: float | None) -> None:
        super().__init__()
        self._size = size
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(size)
        self._workers: list[Worker] = []
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._changing = threading.Lock()
        self._is_stopping = False

    def activities(self) -> list[Activity]:
        with self._changing:
            return [worker.doing for worker in self._workers if worker.is_busy]

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def _replace(self, dead: Worker) -> Worker:
        with self._changing:
            if self._is_stopping:
                raise BrokenExecutor
            fresh = _started_afresh()  # there are threads by now, so it cannot be forked
            self._workers[self._workers.index(dead)] = fresh
            dead.close()
        return fresh

    def _run_in_worker(self, task: BatchedCalls) -> object:
        ((function, arguments, _),) = task.items
        label = arguments[0]
        worker = self._idle.get()
        try:
            if worker.is_lost:
                worker = self._replace(worker)
            answer = worker.call(functools.partial(function, *arguments), label, self._timeout)
        finally:
            self._idle.put(worker)
        return [(label, answer) if isinstance(answer, Lost) else answer]

    def submit(self, func: BatchedCalls, callback: Any = None) -> Future[object]:
        try:
            future = self._threads.submit(self._run_in_worker, func)
        except RuntimeError:  # the sweep is being stopped
            return Future()
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[object]) -> object:
        return future.result()

    def _stop(self) -> None:
        with self._changing:
            self._is_stopping = True
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        is_forked = can_fork()
        try:
            for _ in range(self._size):
                with interrupts.held():
                    self._workers.append(Worker(is_forked=True) if is_forked else _started_afresh())
                self._idle.put(self._workers[-1])
            yield
            while self._workers:
                worker = self._workers.pop()
                if worker.is_forked or worker.is_lost:
                    worker.dismiss()
                else:
                    _spare.append(worker)
        finally:
            self._stop()
