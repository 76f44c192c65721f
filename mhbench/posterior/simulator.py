"""Runs blocks of replicates, in workers where that pays. Their random numbers depend on names alone."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.kernels.streams import Stream
from mhbench.posterior.failures import FailureLog
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.user_code.state import Copier, seeded_globals
from mhbench.workers import executor
from mhbench.workers.activity import Lost
from mhbench.workers.progress import progress

Result = TypeVar("Result")
# (rng, how many replicates, the log of failures) -> what was found in them
Job = Callable[[np.random.Generator, int, FailureLog], Result]


def _run_piece(job: Job[Result], reseeds: bool, key: str, count: int) -> tuple[Result, FailureLog]:
    log = FailureLog()
    rng = Stream(key).rng
    # A generator of the user's own is seeded for each piece, or every worker would repeat its numbers.
    job = Copier(job)(rng) if reseeds else job
    with seeded_globals(key), log.listening():
        return job(rng, count, log), log


class Simulator:
    def __init__(self, seed: int, n_jobs: int | None, functions: list[Callable[..., object]]) -> None:
        """`functions` are the user's, and `n_jobs` is None to use workers only where they pay."""
        self.seed = seed
        self._n_jobs = n_jobs
        self._user_modules = Fingerprint(*functions).user_modules
        self._reseeds = any(Copier(each).has_generators for each in functions)
        self._blocks: Counter[str] = Counter()  # that have been run, by their name
        self._seconds: dict[str, float] = {}  # for one replicate

    def _pieces(
        self, name: str, job: Job[Result], sizes: list[int]
    ) -> Iterator[tuple[int, Result, FailureLog]]:
        """With their places, as they finish."""
        self._blocks[name] += 1
        keys = [f"posterior/{self.seed}/{name}/{self._blocks[name]}/{at}" for at in range(len(sizes))]
        waiting = list(range(len(sizes)))
        workers = 1
        sent: dict[str, object] = {}
        while waiting and workers == 1:
            at = waiting.pop(0)
            began = time.perf_counter()
            result = _run_piece(job, self._reseeds, keys[at], sizes[at])
            # The first piece may compile, so it does not tell the time.
            is_timed = name in self._seconds
            self._seconds[name] = (time.perf_counter() - began) / sizes[at]
            yield at, *result
            if is_timed and len(waiting) > 1 and not sent:
                seconds = self._seconds[name] * sum(sizes[at + 1 :])
                objects = {name: (job, self._user_modules)}
                workers, sent = executor.plan_workers(self._n_jobs, seconds, objects)
        if waiting:
            calls = ((at, _run_piece, (sent[name], self._reseeds, keys[at], sizes[at])) for at in waiting)
            with contextlib.closing(executor.execute(calls, workers, "loky", None)) as results:
                for at, answer in results:
                    if isinstance(answer, Lost):
                        raise InputError(f"while testing {name}, {answer.message}.")
                    yield at, *answer

    def blocks(
        self, name: str, job: Job[Result], blocks: list[int], piece: int, log: FailureLog
    ) -> Iterator[list[Result]]:
        """For each block of new replicates, the results of its pieces, which have at most `piece` each."""
        with progress(f"Replicates of {name}", sum(blocks), in_logs=True, forks=True) as meter:
            for count in blocks:
                sizes = [min(piece, count - first) for first in range(0, count, piece)]
                found = {}
                for at, result, own_log in self._pieces(name, job, sizes):
                    found[at] = result, own_log
                    meter.advance(sizes[at])
                for at in sorted(found):
                    log.add(found[at][1])
                yield [found[at][0] for at in sorted(found)]
