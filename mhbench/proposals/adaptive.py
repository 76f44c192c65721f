"""A random walk that learns its scale and covariance in burn-in, then freezes.

The log scale follows a Robbins-Monro recursion towards the best acceptance rate (Andrieu and Thoms 2008).
The covariance is re-estimated at the end of windows of growing length, from the recent windows alone, so
that a rough start is forgotten.
"""

import math
from dataclasses import dataclass

import numpy as np

from mhbench import validate
from mhbench.native.cache import jitable
from mhbench.proposals.base import MHProposal
from mhbench.proposals.walks import correlated_step
from mhbench.sampling.kernel import Kernel, pack
from mhbench.targets.base import Target

# Layout of the tuning: scale, factor (dim²), these counters, mean (dim), scatter (dim²), workspace (dim²).
GOAL, WEIGHT, MOVES, WINDOW_END, AGE, UNIT = range(6)
_COUNTERS = 6
_WINDOW_GROWTH = 1.2
_REMEMBERED = 0.2


@jitable
def _refit(dim: int, tuning: np.ndarray) -> None:
    """Blend the scatter with the present proposal's shape, and take the Cholesky factor as the new shape."""
    state = 1 + dim * dim
    scatter = state + _COUNTERS + dim
    work = scatter + dim * dim
    # A random walk needs about `dim` accepted moves for each independent draw.
    draws = tuning[state + MOVES] / dim
    trust = draws / (draws + dim)
    implied = (tuning[0] / tuning[state + UNIT]) ** 2
    for i in range(dim):
        for j in range(i + 1):
            present = 0.0
            for k in range(j + 1):
                present += tuning[1 + i * dim + k] * tuning[1 + j * dim + k]
            value = (
                trust * tuning[scatter + i * dim + j] / tuning[state + WEIGHT]
                + (1 - trust) * implied * present
            )
            for k in range(j):
                value -= tuning[work + i * dim + k] * tuning[work + j * dim + k]
            if i == j and not 0 < value < math.inf:
                return
            tuning[work + i * dim + j] = math.sqrt(value) if i == j else value / tuning[work + j * dim + j]
    # Keep the proposal's volume: the scale is the recursion's to set, and it may have no time left to.
    log_growth = 0.0
    for i in range(dim):
        log_growth += math.log(tuning[work + i * dim + i] / tuning[1 + i * dim + i])
    tuning[0] *= math.exp(-log_growth / dim)
    for at in range(dim * dim):
        tuning[1 + at] = tuning[work + at]


@jitable
def _learn(x: np.ndarray, log_ratio: float, step: int, tuning: np.ndarray) -> None:
    dim = x.size
    state = 1 + dim * dim
    mean = state + _COUNTERS
    scatter = mean + dim
    acceptance = math.exp(min(log_ratio, 0.0))
    tuning[state + AGE] += 1
    tuning[0] *= math.exp(2 * (acceptance - tuning[state + GOAL]) / (tuning[state + AGE] + 4) ** 0.7)
    if dim == 1:
        return
    tuning[state + WEIGHT] += 1
    tuning[state + MOVES] += acceptance
    share = 1 / tuning[state + WEIGHT]
    for i in range(dim):
        for j in range(i + 1):
            tuning[scatter + i * dim + j] += (
                (1 - share) * (x[i] - tuning[mean + i]) * (x[j] - tuning[mean + j])
            )
    for i in range(dim):
        tuning[mean + i] += share * (x[i] - tuning[mean + i])
    if step >= tuning[state + WINDOW_END]:
        _refit(dim, tuning)
        tuning[state + WINDOW_END] = max(step + 10.0 * dim, step * _WINDOW_GROWTH)
        tuning[state + AGE] /= 2
        tuning[state + WEIGHT] *= _REMEMBERED
        tuning[state + MOVES] *= _REMEMBERED
        for at in range(dim * dim):
            tuning[scatter + at] *= _REMEMBERED


@dataclass
class Adaptive(MHProposal):
    """Starts as normal steps of sd `scale`. `acceptance` is the goal: by default 0.234 + 0.206/dim."""

    acceptance: float | None = None

    def validate(self) -> None:
        if self.acceptance is not None:
            self.acceptance = validate.between("acceptance", self.acceptance, 0, 1)

    def kernel(self, target: Target, scale: float) -> Kernel:
        dim = target.dim
        counters = np.zeros(_COUNTERS)
        counters[[GOAL, WINDOW_END, UNIT]] = (
            self.acceptance or 0.234 + 0.206 / dim,
            10 * dim,
            2.38 / math.sqrt(dim),
        )
        return Kernel(
            correlated_step, pack(scale, np.eye(dim), counters, np.zeros(dim + 2 * dim * dim)), adapt=_learn
        )
