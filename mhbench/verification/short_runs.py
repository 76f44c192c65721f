"""Does a Markov kernel leave its target invariant? Thousands of chains take a few steps from exact draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhbench.targets.base import Target
from mhbench.verification import reach
from mhbench.verification.invariance import Averages, Finding, StateCrossings
from mhbench.verification.outcome import CONFINED, NAN_RATIO, NOT_INVARIANT, PASS, STILL, Verification
from mhbench.verification.sequential import STAGES, sequential_test
from mhbench.verification.trial import BLOCK, Trial

_SHORT_STEPS = 2
_STRETCHES = (1, 4, 16, 64, 256)


@dataclass(frozen=True)
class _Effort:
    """Blocks of chains of each kind, and the steps of the long ones."""

    pilot: int
    short: int
    long: int
    steps: int


_EFFORTS = {
    "compiled": _Effort(8, 60, 12, 64),
    "interpreted": _Effort(3, 24, 4, 40),
    "slow": _Effort(1, 4, 2, 16),
}


def independent_draws(target: Target) -> np.ndarray:
    """A reference's draws, thinned until they are nearly independent, in whole blocks."""
    values, ess = target.truth_sample()
    draws = values[:, :: max(round(values[:, :, 0].size / ess), 1), : target.dim].reshape(-1, target.dim)
    return (
        np.random.default_rng(0)
        .permutation(draws)[: len(draws) // BLOCK * BLOCK]
        .reshape(-1, BLOCK, target.dim)
    )


class ShortRuns:
    def __init__(self, target: Target, trial: Trial, effort: str) -> None:
        assert target.truth is not None
        self._target = target
        self._trial = trial
        self._names = target.state_names
        self._reference = independent_draws(target) if target.truth.source == "reference" else None
        self._averages = (
            Averages(target.truth.marginals, target.names) if target.truth.has_exact_marginals else None
        )
        self._effort = _EFFORTS[effort]
        self._detectable = math.nan
        self._thin = 1

    def _blocks(self, count: int, least: int = 1) -> Iterator[np.ndarray]:
        count = max(count * 8 // max(self._target.dim, 8), least)
        if self._reference is None:
            return (self._trial.draw() for _ in range(count))
        return iter(self._reference[:count])

    def _pilot(self) -> np.ndarray:
        """A slow kernel gets longer chains, chosen here so that the test itself stays valid."""
        for stretch in _STRETCHES[: 5 if self._trial.effort == "compiled" else 2]:
            self._thin = stretch
            blocks = self._blocks(max(self._effort.pilot // self._thin, 1))
            walks = [
                self._trial.walk(starts, self._effort.steps * self._thin, self._thin) for starts in blocks
            ]
            paths = np.concatenate([walk.path for walk in walks])
            if reach.stillest(paths, 0.1)[1] >= 0.03 * len(paths):
                break
        self._crossings = StateCrossings(self._names, walks[0].path[:, 0], walks[0].log_p[0])
        return paths

    def _stage(self) -> Iterator[Finding]:
        long = np.zeros((), int)
        short = np.zeros((), int)
        means = []
        at_starts = []
        chains = 0
        steps = self._effort.steps * self._thin
        while True:
            for starts in self._blocks(max(self._effort.long // self._thin, 1)):
                walk = self._trial.walk(starts, steps, self._thin)
                long = long + self._crossings.count(walk)
                chains += len(starts)
                if self._averages:
                    recorded = self._target.record(walk.path)
                    at_starts.append(self._averages.of_chains(recorded[:, :1]))
                    means.append(self._averages.of_chains(recorded[:, 1:]))
            for starts in self._blocks(self._effort.short, least=2):
                short = short + self._crossings.count(self._trial.walk(starts, _SHORT_STEPS, _SHORT_STEPS))
            if self._averages:
                averages = np.concatenate(means, axis=2)
                findings = [self._averages.test(averages)]
                detectable = self._averages.detectable(np.concatenate(at_starts, axis=2), averages)
            else:
                findings = []
                detectable = self._crossings.detectable(long, chains)
            # The first look decides whether there is another.
            self._detectable = detectable if math.isnan(self._detectable) else self._detectable
            findings += [self._crossings.test(long, steps), self._crossings.test(short, _SHORT_STEPS)]
            worst = min(findings, key=lambda finding: finding.p_value)
            yield Finding(len(findings) * worst.p_value, worst.text)

    def _invariance(self, level: float) -> Verification:
        # A second stage would use a reference's draws again, and so magnify their own error.
        decision = sequential_test(self._stage, level, STAGES if self._reference is None else 1)
        result = Verification(
            PASS, "no departure from the target was found.", p_value=decision.p_value, stages=decision.stages
        )
        if decision.rejected:
            result.verdict = NOT_INVARIANT
            result.message = f"{decision.text} (p = {max(decision.p_value, 1e-300):.1g})."
        else:
            result.detectable_variance_error = self._detectable
        return result

    def run(self, level: float) -> Verification:
        paths = self._pilot()
        if self._trial.nan_ratios:
            text = (
                f"the candidate or its Hastings term was NaN {self._trial.nan_ratios:,} times, "
                "and those moves are never made."
            )
            return Verification(NAN_RATIO, text)
        coordinate, movers = reach.stillest(paths, 0.01)
        if movers < reach.FEWEST_MOVERS:
            text = (
                f"{self._names[coordinate]} changed by 1% of its spread "
                f"in only {movers} of {len(paths):,} chains "
                f"of {self._effort.steps * self._thin:,} steps. Check the proposal and its scale."
            )
            return Verification(STILL, text)
        result = self._invariance(level)
        if result.passed and (limit := reach.limit_of(paths, self._names, self._target.whole)):
            result.verdict = CONFINED
            result.message = f"{limit}."
        elif result.passed and self._trial.nan_densities:
            result.message += " The density was NaN at some candidates, which were rejected; give support=."
        return result
