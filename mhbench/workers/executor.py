"""Runs calls through joblib: in this process, in worker processes, or on a Dask cluster."""

import contextlib
import functools
import importlib.util
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mhbench.basics import interrupts
from mhbench.basics.errors import WORKER_KILLED, InputError, SweepInterruptedError
from mhbench.user_code.fingerprint import package_digest
from mhbench.workers import activity
from mhbench.workers.activity import Activity
from mhbench.workers.packing import Pickled, pack, unpack
from mhbench.workers.progress import repeating

# A label for the caller to recognise the result by, the function, and its arguments.
Call = tuple[object, Callable[..., object], tuple[object, ...]]
Watch = Callable[[list[Activity]], None]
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
    timeout: float | None = None,
) -> tuple[int, dict[Key, object]]:
    """How many workers suit this much work, and each object as it is to be sent to them.

    `objects` come with the names of the user's modules that they need. If `n_jobs` is None, workers are used
    only where they pay, and only if the objects can travel.
    """
    on_dask = backend == "dask"
    workers = worker_count(n_jobs or (-1 if seconds > _WORTH_WORKERS_SECONDS or on_dask else 1))
    must_travel = on_dask or timeout is not None  # only a worker can be stopped
    if workers > 1 or must_travel:
        shipment = uuid.uuid4().hex
        try:
            return workers, {
                key: Pickled(pack(*objects[key]), shipment, place) for place, key in enumerate(objects)
            }
        except InputError as error:
            if timeout is not None:
                raise InputError(f"timeout needs workers, but {error} Leave out timeout too.") from None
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


@contextlib.contextmanager
def _watched(watch: Watch | None, activities: Callable[[], list[Activity]]) -> Iterator[None]:
    with repeating(lambda: watch(activities())) if watch else contextlib.nullcontext():
        yield


def _in_this_process(calls: Iterable[Call], watch: Watch | None) -> Iterator[tuple[object, object]]:
    label = None
    activity.own.clear()
    # One thread here too, so that sums are taken in the same order as in a worker.
    with threadpool_limits(1), _watched(watch, lambda: [activity.own.read(label)]):
        for label, function, arguments in calls:
            interrupts.check()
            activity.own.begin()
            result = function(*arguments)
            activity.own.clear()
            yield label, result


def execute(
    calls: Iterable[Call],
    workers: int,
    backend: str,
    scheduler: str | None,
    timeout: float | None = None,
    watch: Watch | None = None,
) -> Generator[tuple[Any, Any]]:
    """Yield (label, result) as each call finishes. `calls` is read lazily.

    The result is `Lost` if the call crashed a worker on this machine, or outran the `timeout`. Meanwhile,
    another thread shows `watch` what is being worked on.
    """
    if workers == 1 and backend == "loky" and timeout is None:
        yield from _in_this_process(calls, watch)
        return

    from joblib import Parallel, delayed, parallel_config

    from mhbench.workers import pool

    task: Callable[..., object] = _in_worker
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", message=".*tasks .*cancelled", category=UserWarning)
        if backend == "dask":
            from mhbench.workers import cluster

            pool.start_resource_trackers()
            stack.enter_context(cluster.configured(workers, scheduler))
            stack.enter_context(_watched(watch, list))
            task = functools.partial(_checked_in_worker, _versions())
            workers = -1
        else:
            local = pool.Pool(workers, timeout)
            stack.enter_context(local.running())
            stack.enter_context(parallel_config(local))
            stack.enter_context(_watched(watch, local.activities))
            workers = max(workers, 2)  # given one, joblib would make the calls in this process
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            results = parallel(delayed(task)(*call) for call in calls)
            stack.callback(results.close)
            yield from results
        except BrokenExecutor:
            raise SweepInterruptedError(WORKER_KILLED) from None
