"""Proposals for discrete targets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse import csgraph

from mhbench.basics import validate
from mhbench.kernels.metropolis import metropolis
from mhbench.kernels.protocol import Kernel
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target
from mhbench.targets.builtin.discrete import GoodSequences, position_of


@jitable
def random_index(rng: Generator, count: int) -> int:
    return int(variates.uniform(rng) * count)


def _matrix_of_moves(states: np.ndarray, moved: Any, probability: float) -> sparse.sparray:
    """Q from each possible move's effect on all states. A move to an unlisted state is left out."""
    # Several coordinates occur only as binary strings, which read as numbers in base 2.
    weights = 2.0 ** np.arange(states.shape[1])
    codes = states @ weights
    order = np.argsort(codes)
    rows = []
    columns = []
    for candidates in moved:
        wanted = candidates @ weights
        found = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), len(codes) - 1)]
        rows.append(np.flatnonzero(codes[found] == wanted))
        columns.append(found[rows[-1]])
    row = np.concatenate(rows)
    column = np.concatenate(columns)
    return sparse.csr_array((np.full(row.size, probability), (row, column)), shape=(len(states),) * 2)


class _Lattice(NamedTuple):
    reach: int
    lower: np.ndarray
    upper: np.ndarray


@jitable
def _integer_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Lattice, row: int) -> float:
    dim = x.size
    reach = state.reach
    for j in range(dim):
        y[j] = x[j]
    j = random_index(rng, dim) if dim > 1 else 0
    step = random_index(rng, 2 * reach) - reach
    candidate = x[j] + step + (step >= 0)
    if state.lower[j] <= candidate <= state.upper[j]:
        y[j] = candidate
    return 0.0


@dataclass
class IntegerWalk(MHProposal):
    """One coordinate moves by ±1 … ±`max_step`. A step past a bound proposes the current state.

    Args:
        max_step: The longest step.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.IntegerWalk(max_step=2)
        >>> results = mhbench.run(targets=["poisson"], proposals={"mine": method})
    """

    max_step: int = 1
    scaled = False

    def validate(self) -> None:
        self.max_step = validate.whole("max_step", self.max_step)

    def objection(self, target: Target, scale: float) -> str | None:
        if target.whole.any() and not target.all_whole:
            return (
                "integer steps cannot explore the target's real coordinates; componentwise takes both kinds"
            )
        if not target.all_whole:
            cure = "; if it is discrete, say so with discrete=True" if target.is_users else ""
            return "integer steps cannot explore a continuous target" + cure
        if target.values is not None and (np.diff(target.values) % 1).any():
            return "the target's states are not whole numbers apart"
        return None

    def misses_support(self, target: Target) -> str | None:
        if target.values is None:
            return None
        held = target.values[np.isfinite(target.density()(target.values))]
        gap = np.diff(held).max(initial=0)
        return f"its steps cannot cross a gap of {gap:g} between states" if gap > self.max_step else None

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_integer_step, _Lattice(self.max_step, target.lower, target.upper), self.rule)

    def proposal_matrix(
        self, target: Target, scale: float, states: np.ndarray
    ) -> sparse.sparray | np.ndarray | None:
        count = 2 * self.max_step * target.dim
        if count * len(states) > 2e7:
            return None

        def moved(step: np.ndarray) -> np.ndarray:
            candidates = states + step
            return np.where((candidates < target.lower) | (candidates > target.upper), states, candidates)

        sizes = [size for size in range(-self.max_step, self.max_step + 1) if size]
        return _matrix_of_moves(
            states, (moved(size * axis) for axis in np.eye(target.dim) for size in sizes), 1 / count
        )


@jitable
def _flip(rng: Generator, x: np.ndarray, y: np.ndarray, state: tuple, row: int) -> float:
    for j in range(x.size):
        y[j] = x[j]
    j = random_index(rng, x.size)
    y[j] = 1 - x[j]
    return 0.0


@dataclass
class BitFlip(MHProposal):
    """Flip one bit, chosen at random.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.BitFlip()
        >>> results = mhbench.run(targets=["good_sequences"], proposals={"mine": method})
    """

    scaled = False

    def objection(self, target: Target, scale: float) -> str | None:
        binary = target.all_whole and (target.lower == 0).all() and (target.upper == 1).all()
        return None if binary else "the target's states are not strings of bits"

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_flip, (), self.rule)

    def proposal_matrix(
        self, target: Target, scale: float, states: np.ndarray
    ) -> sparse.sparray | np.ndarray | None:
        return _matrix_of_moves(
            states, (np.abs(states - axis) for axis in np.eye(target.dim)), 1 / target.dim
        )

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if not target.find(GoodSequences) or target.truth is None:
            return {}
        # Clearing a one is always allowed, and at stationarity ones are set as often as they are cleared.
        allowed = 2 * target.truth.marginals[0].mean / target.dim
        return {"acceptance": allowed * float(self.acceptance_probability(np.zeros(())))}


class _Table(NamedTuple):
    values: np.ndarray
    q: np.ndarray


@jitable
def _matrix_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Table, row: int) -> float:
    count = state.values.size
    i = position_of(x[0], state.values, count)
    left = variates.uniform(rng)
    j = i
    for k in range(count):
        if state.q[i, k] > 0 and left >= 0:
            left -= state.q[i, k]
            j = k
    y[0] = state.values[j]
    return np.log(state.q[j, i] / state.q[i, j])


@dataclass
class Matrix(MHProposal):
    """Propose state j from state i with probability q[i][j]; by default, any state with equal probability.

    Args:
        q: A square matrix whose rows sum to 1.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Matrix()
        >>> results = mhbench.run(targets=["finite"], proposals={"mine": method})
    """

    q: Any = None
    scaled = False

    def validate(self) -> None:
        if self.q is not None:
            self.q = validate.stochastic_matrix("q", self.q)

    def _matrix(self, count: int) -> np.ndarray:
        return np.full((count, count), 1 / count) if self.q is None else self.q

    def objection(self, target: Target, scale: float) -> str | None:
        if target.values is None:
            return "the target is not a finite list of states"
        if self.q is not None and len(self.q) != target.values.size:
            return f"q has {len(self.q)} rows, and the target has {target.values.size} states"
        return None

    def misses_support(self, target: Target) -> str | None:
        assert target.values is not None
        held = target.values[np.isfinite(target.density()(target.values))]
        matrix = self.proposal_matrix(target, np.nan, held[:, None])
        assert matrix is not None
        possible = matrix > 0
        classes = csgraph.connected_components(possible & possible.T, directed=False)[0]
        return (
            f"the moves that q can reverse split the states into {classes} separate sets"
            if classes > 1
            else None
        )

    def kernel(self, target: Target, scale: float) -> Kernel:
        assert target.values is not None
        return metropolis(_matrix_step, _Table(target.values, self._matrix(target.values.size)), self.rule)

    def proposal_matrix(
        self, target: Target, scale: float, states: np.ndarray
    ) -> sparse.sparray | np.ndarray | None:
        assert target.values is not None
        index = np.searchsorted(target.values, states[:, 0])
        return self._matrix(target.values.size)[np.ix_(index, index)]
