"""Densities and users' proposals as C callbacks, each serving all chains of a run in one call.

Kernels call these by address, so n targets and m kernels cost n + m compilations, and Python functions work
too. A callback's only argument is the address of a `REQUEST`. It sets `done` if it met no exception.
The rows of a density's points and gradients begin `width` floats apart, since they may be padded.
`first_row` is the chain of the first of them.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import carray
from numba.core.ccallback import CFunc

from mhbench.native.cache import compile_cached, jitable, with_globals
from mhbench.native.pointers import call_address, generator_at, pointer_to, record_at

_SIZES = ("done", "rows", "dim", "width", "n_data", "first_row")
_ADDRESSES = ("data", "active", "points", "log_values", "states", "streams", "gradients")
REQUEST = np.dtype([(name, np.int64) for name in _SIZES + _ADDRESSES])

# Stands for the wrapped function in the templates, until one is compiled.
inner: Any = None
# A short state's length is compiled in, which strips a step of its loops. Zero stands for any length.
known_dim = 0


def compiled_in(dim: int, most: int = 4) -> int:
    return dim if dim <= most else 0


def new_request(rows: int, dim: int, data: np.ndarray, **arrays: np.ndarray) -> np.ndarray:
    """A request that points at these arrays, which the caller must keep alive."""
    request = np.zeros((), REQUEST)
    request["rows"] = rows
    request["dim"] = dim
    request["width"] = dim
    request["n_data"] = data.size
    for name, array in (arrays | {"data": data}).items():
        request[name] = array.ctypes.data
    return request


@jitable
def forward(
    callback: int,
    address: int,
    outer: np.record,
    points: int,
    width: int,
    values: int,
    active: int,
    gradients: int,
) -> bool:
    """Pass the rows of an `outer` request on to another callback, with these arrays. Says if it was done."""
    request = record_at(address, REQUEST)
    request.first_row = outer.first_row
    request.points = points
    request.width = width
    request.log_values = values
    request.active = active
    request.gradients = gradients
    request.done = 0
    call_address(callback, address)
    return request.done != 0


@jitable
def row_at(address: int, index: int, length: int) -> np.ndarray:
    """A bare pointer to a row of floats. Unlike an array, it may be returned in a kernel's step."""
    return pointer_to(address + 8 * index * length, np.float64)


@jitable
def _row(address: int, index: int, length: int) -> np.ndarray:
    return carray(row_at(address, index, length), length)


@jitable
def _point(request: np.record, address: int, row: int, dim: int) -> np.ndarray:
    return _row(address + 8 * row * request.width, 0, dim)


def density_template(address: int) -> None:
    """Wraps `inner(x, data) -> log density`."""
    request = record_at(address, REQUEST)
    active = pointer_to(request.active, np.int64)
    log_p = pointer_to(request.log_values, np.float64)
    points = request.points
    dim = known_dim or request.dim
    data = _row(request.data, 0, request.n_data)
    for row in range(request.rows):
        if active[row]:
            log_p[row] = inner(_point(request, points, row, dim), data)
    request.done = 1


def gradient_template(address: int) -> None:
    """Wraps `inner(x, data, gradient) -> log density`, which fills the gradient."""
    request = record_at(address, REQUEST)
    active = pointer_to(request.active, np.int64)
    log_p = pointer_to(request.log_values, np.float64)
    dim = known_dim or request.dim
    data = _row(request.data, 0, request.n_data)
    for row in range(request.rows):
        if active[row]:
            x = _point(request, request.points, row, dim)
            log_p[row] = inner(x, data, _point(request, request.gradients, row, dim))
    request.done = 1


def proposal_template(address: int) -> None:
    """Wraps `inner(rng, x, y, data) -> log q(x|y) − log q(y|x)`, which fills y."""
    request = record_at(address, REQUEST)
    active = pointer_to(request.active, np.int64)
    streams = pointer_to(request.streams, np.int64)
    log_hastings = pointer_to(request.log_values, np.float64)
    data = _row(request.data, 0, request.n_data)
    for row in range(request.rows):
        if active[row]:
            x = _row(request.states, row, request.dim)
            y = _row(request.points, row, request.dim)
            log_hastings[row] = inner(generator_at(streams[row]), x, y, data)
    request.done = 1


as_c_function = functools.partial(numba.cfunc, "void(int64)", error_model="numpy")


@functools.cache
def density_callback(function: Callable[..., float], dim: int) -> CFunc:
    """The compiled callback for a `jitable` log density; its `address` goes to the kernel."""
    return compile_cached(with_globals(density_template, inner=function, known_dim=dim), as_c_function)


@functools.cache
def gradient_callback(function: Callable[..., float], dim: int) -> CFunc:
    """The compiled callback for a `Formula`'s gradient. Its sums may be taken in any order."""
    template = with_globals(gradient_template, inner=function, known_dim=dim)
    return compile_cached(template, functools.partial(as_c_function, fastmath={"reassoc", "contract"}))


@functools.cache
def own_callback(function: Callable[[int], None]) -> CFunc:
    """One of mhbench's own, which serves every target."""
    return compile_cached(function, as_c_function)


def addresses(kind: np.dtype, /, **fields: int | np.ndarray) -> np.ndarray:
    """A record of whole numbers, in which an array stands for its address. The caller keeps those alive."""
    values = (fields[name] for name in kind.names or ())
    return np.array(
        tuple(each.ctypes.data if isinstance(each, np.ndarray) else each for each in values), kind
    )


def record_of(names: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in names.split()])


_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int64)


class Call(NamedTuple):
    """A request, as a callback that is written in Python sees it."""

    active: np.ndarray
    states: np.ndarray
    points: np.ndarray
    log_values: np.ndarray
    gradients: np.ndarray


def _array_at(address: int, kind: Any, *shape: int) -> np.ndarray:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(kind)), shape)


class Callback:
    """The address of a compiled callback, or of a Python function of a `Call`, with its request."""

    def __init__(
        self, function: Any, request: np.ndarray, errors: list[BaseException], seldom: bool = False
    ) -> None:
        self.seldom = seldom
        self.request = request
        self.interpreted = not hasattr(function, "address")
        self._function = function
        self._errors = errors
        self._calls: dict[tuple[int, ...], Call] = {}
        self._pointer = _C_FUNCTION(self._serve) if self.interpreted else function.ctypes
        self.address: int = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def _serve(self, _: int) -> None:
        try:
            fields = self.request.item()[1:]
            if fields not in self._calls:
                given = dict(zip((_SIZES + _ADDRESSES)[1:], fields, strict=True))
                rows = given["rows"]
                dim = given["dim"]
                width = given["width"]
                self._calls[fields] = Call(
                    _array_at(given["active"], ctypes.c_int64, rows),
                    _array_at(given["states"] or given["points"], ctypes.c_double, rows, dim),
                    _array_at(given["points"], ctypes.c_double, rows, width)[:, :dim],
                    _array_at(given["log_values"], ctypes.c_double, rows),
                    _array_at(given["gradients"] or given["points"], ctypes.c_double, rows, width)[:, :dim],
                )
            if not self._errors:
                self._function(self._calls[fields])
                self.request["done"] = 1
        except BaseException as error:  # an exception cannot cross compiled code
            self._errors.append(error)
