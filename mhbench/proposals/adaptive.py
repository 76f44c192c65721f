"""A random walk that learns its scale and covariance in burn-in, then freezes.

The log scale follows a Robbins-Monro recursion towards the best acceptance rate (Andrieu and Thoms 2008).
The covariance is re-estimated at the end of windows of growing length, from the recent windows alone, so
that a rough start is forgotten.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.kernels.metropolis import adapted, metropolis
from mhbench.kernels.protocol import Kernel, Setup
from mhbench.model.shape import Learnt, Shape
from mhbench.native.cache import jitable
from mhbench.proposals.base import RandomWalk, walk_acceptance
from mhbench.proposals.walks import NormalWalk, correlated_step
from mhbench.targets.base import Target

_WINDOW_GROWTH = 1.2
_REMEMBERED = 0.2
_PROGRESS = np.dtype([(name, float) for name in ("scale", "weight", "moves", "window_end", "age")])


class _State(NamedTuple):
    """Each array has a row for each chain."""

    goal: float
    barker: bool  # whether the goal is for Barker's probability of acceptance
    progress: np.ndarray
    factor: np.ndarray  # the lower-triangular square root of the steps' covariance
    mean: np.ndarray
    scatter: np.ndarray
    workspace: np.ndarray


@jitable
def _propose(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, state: _State, row: int) -> float:
    return correlated_step(rng, x, y, state.progress[row].scale, state.factor[row])


@jitable
def _refit(state: _State, row: int) -> None:
    """Blend the scatter with the present proposal's shape, and take the Cholesky factor as the new shape."""
    progress = state.progress[row]
    factor = state.factor[row]
    new = state.workspace[row]
    dim = len(factor)
    # A random walk needs about `dim` accepted moves for each independent draw.
    draws = progress.moves / dim
    trust = draws / (draws + dim)
    implied = (progress.scale / (2.38 / math.sqrt(dim))) ** 2
    for i in range(dim):
        for j in range(i + 1):
            present = 0.0
            for k in range(j + 1):
                present += factor[i, k] * factor[j, k]
            value = trust * state.scatter[row, i, j] / progress.weight + (1 - trust) * implied * present
            for k in range(j):
                value -= new[i, k] * new[j, k]
            if i == j and not 0 < value < math.inf:
                return
            new[i, j] = math.sqrt(value) if i == j else value / new[j, j]
    # Keep the proposal's volume: the scale is the recursion's to set, and it may have no time left to.
    log_growth = 0.0
    for i in range(dim):
        log_growth += math.log(new[i, i] / factor[i, i])
        for j in range(i + 1):
            factor[i, j] = new[i, j]
    progress.scale *= math.exp(-log_growth / dim)


@jitable
def _learn(x: np.ndarray, log_ratio: float, step: int, state: _State, row: int) -> None:
    dim = x.size
    progress = state.progress[row]
    mean = state.mean[row]
    scatter = state.scatter[row]
    acceptance = 1 / (1 + math.exp(-log_ratio)) if state.barker else math.exp(min(log_ratio, 0.0))
    progress.age += 1
    progress.scale *= math.exp(2 * (acceptance - state.goal) / (progress.age + 4) ** 0.7)
    progress.weight += 1
    progress.moves += acceptance
    share = 1 / progress.weight
    for i in range(dim):
        for j in range(i + 1):
            scatter[i, j] += (1 - share) * (x[i] - mean[i]) * (x[j] - mean[j])
    for i in range(dim):
        mean[i] += share * (x[i] - mean[i])
    if step >= progress.window_end:
        if dim > 1:
            _refit(state, row)
            progress.age /= 2
        progress.window_end = max(step + 10.0 * dim, step * _WINDOW_GROWTH)
        progress.weight *= _REMEMBERED
        progress.moves *= _REMEMBERED
        for i in range(dim):
            for j in range(i + 1):
                scatter[i, j] *= _REMEMBERED


def _learnt(state: _State) -> Learnt | None:
    progress = state.progress
    factor = state.factor.copy()
    scale = progress["scale"].copy()
    if factor.shape[1] == 1:
        # The scale alone has learnt the target's size, and is split into that and a step in its units.
        factor = np.sqrt(state.scatter / progress["weight"][:, None, None])
        scale /= factor[:, 0, 0]
    return Learnt(Shape(state.mean.copy(), factor), scale) if factor[:, 0, 0].all() else None


@dataclass
class Adaptive(RandomWalk):
    """A random walk that learns its scale and covariance in burn-in, and then freezes them.

    It starts as normal steps of standard deviation `scale` (Andrieu and Thoms 2008,
    doi:10.1007/s11222-008-9110-y).

    Args:
        acceptance: The rate at which it aims; by default 0.234 + 0.206/dim. Under Barker's rule, which never
            accepts more than half, the default is the scale that would reach that goal under Metropolis's.
            The two rules have nearly the same best scale.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Adaptive(acceptance=0.3)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    acceptance: float | None = None

    def validate(self) -> None:
        if self.acceptance is not None:
            most = 0.5 if self.rule == "barker" else 1
            self.acceptance = validate.between(f"acceptance under rule={self.rule}", self.acceptance, 0, most)

    @property
    def tunes_its_scale(self) -> bool:
        return True

    def adapts(self, target: Target, scale: float) -> bool:
        return True

    def without_learning(self) -> NormalWalk:
        return NormalWalk(rule=self.rule)

    def kernel(self, target: Target, scale: float) -> Kernel:
        dim = target.dim

        def init(setup: Setup) -> _State:
            progress = np.zeros(setup.rows, _PROGRESS)
            squares = np.zeros((setup.rows, dim, dim))
            progress["scale"] = scale
            progress["window_end"] = 10 * dim
            return _State(
                goal=self.acceptance or walk_acceptance(dim),
                barker=self.rule == "barker" and self.acceptance is not None,
                progress=progress,
                factor=squares + np.eye(dim),
                mean=np.zeros((setup.rows, dim)),
                scatter=squares,
                workspace=squares.copy(),
            )

        return dataclasses.replace(adapted(metropolis(_propose, init, self.rule), _learn), learnt=_learnt)
