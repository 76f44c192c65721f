"""Long stays in a target's tails. A few chains seldom make one, so chains are started there on purpose."""

from typing import NamedTuple

import numpy as np

from mhbench.user_code.state import seeded_globals
from mhbench.verification.experiment import Experiment

# Calibrated by verdicts.py, on right walks in heavy tails and funnels.
_POOL = 10_000
_FIRST_WAIT = 128
# Ranks in that pool, from its most outlying draw to its 5% point. Each stands for those before it.
_RANKS = np.unique(np.geomspace(1, 500, 20).round().astype(int))


class _Stay(NamedTuple):
    start: np.ndarray  # (1, parameter)
    path: np.ndarray  # (draw, parameter), perhaps thinned
    steps: float


class Stays:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._known: dict[tuple[tuple[str, ...], int], list[_Stay]] = {}

    def _paths(self, starts: np.ndarray, steps: int) -> np.ndarray:
        """Of the first walker of each chain."""
        experiment = self._experiment
        return np.concatenate([each[:: experiment.walkers] for each in experiment.paths(starts, 0, 0, steps)])

    def _ignores(self, starts: np.ndarray) -> bool:
        """Whether the sampler chooses its own start, and so gives the same draws for these in any order."""
        generator = self._experiment.stream.rng.bit_generator
        state = generator.state
        outputs = []
        for given in (starts, starts[::-1]):
            generator.state = state
            with seeded_globals("starts"):
                outputs.append(self._paths(given.copy(), 2))
        return np.array_equal(outputs[0], outputs[1])

    def _stays(self, names: tuple[str, ...], most_steps: int) -> list[_Stay]:
        """Of chains that start far out in these parameters, until they are back in the middle half."""
        test = self._experiment.accuracy_test
        pool = self._experiment.exact_starts(_POOL)
        recorded = self._experiment.target.record(pool)[:, None]
        subjects = np.array([test.values_of(name, recorded)[:, 0] for name in names])
        offsets = subjects.argsort(axis=1).argsort(axis=1) - (_POOL - 1) / 2
        quartiles = np.quantile(subjects, [0.25, 0.75], axis=1).T
        chosen = np.argsort(-np.abs(offsets).max(axis=0), kind="stable")[_RANKS - 1].tolist()
        if self._ignores(pool[chosen]):
            return [_Stay(recorded[draw], recorded[draw], 0) for draw in chosen]
        stays: dict[int, _Stay] = {}
        steps = min(_FIRST_WAIT, most_steps)
        while waiting := [draw for draw in chosen if draw not in stays]:
            for draw, path in zip(waiting, self._paths(pool[waiting], steps), strict=True):
                which = np.abs(offsets[:, draw]).argmax()
                values = test.values_of(names[which], path[None])[0]
                low, high = quartiles[which]
                is_back = values <= high if offsets[which, draw] > 0 else values >= low
                if is_back.any() or steps == most_steps:
                    end = is_back.argmax() + 1 if is_back.any() else len(path)
                    stays[draw] = _Stay(recorded[draw], path[:end], steps * end / len(path))
            steps = min(8 * steps, most_steps)
        return [stays[draw] for draw in chosen]

    def variance(self, check: int, most_steps: int) -> float:
        """What the stays add to the variance of a check's average, times the number of steps.

        Chains that happened to make none agree too well with each other. The variance is 2 E[f₀ Σₜ fₜ], where
        fₜ is the centred score after t steps (Geyer 1992, doi:10.1214/ss/1177011137). Here the sum runs over
        one stay, and the expectation over the outermost 5% of the target.
        """
        test = self._experiment.accuracy_test
        key = test.checks[check].names, most_steps
        if key not in self._known:
            self._known[key] = self._stays(*key)

        def score(path: np.ndarray) -> float:
            return test.chain_averages(path[None])[0, check] - test.expected.mean[check]

        terms = [score(stay.start) * score(stay.path) * stay.steps for stay in self._known[key]]
        weights = np.diff(_RANKS, prepend=0) / _POOL
        return max(float(2 * weights @ terms), 0)
