"""Is a kernel right, in the very check in which its runs missed? Finding no fault does not show that.

Let f be the check's centred score, and f̄ its average over n steps from an exact draw x₀. For an invariant
kernel, f̄ − ρ·f(x₀) has mean 0 however slowly it mixes, where ρ is the slope of f̄ on f(x₀). If the kernel's
own distribution had a gap g in that check, the chains would move towards it, and the mean would be about g·(1
− ρ).

The kernel is cleared if that mean is within chance of 0, and the hypothesis that g is at least half of the
gap that was seen is rejected. The chains are long enough to forget much of their start, since over a few
steps a smooth error moves them far less than g·(1 − ρ).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from mhbench.verification.experiment import Experiment, Speed
from mhbench.verification.long_runs import Suspect
from mhbench.verification.sequential import Design, Evidence, sequential_test
from mhbench.verification.short_runs import BLOCK

# Calibrated by verdicts.py, on right and wrong walks on the Cauchy.
_MARGIN = 0.5  # of the gap that was seen
_MOST_REMEMBERED = 0.6  # the largest ρ
_WITHIN_CHANCE = 2.5  # standard errors
_FIRST_LENGTH = 16
_POOL = 10_000
_PILOT_BLOCKS = 8
_DRAWS_OF_A_CHAIN = 16
# The most that may be spent, in evaluations times dimensions, which is a few seconds' worth.
_BUDGETS = {Speed.FAST: 2e8, Speed.INTERPRETED: 1e6, Speed.SLOW: 0}
_MOST_VALUES_AT_ONCE = 20_000_000


class Equivalence:
    def __init__(self, experiment: Experiment, longest: int) -> None:
        """`longest` is the length of the runs that missed."""
        self._experiment = experiment
        self._test = experiment.accuracy_test
        self._longest = min(longest, _MOST_VALUES_AT_ONCE // (BLOCK * experiment.target.dim))
        self._budget = _BUDGETS[experiment.speed(experiment.exact_starts(1))]
        self._cost_of_block = 0.0
        self._is_biased = False

    def _scores(self, states: np.ndarray, check: int) -> np.ndarray:
        """Each chain's centred average, from (chain, draw, coordinate)."""
        averages = self._test.chain_averages(self._experiment.target.record(states))
        return averages[:, check] - self._test.expected.mean[check]

    def _averages(self, starts: np.ndarray, steps: int, check: int) -> np.ndarray:
        draws = self._experiment.frozen_run(starts, steps, max(steps // _DRAWS_OF_A_CHAIN, 1))
        evaluations = np.fmax(draws.n_evaluations, len(starts) * steps)
        self._cost_of_block = evaluations * starts.shape[1] + len(starts) * len(self._test.checks)
        self._budget -= self._cost_of_block
        return self._scores(draws.values, check)

    def _forgetting(self, check: int) -> tuple[int, float] | None:
        """The shortest length at which ρ is small enough, and that ρ.

        ρ = E[f(x₀)·f̄] / E[f(x₀)²] is the mean of f̄ / f(x₀), over starts that are drawn in proportion to f².
        """
        experiment = self._experiment
        pool = experiment.exact_starts(min(_POOL, _MOST_VALUES_AT_ONCE // len(self._test.checks)))
        at_starts = self._scores(pool[:, None], check)
        chosen = experiment.stream.rng.choice(len(pool), BLOCK, p=at_starts**2 / (at_starts @ at_starts))
        steps = _FIRST_LENGTH
        while steps <= self._longest and self._budget > _PILOT_BLOCKS * self._cost_of_block:
            slope = float(np.mean(self._averages(pool[chosen], steps, check) / at_starts[chosen]))
            if slope < _MOST_REMEMBERED:
                return steps, max(slope, 0)
            steps *= 2
        return None

    def _clears(self, suspect: Suspect, level: float) -> bool:
        if (forgetting := self._forgetting(suspect.check)) is None:
            return False
        steps, slope = forgetting
        margin = _MARGIN * abs(suspect.gap) * (1 - slope)
        error_of_truth = self._test.expected.error[suspect.check] * (1 - slope)

        def changes(blocks: int) -> Iterator[np.ndarray]:
            for _ in range(blocks):
                starts = self._experiment.exact_starts(BLOCK)
                remembered = slope * self._scores(starts[:, None], suspect.check)
                yield np.sign(suspect.gap) * (self._averages(starts, steps, suspect.check) - remembered)

        def stage(_: int, blocks: list[int]) -> Iterator[Evidence]:
            found: list[np.ndarray] = []
            for count in blocks:
                found += changes(count)
                error = math.hypot(np.std(found) / math.sqrt(np.size(found)), error_of_truth)
                self._is_biased = bool(np.mean(found) > _WITHIN_CHANCE * error)
                if self._is_biased:
                    return
                yield Evidence(float(special.ndtr((np.mean(found) - margin) / error)))

        if self._budget < _PILOT_BLOCKS * self._cost_of_block:
            return False
        # So many blocks would clear a right kernel 99 times in 100.
        errors = -special.ndtri(level / 2) - special.ndtri(0.01)
        needed = math.ceil((errors * np.std(list(changes(_PILOT_BLOCKS))) / margin) ** 2 / BLOCK)
        blocks = min(max(needed, _PILOT_BLOCKS), int(self._budget / self._cost_of_block))
        if blocks < max(needed / 4, _PILOT_BLOCKS):
            return False
        return sequential_test(
            stage, Design(blocks, max(blocks // 4, _PILOT_BLOCKS), stages=1), level
        ).rejected

    def clears_kernel(self, suspects: tuple[Suspect, ...], level: float) -> bool:
        """Whether one of the checks clears it, before any shows a bias."""
        for suspect in suspects:
            if self._budget <= 0 or self._is_biased:
                break
            if self._clears(suspect, level / len(suspects)):
                return True
        return False
