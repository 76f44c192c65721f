"""What all the tests of one sampler share: its runners, exact starts, and the cost that they may run up."""

import contextvars
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from types import FrameType

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import LEARNT_SHAPES, Method
from mhbench.methods.running import ChainRunner
from mhbench.model.draws import Draws, Observation
from mhbench.scoring.accuracy.measurement import AccuracyTest
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.scorer import scorer_of
from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals
from mhbench.verification.time_limit import TimeLimit, TooCostlyError

# These constants bound time and memory. They limit the power of the tests, and never raise their level.
_MOST_DRAWS_OF_A_CHAIN = 4000
_MOST_VALUES_AT_ONCE = 4_000_000
_SLOW_CALLS = 60  # of Python functions, for one step of one chain
_CALLS_TO_SET_UP = 1000
_FEW_CHAINS = 4
_MORE_CHAINS = 12
_FEW_STEPS = 8
_CHAINS_TO_COUNT_CALLS = 3 * (_FEW_CHAINS + _MORE_CHAINS)
# Chains and steps of the calls that show what a sampler costs, and the share of the limit that one may take.
_TIMED_CALLS = ((1, 32), (1, 256), (64, _FEW_STEPS), (1, 4000), (250, 64))
_SHARE_FOR_TIMING = 1 / 20
# Beyond this many, the chains of a user's proposal may share one copy of its state.
MOST_CHAINS_OF_A_PROPOSAL = 128


class WeightedDrawsError(InputError):
    def __init__(self) -> None:
        super().__init__("verify cannot test weighted draws; measure them with a sweep.")


class Speed(Enum):
    FAST = "compiled, or moving all its chains in one call of NumPy"
    INTERPRETED = "a few Python calls for each step"
    SLOW = "many"


@dataclass(frozen=True)
class Sample:
    """Some chains after their burn-in, scored by the test of accuracy. An ensemble counts as one chain."""

    test: AccuracyTest
    averages: np.ndarray  # (chain, check)
    lowest: np.ndarray  # (chain, parameter)
    highest: np.ndarray
    last: np.ndarray
    draws: int
    steps: int  # after burn-in, of all chains and walkers

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        return self.test.test_chains(self.averages, self.draws)

    def joined(self, other: "Sample | None") -> "Sample":
        if other is None:
            return self
        return Sample(
            self.test,
            np.vstack([self.averages, other.averages]),
            np.vstack([self.lowest, other.lowest]),
            np.vstack([self.highest, other.highest]),
            np.vstack([self.last, other.last]),
            self.draws + other.draws,
            self.steps + other.steps,
        )


def _calls_made(action: Callable[[], object]) -> int:
    """A measure of cost that, unlike time, is the same on every run."""
    calls = 0

    def count(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        is_ours = frame.f_globals.get("__name__", "").startswith("mhbench.")
        calls += event in ("call", "c_call") and not is_ours

    # In a thread of its own, which leaves the caller's profiler in place.
    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(count,)) as thread:
        thread.submit(contextvars.copy_context().run, np.errstate(all="ignore")(action)).result()
    return calls


def settled_at_truth(target: Target, method: Method, key: str) -> Method:
    """With the shape that a warm-up from an exact draw learns, if it gets one."""
    if method.warm_up not in LEARNT_SHAPES:
        return method
    points = target.exact_draws(Stream(f"{key}/warm-up").rng, 20)
    return method.settled(target, points[np.isfinite(target.density(True)(points))][:1], key)[0]


class Experiment:
    """All its chains draw from one stream, and are recorded as whole states."""

    def __init__(
        self,
        target: Target,
        method: Method,
        scale: float,
        key: str,
        interpret: bool,
        seconds: float = math.inf,
    ) -> None:
        """A call that would not end within the `seconds` raises `TooCostlyError`."""
        self.target = target
        self.method = method
        self.key = key
        self.stream = Stream(key)
        self.density = target.density(interpret)
        self.walkers = method.series_per_chain(target)
        self.observations: list[Observation] = []
        self.limit = TimeLimit(seconds)
        runner = functools.partial(ChainRunner, method, target, scale, interpret=interpret, whole_states=True)
        self._learning = runner(self.stream)
        self._frozen = runner(self.stream, frozen=True)
        # How often it is used depends on the machine, so it has random numbers of its own.
        self._timed = runner(Stream(f"{key}/timing"))
        self._untimed = list(_TIMED_CALLS)

    @functools.cached_property
    def accuracy_test(self) -> AccuracyTest:
        return scorer_of(self.target).accuracy

    def exact_starts(self, count: int) -> np.ndarray:
        """Exact draws, without those that have rounded to an edge of the support, as 1e-400 does."""
        draws = self.target.exact_draws(self.stream.rng, count)
        if self.target.is_noisy:
            return draws
        inside = np.isfinite(self.density(draws))
        return np.resize(draws[inside], draws.shape) if inside.any() else draws

    def _run(
        self, runner: ChainRunner, starts: np.ndarray, steps: int, burn_in: int = 0, thin: int = 1
    ) -> Draws:
        self.limit.require(len(starts), steps)
        began = time.perf_counter()
        draws = runner.run(starts, steps, burn_in, thin)
        self.limit.note(len(starts), steps, time.perf_counter() - began)
        if draws.log_weights is not None:
            raise WeightedDrawsError
        self.walkers = draws.walkers
        self.observations += [each for each in draws.observations if each.flag]
        return draws

    def frozen_run(self, starts: np.ndarray, steps: int, thin: int = 1) -> Draws:
        """Of the kernel as it is after burn-in. A whole sampler is told that it has no burn-in."""
        return self._run(self._frozen, starts, steps, thin=thin)

    def speed(self, starts: np.ndarray) -> Speed:
        def calls(chains: int) -> int:
            own = np.resize(starts, (chains, starts.shape[1]))
            self._run(self._learning, own, _FEW_STEPS)
            run = functools.partial(self._learning.run, own, _FEW_STEPS)
            # The lesser of two, since garbage may be collected during either.
            return min(_calls_made(run) for _ in range(2))

        if self._learning.prepare(_MORE_CHAINS).engine == "compiled":
            return Speed.FAST
        if self.method.runs_elsewhere:
            return Speed.INTERPRETED
        if not self.method.is_tested and not self.method.is_stepwise and self._is_slow_to_start(starts):
            return Speed.SLOW
        of_more = calls(_MORE_CHAINS)
        if of_more > _MORE_CHAINS * _FEW_STEPS * _SLOW_CALLS + _CALLS_TO_SET_UP:
            return Speed.SLOW
        is_vectorised = of_more - calls(_FEW_CHAINS) < (_MORE_CHAINS - _FEW_CHAINS) / 2
        return Speed.FAST if is_vectorised and not self.method.is_stepwise else Speed.INTERPRETED

    def _time(self, starts: np.ndarray, chains: int, steps: int) -> None:
        self._timed.prepare(chains)
        with seeded_globals(f"{self.key}/timing"):
            self._run(self._timed, np.resize(starts, (chains, starts.shape[1])), steps)

    def _time_first_calls(self, starts: np.ndarray) -> None:
        """Twice, since the first may compile."""
        if self.limit.per_chain == math.inf:
            for _ in range(2):
                self._time(starts, 1, _FEW_STEPS)

    def _is_slow_to_start(self, starts: np.ndarray) -> bool:
        if self.limit.seconds == math.inf:
            return False
        self._time_first_calls(starts)
        return _CHAINS_TO_COUNT_CALLS * self.limit.per_chain > _SHARE_FOR_TIMING * self.limit.seconds

    def affords(self, starts: np.ndarray, chains: float, all_steps: float, seconds: float) -> bool:
        """Whether so much work fits in the `seconds`. If it seems not to, the sampler is timed further."""
        limit = self.limit
        if seconds == math.inf:
            return True
        self._time_first_calls(starts)
        while limit.cost(chains, all_steps) > seconds and self._untimed:
            count, steps = self._untimed.pop(0)
            if (
                max(count * limit.per_chain, count * steps * limit.per_step)
                < _SHARE_FOR_TIMING * limit.seconds
            ):
                self._time(starts, count, steps)
        return limit.cost(chains, all_steps) <= seconds

    def paths(self, starts: np.ndarray, learning: int, run_in: int, kept: int) -> Iterator[np.ndarray]:
        """The parameters (chain, draw, parameter) after `run_in` steps, in groups that fit in memory.

        The sampler may adapt during the first `learning` of those steps.
        """
        steps = run_in + kept
        thin = math.ceil(kept / _MOST_DRAWS_OF_A_CHAIN)
        held = (steps - learning) // thin if self.method.is_stepwise else steps * self.walkers
        size = max(_MOST_VALUES_AT_ONCE // (held * max(len(self.target.names), self.target.dim)), 1)
        if self.method.is_stepwise:
            size = min(size, MOST_CHAINS_OF_A_PROPOSAL)
        if not self.affords(starts, len(starts), len(starts) * steps, 2 * self.limit.left):
            raise TooCostlyError
        for group in np.array_split(starts, math.ceil(len(starts) / size)):
            draws = self._run(self._learning, group, steps, learning, thin)
            yield self.target.record(draws.values[:, -(kept // thin) :])

    def sample(self, starts: np.ndarray, learning: int, run_in: int, kept: int) -> Sample:
        parts = []
        for values in self.paths(starts, learning, run_in, kept):
            by_chain = values.reshape(len(values) // self.walkers, -1, values.shape[2])
            averages = self.accuracy_test.chain_averages(values, self.walkers)
            ends = by_chain.min(axis=1), by_chain.max(axis=1), by_chain[:, -1].copy()
            parts.append(
                Sample(self.accuracy_test, averages, *ends, values[:, :, 0].size, len(values) * kept)
            )
        return functools.reduce(Sample.joined, parts)
