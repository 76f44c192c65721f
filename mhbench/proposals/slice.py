"""Slice sampling of each coordinate in turn, by stepping out and shrinking (Neal 2003)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, evaluate, rng_of, tally_of
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target

# An interval has long since shrunk to the present point, unless the density is not a function of the state.
_MOST_SHRINKS = 2000


class _Slice(NamedTuple):
    width: float
    max_steps: int
    level: np.ndarray
    ends: np.ndarray  # (row, side)
    steps_left: np.ndarray  # (row, side)
    busy: np.ndarray


@jitable
def _step_out(run: Run, state: _Slice, active: np.ndarray, j: int, side: int) -> None:
    for row in range(active.size):
        state.busy[row] = active[row]
    while not tally_of(run).failed:
        count = 0
        for row in range(active.size):
            state.busy[row] &= state.steps_left[row, side] > 0
            run.trial.x[row, j] = state.ends[row, side]
            count += state.busy[row]
        if not count:
            return
        evaluate(run, run.trial, state.busy)
        for row in range(active.size):
            state.busy[row] &= run.trial.log_p[row] >= state.level[row]
            state.ends[row, side] += state.busy[row] * (2 * side - 1) * state.width
            state.steps_left[row, side] -= 1


@jitable
def _shrink(run: Run, now: Points, state: _Slice, active: np.ndarray, j: int) -> None:
    ends = state.ends
    count = 0
    for row in range(active.size):
        state.busy[row] = active[row]
        count += active[row]
    for _ in range(_MOST_SHRINKS):
        if not count or tally_of(run).failed:
            break
        for row in range(active.size):
            if state.busy[row]:
                run.trial.x[row, j] = ends[row, 0] + variates.uniform(rng_of(run, row)) * (
                    ends[row, 1] - ends[row, 0]
                )
        evaluate(run, run.trial, state.busy)
        for row in range(active.size):
            if state.busy[row] and run.trial.log_p[row] >= state.level[row]:
                now.x[row, j] = run.trial.x[row, j]
                now.log_p[row] = run.trial.log_p[row]
                state.busy[row] = 0
                count = count - 1
            elif state.busy[row]:
                ends[row, int(run.trial.x[row, j] > now.x[row, j])] = run.trial.x[row, j]
    for row in range(active.size):
        run.trial.x[row, j] = now.x[row, j]
        run.proposed[row] += active[row]
        run.accepted[row] += active[row] - state.busy[row]


@jitable
def _slice_step(run: Run, now: Points, state: _Slice, active: np.ndarray) -> None:
    for row in range(active.size):
        for j in range(now.x.shape[1]):
            run.trial.x[row, j] = now.x[row, j]
    for j in range(now.x.shape[1]):
        for row in range(active.size):
            if active[row]:
                rng = rng_of(run, row)
                state.level[row] = now.log_p[row] - variates.exponential(rng)
                state.ends[row, 0] = now.x[row, j] - state.width * variates.uniform(rng)
                state.ends[row, 1] = state.ends[row, 0] + state.width
                state.steps_left[row, 0] = int(state.max_steps * variates.uniform(rng))
                state.steps_left[row, 1] = state.max_steps - 1 - state.steps_left[row, 0]
        for side in range(2):
            _step_out(run, state, active, j, side)
        _shrink(run, now, state, active, j)


@dataclass
class Slice(MHProposal):
    """Slice sampling of each coordinate in turn (Neal 2003, doi:10.1214/aos/1056562461).

    The first interval is `scale` wide. Every update is accepted.

    Args:
        max_steps: The interval may grow to so many times its first width.
        rule: Only `metropolis` is allowed.

    Example:
        >>> method = mhbench.proposals.Slice()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    max_steps: int = 100

    def validate(self) -> None:
        self.require_metropolis_rule()
        self.max_steps = validate.whole("max_steps", self.max_steps)

    def kernel(self, target: Target, scale: float) -> Kernel:
        def init(setup: Setup) -> _Slice:
            rows = setup.rows
            counters = np.zeros((rows, 2), np.int64), np.zeros(rows, np.int64)
            return _Slice(float(scale), self.max_steps, np.zeros(rows), np.zeros((rows, 2)), *counters)

        return Kernel(_slice_step, init, is_small=False)

    def usual_acceptance(self, target: Target) -> float | None:
        return None
