"""Pushes the law of a chain forward, for a transition matrix on finitely many states."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mhbench.model.draws import Schedule

MIXED = 0.01
LONGEST_MIXING = 2**27
# Beyond this length, the distance is given at evenly spaced steps.
_MOST_DISTANCES = 8192
_CONVERGED = 1e-9


@dataclass
class Lattice:
    """A chain on a list of states. Each vector has an entry for each state."""

    matrix: np.ndarray | sparse.csr_array
    start: np.ndarray
    stationary: np.ndarray
    acceptance: np.ndarray  # the probability that a move from the state is accepted
    values: np.ndarray


@dataclass
class RunLaw:
    acceptance: float
    acceptance_kept: float
    mean: float
    mixing: float  # ∞ if it was not reached
    steps: np.ndarray
    distances: np.ndarray
    snapshots: dict[int, np.ndarray]  # the law after some numbers of steps


class _Powers:
    """P, P², P⁴ …, which reach any number of steps in a few products."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._powers = [matrix]

    def __getitem__(self, exponent: int) -> np.ndarray:
        while len(self._powers) <= exponent:
            square = self._powers[-1] @ self._powers[-1]
            square[np.abs(square) < 1e-100] = 0  # denormal numbers are very slow
            self._powers.append(square)
        return self._powers[exponent]

    def advance(self, law: np.ndarray, steps: int) -> np.ndarray:
        return functools.reduce(
            np.matmul, (self[j] for j in range(steps.bit_length()) if steps >> j & 1), law
        )

    def average(self, law: np.ndarray, function: np.ndarray, steps: int) -> float:
        """Of a function's expectation, over this law and the `steps` − 1 that follow it."""
        total = 0.0
        summed = function
        for j in range(steps.bit_length()):
            if steps >> j & 1:
                total = total + law @ summed
                law = law @ self[j]
            summed = summed + self[j] @ summed
        return float(total / steps)


def _distance(laws: np.ndarray, stationary: np.ndarray) -> np.ndarray:
    return np.minimum(np.abs(laws - stationary).sum(axis=-1) / 2, 1)


def _snapshot_steps(mixing: float, n_steps: int) -> list[int]:
    return sorted({max(round(min(mixing, n_steps) * share), 1) for share in (0.05, 0.2, 0.4, 0.6, 1)})


def _by_squaring(lattice: Lattice, plan: Schedule) -> RunLaw:
    powers = _Powers(lattice.matrix)
    stationary = lattice.stationary
    laws = lattice.start[None]
    stride = 1
    exponent = 0
    while len(laws) * stride <= plan.n_steps:
        if len(laws) > 16 and np.abs(laws[-1] - laws[len(laws) // 2]).sum() < _CONVERGED:
            break
        if len(laws) >= _MOST_DISTANCES:
            laws = laws[::2]
            stride = 2 * stride
        laws = np.vstack([laws, laws[: plan.n_steps // stride + 1 - len(laws)] @ powers[exponent]])
        exponent = exponent + 1
    distances = _distance(laws, stationary)
    if stride == 1:
        distances = np.pad(distances, (0, max(min(plan.n_steps + 1, _MOST_DISTANCES) - len(laws), 0)), "edge")

    # The distance never grows, so the first step below the limit is found by bisection.
    exponent = 0
    while 2**exponent < LONGEST_MIXING and _distance(lattice.start @ powers[exponent], stationary) >= MIXED:
        exponent += 1
    law = lattice.start
    mixing = 1.0
    for j in reversed(range(exponent)):
        if _distance(ahead := law @ powers[j], stationary) >= MIXED:
            law = ahead
            mixing = mixing + 2**j
    mixing = 0 if distances[0] < MIXED else mixing if mixing < LONGEST_MIXING else math.inf

    burnt = powers.advance(lattice.start, plan.burn_in)
    thinned = powers if plan.thin == 1 else _Powers(powers.advance(np.eye(len(stationary)), plan.thin))
    return RunLaw(
        powers.average(lattice.start, lattice.acceptance, plan.n_steps),
        powers.average(burnt, lattice.acceptance, plan.n_steps - plan.burn_in),
        thinned.average(burnt @ thinned[0], lattice.values, plan.kept),
        mixing,
        np.arange(distances.size) * stride,
        distances,
        {step: powers.advance(lattice.start, step) for step in _snapshot_steps(mixing, plan.n_steps)},
    )


def _by_steps(lattice: Lattice, plan: Schedule) -> RunLaw:
    forward = lattice.matrix.T
    law = lattice.start
    rows = np.empty((plan.n_steps + 1, 3))
    for step in range(plan.n_steps + 1):
        rows[step] = law @ lattice.acceptance, law @ lattice.values, _distance(law, lattice.stationary)
        law = forward @ law
    acceptance, means, distances = rows.T
    return RunLaw(
        acceptance[:-1].mean(),
        acceptance[plan.burn_in : -1].mean(),
        means[plan.burn_in + plan.thin :: plan.thin].mean(),
        float(np.argmax(distances < MIXED)) if distances[-1] < MIXED else math.inf,
        np.arange(len(rows)),
        distances,
        {},
    )


def propagate(lattice: Lattice, plan: Schedule) -> RunLaw:
    return _by_steps(lattice, plan) if sparse.issparse(lattice.matrix) else _by_squaring(lattice, plan)
