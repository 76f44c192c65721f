"""Does a kernel leave its target invariant? Thousands of chains take a few steps from exact draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.model import findings
from mhbench.model.verdict import Finding, Verdict, remark
from mhbench.targets.base import Target
from mhbench.verification import reach
from mhbench.verification.experiment import Experiment, Speed
from mhbench.verification.invariance import Averages, StateCrossings
from mhbench.verification.sequential import Design, Evidence, sequential_test

BLOCK = 250  # chains
_SHORT_STEPS = 2
# A slow kernel's chains are stretched by the first of these factors at which 3% of them move by a tenth of
# the target's spread. These and the efforts affect only the power. Calibrated by verdicts.py.
_STRETCHES = (1, 4, 16, 64, 256)
_FEWEST_BLOCKS = 4
# A departure has died away once twice the chains that found it give a p-value above this. With so many, a
# departure of its first size would give one below the square of the level.
_DIED_AWAY = 1e-3
_RUN_IN_GROWTH = 4
_MOST_VALUES_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class _Effort:
    long_blocks: int  # in the first stage
    short_blocks: int  # for each of those
    pilot_blocks: int
    steps: int  # of a long chain


_EFFORTS = {
    Speed.FAST: _Effort(48, 5, 32, 64),
    Speed.INTERPRETED: _Effort(16, 6, 12, 40),
    Speed.SLOW: _Effort(8, 2, 4, 16),
}


def usual_size(speed: Speed) -> tuple[int, int]:
    """The chains, and the steps of all of them, that a pass takes."""
    effort = _EFFORTS[speed]
    long = BLOCK * (effort.long_blocks + effort.pilot_blocks + 1)
    short = BLOCK * effort.long_blocks * effort.short_blocks
    return long + short, long * effort.steps + short * _SHORT_STEPS


class _Paths(NamedTuple):
    states: np.ndarray  # (chain, step, coordinate), from the start itself
    log_p: np.ndarray  # at the starts


def independent_draws(target: Target) -> np.ndarray:
    """A reference's draws, thinned until they are nearly independent, in whole blocks."""
    parameters, ess, states = target.truth_sample()
    values = parameters if states is None else states
    # Draws that are one autocorrelation time apart still have a correlation of 0.14, and these of 0.05.
    stride = max(round(1.5 * values[:, :, 0].size / ess - 0.5), 1)
    draws = values[:, ::stride, : target.dim].reshape(-1, target.dim)
    shuffled = np.random.default_rng(0).permutation(draws)
    return shuffled[: len(draws) // BLOCK * BLOCK].reshape(-1, BLOCK, target.dim)


class ShortRuns:
    def __init__(self, experiment: Experiment, speed: Speed) -> None:
        target = experiment.target
        assert target.truth is not None
        self._experiment = experiment
        self._target = target
        self._speed = speed
        self._effort = _EFFORTS[speed]
        self._reference = independent_draws(target) if target.truth.source == "reference" else None
        self._averages = (
            Averages(target.truth.marginals, target.names) if target.truth.has_exact_marginals else None
        )
        self._stretch = 1
        self._acceptances: list[float] = []
        self._nan_ratios = 0
        self._nan_densities = 0
        self._detectable = math.nan
        self._blocks_to_reject = 0
        self.steps = 0  # of all chains so far

    def _starts(self) -> Iterator[np.ndarray]:
        """Blocks of exact draws. A reference has only so many."""
        if self._reference is not None:
            yield from self._reference
            return
        while True:
            yield self._target.exact_draws(self._experiment.stream.rng, BLOCK)

    def _walk(self, starts: np.ndarray, steps: int, thin: int) -> _Paths:
        """An exact draw may round to an edge of the support, as 1e-400 does. It stays, which is invariant."""
        log_p = self._experiment.density(starts)
        inside = np.isfinite(log_p)
        if inside.mean() < 0.5:
            raise ValueError(
                f"the log density is {log_p[~inside][0]} at {starts[~inside][0].tolist()}, a true draw"
            )
        usable = np.where(inside[:, None], starts, starts[inside.argmax()])
        draws = self._experiment.frozen_run(usable, steps, thin)
        self.steps += len(starts) * steps
        self._acceptances.append(draws.acceptance)
        self._nan_ratios += draws.n_nan_ratio
        self._nan_densities += draws.n_nan - draws.n_nan_ratio
        states = np.hstack([starts[:, None], draws.values])
        states[~inside] = starts[~inside, None]
        return _Paths(states, log_p)

    def _long_walk(self, starts: np.ndarray) -> _Paths:
        return self._walk(starts, self._effort.steps * self._stretch, self._stretch)

    def _count(self, paths: _Paths, ends: np.ndarray) -> np.ndarray:
        """The crossings between each chain's start and its end."""
        states = np.array([paths.states[:, 0], ends])
        return self._crossings.count(states, np.array([paths.log_p, self._experiment.density(ends)]))

    def _fewer(self, blocks: int) -> int:
        """Fewer chains are run where each costs more."""
        blocks = max(blocks * 8 // max(self._target.dim, 8) // self._stretch, _FEWEST_BLOCKS)
        return blocks if self._reference is None else min(blocks, len(self._reference))

    def _calibrate(self) -> None:
        """The stretch and the cuts are chosen on chains of their own, so that the test itself stays valid."""
        for stretch in _STRETCHES[: None if self._speed is Speed.FAST else 2]:
            self._stretch = stretch
            paths = self._long_walk(next(self._starts()))
            if reach.stillest(paths.states, 0.1)[1] >= 0.03 * BLOCK:
                break
        pilot = self._target.exact_draws(self._experiment.stream.rng, _FEWEST_BLOCKS * BLOCK)
        self._crossings = StateCrossings(self._target.state_names, pilot, self._experiment.density(pilot))

    def _stage(self, number: int, blocks: list[int]) -> Iterator[Evidence]:
        """Three tests share the level alike: crossings by long chains and by short ones, and averages."""
        long_starts = self._starts()
        short_starts = self._starts()
        long = np.zeros((), int)
        short = np.zeros((), int)
        at_starts = []
        averages = []
        done = 0
        for count in blocks:
            for _ in range(count):
                paths = self._long_walk(next(long_starts))
                long = long + self._count(paths, paths.states[:, -1])
                if self._averages:
                    recorded = self._target.record(paths.states)
                    at_starts.append(self._averages.of_chains(recorded[:, :1]))
                    averages.append(self._averages.of_chains(recorded[:, 1:]))
            for _, starts in zip(range(count * self._effort.short_blocks), short_starts, strict=False):
                paths = self._walk(starts, _SHORT_STEPS, _SHORT_STEPS)
                short = short + self._count(paths, paths.states[:, -1])
            done += count
            tests = [
                self._crossings.test(long, self._effort.steps * self._stretch),
                self._crossings.test(short, _SHORT_STEPS),
            ]
            if self._averages:
                tests.append(self._averages.test(np.dstack(averages)))
            if number == 1 and done == sum(blocks):
                self._detectable = (
                    self._averages.detectable(np.dstack(at_starts), np.dstack(averages))
                    if self._averages
                    else self._crossings.detectable(long, done * BLOCK)
                )
            yield Evidence(len(tests) * min(tests).p_value, min(tests).clause)

    def _confinement(self, is_invariant: bool) -> Finding | None:
        """What keeps a kernel from covering its target, if anything does."""
        self._nan_ratios = 0
        blocks = zip(range(self._fewer(self._effort.pilot_blocks)), self._starts(), strict=False)
        paths = np.concatenate([self._long_walk(starts).states for _, starts in blocks])
        names = self._target.state_names
        if self._nan_ratios:
            return Finding(
                findings.NAN_RATIO,
                f"the candidate or its Hastings term was NaN {self._nan_ratios:,} times, "
                "and those moves are never made",
            )
        if not is_invariant:
            return None
        coordinate, movers = reach.stillest(paths, 0.01)
        if movers < reach.FEWEST_MOVERS:
            return Finding(
                findings.DOES_NOT_MOVE,
                f"{names[coordinate]} changed by 1% of its spread in only {movers} of {len(paths):,} chains "
                f"of {self._effort.steps * self._stretch:,} steps",
            )
        limit = reach.limit_of(paths, names, self._target.whole)
        return Finding(findings.CANNOT_REACH, limit) if limit else None

    def run(self, level: float) -> Verdict:
        self._calibrate()
        design = Design(self._fewer(self._effort.long_blocks), first_block=1)
        if self._reference is not None:
            # A second stage would use a reference's draws again, and so magnify their own error.
            design = design._replace(stages=1)
        decision = sequential_test(self._stage, design, level)
        self._blocks_to_reject = decision.size
        p_value, clause, _ = decision.evidence
        result = Verdict(
            p_value=p_value, stages=decision.stages, acceptance=float(np.mean(self._acceptances))
        )
        confinement = None
        if not decision.rejected or self._nan_ratios:
            confinement = self._confinement(not decision.rejected)
        if confinement:
            result.findings.append(confinement)
        elif decision.rejected:
            result.findings.append(Finding(findings.NOT_INVARIANT, clause, p_value))
        else:
            result.detectable_variance_error = self._detectable
            result.findings.append(remark("no departure from the target was found"))
            if self._nan_densities:
                result.findings.append(
                    remark("the density was NaN at some candidates, which were rejected; give support=")
                )
        return result

    def _departs_after(self, run_in: int, blocks: int) -> bool:
        """The same tests, between the chains' starts and their states in as many steps after the run-in."""
        rng = self._experiment.stream.rng
        counts = np.zeros((), int)
        averages = []
        for _, starts in zip(range(blocks), self._starts(), strict=False):
            paths = self._walk(starts, 2 * run_in, max(run_in // self._effort.steps | 1, 1))
            late = paths.states[:, paths.states.shape[1] // 2 + 1 :]
            # At a random step, since a sampler may be periodic.
            counts = counts + self._count(
                paths, late[np.arange(BLOCK), rng.integers(late.shape[1], size=BLOCK)]
            )
            tests = [self._crossings.test(counts, run_in)]
            if self._averages:
                averages.append(self._averages.of_chains(self._target.record(late)))
                tests.append(self._averages.test(np.dstack(averages)))
            if len(tests) * min(tests).p_value < _DIED_AWAY / blocks:
                return True
        return len(tests) * min(tests).p_value < _DIED_AWAY

    def settling_steps(self, longest: int, most_steps: float) -> float:
        """After a rejection, the shortest run-in that leaves no departure; NaN if none was found."""
        blocks = max(2 * self._blocks_to_reject, _FEWEST_BLOCKS)
        longest = min(longest, _MOST_VALUES_AT_ONCE // (2 * BLOCK * self._target.dim))
        last_step = self.steps + most_steps
        # The departure may have taken a whole long chain to show.
        run_in = self._effort.steps * self._stretch
        while self.steps < last_step:
            if not self._departs_after(run_in, blocks):
                return run_in
            if run_in >= longest:
                break
            run_in = min(_RUN_IN_GROWTH * run_in, longest)
        return math.nan
