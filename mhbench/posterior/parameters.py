"""A model's parameters: a dict of numbers and arrays for the user, and a row of numbers for us."""

import copy
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError
from mhbench.targets.derived import element_names

# The values are the user's own: numbers, arrays, or lists and dicts of them.
Parameters = dict[str, Any]

_IMMUTABLE = frozenset({float, int, bool, str, type(None), np.float64, np.int64, np.bool_})
_SUMMARIES = ("size", "mean", "spread", "least value", "greatest value")


def copied(value: Any) -> Any:
    """A deep copy, so that a user's function may change its arguments. The usual kinds are done quickly."""
    kind = type(value)
    if kind in _IMMUTABLE:
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if kind is dict:
        return {key: each if type(each) in _IMMUTABLE else copied(each) for key, each in value.items()}
    if kind is list or kind is tuple:
        return kind(value) if _IMMUTABLE.issuperset(map(type, value)) else kind(map(copied, value))
    return copy.deepcopy(value)


def flattened(value: object) -> np.ndarray:
    """All the numbers in arrays, lists and dicts."""
    if isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        return np.array(value, float).ravel()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return np.zeros(0)
    parts = value.values() if isinstance(value, Mapping) else value
    return np.concatenate([np.zeros(0), *map(flattened, parts)])


def _as_array(value: object) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array if array.dtype.kind in "biuf" else None


def _summaries(value: object) -> list[float]:
    """Of a parameter whose length varies. None depends on the order of its components."""
    values = flattened(value)
    if np.isnan(values).any():
        return [math.nan] * len(_SUMMARIES)
    finite = sorted(values[np.isfinite(values)].tolist()) or [0.0]
    mean = sum(finite) / len(finite)
    spread = math.sqrt(sum((each - mean) * (each - mean) for each in finite) / len(finite))
    return [values.size, mean, spread, finite[0], finite[-1]]


class Slot(NamedTuple):
    """One entry of the dict."""

    shape: tuple[int, ...] | None  # None if it varies, and the row then holds its summaries
    dtype: np.dtype
    columns: slice
    form: type  # in which the prior gives it


class Layout:
    """Found from some draws of the prior. Entries that hold no numbers, such as a name, are left out."""

    def __init__(self, examples: Sequence[Parameters]) -> None:
        self.slots: dict[str, Slot] = {}
        self.names: list[str] = []
        if any(each.keys() != examples[0].keys() for each in examples):
            raise InputError(
                "prior must give the same parameters every time. "
                "Put components whose number varies in one array."
            )
        for key in examples[0]:
            self._add(key, [each[key] for each in examples])
        if not self.slots:
            raise InputError(f"prior must give some numbers, and gave only {examples[0]!r:.80}.")
        rows = np.array([self._row(each) for each in examples])
        # An infinite cut point, or NaN in an unused place, is no failure if the prior always has it there.
        self._may_be_infinite = ~np.isfinite(rows).any(axis=0) & np.isfinite(rows).any()

    def _add(self, key: str, values: list[object]) -> None:
        arrays = [array for array in map(_as_array, values) if array is not None]
        first = len(self.names)
        shape = None
        dtype = np.dtype(float)
        if len(arrays) == len(values) and len({each.shape for each in arrays}) == 1:
            shape = arrays[0].shape
            # A prior may give a whole number now and then for a parameter that is real.
            dtype = np.result_type(*{each.dtype for each in arrays})
            self.names += element_names(str(key), shape)
        elif any(flattened(each).size for each in values):
            self.names += [f"the {what} of {key}" for what in _SUMMARIES]
        elif all(isinstance(each, str) for each in values) and len(set(values)) > 1:
            raise InputError(
                f"prior must give a number or an array of numbers for {key}, not {values[0]!r:.80}."
            )
        else:
            return
        self.slots[key] = Slot(shape, dtype, slice(first, len(self.names)), type(values[0]))

    def _row(self, state: Parameters) -> np.ndarray:
        row = np.empty(len(self.names))
        for key, slot in self.slots.items():
            if slot.shape is None:
                row[slot.columns] = _summaries(state[key])
                continue
            value = np.asarray(state[key], float)
            # A number often comes back as an array of one.
            if value.shape != slot.shape and not value.size == math.prod(slot.shape) == 1:
                raise ValueError(
                    f"{key} has the shape {value.shape}, where the prior first gave it {slot.shape}"
                )
            row[slot.columns] = value.ravel()
        return row

    def row(self, state: Parameters) -> np.ndarray:
        """Raises if a parameter has another shape than the prior gave it, or is not finite."""
        row = self._row(state)
        is_wrong = ~np.isfinite(row) & ~self._may_be_infinite
        if is_wrong.any():
            raise FloatingPointError(f"{self.names[is_wrong.argmax()]} is {row[is_wrong.argmax()]}")
        return row

    def _all_at_once(self, states: Sequence[Parameters]) -> np.ndarray:
        rows = np.empty((len(states), len(self.names)))
        for key, slot in self.slots.items():
            if slot.shape is None:
                rows[:, slot.columns] = [_summaries(each[key]) for each in states]
                continue
            values = np.array([each[key] for each in states], float)
            if values.shape[1:] != slot.shape:
                raise ValueError
            rows[:, slot.columns] = values.reshape(len(states), -1)
        return rows

    def rows(self, states: Sequence[Parameters]) -> tuple[np.ndarray, dict[int, BaseException]]:
        """A row for each state, and what is wrong with any that has none, by its place."""
        try:
            rows = self._all_at_once(states)
            doubtful = np.flatnonzero(~(np.isfinite(rows) | self._may_be_infinite).all(axis=1)).tolist()
        except (ValueError, TypeError, KeyError):
            rows = np.zeros((len(states), len(self.names)))
            doubtful = list(range(len(states)))
        errors: dict[int, BaseException] = {}
        for at in doubtful:
            try:
                rows[at] = self.row(states[at])
            except USER_ERRORS as error:
                errors[at] = error
        return rows, errors

    def states(self, rows: np.ndarray, others: Sequence[Parameters]) -> list[Parameters]:
        """The rows as the prior would have given them. What a row does not hold is taken from `others`."""
        columns = {}
        for key, slot in self.slots.items():
            if slot.shape is None:
                convert = np.array if slot.form is np.ndarray else copied
                columns[key] = [convert(each[key]) for each in others]
                continue
            values = rows[:, slot.columns].reshape(len(rows), *slot.shape).astype(slot.dtype)
            columns[key] = list(values) if issubclass(slot.form, np.ndarray | np.generic) else values.tolist()
        return [
            other | dict(zip(columns, values, strict=True))
            for other, *values in zip(others, *columns.values(), strict=True)
        ]

    def state(self, row: np.ndarray, other: Parameters) -> Parameters:
        """The same for one row, with numbers and arrays in NumPy's forms."""
        return other | {
            key: row[slot.columns].reshape(slot.shape).astype(slot.dtype)[()]
            for key, slot in self.slots.items()
            if slot.shape is not None
        }

    def words(self, chosen: np.ndarray, among: np.ndarray) -> list[str]:
        """The names of the columns that are chosen `among` some. A whole entry goes by its own name."""
        names = []
        for key, slot in self.slots.items():
            own = (chosen & among)[slot.columns]
            if own.any() and (own == among[slot.columns]).all():
                names.append(key)
            else:
                names += list(np.array(self.names[slot.columns])[own])
        return list(map(str, names))


def parameters_in_words(parameters: object) -> str:
    if not isinstance(parameters, Mapping):
        return "unknown parameters"
    shown = []
    with np.printoptions(precision=3, threshold=6, edgeitems=2):
        for key, value in parameters.items():
            array = _as_array(value)
            text = f"{value!r:.60}" if array is None else np.array2string(array)
            shown.append(f"{key} = {' '.join(text.split())}")
    return ", ".join(shown)
