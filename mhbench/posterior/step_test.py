"""Does a sweep of steps leave the posterior invariant?

If so, the parameters and the data are jointly distributed alike before and after it. The test is `verify`'s:
as many replicates must cross each cut of each feature one way as the other. That needs no reversibility.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.model.levels import POSTERIOR
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.features import Features, Values
from mhbench.posterior.measurements import PIECE, Measurer, Pilot, Version
from mhbench.posterior.simulator import Simulator
from mhbench.posterior.sweeps import Sweep
from mhbench.verification.invariance import THRESHOLDS, Crossings
from mhbench.verification.sequential import Decision, Design, Evidence, sequential_test

# These sizes affect the power and the cost, and never the level. Calibrated by posterior.py.
FIRST_BLOCK = 32
_FIRST_REPLICATES = 256
_REPEATS = (2, 8, 32)
_FEWEST_REPLICATES = 2000
# A sweep is repeated more often if fewer replicates than this would cross the median of a parameter.
_SLOW_CROSSING = 0.1
_ENOUGH_FAILURES = 50
_CLEAR = 1e-3  # what has a p-value below this is put into words
_MOST_CLAUSES = 3
_MEDIAN = THRESHOLDS.tolist().index(0.5)

_LEVEL_WORDS = ("is too large", "is too small", "varies too much", "varies too little")
_GIVEN_DATA_WORDS = (
    "is too large for the data",
    "is too small for the data",
    "strays too far from what the data say",
    "keeps too close to what the data say",
)
_GIVEN_ALL_WORDS = (
    "is too large, given the other parameters",
    "is too small, given the other parameters",
    "depends too loosely on the other parameters",
    "depends too tightly on the other parameters",
)
_PAIR_WORDS = ("are too positively correlated", "are too negatively correlated", *["are wrongly related"] * 2)
_SIZES_WORDS = ("do not vary together as they should",) * 4
_DISTANCE_WORDS = (
    "lie too far from the real data",
    "lie too close to the real data",
    *["lie at the wrong distances from the real data"] * 2,
)


class _Group(NamedTuple):
    """Features of one kind. Each group has an equal share of the level, and the plainest comes first."""

    names: list[str]
    words: tuple[str, ...]  # for a rise, a fall, a wider spread and a narrower one


@dataclass(frozen=True)
class Tally:
    counts: np.ndarray  # of crossings, as (way, feature, cut)
    replicates: int
    moved: np.ndarray  # whether each element ever changed
    extra_keys: frozenset[str]  # that a step returned, and the prior does not

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.counts + other.counts,
            self.replicates + other.replicates,
            self.moved | other.moved,
            self.extra_keys | other.extra_keys,
        )


class SweepResult(NamedTuple):
    decision: Decision
    sweep: Sweep  # with the repeats that were used
    last_stage: Tally
    total: Tally


def _stacked(values: Values, pairs: np.ndarray) -> np.ndarray:
    """All the features as (feature, replicate), in the order of the groups."""
    levels = np.ascontiguousarray(values.paired.T)
    sizes = np.abs(levels) - 0.8  # about the mean size of a normal score
    first, second = pairs.T
    factors = ((levels, levels), (levels, sizes), (sizes, levels), (sizes, sizes))
    products = [ours[first] * theirs[second] for ours, theirs in factors]
    return np.vstack(
        [values.levels.T, values.given_data.T, values.given_all.T, values.distances.T, *products]
    )


def _direction(counts: np.ndarray) -> int:
    """Which of a group's words fits one feature's crossings (2, cut)."""
    rose, fell = counts
    z = (rose - fell) / np.sqrt(np.maximum(rose + fell, 1))
    shift = z.sum()
    spread = z @ np.sign(THRESHOLDS - 0.5)
    return int(shift < 0) if abs(shift) >= abs(spread) else 2 + int(spread < 0)


class StepTest:
    def __init__(self, measurer: Measurer, pilot: Pilot, simulator: Simulator) -> None:
        self.measurer = measurer
        self._simulator = simulator
        with np.errstate(all="ignore"):
            self.features = features = Features(measurer, pilot)
            self._pairs = np.array(features.pairs, int).reshape(-1, 2)
            stacked = _stacked(features.of(pilot.measured, features.predictors(pilot.summaries)), self._pairs)
        self._crossings = Crossings(stacked)
        main = features.main_names
        sizes = ("{} and the size of {}", "the size of {} and {}", "the sizes of {} and {}")
        resembling = "new data from the parameters, compared in {},"
        groups = [
            _Group([each.name for each in features.columns], _LEVEL_WORDS),
            _Group(main, _GIVEN_DATA_WORDS),
            _Group(main, _GIVEN_ALL_WORDS),
            _Group(list(map(resembling.format, measurer.model.resemblance.names)), _DISTANCE_WORDS),
            _Group([f"{main[i]} and {main[j]}" for i, j in features.pairs], _PAIR_WORDS),
            _Group(
                [form.format(main[i], main[j]) for form in sizes for i, j in features.pairs], _SIZES_WORDS
            ),
        ]
        self._groups = [group for group in groups if group.names]
        counts = np.zeros((2, len(stacked), THRESHOLDS.size), int)
        self.nothing = Tally(counts, 0, np.zeros(len(measurer.layout.names), bool), frozenset())

    def _piece(self, sweep: Sweep, rng: np.random.Generator, count: int, log: FailureLog) -> Tally:
        measurer = self.measurer
        replicates, after = sweep.apply(measurer.model, rng, measurer.model.draw(rng, count, log), log)
        if not len(replicates):
            return self.nothing
        # Simulating again is costly, so it is done for half of a whole piece.
        versions = [Version(replicates.states, replicates.rows), after]
        both, kept = measurer.measure(rng, replicates, versions, PIECE // 2, log)
        if not kept.any():
            return self.nothing
        start, end = (each.only(kept) for each in both)
        with np.errstate(all="ignore"):
            predictors = self.features.predictors(measurer.summaries(replicates)[kept])
            stacks = [_stacked(self.features.of(each, predictors), self._pairs) for each in (start, end)]
        moved = (np.nan_to_num(start.rows) != np.nan_to_num(end.rows)).any(axis=0)[: self.nothing.moved.size]
        extra_keys = after.states[0].keys() - replicates.states[0].keys()
        return Tally(self._crossings.count(*stacks), len(start.rows), moved, frozenset(map(str, extra_keys)))

    def tallies(self, name: str, sweep: Sweep, blocks: list[int], log: FailureLog) -> Iterator[Tally]:
        """Of all the replicates so far, after each block."""
        piece = min(PIECE, self.measurer.model.largest_block)
        job = functools.partial(self._piece, sweep)
        totals = (sum(each, self.nothing) for each in self._simulator.blocks(name, job, blocks, piece, log))
        return itertools.accumulate(totals)

    def _by_group(self, counts: np.ndarray) -> list[np.ndarray]:
        return np.split(counts, np.cumsum([len(group.names) for group in self._groups])[:-1], axis=1)

    def evidence(self, tally: Tally) -> Evidence:
        """Its clause names what is clearly off, in the plainest terms that show it."""
        smallest = math.inf
        clear: dict[str, str] = {}
        fallback = ""
        for group, own in zip(self._groups, self._by_group(tally.counts), strict=True):
            # A feature that never crosses a cut is no test.
            tests = max(np.count_nonzero(own.sum(axis=0)), 1)
            p_values = Crossings.p_values(own).min(axis=1) * tests * len(self._groups)
            at = int(p_values.argmin())
            words = f"{group.names[at]} {group.words[_direction(own[:, at])]}"
            if p_values[at] < _CLEAR and (group.words is not _SIZES_WORDS or not clear):
                clear.setdefault(group.names[at], words)
            if p_values[at] < smallest:
                smallest = float(p_values[at])
                fallback = words
        return Evidence(smallest, "; ".join(list(clear.values())[:_MOST_CLAUSES]) or fallback)

    def test(self, name: str, sweep: Sweep, design: Design, level: float, log: FailureLog) -> SweepResult:
        """It ends early if the sweep keeps failing, which is an error whatever else is found."""
        stages: list[Tally] = []

        def stage(_: int, blocks: list[int]) -> Iterator[Evidence]:
            stages.append(self.nothing)
            for tally in self.tallies(name, sweep, blocks, log):
                stages[-1] = tally
                yield self.evidence(tally)
                if log.of_sampler >= _ENOUGH_FAILURES:
                    return

        decision = sequential_test(stage, design, level)
        return SweepResult(decision, sweep, stages[-1], sum(stages, self.nothing))

    def _repeats(self, once: Tally) -> int:
        """The fewest that move the parameters enough. A slow walk goes as the root of its steps."""
        is_moved = [at < once.moved.size and once.moved[at] for at in self.features.main]
        if not any(is_moved):
            return _REPEATS[-1]
        crossed = self._by_group(once.counts)[1].sum(axis=0)[is_moved, _MEDIAN]
        share = crossed.mean() / once.replicates
        return next((each for each in _REPEATS if share * math.sqrt(each) >= _SLOW_CROSSING), _REPEATS[-1])

    def run(
        self, name: str, sweep: Sweep, usual: int, limit: int | None, level: float, log: FailureLog
    ) -> SweepResult:
        """The first stage has the `usual` number of replicates. A user's `limit` makes it the only stage."""
        size = min(_FIRST_REPLICATES, limit // 4 if limit else usual)
        design = Design(size, min(FIRST_BLOCK, size), stages=1)
        first = self.test(name, sweep, design, POSTERIOR.share("first replicates", level), log)
        if first.decision.rejected or not first.total.replicates:
            return first
        repeats = self._repeats(first.total)
        if limit:
            design = Design(limit - size, min(PIECE, limit - size), stages=1)
        else:
            design = Design(max(usual * _REPEATS[0] // repeats, _FEWEST_REPLICATES), PIECE)
        sweep = dataclasses.replace(sweep, repeats=repeats)
        main = self.test(name, sweep, design, POSTERIOR.share("main test", level), log)
        return main._replace(total=first.total + main.total)
