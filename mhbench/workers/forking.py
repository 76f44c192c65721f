"""A joblib back end whose workers are forked, which spares each of them two seconds of imports.

Each worker has a pipe of its own. The standard pools share one, and wait for ever if a worker is killed while
it writes there.
"""

import contextlib
import multiprocessing
import os
import queue
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from joblib.parallel import ParallelBackendBase

from mhbench.basics import interrupts


def is_safe() -> bool:
    """Only on Linux, and with one thread: the locks of other threads would stay locked in the copy."""
    try:
        alone = sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False
    return alone and not multiprocessing.current_process().daemon


def _serve(pipe: Connection, prepare: Callable[[], None]) -> None:
    prepare()
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # not the progress bar's
    np.random.seed()  # users' code that draws from the global generator must not repeat across workers
    with contextlib.suppress(EOFError, OSError):
        while task := pipe.recv():
            try:
                answer = task()
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                answer = error
            pipe.send(answer)


class _Backend(ParallelBackendBase):  # type: ignore[misc]
    supports_retrieve_callback = True

    def __init__(self, pipes: list[Connection], threads: ThreadPoolExecutor) -> None:
        super().__init__()
        self._threads = threads
        self._idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for pipe in pipes:
            self._idle.put(pipe)

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def _run_in_worker(self, task: Callable[[], object]) -> object:
        pipe = self._idle.get()
        try:
            pipe.send(task)
            answer = pipe.recv()
        except (EOFError, OSError):
            raise BrokenExecutor from None
        finally:
            self._idle.put(pipe)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def submit(self, func: Callable[[], object], callback: Any = None) -> Future[object]:
        try:
            future = self._threads.submit(self._run_in_worker, func)
        except RuntimeError:  # the sweep is being stopped
            return Future()
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[object]) -> object:
        return future.result()


@contextlib.contextmanager
def backend(workers: int, prepare: Callable[[], None]) -> Iterator[ParallelBackendBase]:
    context = multiprocessing.get_context("fork")
    processes = []
    pipes = []
    with contextlib.ExitStack() as stack:
        threads = ThreadPoolExecutor(workers)
        try:
            with interrupts.kept_from_children():
                for _ in range(workers):
                    ours, theirs = context.Pipe()
                    pipes.append(stack.enter_context(ours))
                    with theirs:
                        process = context.Process(target=_serve, args=(theirs, prepare))
                        process.start()
                    processes.append(process)
            yield _Backend(pipes, threads)
            # Workers that end by themselves flush what users' code printed.
            for pipe in pipes:
                with contextlib.suppress(OSError):
                    pipe.send(None)
            for process in processes:
                process.join(1)
        finally:
            for process in processes:
                process.kill()
                process.join()
            threads.shutdown()
