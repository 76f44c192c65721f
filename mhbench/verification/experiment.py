"""Runs independent chains of any sampler from chosen starts, and scores them with the test of accuracy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.model.draws import Draws, Schedule
from mhbench.proposals.base import MHProposal
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.scoring.scorer import scorer_of
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals
from mhbench.verification.inspection import FEW_CHAINS, FEW_STEPS, WeightedDrawsError, is_slow, usable_draws

_MOST_DRAWS_OF_A_CHAIN = 4000
_MOST_VALUES_AT_ONCE = 4_000_000
# Beyond this many, the chains of a user's proposal would share one copy of its state.
_MOST_CHAINS_OF_A_PROPOSAL = 128
_MOST_SWEEPS_IF_SLOW = 30
_OUTLYING_POOL = 10_000
_FIRST_WAIT = 128
# Ranks in that pool, from its most outlying draw to its 5% point. Each stands for those before it.
_OUTLYING_RANKS = np.unique(np.geomspace(1, 500, 20).round().astype(int))


class TooCostlyError(Exception):
    """The next runs would take far longer than the sweep that asked for them."""


@dataclass(frozen=True)
class Sample:
    """Some chains after their burn-in. An ensemble counts as one chain."""

    accuracy: Accuracy
    averages: np.ndarray  # (chain, check)
    lowest: np.ndarray  # (chain, parameter)
    highest: np.ndarray
    last: np.ndarray
    steps: int  # after burn-in, of all chains and walkers


class _Stay(NamedTuple):
    start: np.ndarray  # (1, parameter)
    path: np.ndarray  # (draw, parameter), perhaps thinned
    steps: float


class Experiment:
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
        self._allowance = _MOST_SWEEPS_IF_SLOW * sweep_steps
        self.target = target
        self.test = scorer_of(target).accuracy
        self.walkers = method.series_per_chain(target)
        self._method = method
        self._scale = scale
        self._interpret = interpret
        self._stream = Stream(key)
        self._known_stays: dict[tuple[tuple[str, ...], int], list[_Stay]] = {}

    def exact_starts(self, count: int) -> np.ndarray:
        return usable_draws(self.target, self._stream.rng, count)

    def starts_like(self, start: Start, count: int) -> np.ndarray:
        if start.kind == "points":
            return np.resize(start.value, (count, self.target.dim))
        return start.positions(self.target, self._stream.rng, count)

    def _spend(self, steps: int, starts: np.ndarray) -> None:
        self._allowance -= steps
        if self._allowance >= 0:
            return
        few = np.resize(starts, (FEW_CHAINS, self.target.dim))
        runner = self._method.runner(self.target, self._scale, [self._stream] * len(few), self._interpret)
        if is_slow(lambda: runner.sample(few, Schedule(len(few), FEW_STEPS, 0, 1))):
            raise TooCostlyError
        self._allowance = math.inf

    def _draws(self, starts: np.ndarray, burn_in: int, kept: int) -> Iterator[Draws]:
        """In groups of chains that fit in memory."""
        self._spend(len(starts) * (burn_in + kept), starts)
        is_proposal = isinstance(self._method, MHProposal)
        thin = math.ceil(kept / _MOST_DRAWS_OF_A_CHAIN)
        held = kept // thin if is_proposal else (burn_in + kept) * self.walkers
        size = max(_MOST_VALUES_AT_ONCE // (held * len(self.target.names)), 1)
        if is_proposal:
            size = min(size, _MOST_CHAINS_OF_A_PROPOSAL)
        for group in np.array_split(starts, math.ceil(len(starts) / size)):
            runner = self._method.runner(
                self.target, self._scale, [self._stream] * len(group), self._interpret
            )
            draws = runner.sample(group, Schedule(len(group), burn_in + kept, burn_in, thin))
            if draws.log_weights is not None:
                raise WeightedDrawsError
            self.walkers = draws.walkers
            yield draws

    def run(self, starts: np.ndarray, burn_in: int, kept: int) -> Sample:
        parts = []
        count = 0
        for draws in self._draws(starts, burn_in, kept):
            values = draws.values
            by_chain = values.reshape(len(values) // draws.walkers, -1, values.shape[2])
            averages = self.test.chain_averages(values, draws.walkers)
            parts.append((averages, by_chain.min(axis=1), by_chain.max(axis=1), by_chain[:, -1]))
            count += values[:, :, 0].size
        averages, lowest, highest, last = map(np.concatenate, zip(*parts, strict=True))
        accuracy = self.test.test_chains(averages, count)
        return Sample(accuracy, averages, lowest, highest, last, len(starts) * self.walkers * kept)

    def _ignores(self, starts: np.ndarray) -> bool:
        """Whether the sampler chooses its own start, and so gives the same draws for these in any order."""
        state = self._stream.rng.bit_generator.state
        outputs = []
        for given in (starts, starts[::-1]):
            self._stream.rng.bit_generator.state = state
            with seeded_globals("starts"):
                outputs.append(next(self._draws(given.copy(), 0, 2)).values)
        return np.array_equal(outputs[0], outputs[1])

    def _stays(self, names: tuple[str, ...], most_steps: int) -> list[_Stay]:
        """Of chains that start far out in these parameters, until they are back in the middle half."""
        pool = self.exact_starts(_OUTLYING_POOL)
        recorded = self.target.record(pool)[:, None]
        subjects = np.array([self.test.values_of(name, recorded)[:, 0] for name in names])
        offsets = subjects.argsort(axis=1).argsort(axis=1) - (_OUTLYING_POOL - 1) / 2
        quartiles = np.quantile(subjects, [0.25, 0.75], axis=1).T
        chosen = np.argsort(-np.abs(offsets).max(axis=0), kind="stable")[_OUTLYING_RANKS - 1].tolist()

        if self._ignores(pool[chosen]):
            return [_Stay(recorded[draw], recorded[draw], 0) for draw in chosen]

        stays: dict[int, _Stay] = {}
        steps = min(_FIRST_WAIT, most_steps)
        while waiting := [draw for draw in chosen if draw not in stays]:
            paths = np.concatenate(
                [each.values[:: each.walkers] for each in self._draws(pool[waiting], 0, steps)]
            )
            for draw, path in zip(waiting, paths, strict=True):
                which = np.abs(offsets[:, draw]).argmax()
                values = self.test.values_of(names[which], path[None])[0]
                is_back = (
                    values <= quartiles[which, 1]
                    if offsets[which, draw] > 0
                    else values >= quartiles[which, 0]
                )
                if is_back.any() or steps == most_steps:
                    end = is_back.argmax() + 1 if is_back.any() else len(path)
                    stays[draw] = _Stay(recorded[draw], path[:end], steps * end / len(path))
            steps = min(8 * steps, most_steps)
        return [stays[draw] for draw in chosen]

    def variance_from_stays(self, check: int, most_steps: int) -> float:
        """What long stays in the tails add to the variance of a check's average, times the number of steps.

        A few chains seldom make such a stay, and then agree too well with each other. So chains are started
        far out on purpose. The variance is 2 E[f₀ Σₜ fₜ], where fₜ is the centred score after t steps. Here
        the sum runs over one stay, and the expectation over the outermost 5% of the target.
        """
        key = self.test.checks[check].names, most_steps
        if key not in self._known_stays:
            self._known_stays[key] = self._stays(*key)

        def score(path: np.ndarray) -> float:
            return self.test.chain_averages(path[None])[0, check] - self.test.expected.mean[check]

        terms = [score(stay.start) * score(stay.path) * stay.steps for stay in self._known_stays[key]]
        weights = np.diff(_OUTLYING_RANKS, prepend=0) / _OUTLYING_POOL
        return max(float(2 * weights @ terms), 0)
