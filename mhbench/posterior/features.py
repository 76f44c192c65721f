"""The functions of the parameters and the data whose distributions are compared.

They are fitted to a pilot sample that the tests do not use, so a poor fit costs power and nothing else.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.posterior.parameters import Layout

_MOST_ELEMENTS = 64
_MOST_PAIRED = 30
_MOST_PREDICTORS = 400
_KNOTS = special.ndtr(np.linspace(-3.2, 3.2, 65))
_RIDGE = 1e-6


class NormalScores:
    """Maps each column to about a standard normal, by interpolating between a pilot's quantiles."""

    def __init__(self, pilot: np.ndarray) -> None:
        pilot = np.nan_to_num(pilot, posinf=1e300, neginf=-1e300)
        self.knots = []
        self.scores = []
        for column in np.sort(pilot, axis=0).T:
            knots = np.unique(np.quantile(column, _KNOTS, method="nearest"))
            mid_ranks = (column.searchsorted(knots, "left") + column.searchsorted(knots, "right")) / 2
            self.knots.append(knots)
            self.scores.append(special.ndtri(mid_ranks / column.size))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = map(np.interp, np.nan_to_num(values).T, self.knots, self.scores)
        return np.column_stack(list(columns))


class Residuals:
    """How far each column lies from its linear prediction, in units of the distance that is predicted too.

    A posterior is often far narrower than the prior, and only on this scale does an error in it show.
    """

    def __init__(self, responses: np.ndarray, predictors: np.ndarray, allowed: np.ndarray) -> None:
        """`allowed` is (predictor, response). The first predictor is the constant."""
        gram = predictors.T @ predictors + _RIDGE * len(predictors) * np.eye(predictors.shape[1])

        def fit(values: np.ndarray) -> np.ndarray:
            moments = predictors.T @ values
            coefficients = np.zeros(allowed.shape)
            for column, used in enumerate(allowed.T):
                coefficients[used, column] = np.linalg.solve(gram[np.ix_(used, used)], moments[used, column])
            return coefficients

        self._centre = fit(responses)
        distances = np.abs(responses - predictors @ self._centre)
        self.typical = np.sqrt((distances**2).mean(axis=0))
        self._log_spread = fit(np.log(distances + 0.1 * self.typical + 1e-12))

    def __call__(self, responses: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        return (responses - predictors @ self._centre) / np.exp(predictors @ self._log_spread)


class Column(NamedTuple):
    name: str
    key: str  # of the parameter that it belongs to
    is_element: bool  # as against a summary of an array, or a user's quantity


class Values(NamedTuple):
    """Arrays of (replicate or draw, column)."""

    levels: np.ndarray  # of every column, on its own scale
    given_data: np.ndarray  # residuals of the main columns
    given_all: np.ndarray  # ... given the other parameters too
    paired: np.ndarray  # normal scores of the columns whose pairs are checked


class Features:
    """The columns are the parameters' elements, the user's quantities, and each array's mean and spread."""

    def __init__(self, layout: Layout, quantity_names: list[str], rows: np.ndarray, data: np.ndarray) -> None:
        """`rows` hold the elements and then the quantities, and `data` the summaries of the data."""
        self._arrays = {key: slot.columns for key, slot in layout.slots.items() if math.prod(slot.shape) > 1}
        self.columns = [
            Column(name, key, True)
            for key, slot in layout.slots.items()
            for name in layout.names[slot.columns]
        ]
        self.columns += [Column(name, "", False) for name in quantity_names]
        self.columns += [
            Column(f"the {what} of {key}", key, False) for key in self._arrays for what in ("mean", "spread")
        ]
        self.main = self._choose_main()
        self.pairs = list(itertools.combinations(range(min(len(self.main), _MOST_PAIRED)), 2))

        self._informative = np.flatnonzero((data != data[0]).any(axis=0))[
            : min(_MOST_PREDICTORS, len(data) // 8)
        ]
        self._scores = NormalScores(np.hstack([self._levels(rows)[:, self.main], data[:, self._informative]]))
        responses, predictors = self._regression_terms(rows, data)
        allowed = np.ones((predictors.shape[1], len(self.main)), bool)
        allowed[1 : 1 + len(self.main)] = False
        self._given_data = Residuals(responses, predictors, allowed)
        main = [self.columns[at] for at in self.main]
        allowed[1 : 1 + len(main)] = [[_may_predict(one, other) for other in main] for one in main]
        self._given_all = Residuals(responses, predictors, allowed)

    def _choose_main(self) -> list[int]:
        """Single numbers and summaries first, and then evenly spaced elements of each array in turn."""
        singles = [
            at for at, each in enumerate(self.columns) if not (each.is_element and each.key in self._arrays)
        ]
        count = max(_MOST_ELEMENTS // max(len(self._arrays), 1), 2)
        spaced = [
            np.unique(np.linspace(each.start, each.stop - 1, count).round()) for each in self._arrays.values()
        ]
        return singles + [int(at) for turn in itertools.zip_longest(*spaced) for at in turn if at is not None]

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        summaries = [
            each(rows[:, columns], axis=1) for columns in self._arrays.values() for each in (np.mean, np.std)
        ]
        return np.column_stack([rows, *map(_rounded, summaries)])

    def _regression_terms(self, rows: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = self._scores(np.hstack([self._levels(rows)[:, self.main], data[:, self._informative]]))
        return scores[:, : len(self.main)], np.column_stack([np.ones(len(rows)), scores])

    def conditional_spread(self, column: int) -> float:
        """Roughly, on the scale of normal scores, given the data and the other parameters."""
        key = self.columns[column].key
        alike = [
            at
            for at, each in enumerate(self.main)
            if self.columns[each].key == key and self.columns[each].is_element
        ]
        return float(
            np.median(self._given_all.typical[[self.main.index(column)] if column in self.main else alike])
        )

    def of(self, rows: np.ndarray, data: np.ndarray) -> Values:
        responses, predictors = self._regression_terms(rows, data)
        return Values(
            self._levels(rows),
            _rounded(self._given_data(responses, predictors)),
            _rounded(self._given_all(responses, predictors)),
            responses[:, :_MOST_PAIRED],
        )

    @property
    def main_names(self) -> list[str]:
        return [self.columns[at].name for at in self.main]


def _may_predict(predictor: Column, response: Column) -> bool:
    """An array's summaries give its elements away, and the other way round."""
    if predictor == response or not predictor.key:
        return False
    return predictor.key != response.key or predictor.is_element == response.is_element


def _rounded(values: np.ndarray) -> np.ndarray:
    """Single precision, so that values that differ only by rounding stay ties."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(float)
