"""Does a departure from the target persist, or die away? The test for samplers that may have hidden state.

Exact draws of x are not exact draws of the hidden state, so even a right sampler departs from its target at
first. Here chains start from exact draws, and only their second halves take the test of accuracy. Each
further stage has chains four times as long, and tests only the checks that were doubtful. A sampler that
adapts does so for the same number of steps in every stage, so that the transient of its adaptation shrinks
too.

These tests rest on the central limit theorem, so their level is approximate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, remark
from mhbench.scoring.accuracy.significance import Accuracy
from mhbench.verification import reach
from mhbench.verification.experiment import Experiment, Sample
from mhbench.verification.sequential import Design, Evidence, sequential_test
from mhbench.verification.stays import Stays

# All of these are calibrated by verdicts.py.
_DESIGN = Design(size=1, first_block=1, stages=3, growth=1)
_GROWTH = 4
_DOUBTFUL = 0.05  # a check with a p-value below this is followed up
_CLEAR = 1e-3  # a late stage is lenient, which an approximate p-value does not deserve
FEWEST_CHAINS = 24
_FEWEST_ENSEMBLES = 16
_MOST_CHAINS = 8000
_SHRINKING = 2.0  # standard errors
_FAR_TAIL = 0.01


class Suspect(NamedTuple):
    """A check of the test of accuracy that earlier, independent runs have failed."""

    check: int
    gap: float
    error: float


def suspects_of(accuracy: Accuracy, level: float) -> tuple[Suspect, ...]:
    errors = np.hypot(accuracy.found.error, accuracy.expected.error)
    return tuple(Suspect(at, float(accuracy.gaps[at]), float(errors[at])) for at in accuracy.clearest(level))


@dataclass(frozen=True)
class RunLengths:
    length: int  # of the first chains
    burn_in: int  # the steps in which the sampler may adapt
    steps: float  # of all the chains of one length
    suspects: tuple[Suspect, ...] = ()  # of the sweep that asks, which get a second stage in any case


def _error_of_gap(sample: Sample, check: int, variance_from_stays: float) -> float:
    accuracy = sample.accuracy
    own = max(accuracy.found.error[check], math.sqrt(variance_from_stays / sample.steps))
    return math.hypot(own, accuracy.expected.error[check])


def _shrinks(earlier: Sample, later: Sample, check: int, sign: float) -> bool:
    """Whether the gap has fallen by half, or clearly and by a fifth. A transient's share falls by 3/4."""
    before, after = (sign * each.accuracy.gaps[check] for each in (earlier, later))
    error = math.hypot(_error_of_gap(earlier, check, 0), _error_of_gap(later, check, 0))
    fall = before - after
    return bool(fall > abs(before) / 2 or fall > max(_SHRINKING * error, abs(before) / 5))


def _drifts(earlier: Sample, later: Sample) -> bool:
    """Whether the chains are still on their way. Scores are bounded, so far out they would not show it."""
    p_values = stats.mannwhitneyu(earlier.last, later.last).pvalue
    return bool(np.nan_to_num(p_values, nan=1).min() * p_values.size < _CLEAR)


class LongRuns:
    def __init__(self, experiment: Experiment, lengths: RunLengths) -> None:
        assert experiment.target.truth is not None
        self._experiment = experiment
        self._truth = experiment.target.truth
        self._lengths = lengths
        self._stays = Stays(experiment)
        self._samples: list[Sample] = []
        self._signs: dict[int, float] = {}  # of the gaps in the doubtful checks
        self._edge = ""
        self._followed_up = _DOUBTFUL
        self.length = lengths.length  # of the latest chains

    def _sample(self) -> Sample:
        experiment = self._experiment
        fewest = FEWEST_CHAINS if experiment.walkers == 1 else _FEWEST_ENSEMBLES
        chains = int(np.clip(self._lengths.steps / (self.length * experiment.walkers), fewest, _MOST_CHAINS))
        learning = min(self._lengths.burn_in, self._lengths.length // 2)
        run_in = self.length // 2
        return experiment.sample(experiment.exact_starts(chains), learning, run_in, self.length - run_in)

    def _p_value(self, sample: Sample, check: int) -> float:
        """One-sided, for a gap of the sign that was seen before."""
        gap = self._signs[check] * sample.accuracy.gaps[check]
        df = sample.accuracy.found.df
        p_value = special.stdtr(df, -gap / _error_of_gap(sample, check, 0))
        if not p_value < _DOUBTFUL:
            return float(np.nan_to_num(p_value, nan=1))  # the stays could only raise it
        stays = self._stays.variance(check, self.length)
        return float(special.stdtr(df, -gap / _error_of_gap(sample, check, stays)))

    def _stage(self, number: int, _: list[int]) -> Iterator[Evidence]:
        self.length = self._lengths.length * _GROWTH ** (number - 1)
        self._samples.append(self._sample())
        later = self._samples[-1]
        if number == 1:
            suspects = suspects_of(later.accuracy, self._followed_up) + self._lengths.suspects
            self._signs = {each.check: math.copysign(1, each.gap) for each in suspects}
            yield Evidence(0 if self._lengths.suspects else later.accuracy.p_value, is_conclusive=False)
            return
        self._edge = reach.edge(later.lowest, later.highest, self._truth, self._experiment.target.names)
        if self._edge:
            return
        earlier = self._samples[-2]
        p_value, check = min((self._p_value(later, at) * len(self._signs), at) for at in self._signs)
        persists = not _shrinks(earlier, later, check, self._signs[check]) and not _drifts(earlier, later)
        clause = f"after {self.length // 2:,} steps from exact draws, {later.accuracy.words_of(check)}"
        yield Evidence(p_value, clause, is_conclusive=persists and p_value < _CLEAR)

    @property
    def chains_roam(self) -> bool:
        """Whether a typical one of the latest chains went far into both tails of every parameter."""
        sample = self._samples[-1]
        ends = np.median([sample.lowest, sample.highest], axis=1).T
        return all(
            marginal.below(low) <= _FAR_TAIL and marginal.sf(high) <= _FAR_TAIL
            for marginal, (low, high) in zip(self._truth.marginals, ends, strict=True)
        )

    def run(self, level: float) -> Verdict:
        # Whatever brings a second stage must be tested in it.
        self._followed_up = max(_DOUBTFUL, math.nextafter(_DESIGN.doubtful(level), 1))
        decision = sequential_test(self._stage, _DESIGN, level)
        p_value, clause, _ = decision.evidence
        result = Verdict(p_value=p_value, stages=decision.stages)
        first = self._samples[0].accuracy
        if self._edge:
            result.findings = [Finding(findings.CANNOT_REACH, self._edge)]
        elif decision.rejected:
            result.findings = [
                Finding(findings.NOT_INVARIANT, f"{clause}, and this does not die away", p_value)
            ]
        elif p_value < _CLEAR:
            result.findings = [
                Finding(findings.NOT_SETTLED, f"{clause}, but the chains are still on their way")
            ]
        else:
            result.findings = [remark("no departure from the target was found")]
            result.detectable_variance_error = first.detectable_variance_error
        return result
