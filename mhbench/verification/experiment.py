"""What all the tests of one sampler share: its runners, exact starts, and the cost that they may run up."""

import contextvars
import functools
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from types import FrameType

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.methods.running import ChainRunner
from mhbench.model.draws import Draws
from mhbench.scoring.accuracy.measurement import AccuracyTest
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.scorer import scorer_of
from mhbench.targets.base import Target

# These constants bound time and memory. They limit the power of the tests, and never raise their level.
_MOST_DRAWS_OF_A_CHAIN = 4000
_MOST_VALUES_AT_ONCE = 4_000_000
_MOST_SWEEPS_IF_SLOW = 30
_SLOW_CALLS = 60  # of Python functions, for one step of one chain
_CALLS_TO_SET_UP = 1000
_FEW_CHAINS = 4
_MORE_CHAINS = 12
_FEW_STEPS = 8
# Beyond this many, the chains of a user's proposal may share one copy of its state.
MOST_CHAINS_OF_A_PROPOSAL = 128


class TooCostlyError(Exception):
    """The next runs would take far longer than the sweep that asked for them."""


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


class Experiment:
    """All its chains draw from one stream, and are recorded as whole states."""

    def __init__(
        self,
        target: Target,
        method: Method,
        scale: float,
        key: str,
        interpret: bool,
        sweep_steps: float = math.inf,
    ) -> None:
        """A slow sampler may take only so many times the steps of the sweep that asks."""
        self.target = target
        self.method = method
        self.key = key
        self.stream = Stream(key)
        self.density = target.density(interpret)
        self.walkers = method.series_per_chain(target)
        self._allowance = _MOST_SWEEPS_IF_SLOW * sweep_steps
        runner = functools.partial(ChainRunner, method, target, scale, self.stream, interpret=interpret)
        self._learning = runner(whole_states=True)
        self._frozen = runner(whole_states=True, frozen=True)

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

    def _checked(self, draws: Draws) -> Draws:
        if draws.log_weights is not None:
            raise WeightedDrawsError
        self.walkers = draws.walkers
        return draws

    def frozen_run(self, starts: np.ndarray, steps: int, thin: int = 1) -> Draws:
        """Of the kernel as it is after burn-in. A whole sampler is told that it has no burn-in."""
        return self._checked(self._frozen.run(starts, steps, thin=thin))

    def speed(self, starts: np.ndarray) -> Speed:
        def calls(chains: int) -> int:
            run = functools.partial(
                self._learning.run, np.resize(starts, (chains, starts.shape[1])), _FEW_STEPS
            )
            self._checked(run())
            # The lesser of two, since garbage may be collected during either.
            return min(_calls_made(run) for _ in range(2))

        if self._learning.prepare(_MORE_CHAINS).engine == "compiled":
            return Speed.FAST
        of_more = calls(_MORE_CHAINS)
        if of_more > _MORE_CHAINS * _FEW_STEPS * _SLOW_CALLS + _CALLS_TO_SET_UP:
            return Speed.SLOW
        is_vectorised = of_more - calls(_FEW_CHAINS) < (_MORE_CHAINS - _FEW_CHAINS) / 2
        return Speed.FAST if is_vectorised and not self.method.is_stepwise else Speed.INTERPRETED

    def spend(self, steps: float, starts: np.ndarray) -> None:
        self._allowance -= steps
        if self._allowance < 0:
            if self.speed(starts) is Speed.SLOW:
                raise TooCostlyError
            self._allowance = math.inf

    def paths(self, starts: np.ndarray, learning: int, run_in: int, kept: int) -> Iterator[np.ndarray]:
        """The parameters (chain, draw, parameter) after `run_in` steps, in groups that fit in memory.

        The sampler may adapt during the first `learning` of those steps.
        """
        steps = run_in + kept
        self.spend(len(starts) * steps, starts)
        thin = math.ceil(kept / _MOST_DRAWS_OF_A_CHAIN)
        held = (steps - learning) // thin if self.method.is_stepwise else steps * self.walkers
        size = max(_MOST_VALUES_AT_ONCE // (held * max(len(self.target.names), self.target.dim)), 1)
        if self.method.is_stepwise:
            size = min(size, MOST_CHAINS_OF_A_PROPOSAL)
        for group in np.array_split(starts, math.ceil(len(starts) / size)):
            draws = self._checked(self._learning.run(group, steps, learning, thin))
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
