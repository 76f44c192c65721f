"""The functions of the parameters and the data whose distributions are compared.

They are fitted to a pilot sample that the tests do not use, so a poor fit costs power and nothing else.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.posterior.measurements import Measurements, Measurer, Pilot

# These affect only the power of the tests.
_MOST_ELEMENTS = 64
_MOST_PAIRED = 30
_MOST_PREDICTORS = 400
_KNOTS = special.ndtr(np.linspace(-3.2, 3.2, 65))
_RIDGE = 1e-6
_MOST_PAIRED_LABELS = 24


class NormalScores:
    """Maps each column to about a standard normal, by interpolating between a pilot's quantiles."""

    def __init__(self, pilot: np.ndarray) -> None:
        pilot = np.nan_to_num(pilot, posinf=1e300, neginf=-1e300)
        self.knots = []
        self.scores = []
        places = np.round(_KNOTS * (len(pilot) - 1)).astype(int)
        for column in np.sort(pilot.T, axis=1):
            knots = np.unique(column[places])
            mid_ranks = (column.searchsorted(knots, "left") + column.searchsorted(knots, "right")) / 2
            self.knots.append(knots)
            self.scores.append(special.ndtri(mid_ranks / column.size))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = map(np.interp, np.nan_to_num(values).T, self.knots, self.scores)
        return np.array(list(columns)).reshape(-1, len(values)).T


class Residuals:
    """How far each column lies from its linear prediction, in units of the distance that is predicted too.

    A posterior is often far narrower than the prior, and only on this scale does an error in it show.
    """

    def __init__(self, responses: np.ndarray, predictors: np.ndarray, allowed: np.ndarray) -> None:
        """`allowed` is (predictor, response). The first predictor is the constant."""
        gram = predictors.T @ predictors + _RIDGE * len(predictors) * np.eye(predictors.shape[1])

        alike: dict[bytes, tuple[np.ndarray, list[int]]] = {}
        for column, used in enumerate(allowed.T):
            alike.setdefault(used.tobytes(), (used, []))[1].append(column)

        def fit(values: np.ndarray) -> np.ndarray:
            moments = predictors.T @ values
            coefficients = np.zeros(allowed.shape)
            for used, columns in alike.values():
                block = np.ix_(used, np.array(columns))
                coefficients[block] = np.linalg.solve(gram[np.ix_(used, used)], moments[block])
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
    distances: np.ndarray  # of data that are simulated again, as residuals given the real data


def _share_of_equal_pairs(values: np.ndarray) -> np.ndarray:
    some = values[:, :_MOST_PAIRED_LABELS]
    return (some[:, :, None] == some[:, None]).mean(axis=(1, 2))


# Of an array's elements, as rows.
_OF_ANY_ARRAY: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "the mean of {}": lambda values: values.mean(axis=1),
    "the spread of {}": lambda values: values.std(axis=1),
}
_OF_WHOLE_NUMBERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "the share of equal pairs in {}": _share_of_equal_pairs,
    "the share of equal neighbours in {}": lambda values: (values[:, 1:] == values[:, :-1]).mean(axis=1),
}


class Features:
    """The columns are the parameters' elements, the user's quantities, and some summaries of each array."""

    def __init__(self, measurer: Measurer, pilot: Pilot) -> None:
        layout = measurer.layout
        rows = pilot.measured.rows
        self.varies = (np.nan_to_num(rows) != np.nan_to_num(rows[0])).any(axis=0)[: len(layout.names)]
        self.columns = [
            Column(name, key, True)
            for key, slot in layout.slots.items()
            for name in layout.names[slot.columns]
        ]
        self.columns += [Column(name, "", False) for name in measurer.model.quantities]
        self._arrays = {}  # the columns of each that are not constants
        self._summaries = []
        for key, slot in layout.slots.items():
            varying = slot.columns.start + np.flatnonzero(self.varies[slot.columns])
            if slot.shape is None or varying.size < 2:
                continue
            self._arrays[key] = varying
            is_whole = varying.size > 2 and not (rows[:, varying] % 1).any()
            for name, summary in (_OF_ANY_ARRAY | (_OF_WHOLE_NUMBERS if is_whole else {})).items():
                self.columns.append(Column(name.format(key), key, False))
                self._summaries.append((summary, varying))
        self.main = self._choose_main()
        self.pairs = list(itertools.combinations(range(min(len(self.main), _MOST_PAIRED)), 2))
        self._fit(pilot)

    def _choose_main(self) -> list[int]:
        """Single numbers and summaries first, and then evenly spaced elements of each array in turn."""
        singles = [
            at
            for at, each in enumerate(self.columns)
            if not each.is_element or (each.key not in self._arrays and self.varies[at])
        ]
        count = max(_MOST_ELEMENTS // max(len(self._arrays), 1), 2)
        spaced = [
            each[np.unique(np.linspace(0, each.size - 1, count).round()).astype(int)]
            for each in self._arrays.values()
        ]
        return singles + [int(at) for turn in itertools.zip_longest(*spaced) for at in turn if at is not None]

    def _fit(self, pilot: Pilot) -> None:
        data = pilot.summaries
        self._informative = np.flatnonzero((data != data[0]).any(axis=0))[
            : min(_MOST_PREDICTORS, len(data) // 8)
        ]
        self._data_scores = NormalScores(data[:, self._informative])
        main = self._levels(pilot.measured.rows)[:, self.main]
        self._main_scores = NormalScores(main)
        self._distance_scores = NormalScores(pilot.measured.distances)
        responses = self._main_scores(main)
        of_data = self.predictors(data)
        distances = self._distance_scores(pilot.measured.distances)
        self._given_data, self._distances = (
            Residuals(each, of_data, np.ones((of_data.shape[1], each.shape[1]), bool))
            for each in (responses, distances)
        )
        columns = [self.columns[at] for at in self.main]
        allowed = np.ones((of_data.shape[1] + len(columns), len(columns)), bool)
        for row, predictor in zip(allowed[of_data.shape[1] :], columns, strict=True):
            row[:] = [_may_predict(predictor, response) for response in columns]
        self._given_all = Residuals(responses, np.hstack([of_data, responses]), allowed)

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        summaries = (summary(rows[:, columns]) for summary, columns in self._summaries)
        # A constant may come back with other last digits.
        constants = np.flatnonzero(~self.varies)
        levels = np.nan_to_num(np.column_stack([rows, *map(_rounded, summaries)]))
        levels[:, constants] = _rounded(levels[:, constants].clip(-1e30, 1e30).round(9))
        return levels

    def predictors(self, summaries: np.ndarray) -> np.ndarray:
        """The constant, and the normal scores of the summaries of the data."""
        return np.column_stack([np.ones(len(summaries)), self._data_scores(summaries[:, self._informative])])

    def conditional_spread(self, key: str, column: int) -> float:
        """Roughly, on the scale of normal scores, given the data and the other parameters."""
        alike = [at for at, each in enumerate(self.main) if self.columns[each][1:] == (key, True)]
        if column in self.main and self.main.index(column) in alike:
            alike = [self.main.index(column)]
        return float(np.median(self._given_all.typical[alike])) if alike else 1.0

    def of(self, measured: Measurements, predictors: np.ndarray) -> Values:
        levels = self._levels(measured.rows)
        responses = self._main_scores(levels[:, self.main])
        return Values(
            levels,
            _rounded(self._given_data(responses, predictors)),
            _rounded(self._given_all(responses, np.hstack([predictors, responses]))),
            responses[:, :_MOST_PAIRED],
            _rounded(self._distances(self._distance_scores(_rounded(measured.distances)), predictors)),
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
