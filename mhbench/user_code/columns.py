"""A pandas column in compiled code: an array that also has `.values` and `.to_numpy()`.

It has a type of its own, so that other people's arrays do not gain those attributes.
"""

from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import models, overload_attribute, overload_method, register_model, typeof_impl


class Column(np.ndarray):
    pass


class _ColumnType(types.Array):
    def __init__(self, dtype: types.Type) -> None:
        super().__init__(dtype, 1, "C", readonly=True, name=f"column({dtype})")


register_model(_ColumnType)(models.ArrayModel)


@typeof_impl.register(Column)
def _type_of(column: Column, context: object) -> types.Array:
    return _ColumnType(typeof_impl(np.asarray(column), context).dtype)


def _as_array(column: Column) -> np.ndarray:
    return column[:]


@overload_attribute(_ColumnType, "values")
def _values(column: Column) -> Callable[[Column], np.ndarray]:
    return _as_array


@overload_method(_ColumnType, "to_numpy")
def _to_numpy(column: Column) -> Callable[[Column], np.ndarray]:
    return _as_array
