"""A Metropolis step for a user's density, which leaves the posterior invariant only if that is right."""

import math
from collections.abc import Callable

import numpy as np

from mhbench.posterior.features import NormalScores
from mhbench.posterior.labels import Components
from mhbench.posterior.parameters import Layout, Parameters, copied
from mhbench.posterior.step_test import StepTest

LogPosterior = Callable[[Parameters, object], float]
# (rng, row) -> a candidate and its log Hastings term, or None to stay
Move = Callable[[np.random.Generator, np.ndarray], tuple[np.ndarray, float] | None]

_MOST_MOVES = 24


def _random_factor(rng: np.random.Generator) -> float:
    """The right step size is known only roughly, and differs from one data set to the next."""
    return 2.4 * 2 ** rng.uniform(-2.5, 0.5)


class _RealMove:
    """A walk on the normal scores of one element, which suit any scale and keep inside the prior's range."""

    def __init__(self, column: int, knots: np.ndarray, scores: np.ndarray, spread: float) -> None:
        self._column = column
        self._knots = knots
        self._scores = scores
        self._spread = spread
        self._log_slopes = np.log(np.diff(knots) / np.diff(scores))

    def __call__(self, rng: np.random.Generator, row: np.ndarray) -> tuple[np.ndarray, float] | None:
        old = row[self._column]
        if not self._knots[0] < old < self._knots[-1]:
            return None
        score = (
            np.interp(old, self._knots, self._scores)
            + self._spread * _random_factor(rng) * rng.standard_normal()
        )
        new = np.interp(score, self._scores, self._knots)
        if not self._knots[0] < new < self._knots[-1]:
            return None
        candidate = row.copy()
        candidate[self._column] = new
        before, after = self._log_slopes[self._knots.searchsorted([old, new]) - 1]
        return candidate, after - before


class _DifferenceMove:
    """Adds the difference between two of the prior's draws, or a share of it. That is symmetric.

    It keeps any linear constraint, such as a sum of 1, and whole numbers stay whole.
    """

    def __init__(self, columns: slice, pilot: np.ndarray, spread: float, is_whole: bool) -> None:
        self._columns = columns
        self._pilot = pilot[:, columns]
        self._lowest = self._pilot.min(axis=0)
        self._highest = self._pilot.max(axis=0)
        self._spread = spread / math.sqrt(2 * self._pilot.shape[1])
        self._is_whole = is_whole

    def _is_inside(self, values: np.ndarray) -> bool:
        return bool(((self._lowest <= values) & (values <= self._highest)).all())

    def __call__(self, rng: np.random.Generator, row: np.ndarray) -> tuple[np.ndarray, float] | None:
        first, second = self._pilot[rng.integers(len(self._pilot), size=2)]
        change = first - second
        if not self._is_whole:
            change = change * self._spread * _random_factor(rng)
        elif change.size == 1:
            change = np.sign(change) * np.ceil(np.abs(change) * min(self._spread * _random_factor(rng), 1))
        candidate = row.copy()
        candidate[self._columns] += change
        if change.any() and self._is_inside(row[self._columns]) and self._is_inside(candidate[self._columns]):
            return candidate, 0.0
        return None


def _is_constrained(values: np.ndarray) -> bool:
    """Whether an array's elements obey a linear equation, as in a simplex or a symmetric matrix."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    if not 1 < varying.shape[1] < len(values) / 2:
        return False
    # Each draw counts alike, or a few huge ones would hide the rest.
    offsets = (varying[1:] - varying[0]) / (
        np.median(np.abs(varying - np.median(varying, axis=0)), axis=0) + 1e-300
    )
    offsets /= np.abs(offsets).max(axis=1, keepdims=True) + 1e-300
    sizes = np.linalg.svd(offsets, compute_uv=False)
    return bool(sizes[-1] < 1e-6 * sizes[0])


def _moves(test: StepTest, pilot: np.ndarray) -> list[Move]:
    layout = test.measurer.model.layout
    scores = NormalScores(pilot)
    # Whole numbers may then count or label the components, which no move here could keep in step.
    has_varying_shapes = any(slot.shape is None for slot in layout.slots.values())
    moves: list[Move] = []
    for key, slot in layout.slots.items():
        values = pilot[:, slot.columns]
        varies = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
        is_whole = not (values[:, varies] % 1).any()
        if slot.shape is None or (is_whole and has_varying_shapes):
            continue
        if np.isfinite(values).all() and _is_constrained(values):
            spread = max(test.features.conditional_spread(key, slot.columns.start), 0.3)
            moves += [_DifferenceMove(slot.columns, pilot, spread, is_whole)] * values.shape[1]
            continue
        for column in (slot.columns.start + np.flatnonzero(varies)).tolist():
            spread = test.features.conditional_spread(key, column)
            if is_whole:
                moves.append(_DifferenceMove(slice(column, column + 1), pilot, spread, is_whole))
            elif scores.knots[column].size > 1:
                moves.append(_RealMove(column, scores.knots[column], scores.scores[column], spread))
    return moves


class DensityStep:
    def __init__(self, log_posterior: LogPosterior, test: StepTest, pilot: np.ndarray) -> None:
        """`pilot` holds draws of the prior, as rows."""
        self._log_posterior = log_posterior
        self._layout: Layout = test.measurer.model.layout
        self._components: Components | None = test.measurer.components
        self._moves = _moves(test, pilot)
        self.evaluations = min(len(self._moves), _MOST_MOVES) + 1

    def _at(self, row: np.ndarray, others: Parameters, data: object) -> float:
        state = self._layout.state(row, others)
        components = self._components
        if components and components.is_by_appearance:
            # The prior gives each partition one numbering, so no other may count.
            in_use = components.in_use(state)
            if in_use != list(range(len(in_use))):
                return -math.inf
        return float(np.asarray(self._log_posterior(state, copied(data))).item())

    def __call__(self, rng: np.random.Generator, parameters: Parameters, data: object) -> Parameters:
        row = self._layout.row(parameters)
        log_p = self._at(row, parameters, data)
        if not math.isfinite(log_p):
            raise FloatingPointError(f"it is {log_p} at parameters that could have made the data")
        for at in rng.permutation(len(self._moves))[:_MOST_MOVES]:
            if (move := self._moves[at](rng, row)) is None:
                continue
            candidate, log_hastings = move
            try:
                proposed = self._at(candidate, parameters, data)
            except (ArithmeticError, ValueError):
                continue  # outside a joint constraint, such as that a matrix be positive definite
            if -rng.exponential() < proposed - log_p + log_hastings < math.inf:
                row = candidate
                log_p = proposed
        return self._layout.state(row, parameters)
