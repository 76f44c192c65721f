"""Finds the numbers in whatever `simulate` returns, and sums them up as one row."""

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

Arrays = dict[str, np.ndarray]  # by their place in the data

_DEEPEST = 5
_MOST_ARRAYS = 40
_MOST_ELEMENTS = 120
_MOST_MARGINS = 20
_SEGMENTS = 8
_MOST_REGRESSIONS = 6


def _walk(data: object, place: str, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if depth > _DEEPEST or isinstance(data, str | bytes | type) or callable(data):
        return
    parts: list[tuple[object, object]] = []
    if hasattr(data, "items") and (isinstance(data, Mapping) or hasattr(data, "columns")):
        parts = list(data.items())
    elif isinstance(data, numbers.Real) or hasattr(data, "__array__"):
        values = np.asarray(data)
        if values.dtype.kind in "biuf":
            yield place, values.astype(float)
        elif values.dtype.names:
            parts = [(name, values[name]) for name in values.dtype.names]
    elif isinstance(data, Sequence):
        # A tuple holds different things, and a list of numbers is one array.
        if isinstance(data, list) and all(isinstance(each, numbers.Real) for each in data):
            yield place, np.array(data, float)
        else:
            parts = list(enumerate(data))
    else:
        names = [*getattr(data, "__dict__", ()), *getattr(data, "__slots__", ())]
        parts = [(name, getattr(data, name, None)) for name in names]
    for key, part in parts:
        yield from _walk(part, f"{place}/{key}", depth + 1)


def arrays_in(data: object) -> Arrays:
    return dict(itertools.islice(_walk(data, "", 0), _MOST_ARRAYS))


def _spaced(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: math.ceil(len(values) / most)]


def _overall(values: np.ndarray) -> list[float]:
    """What can be said of an array of any length."""
    if not values.size:
        return [0.0] * 6
    mean = values.sum() / values.size
    offsets = values - mean
    squares = offsets @ offsets
    autocorrelation = offsets[1:] @ offsets[:-1] / squares if squares > 0 else 0.0
    return [values.size, mean, squares / values.size, autocorrelation, values.min(), values.max()]


def _details(values: np.ndarray) -> list[np.ndarray]:
    """Of an array whose shape is always the same: its elements, and the means of its parts."""
    flat = values.ravel()
    found = [_spaced(flat, _MOST_ELEMENTS)]
    if values.ndim > 1:
        table = values.reshape(len(values), -1)
        for rows in (table, table.T):
            means = rows.sum(axis=1) / rows.shape[1]
            within = ((rows - means[:, None]) ** 2).sum()
            found += [_spaced(means, _MOST_MARGINS), np.atleast_1d(within)]
    elif flat.size >= 2 * _SEGMENTS:
        found.append(np.add.reduceat(flat, np.arange(_SEGMENTS) * flat.size // _SEGMENTS))
    return found


def _regression(response: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Least-squares coefficients, and the residual sum of squares."""
    design = np.column_stack(
        [np.ones(len(response)), covariates.reshape(len(response), -1)[:, :_MOST_MARGINS]]
    )
    coefficients = np.linalg.lstsq(design, response)[0]
    return np.append(coefficients, ((response - design @ coefficients) ** 2).sum())


class DataSummaries:
    """Any function of the data is a valid feature, so these choices affect only the power of the tests."""

    def __init__(self, examples: list[Arrays]) -> None:
        self._places = list(dict.fromkeys(place for arrays in examples for place in arrays))[:_MOST_ARRAYS]
        self._shapes = {}
        for place in self._places:
            shapes = {arrays[place].shape if place in arrays else None for arrays in examples}
            if len(shapes) == 1 and examples[0][place].size:
                self._shapes[place] = examples[0][place].shape
        is_random = {
            place: len({arrays[place].tobytes() for arrays in examples}) > 1 for place in self._shapes
        }
        self._regressions = [
            (response, covariates)
            for (response, ours), (covariates, theirs) in itertools.permutations(self._shapes.items(), 2)
            if is_random[response] and ours == theirs[:1] and math.prod(ours) > 2
        ][:_MOST_REGRESSIONS]

    @property
    def is_empty(self) -> bool:
        return not self._places

    def row(self, arrays: Arrays) -> np.ndarray:
        """Missing values count as 0, and so does an array that lacks its usual shape."""
        arrays = {place: np.where(np.isnan(values), 0, values) for place, values in arrays.items()}
        regular = {
            place: arrays[place] if place in arrays and arrays[place].shape == shape else np.zeros(shape)
            for place, shape in self._shapes.items()
        }
        parts = [np.zeros(1)]
        for place in self._places:
            if self._shapes.get(place) != ():
                parts.append(np.array(_overall(np.ravel(arrays.get(place, ())))))
            if place in regular:
                parts += _details(regular[place])
        parts += [
            _regression(regular[response], regular[covariates]) for response, covariates in self._regressions
        ]
        return np.concatenate(parts)
