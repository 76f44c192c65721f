"""Compiles users' plain functions where Numba can take them. Nothing here is cached on disk."""

import math
import types
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from mhbench.fingerprint import Fingerprint, code_objects, is_library
from mhbench.native import callbacks
from mhbench.native.cache import with_globals
from mhbench.native.pointers import record_at

# These stand for the user's function and for its loop over chains in the templates below.
user_function: Any = None
unguarded: Any = None

_compiled: dict[tuple[str, str], Any] = {}


def as_float(value: Any) -> float:
    """A number, or an array that holds one."""
    if isinstance(value, float):
        return value
    if value is None or np.size(value) != 1:
        found = "None" if value is None else f"an array of shape {np.shape(value)}"
        raise TypeError(f"the function must return one number for a log density or ratio, not {found}")
    return float(np.ravel(value)[0])


def store(y: np.ndarray, value: Any) -> None:
    """Copy a candidate into y. NumPy would spread one number over all coordinates; that is refused."""
    if np.size(value) != y.size:
        raise ValueError(f"the proposal returned {np.size(value)} values for a state of {y.size}")
    y[:] = np.ravel(value)


@overload(as_float)
def _as_float_compiled(value: Any) -> Any:
    def from_array(value: Any) -> float:
        return float(value.item())

    def from_number(value: Any) -> float:
        return float(value)

    return from_array if isinstance(value, numba.types.Array) else from_number


@overload(store)
def _store_compiled(y: Any, value: Any) -> Any:
    def from_number(y: Any, value: Any) -> None:
        if y.size != 1:
            raise ValueError
        y[0] = value

    def from_sequence(y: Any, value: Any) -> None:
        if len(value) != y.size:
            raise ValueError
        for j in range(y.size):
            y[j] = value[j]

    return from_number if isinstance(value, numba.types.Number) else from_sequence


def _density(x: np.ndarray, data: np.ndarray) -> float:
    """`data` holds the lower bounds, the upper bounds, and a copy of x that the user may overwrite."""
    dim = x.size
    for j in range(dim):
        if x[j] < data[j] or x[j] > data[dim + j]:
            return -math.inf
        data[2 * dim + j] = x[j]
    return as_float(user_function(data[2 * dim :]))


def _proposal(rng: Any, x: np.ndarray, y: np.ndarray, scale: np.ndarray) -> float:
    for j in range(x.size):
        y[j] = x[j]
    candidate, log_ratio = user_function(rng, y, scale[0])
    store(y, candidate)
    for j in range(x.size):
        if not math.isfinite(y[j]):
            return math.nan
    return as_float(log_ratio)


def _guarded(address: int) -> None:
    try:
        unguarded(address)
    except Exception:
        record_at(address, callbacks.REQUEST).done = 0


def _pairwise(ys: np.ndarray, xs: np.ndarray, scale: float) -> np.ndarray:
    values = np.empty(ys.size)
    for i in range(ys.size):
        values[i] = as_float(user_function(ys[i : i + 1], xs[i : i + 1], scale))
    return values


def _jit_with_helpers(function: Any, depth: int = 0) -> Any:
    """Compile a function together with the user's plain helpers that it calls."""
    if not isinstance(function, types.FunctionType) or is_library(function.__module__) or depth > 8:
        return function
    names = {name for code in code_objects(function.__code__) for name in code.co_names}
    space = function.__globals__
    helpers = {name: _jit_with_helpers(space[name], depth + 1) for name in names & space.keys()}
    cells = [
        types.CellType(_jit_with_helpers(c.cell_contents, depth + 1)) for c in function.__closure__ or ()
    ]
    copy = types.FunctionType(function.__code__, space | helpers, None, function.__defaults__, tuple(cells))
    # A bad index or a division by zero raises, and the run is then replayed with Python's own semantics.
    return numba.njit(copy, boundscheck=True, error_model="python")


def _try_compiling(kind: str, function: Any, build: Callable[[Any], Any]) -> Any:
    # Numba freezes globals, so the key is their digest, not the function's identity.
    key = (kind, Fingerprint(function).hex)
    if key not in _compiled:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _compiled[key] = build(_jit_with_helpers(function))
        except Exception:
            _compiled[key] = None
    return _compiled[key]


def _user_callback(template: Any, adapter: Any, function: Any) -> Any:
    def build(jitted: Any) -> Any:
        inner = numba.njit(with_globals(adapter, user_function=jitted))
        over_chains = numba.njit(with_globals(template, inner=inner))
        return callbacks.as_c_function()(with_globals(_guarded, unguarded=over_chains))

    return _try_compiling(adapter.__name__, function, build)


def density_callback(function: Any) -> Any:
    """The callback for `f(x)`, or None if Numba cannot compile it."""
    return _user_callback(callbacks.density_template, _density, function)


def proposal_callback(function: Any) -> Any:
    """The callback for `g(rng, x, scale)`, or None if Numba cannot compile it."""
    return _user_callback(callbacks.proposal_template, _proposal, function)


def pairwise(function: Any) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
    """A one-dimensional `log q(y, x, scale)` over arrays of pairs, compiled if it can be."""

    def build(jitted: Any) -> Any:
        return numba.njit("f8[::1](f8[::1], f8[::1], f8)")(with_globals(_pairwise, user_function=jitted))

    return _try_compiling("pairwise", function, build) or with_globals(_pairwise, user_function=function)
