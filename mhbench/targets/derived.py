"""Quantities that a user computes from the state, recorded beside its coordinates."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mhbench.basics.errors import USER_ERRORS, InputError, describe
from mhbench.formats.element_names import element_names
from mhbench.kernels.density import Vectorised


def _by_name(result: Any) -> Mapping[str, Any]:
    return result if isinstance(result, Mapping) else {"derived": result}


class Derived:
    """Maps states to the recorded parameters: the state and then what `function(x)` gives, or
    some of those.
    """

    def __init__(self, function: Callable[..., object], example: np.ndarray) -> None:
        self._function = function
        self.columns: slice | list[int] = slice(None)
        try:
            with np.errstate(all="ignore"):
                if isinstance(function, Vectorised):
                    shapes = {
                        name: np.shape(value)[1:]
                        for name, value in _by_name(function.function(example[None])).items()
                    }
                else:
                    shapes = {
                        name: np.asarray(value, float).shape
                        for name, value in _by_name(function(example.copy())).items()
                    }
        except USER_ERRORS as error:
            raise InputError(
                f"derived must map a state to a dict of numbers or arrays: {describe(error)}"
            ) from None
        self.names = [each for name, shape in shapes.items() for each in element_names(str(name), shape)]

    def _of_one(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(value) for value in _by_name(self._function(x.copy())).values()])

    def _of_rows(self, states: np.ndarray) -> np.ndarray:
        if isinstance(self._function, Vectorised):
            values = _by_name(self._function.function(states)).values()
            return np.column_stack([np.reshape(value, (len(states), -1)) for value in values])
        # A rejected move repeats its state, which need not be computed again.
        is_new = np.r_[True, (states[1:] != states[:-1]).any(axis=1)]
        return np.array([self._of_one(x) for x in states[is_new]], float)[is_new.cumsum() - 1]

    def __call__(self, states: np.ndarray) -> np.ndarray:
        rows = states.reshape(-1, states.shape[-1])
        values = self._of_rows(rows) if len(rows) else np.empty((0, len(self.names)))
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"derived gives {values[row, column]} for {self.names[column]} at x = {rows[row].tolist()}"
            )
        return np.concatenate([states, values.reshape(*states.shape[:-1], len(self.names))], axis=-1)[
            ..., self.columns
        ]
