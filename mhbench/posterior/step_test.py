"""Does a step leave the posterior invariant? If so, parameters and data are distributed alike before and
after it.

The test is `verify`'s: as many replicates must cross each cut of each feature one way as the other.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.posterior.features import Values
from mhbench.posterior.model import Model, Watch, copied, copied_parameters
from mhbench.posterior.parameters import Parameters
from mhbench.posterior.pilot import Pilot
from mhbench.posterior.replicates import Replicates
from mhbench.verification.invariance import ERRORS_TO_CATCH, THRESHOLDS, Crossings, Finding
from mhbench.verification.sequential import STAGES, Decision, sequential_test

Step = Callable[[np.random.Generator, Parameters, object], Parameters | None]

_BLOCK = 250
_REPEATS = (2, 8, 32)
_TRIAL_REPLICATES = 500
_FEWEST_REPLICATES = 2000
# A step is repeated more often if fewer replicates than this cross the median of a parameter that it moves.
_SLOW_CROSSING = 0.1
_MEDIAN = THRESHOLDS.tolist().index(0.5)
_CLEAR = 1e-3
_MOST_FINDINGS = 3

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


class _Group(NamedTuple):
    """Features of one kind. Each group has an equal share of the level, and the plainest comes first."""

    names: list[str]
    words: tuple[str, ...]  # for a rise, a fall, a wider spread and a narrower one


@dataclass
class _Tally:
    counts: np.ndarray  # of crossings
    replicates: int
    moved: np.ndarray  # whether each element ever changed
    unknown_keys: set[str]

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(
            self.counts + other.counts,
            self.replicates + other.replicates,
            self.moved | other.moved,
            self.unknown_keys | other.unknown_keys,
        )


class StepResult(NamedTuple):
    decision: Decision
    replicates: int
    moved: np.ndarray
    unknown_keys: set[str]  # that the step returned, and the prior does not
    detectable_shift: float  # in standard deviations given the data


def _stacked(values: Values, pairs: np.ndarray) -> np.ndarray:
    """All the features as (feature, replicate), in the order of the groups."""
    first, second = values.paired.T[pairs.T]
    first_size, second_size = np.abs(values.paired.T[pairs.T]) - 0.8
    products = (first * second, first * second_size, first_size * second, first_size * second_size)
    return np.vstack([values.levels.T, values.given_data.T, values.given_all.T, *products])


def _direction(counts: np.ndarray) -> int:
    """Which of a group's words fits one feature's crossings (2, cut)."""
    rose, fell = counts
    z = (rose - fell) / np.sqrt(np.maximum(rose + fell, 1))
    shift = z.sum()
    spread = z @ np.sign(THRESHOLDS - 0.5)
    return int(shift < 0) if abs(shift) >= abs(spread) else 2 + int(spread < 0)


class StepTest:
    def __init__(self, model: Model, pilot: Pilot) -> None:
        self._model = model
        self._features = features = pilot.features
        self._pairs = np.array(features.pairs, int).reshape(-1, 2)
        with np.errstate(all="ignore"):
            self._crossings = Crossings(_stacked(features.of(pilot.rows, pilot.data), self._pairs))
        main = features.main_names
        sizes = ("{} and the size of {}", "the size of {} and {}", "the sizes of {} and {}")
        groups = [
            _Group([each.name for each in features.columns], _LEVEL_WORDS),
            _Group(main, _GIVEN_DATA_WORDS),
            _Group(main, _GIVEN_ALL_WORDS),
            _Group([f"{main[i]} and {main[j]}" for i, j in features.pairs], _PAIR_WORDS),
            _Group(
                [form.format(main[i], main[j]) for form in sizes for i, j in features.pairs], _SIZES_WORDS
            ),
        ]
        self._groups = [group for group in groups if group.names]

    def _apply(
        self, step: Step, repeats: int, rng: np.random.Generator, start: Parameters, data: object
    ) -> Parameters:
        """A step may return only what it has changed, or change its argument and return nothing."""
        current = copied_parameters(start)
        for _ in range(repeats):
            changed = step(rng, current, copied(data))
            if not isinstance(changed, Mapping | None):
                raise TypeError(f"a step must return a dict of parameters, not {type(changed).__name__}")
            current = {**current, **(changed or {})}
        return current

    def _block(
        self, name: str, step: Step, repeats: int, rng: np.random.Generator, count: int, watch: Watch
    ) -> _Tally:
        model = self._model
        layout = model.layout
        found = []
        unknown_keys: set[str] = set()
        for _ in range(count):
            with watch.replicate():
                start, data, arrays = model.draw(rng, watch, layout)
                before = np.append(layout.row(start), model.quantities_at(start, data, watch))
                watch.function = name
                end = self._apply(step, repeats, rng, start, data)
                after = np.append(layout.row(end), model.quantities_at(end, data, watch))
                found.append((before, after, model.data_summaries.row(arrays)))
                unknown_keys |= end.keys() - start.keys()
        if not found:
            features = sum(len(group.names) for group in self._groups)
            return _Tally(
                np.zeros((2, features, THRESHOLDS.size), int), 0, np.zeros(len(layout.names), bool), set()
            )
        starts, ends, summaries = map(np.array, zip(*found, strict=True))
        with np.errstate(all="ignore"):
            counts = self._crossings.count(
                *(_stacked(self._features.of(rows, summaries), self._pairs) for rows in (starts, ends))
            )
        return _Tally(counts, len(found), (starts != ends).any(axis=0)[: len(layout.names)], unknown_keys)

    def _by_group(self, counts: np.ndarray) -> list[np.ndarray]:
        return np.split(counts, np.cumsum([len(group.names) for group in self._groups])[:-1], axis=1)

    def _finding(self, counts: np.ndarray) -> Finding:
        """Its text names what is clearly off, in the plainest terms that show it."""
        smallest = 1.0
        clear: dict[str, str] = {}
        fallback = ""
        for group, own in zip(self._groups, self._by_group(counts), strict=True):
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
        return Finding(smallest, "; ".join(list(clear.values())[:_MOST_FINDINGS]) or fallback)

    def _crossing_shares(self, tally: _Tally) -> np.ndarray:
        """For each main element that is moved, the share of replicates that crossed its median given the
        data.
        """
        is_moved = [at < tally.moved.size and tally.moved[at] for at in self._features.main]
        crossed = self._by_group(tally.counts)[1].sum(axis=0)[is_moved, _MEDIAN]
        return crossed / max(tally.replicates, 1)

    def _detectable_shift(self, tally: _Tally) -> float:
        """A shift of δ moves a normal's mass past its median by 0.4 δ, so far as the start is forgotten."""
        share = self._crossing_shares(tally).min(initial=0.5)
        if not share * tally.replicates > 0:
            return math.inf
        return ERRORS_TO_CATCH * math.sqrt(share / tally.replicates) / (0.4 * min(2 * share, 1))

    def run(
        self, name: str, step: Step, replicates: Replicates, usual: int, limit: int | None, level: float
    ) -> StepResult:
        """The first stage has the `usual` number of replicates. A user's `limit` makes it the only stage."""

        def tally(repeats: int, count: int) -> _Tally:
            blocks = replicates.run(name, functools.partial(self._block, name, step, repeats), count, _BLOCK)
            return sum(blocks[1:], blocks[0])

        # Chosen on replicates of its own, so that the test stays exact.
        for repeats in _REPEATS:
            total = tally(repeats, min(_TRIAL_REPLICATES, limit or usual))
            shares = self._crossing_shares(total)
            if not total.replicates or (shares.size and shares.mean() >= _SLOW_CROSSING):
                break
        size = limit or max(usual * _REPEATS[0] // repeats, _FEWEST_REPLICATES)
        looks: list[_Tally] = []

        def stage() -> Iterator[Finding]:
            counts = np.zeros((), int)
            while True:
                looks.append(tally(repeats, size))
                counts = counts + looks[-1].counts
                yield self._finding(counts)

        if not total.replicates:
            return StepResult(Decision(False, math.nan, "", 0), 0, total.moved, set(), math.inf)
        decision = sequential_test(stage, level, 1 if limit else STAGES)
        total = sum(looks, total)
        return StepResult(
            decision,
            sum(each.replicates for each in looks),
            total.moved,
            total.unknown_keys,
            self._detectable_shift(looks[0]),
        )
