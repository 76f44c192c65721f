"""joblib's Dask back end, on a local cluster of our own or on the user's scheduler."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from distributed import Client, KilledWorker, LocalCluster
from joblib import parallel_config
from joblib.parallel import get_active_backend

from mhbench.basics import interrupts
from mhbench.basics.errors import WORKER_KILLED, InputError, SweepInterruptedError

_SECONDS_FOR_FIRST_WORKER = 600


def _close_quietly() -> None:
    """A worker that is closed in the middle of a task complains as its objects are collected."""
    sys.unraisablehook = lambda _: None


@contextlib.contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Client]:
    with contextlib.ExitStack() as stack:
        # They would log a traceback for a lost scheduler, which `configured` explains in one line.
        for log in map(logging.getLogger, ("distributed.client", "tornado.application")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        if scheduler is None:
            with interrupts.kept_from_children():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                client = stack.enter_context(Client(stack.enter_context(cluster)))
            client.run(_close_quietly)
        else:
            try:
                client = stack.enter_context(Client(scheduler, timeout=10))
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        yield client


def _report_lost_tasks(backend: Any) -> None:
    """joblib 1.6 waits for ever for a task that Dask gave up on, such as one that kills every worker."""
    submit = backend.submit

    def reporting(task: object, callback: Any) -> Future[object]:
        future: Future[object] = submit(task, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    backend.submit = reporting


@contextlib.contextmanager
def configured(workers: int, scheduler: str | None) -> Iterator[None]:
    with (
        _client(workers, scheduler) as client,
        parallel_config("dask", client=client, wait_for_workers_timeout=_SECONDS_FOR_FIRST_WORKER),
    ):
        _report_lost_tasks(get_active_backend()[0])
        try:
            yield
        except KilledWorker:
            raise SweepInterruptedError(
                f"{WORKER_KILLED} If your code crashed it, backend=loky would name the run and the line."
            ) from None
        except CancelledError:
            raise SweepInterruptedError("the Dask scheduler was lost, or cancelled the work.") from None
