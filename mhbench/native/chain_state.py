"""A proposal's `chain.state` for compiled code: numbers and arrays under fixed keys, in one row of floats.

Each key has two buffers, which take turns. So an array that was read stays as it was when its key is given a
new one, as it would in Python.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core.errors import TypingError
from numba.extending import intrinsic, models, overload, overload_method, register_model

from mhbench.native.cache import jitable
from mhbench.native.intrinsic_types import Context, Intrinsic, Signature, Values
from mhbench.native.pointers import pointer_to

Implementation = Callable[..., object] | None
_KINDS = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}


class UnfitStateError(Exception):
    """The message says which value compiled code cannot hold."""


class Field(NamedTuple):
    key: str
    kind: type
    shape: tuple[int, ...]
    offset: int = 0  # of a float that is 0 if the key is absent, and else the number of the buffer in use

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Layout = tuple[Field, ...]


def size_of(layout: Layout) -> int:
    return sum(1 + 2 * each.size for each in layout)


def widened(layout: Layout, state: Mapping[str, object]) -> Layout:
    """A layout that holds this state too."""
    fields = {each.key: each for each in layout}
    for key, value in state.items():
        is_numbers = isinstance(value, int | float | np.generic | np.ndarray)
        if not isinstance(key, str) or not is_numbers or np.asarray(value).dtype.kind not in _KINDS:
            raise UnfitStateError(
                f"chain.state[{key!r}] is a {type(value).__name__}, and not a number or an array of them"
            )
        array = np.asarray(value)
        field = Field(key, _KINDS[array.dtype.kind], array.shape)
        before = fields.get(key, field)
        if before.shape != field.shape:
            raise UnfitStateError(
                f"chain.state[{key!r}] changes its shape from {before.shape} to {field.shape}"
            )
        fields[key] = field._replace(kind=np.promote_types(before.kind, field.kind).type)
    offsets = np.cumsum([0, *(1 + 2 * each.size for each in fields.values())]).tolist()
    return tuple(each._replace(offset=offset) for each, offset in zip(fields.values(), offsets, strict=False))


def as_dict(layout: Layout, row: np.ndarray) -> dict[str, object]:
    """A copy of the state, as Python code has it."""
    state: dict[str, object] = {}
    for field in layout:
        if buffer := int(row[field.offset]):
            start = field.offset + 1 + (buffer - 1) * field.size
            values: np.ndarray = (
                row[start : start + field.size].view(field.kind)[: field.size].reshape(field.shape)
            )
            state[field.key] = values.copy() if field.shape else values.item()
    return state


class AddressType(types.Type):
    """Numba's type for something that lies at an address, and has a state of this layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(f"{type(self).__name__}{layout}")


class StateType(AddressType):
    """Of such a row."""


class ChainType(AddressType):
    """Of the chain that owns it."""


@register_model(StateType)
@register_model(ChainType)
def _model(manager: object, kind: AddressType) -> models.PrimitiveModel:
    return models.PrimitiveModel(manager, kind, ir.IntType(64))


def _unchanged(context: Context, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
    return arguments[0]


def maker_of(kind: AddressType) -> Callable[[int], object]:
    """For compiled code: the value of this type at an address."""

    @intrinsic
    def value_at(_: object, address: types.Type) -> Intrinsic:
        return kind(address), _unchanged

    return value_at


@intrinsic
def address_of(_: object, value: types.Type) -> Intrinsic:
    return types.int64(value), _unchanged


@jitable
def _buffer(state: StateType, offset: int) -> int:
    return int(pointer_to(address_of(state), np.float64)[offset])


def _is_keyed(state: types.Type, key: types.Type) -> bool:
    return isinstance(state, StateType) and isinstance(key, types.StringLiteral)


def _field(state: StateType, key: types.StringLiteral) -> Field | None:
    return next((each for each in state.layout if each.key == key.literal_value), None)


def _known_field(state: StateType, key: types.StringLiteral) -> Field:
    if field := _field(state, key):
        return field
    raise TypingError(f"The state has no key '{key.literal_value}'")


@overload(operator.contains, prefer_literal=True, strict=False)
def _contains(state: StateType, key: types.StringLiteral) -> Implementation:
    if not _is_keyed(state, key):
        return None
    if (field := _field(state, key)) is None:
        return lambda state, key: False
    offset = field.offset
    return lambda state, key: _buffer(state, offset) > 0


@overload(operator.getitem, prefer_literal=True, strict=False)
def _read(state: StateType, key: types.StringLiteral) -> Implementation:
    if not _is_keyed(state, key):
        return None
    _, kind, shape, offset = field = _known_field(state, key)
    size = field.size

    @jitable
    def values_of(state: StateType) -> np.ndarray:
        buffer = _buffer(state, offset)
        if not buffer:
            raise KeyError
        return pointer_to(address_of(state) + 8 * (offset + 1 + (buffer - 1) * size), kind)

    return (
        (lambda state, key: carray(values_of(state), shape))
        if shape
        else lambda state, key: values_of(state)[0]
    )


@overload(operator.setitem, prefer_literal=True, strict=False)
def _write(state: StateType, key: types.StringLiteral, value: types.Type) -> Implementation:
    if not _is_keyed(state, key):
        return None
    _, kind, shape, offset = field = _known_field(state, key)
    size = field.size
    element = getattr(value, "dtype", value)
    if getattr(value, "ndim", 0) != len(shape) or (
        isinstance(element, types.Float) and kind is not np.float64
    ):
        raise TypingError(f"The state has another type for the key '{field.key}'")
    is_contiguous = getattr(value, "layout", "") == "C"

    def write_number(state: StateType, key: str, value: float) -> None:
        pointer_to(address_of(state), np.float64)[offset] = 1
        pointer_to(address_of(state) + 8 * (offset + 1), kind)[0] = value

    def write_array(state: StateType, key: str, value: np.ndarray) -> None:
        if value.shape != shape:
            raise ValueError
        first = address_of(state) + 8 * (offset + 1)
        buffer = _buffer(state, offset)
        if is_contiguous and buffer and value.ctypes.data == first + 8 * (buffer - 1) * size:
            return  # it was changed in place
        other = 2 if buffer == 1 else 1
        values = pointer_to(first + 8 * (other - 1) * size, kind)
        for at, each in enumerate(value.flat):
            values[at] = each
        pointer_to(address_of(state), np.float64)[offset] = other

    return write_array if shape else write_number


@overload_method(StateType, "get", prefer_literal=True, strict=False)
def _get(state: StateType, key: types.StringLiteral, default: object = None) -> Implementation:
    if not _is_keyed(state, key):
        return None
    if _field(state, key) is None:
        return lambda state, key, default=None: default
    name = key.literal_value
    return lambda state, key, default=None: state[name] if name in state else default  # noqa: SIM401


@overload_method(StateType, "setdefault", prefer_literal=True, strict=False)
def _setdefault(state: StateType, key: types.StringLiteral, default: object) -> Implementation:
    if not _is_keyed(state, key):
        return None
    name = key.literal_value

    def setdefault(state: dict[str, object], key: str, default: object) -> object:
        if name not in state:
            state[name] = default
        return state[name]

    return setdefault


@overload(len, strict=False)
def _length(state: StateType) -> Implementation:
    if not isinstance(state, StateType):
        return None
    offsets = np.array([each.offset for each in state.layout], np.int64)

    def length(state: StateType) -> int:
        count = 0
        for offset in offsets:
            count += _buffer(state, offset) > 0
        return count

    return length


@overload(bool, strict=False)
def _is_filled(state: StateType) -> Implementation:
    return (lambda state: len(state) > 0) if isinstance(state, StateType) else None


@overload(operator.not_, strict=False)
def _is_empty(state: StateType) -> Implementation:
    return (lambda state: len(state) == 0) if isinstance(state, StateType) else None
