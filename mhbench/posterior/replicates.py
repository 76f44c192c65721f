"""Runs blocks of replicates in workers. A block's random numbers depend on its name alone."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from mhbench.basics.wording import roughly_long
from mhbench.kernels.streams import Stream
from mhbench.posterior.model import Troubles, Watch
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.user_code.state import Copier, seeded_globals
from mhbench.workers import executor
from mhbench.workers.progress import progress

log = logging.getLogger("mhbench")

_WORTH_AN_ESTIMATE_SECONDS = 30.0

Result = TypeVar("Result", covariant=True)


class Job(Protocol[Result]):
    def __call__(self, rng: np.random.Generator, count: int, watch: Watch) -> Result: ...


def _run_block(job: Callable[..., object], key: str, count: int) -> tuple[object, Troubles]:
    watch = Watch()
    with seeded_globals(key):
        return job(Stream(key).rng, count, watch), watch.troubles


class _Reseeded(Generic[Result]):
    """A generator of the user's own is seeded for each block, or every worker would repeat its numbers."""

    def __init__(self, job: Job[Result]) -> None:
        self._job = job

    def __call__(self, rng: np.random.Generator, count: int, watch: Watch) -> Result:
        return Copier(self._job)(rng)(rng, count, watch)


class Replicates:
    def __init__(self, seed: int, n_jobs: int | None, functions: list[Callable[..., object]]) -> None:
        """`functions` are the user's, and `n_jobs` is None to use workers only where they pay."""
        self.troubles = Troubles()
        self._seed = seed
        self._n_jobs = n_jobs
        self._user_modules = Fingerprint(*functions).user_modules
        self._has_generators = any(Copier(each).has_generators for each in functions)
        self._calls = 0

    def run(self, name: str, job: Job[Result], count: int, block: int) -> list[Result]:
        """The results of `count` new replicates, block by block."""
        job = _Reseeded(job) if self._has_generators else job
        self._calls += 1
        sizes = [min(block, count - first) for first in range(0, count, block)]
        keys = [f"posterior/{self._seed}/{self._calls}/{at}" for at in range(len(sizes))]
        found = {}
        with progress(name, count, in_logs=False, forks=True) as advance:

            def run_blocks(blocks: range, sent: object, workers: int) -> float:
                began = time.perf_counter()
                calls = ((at, _run_block, (sent, keys[at], sizes[at])) for at in blocks)
                with contextlib.closing(executor.execute(calls, workers, "loky", None)) as results:
                    for at, result in results:
                        found[at] = result
                        advance(sizes[at])
                return time.perf_counter() - began

            # The first block may compile, so the second is the one that tells the time.
            timed = min(2, len(sizes))
            seconds = min(run_blocks(range(at, at + 1), job, 1) for at in range(timed)) * (len(sizes) - timed)
            if timed < len(sizes):
                workers, sent = executor.plan_workers(
                    self._n_jobs, seconds, {name: (job, self._user_modules)}
                )
                if seconds / workers > _WORTH_AN_ESTIMATE_SECONDS:
                    log.warning(
                        f"{count:,} replicates of {name} will take about "
                        f"{roughly_long(math.ceil(seconds / workers))}. "
                        "Give replicates= to run fewer"
                    )
                run_blocks(range(timed, len(sizes)), sent[name], workers)
        for at in sorted(found):
            self.troubles.add(found[at][1])
        return [found[at][0] for at in sorted(found)]
