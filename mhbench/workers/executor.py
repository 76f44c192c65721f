"""Runs calls through joblib: in this process, in worker processes, or on a Dask cluster."""

import contextlib
import functools
import gc
import importlib.util
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from mhbench.basics import interrupts
from mhbench.basics.errors import WORKER_KILLED, InputError, SweepInterruptedError
from mhbench.user_code.fingerprint import package_digest
from mhbench.workers.packing import Pickled, pack, unpack
from mhbench.workers.process import collect_rarely

# A label for the caller to recognise the result by, the function, and its arguments.
Call = tuple[object, Callable[..., object], tuple[object, ...]]
Key = TypeVar("Key")

# Below this much estimated work, starting workers costs more than it saves.
_WORTH_WORKERS_SECONDS = 6.0


@functools.cache
def _one_blas_thread() -> None:
    threadpool_limits(1)


def _in_worker(
    label: object, function: Callable[..., object], arguments: tuple[object, ...]
) -> tuple[object, object]:
    _one_blas_thread()
    return label, function(*(unpack(each) if isinstance(each, Pickled) else each for each in arguments))


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it is gone, even if it was killed outright."""

    def watch() -> None:
        # On Windows, os.getppid keeps its value after the parent has gone.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _prepare_worker(parent: int) -> None:
    _follow_parent(parent)
    collect_rarely()


_freeze_once = functools.cache(gc.freeze)


def _in_own_worker(*call: Any) -> tuple[object, object]:
    result = _in_worker(*call)
    # Without psutil, loky collects garbage every second. It need not search the libraries each time.
    _freeze_once()
    return result


def worker_count(n_jobs: int) -> int:
    """As in joblib, −1 is all cores and −2 all but one."""
    if n_jobs > 0:
        return n_jobs
    import joblib

    return max(int(joblib.cpu_count()) + 1 + n_jobs, 1)


def plan_workers(
    n_jobs: int | None,
    seconds: float,
    objects: Mapping[Key, tuple[object, Iterable[str]]],
    backend: str = "loky",
) -> tuple[int, dict[Key, object]]:
    """How many workers suit this much work, and each object as it is to be sent to them.

    `objects` come with the names of the user's modules that they need. If `n_jobs` is None, workers are used
    only where they pay, and only if the objects can travel.
    """
    on_dask = backend == "dask"
    workers = worker_count(n_jobs or (-1 if seconds > _WORTH_WORKERS_SECONDS or on_dask else 1))
    if workers > 1 or on_dask:
        shipment = uuid.uuid4().hex
        try:
            return workers, {
                key: Pickled(pack(*objects[key]), shipment, place) for place, key in enumerate(objects)
            }
        except InputError:
            if n_jobs is not None or on_dask:
                raise
    return 1, {key: value for key, (value, _) in objects.items()}


def require_dask() -> None:
    if importlib.util.find_spec("distributed") is None:
        raise InputError("backend=dask needs Dask. Install mhbench with its 'dask' extra.")


def _versions() -> str:
    """Code travels by `marshal`, whose format changes with each version of Python."""
    return f"{package_digest()} {importlib.util.MAGIC_NUMBER.hex()}"


def _checked_in_worker(expected: str, *call: Any) -> tuple[object, object]:
    if _versions() != expected:
        raise InputError(
            "a Dask worker has another version of Python, mhbench, NumPy, SciPy or Numba. "
            "Install the same everywhere."
        )
    return _in_worker(*call)


def _start_resource_trackers() -> None:
    """Starting one lets Ctrl-C through again, so it must not be left until the workers start."""
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        from joblib.externals.loky.backend import resource_tracker as lokys_tracker

        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()


@contextlib.contextmanager
def _local_workers(workers: int) -> Iterator[None]:
    from concurrent.futures import BrokenExecutor

    from joblib import parallel_config

    from mhbench.workers import forking, loky_watch

    try:
        if forking.is_safe():
            prepare = functools.partial(_prepare_worker, os.getpid())
            with forking.backend(workers, prepare) as forked, parallel_config(forked):
                yield
            return
        _start_resource_trackers()
        with (
            parallel_config(
                "loky", inner_max_num_threads=1, initializer=_prepare_worker, initargs=(os.getpid(),)
            ),
            loky_watch.watching(),
        ):
            yield
    except BrokenExecutor:
        raise SweepInterruptedError(WORKER_KILLED) from None


def execute(
    calls: Iterable[Call], workers: int, backend: str, scheduler: str | None
) -> Generator[tuple[Any, Any]]:
    """Yield (label, result) as each call finishes. `calls` is read lazily."""
    if workers == 1 and backend == "loky":
        # One thread here too, so that sums are taken in the same order as in a worker.
        with threadpool_limits(1):
            for label, function, arguments in calls:
                interrupts.check()
                yield label, function(*arguments)
        return

    from joblib import Parallel, delayed

    task: Callable[..., object] = _in_own_worker
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings(
            "ignore", message=".*(tasks .*cancelled|worker stopped while some jobs)", category=UserWarning
        )
        if backend == "dask":
            from mhbench.workers import cluster

            _start_resource_trackers()
            stack.enter_context(cluster.configured(workers, scheduler))
            task = functools.partial(_checked_in_worker, _versions())
            workers = -1
        else:
            stack.enter_context(_local_workers(workers))
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        # Loky starts its workers here. Dask may wait minutes for one.
        with contextlib.nullcontext() if backend == "dask" else interrupts.kept_from_children():
            results = parallel(delayed(task)(*call) for call in calls)
            stack.callback(results.close)
        yield from results
