"""A model's parameters: a dict of numbers and arrays for the user, and a row of numbers for us."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mhbench.basics.errors import InputError
from mhbench.targets.derived import element_names

Parameters = dict[str, ArrayLike]


class Slot(NamedTuple):
    """One entry of the dict."""

    shape: tuple[int, ...]
    dtype: np.dtype
    columns: slice


class Layout:
    def __init__(self, example: object) -> None:
        if not isinstance(example, Mapping) or not example:
            raise InputError(
                f"prior must return a dict of numbers and arrays, such as {{'mu': 0.3}}; not {example!r:.80}."
            )
        self.slots: dict[str, Slot] = {}
        self.names: list[str] = []
        for key in example:
            value = np.asarray(example[key])
            if value.dtype.kind not in "biuf":
                raise InputError(
                    f"prior must give a number or an array of numbers for {key}, not {example[key]!r:.80}."
                )
            first = len(self.names)
            self.names += element_names(str(key), value.shape)
            self.slots[key] = Slot(value.shape, value.dtype, slice(first, len(self.names)))

    def only(self, keys: Iterable[str]) -> "Layout":
        return Layout({key: np.zeros(self.slots[key].shape, self.slots[key].dtype) for key in keys})

    def row(self, parameters: Mapping[str, ArrayLike]) -> np.ndarray:
        """Raises if a parameter has another shape than the prior gave it, or is not finite."""
        row = np.empty(len(self.names))
        for key, slot in self.slots.items():
            value = np.asarray(parameters[key], float)
            # A number often comes back as an array of one.
            if value.shape != slot.shape and not value.size == math.prod(slot.shape) == 1:
                raise ValueError(
                    f"{key} has the shape {value.shape}, where the prior first gave it {slot.shape}"
                )
            row[slot.columns] = value.ravel()
        if not np.isfinite(row).all():
            at = np.isfinite(row).argmin()
            raise FloatingPointError(f"{self.names[at]} is {row[at]}")
        return row

    def parameters(self, row: np.ndarray) -> Parameters:
        return {
            key: row[slot.columns].reshape(slot.shape).astype(slot.dtype)[()]
            for key, slot in self.slots.items()
        }

    def words(self, chosen: np.ndarray) -> list[str]:
        """The names of the chosen columns. An array that is chosen whole goes by its own name."""
        names = []
        for key, slot in self.slots.items():
            own = chosen[slot.columns]
            names += [key] if own.all() else list(np.array(self.names[slot.columns])[own])
        return list(map(str, names))


def in_words(parameters: object) -> str:
    if not isinstance(parameters, Mapping):
        return "unknown parameters"
    with np.printoptions(precision=3, threshold=6, edgeitems=2):
        shown = (
            f"{key} = {' '.join(np.array2string(np.asarray(value)).split())}"
            for key, value in parameters.items()
        )
        return ", ".join(shown)
