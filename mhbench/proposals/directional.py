"""Adaptive directional Metropolis-within-Gibbs (Bai 2009)."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.kernels.metropolis import RULES, for_each_row, metropolis_step
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, Step, call, tally_of
from mhbench.model.shape import Learnt, Shape, triangular_root
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.native.callbacks import Call, new_request
from mhbench.proposals.base import MHProposal
from mhbench.proposals.multistage import Componentwise
from mhbench.targets.base import Target

# The best acceptance rate of a normal step in one dimension, and that step in standard deviations.
_GOAL = 0.44
_BEST_STEP = 2.4
_FIRST_WINDOW = 20
_WINDOW_GROWTH = 1.5


class _Directions(NamedTuple):
    """Each array but `turn` has a row for each chain."""

    turn: np.ndarray  # holds the number of the direction in use
    axes: np.ndarray  # (row, direction, coordinate)
    step_sizes: np.ndarray
    seen: np.ndarray  # how many states are in the present window
    window_end: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray


class _State(NamedTuple):
    directions: _Directions
    due: np.ndarray
    callback: int
    request: int


@jitable
def _propose(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, state: _Directions, row: int) -> float:
    length = state.step_sizes[row, state.turn[0]] * variates.normal(rng)
    for j in range(x.size):
        y[j] = x[j] + length * state.axes[row, state.turn[0], j]
    return 0.0


@jitable
def _remember(x: np.ndarray, state: _Directions, row: int) -> None:
    state.seen[row] += 1
    share = 1 / state.seen[row]
    mean = state.mean[row]
    for i in range(x.size):
        for j in range(i + 1):
            state.scatter[row, i, j] += (1 - share) * (x[i] - mean[i]) * (x[j] - mean[j])
    for i in range(x.size):
        mean[i] += share * (x[i] - mean[i])


def _refit(state: _Directions, due: Call) -> None:
    """In Python, because a kernel's own code may not allocate, and this happens only a few times."""
    for row in due.active.nonzero()[0]:
        if np.isfinite(state.scatter[row]).all():
            variances, vectors = np.linalg.eigh(state.scatter[row] / state.seen[row])
            if variances[0] > 1e-14 * variances[-1] > 0:
                state.axes[row] = vectors.T
                state.step_sizes[row] = _BEST_STEP * np.sqrt(variances)
        state.window_end[row] = state.seen[row] * _WINDOW_GROWTH
        state.seen[row] = state.mean[row] = state.scatter[row] = 0


@functools.cache
def _directional_step(one_direction: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _State, active: np.ndarray) -> None:
        own = state.directions
        tally = tally_of(run)
        due = 0
        learning = active.size if tally.step < tally.burn_in else 0
        for turn in range(now.x.shape[1]):
            own.turn[0] = turn
            one_direction(run, now, own, active)
            for row in range(learning):
                if active[row]:
                    excess = math.exp(min(run.log_ratio[row], 0.0)) - _GOAL
                    own.step_sizes[row, turn] *= math.exp(2 * excess / (own.seen[row] + 2) ** 0.6)
        for row in range(learning):
            if active[row]:
                _remember(now.x[row], own, row)
            # The last tenth of burn-in is left for the step sizes to settle.
            state.due[row] = own.seen[row] >= own.window_end[row] and tally.step < 0.9 * tally.burn_in
            due += state.due[row]
        if due:
            call(run, state.callback, state.request, now.x, run.log_ratio, state.due)

    return step


def _learnt(state: _State) -> Learnt:
    own = state.directions
    roots = own.axes * own.step_sizes[:, :, None] / _BEST_STEP
    factor = triangular_root(roots.swapaxes(1, 2))
    return Learnt(Shape(own.mean.copy(), factor), np.full(len(factor), _BEST_STEP))


@dataclass
class Directional(MHProposal):
    """A step moves in turn along each eigenvector of the covariance that burn-in has learnt.

    Each direction has its own step size, which starts at `scale`.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Directional()
        >>> results = mhbench.run(targets=["correlated_normal"], proposals={"mine": method}, scales=[1])
    """

    @property
    def tunes_its_scale(self) -> bool:
        return True

    def adapts(self, target: Target, scale: float) -> bool:
        return True

    def without_learning(self) -> Componentwise:
        return Componentwise(rule=self.rule)

    def kernel(self, target: Target, scale: float) -> Kernel:
        def init(setup: Setup) -> _State:
            rows = setup.rows
            dim = target.dim
            own = _Directions(
                turn=np.zeros(1, np.int64),
                axes=np.tile(np.eye(dim), (rows, 1, 1)),
                step_sizes=np.full((rows, dim), float(scale)),
                seen=np.zeros(rows),
                window_end=np.full(rows, _FIRST_WINDOW + 4.0 * dim),
                mean=np.zeros((rows, dim)),
                scatter=np.zeros((rows, dim, dim)),
            )
            link = setup.link(functools.partial(_refit, own), new_request(rows, dim, own.seen), seldom=True)
            return _State(own, np.zeros(rows, np.int64), *link)

        one_direction = metropolis_step(for_each_row(_propose), RULES[self.rule])
        return Kernel(_directional_step(one_direction), init, adapts=True, is_small=False, learnt=_learnt)
