"""The analysis of a finite Markov chain."""

import bisect

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from mhbench.basics import validate
from mhbench.basics.errors import InputError


class MarkovChain:
    """A chain on the states 0 … n−1, given by its transition matrix.

    Args:
        matrix: The probability of moving from each state (row) to each state (column).

    Example:
        >>> mhbench.MarkovChain([[0.9, 0.1], [0.3, 0.7]]).stationary().round(2).tolist()
        [0.75, 0.25]
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = validate.stochastic_matrix("the transition matrix", matrix)

    @classmethod
    def metropolis_hastings(cls, weights: ArrayLike, q: ArrayLike) -> "MarkovChain":
        """The MH chain for unnormalised `weights` and the proposal matrix `q`, symmetric or not."""
        weights = validate.array("weights", weights)
        q = validate.stochastic_matrix("q", q)
        if weights.size != len(q) or (weights < 0).any() or not weights.any():
            raise InputError(
                f"weights must be {len(q)} numbers, one per row of q, none negative and not all zero."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            # From a state of no weight, every proposal is accepted.
            moves = np.where(weights[:, None] > 0, np.minimum(q, q.T * weights / weights[:, None]), q)
        np.fill_diagonal(moves, 0)
        holding = 1 - moves.sum(axis=1)
        # Rounding must not invent a holding probability, which would hide a period.
        return cls(moves + np.diag(np.where(holding > 1e-14, holding, 0)))

    def n_step(self, n: int) -> np.ndarray:
        """The probabilities of going from i to j in n steps."""
        return np.linalg.matrix_power(self.matrix, validate.whole("n", n, 0))

    def classes(self) -> list[list[int]]:
        """The communicating classes, ordered by their lowest state."""
        count, labels = csgraph.connected_components(self.matrix > 0, connection="strong")
        return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))

    def closed_classes(self) -> list[list[int]]:
        """The classes that cannot be left; their states are the recurrent ones."""
        return [
            states for states in self.classes() if not np.delete(self.matrix[states], states, axis=1).any()
        ]

    def is_irreducible(self) -> bool:
        return len(self.classes()) == 1

    def period(self, state: int = 0) -> int:
        """The greatest common divisor of the lengths of paths from a state back to it; 0 if there is none."""
        if state not in range(len(self.matrix)):
            raise InputError(f"state must be one of 0 … {len(self.matrix) - 1}, not {state!r}.")
        states = next(states for states in self.classes() if state in states)
        edges = self.matrix[np.ix_(states, states)] > 0
        depth = csgraph.shortest_path(np.ascontiguousarray(edges), unweighted=True, indices=0).astype(int)
        origins, ends = np.nonzero(edges)
        return int(np.gcd.reduce(depth[origins] + 1 - depth[ends]))

    def stationary_distributions(self) -> np.ndarray:
        """One for each closed class, as rows. Every stationary distribution is a mixture of them."""
        closed = self.closed_classes()
        rows = np.zeros((len(closed), len(self.matrix)))
        for row, states in zip(rows, closed, strict=True):
            row[states] = _stationary(self.matrix[np.ix_(states, states)])
        return rows

    def stationary(self) -> np.ndarray:
        """The stationary distribution, which must be unique."""
        rows = self.stationary_distributions()
        if len(rows) > 1:
            raise InputError(f"the chain has {len(rows)} closed classes; use stationary_distributions().")
        return rows[0]

    def mean_return_times(self) -> np.ndarray:
        """For each state, the expected number of steps to come back to it. It is ∞ for a transient state."""
        with np.errstate(divide="ignore"):
            return 1 / self.stationary_distributions().sum(axis=0)

    def spectral_gap(self) -> float:
        """1 − abs(λ₂), where λ₂ is the eigenvalue of second largest modulus.

        It is 0 if the chain never forgets its start.
        """
        closed = self.closed_classes()
        if len(closed) > 1 or self.period(closed[0][0]) > 1:
            return 0.0
        return float(1 - np.sort(np.r_[0, np.abs(np.linalg.eigvals(self.matrix))])[-2])

    def simulate(
        self, n_steps: int, start: int = 0, seed: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """A path of `n_steps` steps, as `n_steps` + 1 states that begin with `start`."""
        if start not in range(len(self.matrix)):
            raise InputError(f"start must be one of 0 … {len(self.matrix) - 1}, not {start!r}.")
        cumulative = self.matrix.cumsum(axis=1)
        path = [int(start)]
        rows = (cumulative / cumulative[:, -1:]).tolist()
        for uniform in np.random.default_rng(seed).random(validate.whole("n_steps", n_steps, 0)).tolist():
            path.append(bisect.bisect_right(rows[path[-1]], uniform))
        return np.array(path)

    def has_detailed_balance(self) -> bool:
        """Whether π(i)P(i, j) = π(j)P(j, i) for every stationary π."""
        flux = self.stationary_distributions().sum(axis=0)[:, None] * self.matrix
        return bool(np.allclose(flux, flux.T, rtol=1e-9, atol=0))


def _stationary(matrix: np.ndarray) -> np.ndarray:
    """Grassmann-Taksar-Heyman elimination, which never subtracts and so keeps tiny probabilities exact."""
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        weights[state] = weights[:state] @ matrix[:state, state]
    return weights / weights.sum()
