"""Does a departure from the target persist, or die away? The test for samplers that may have hidden state.

Exact draws of x are not exact draws of the hidden state, so even a right sampler departs from its target at
first. Here chains start from exact draws, and only their second halves are scored. A doubtful result is tried
again with chains four times as long.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.verification import reach
from mhbench.verification.experiment import Experiment, Sample
from mhbench.verification.outcome import CONFINED, NOT_INVARIANT, NOT_SETTLED, PASS, Verification

# A first result with a p-value below this is tried again. The rest of the level is spent on that second try.
_DOUBTFUL = 0.05
_GROWTH = 4
_MOST_LENGTHS = 3
_SHORTEST = 8
_FEWEST_CHAINS = 24
_FEWEST_ENSEMBLES = 16
_MOST_CHAINS = 8000
_SHRINKING = 2.0  # standard errors
_DRIFT_LEVEL = 1e-3


class Suspect(NamedTuple):
    """A check of the test of accuracy that earlier, independent runs have failed."""

    check: int
    gap: float
    error: float


def suspects_of(accuracy: Accuracy, level: float) -> tuple[Suspect, ...]:
    errors = np.hypot(accuracy.found.error, accuracy.expected.error)
    return tuple(Suspect(at, float(accuracy.gaps[at]), float(errors[at])) for at in accuracy.clearest(level))


@dataclass(frozen=True)
class Size:
    length: int  # of the first chains
    steps: float  # of all the chains of one length
    suspects: tuple[Suspect, ...] = ()  # of the sweep that asks, which get a second try in any case


def _error_of_gap(sample: Sample, check: int, variance_from_stays: float) -> float:
    accuracy = sample.accuracy
    own = max(accuracy.found.error[check], math.sqrt(variance_from_stays / sample.steps))
    return math.hypot(own, accuracy.expected.error[check])


def _shrinks(earlier: Sample, later: Sample, check: int, sign: float) -> bool:
    """Whether the gap has fallen by half, or clearly and by a fifth."""
    before, after = (sign * each.accuracy.gaps[check] for each in (earlier, later))
    error = math.hypot(_error_of_gap(earlier, check, 0), _error_of_gap(later, check, 0))
    fall = before - after
    return bool(fall > abs(before) / 2 or fall > max(_SHRINKING * error, abs(before) / 5))


def _drifts(earlier: Sample, later: Sample) -> bool:
    """Whether the chains are still on their way. Scores are bounded, so far out they would not show it."""
    p_values = stats.mannwhitneyu(earlier.last, later.last).pvalue
    return bool(np.nan_to_num(p_values, nan=1).min() * p_values.size < _DRIFT_LEVEL)


class LongRuns:
    def __init__(self, experiment: Experiment, size: Size) -> None:
        self._experiment = experiment
        self._size = size
        self._clean_length = size.length
        self._shrank = False

    def _sample(self, length: int, share: float = 1.0) -> Sample:
        walkers = self._experiment.walkers
        fewest = _FEWEST_CHAINS if walkers == 1 else _FEWEST_ENSEMBLES
        chains = int(np.clip(share * self._size.steps / (length * walkers), fewest, _MOST_CHAINS))
        return self._experiment.run(self._experiment.exact_starts(chains), length // 2, length - length // 2)

    def settling_steps(self, left_at_first: bool) -> float:
        """After a pass, the shortest run-in that shows no departure; NaN if there is no sign of any."""
        if not (left_at_first or self._shrank):
            return math.nan
        length = _SHORTEST
        while length < self._clean_length and self._sample(length, share=0.25).accuracy.p_value < _DOUBTFUL:
            length *= _GROWTH
        return min(length, self._clean_length) // 2 if left_at_first or length > _SHORTEST else math.nan

    def _edge(self, sample: Sample) -> str:
        target = self._experiment.target
        assert target.truth is not None
        return reach.edge(sample.lowest, sample.highest, target.truth, target.names)

    def _p_value(self, sample: Sample, check: int, sign: float, length: int) -> float:
        """One-sided, for a gap of this sign."""
        gap = sign * sample.accuracy.gaps[check]
        df = sample.accuracy.found.df
        p_value = special.stdtr(df, -gap / _error_of_gap(sample, check, 0))
        if not p_value < _DOUBTFUL:
            return float(np.nan_to_num(p_value, nan=1))  # the stays could only raise it
        stays = self._experiment.variance_from_stays(check, length)
        return float(special.stdtr(df, -gap / _error_of_gap(sample, check, stays)))

    def run(self, level: float) -> Verification:
        length = self._size.length
        earlier = self._sample(length)
        result = Verification(PASS, "no departure from the target was found.", stages=1)
        result.p_value = earlier.accuracy.p_value
        result.detectable_variance_error = earlier.accuracy.detectable_variance_error
        suspects = suspects_of(earlier.accuracy, _DOUBTFUL) + self._size.suspects
        if not suspects:
            return result
        signs = {each.check: math.copysign(1, each.gap) for each in suspects}
        threshold = level / _DOUBTFUL / len(signs)
        while result.stages < _MOST_LENGTHS:
            result.stages += 1
            length *= _GROWTH
            later = self._sample(length)
            if edge := self._edge(later):
                return Verification(CONFINED, f"{edge}.", stages=result.stages)
            p_value, check = min((self._p_value(later, at, signs[at], length), at) for at in signs)
            result.p_value = min(p_value * len(signs), 1)
            shrinks = _shrinks(earlier, later, check, signs[check])
            if p_value > threshold:
                self._clean_length = length
                self._shrank = shrinks and earlier.accuracy.misses_truth
                return result
            words = f"after {length // 2:,} steps from exact draws, {later.accuracy.words_of(check)}"
            if not shrinks and not _drifts(earlier, later):
                result.verdict = NOT_INVARIANT
                result.message = (
                    f"{words} (p = {max(result.p_value, 1e-300):.1g}), and this does not die away."
                )
                return result
            earlier = later
        result.verdict = NOT_SETTLED
        result.message = f"{words}, but the chains are still on their way. That is no proof of a fault."
        return result
