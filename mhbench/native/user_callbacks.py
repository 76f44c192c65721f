"""Compiles users' plain functions where Numba can take them. Nothing here is cached on disk.

Compiled code can differ from Python: its integers overflow, for one. So each compiled function keeps the
arguments of its most extreme calls and of a few random ones, and those are then repeated in Python.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.extending import overload

from mhbench.basics.errors import USER_ERRORS
from mhbench.native import callbacks
from mhbench.native.cache import jitable, require_jit, with_globals
from mhbench.native.pointers import record_at, state_of
from mhbench.user_code.fingerprint import Fingerprint

# These stand for the user's function and for its loop over chains in the templates below.
user_function: Any = None
unguarded: Any = None

_compiled: dict[tuple[str, str], tuple[Any, str]] = {}
_kept_alive: list[Fingerprint] = []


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


# The calls that are kept: some at random, and those with the largest of each of some keys.
_RANDOM_CALLS = 64
_VALUE_KEYS = 4
_WATCHED_COORDINATES = 8
# New extremes and this many random calls are always repeated, and more of those while the time lasts.
_FEWEST_RANDOM_CALLS = 2
_CHECK_SECONDS = 2e-4
# The words of an SFC64 generator's state, the last of which holds a spare 32-bit draw.
GENERATOR_WORDS = 5


def call_log(width: int) -> np.ndarray:
    """A row for each call that is kept: its key, and then `width` numbers with which to repeat it."""
    return np.full((1 + _RANDOM_CALLS + _VALUE_KEYS + 2 * _WATCHED_COORDINATES, 1 + width), -np.inf)


def logged_calls(log: np.ndarray) -> Iterator[np.ndarray]:
    """The calls to repeat, of those kept since the log was last read.

    An extreme keeps its key, so that only a call which goes farther is repeated next time.
    """
    random, extreme = np.split(log[1:], [_RANDOM_CALLS])
    random_calls = random[random[:, 0] > -np.inf, 1:]
    new_extremes = extreme[(extreme[:, 1:] != -np.inf).any(axis=1), 1:]
    needed = {call.tobytes(): call for call in (*new_extremes, *random_calls[:_FEWEST_RANDOM_CALLS])}
    deadline = time.perf_counter() + _CHECK_SECONDS
    is_agreed = False
    try:
        yield from needed.values()
        yield from itertools.takewhile(
            lambda _: time.perf_counter() < deadline, random_calls[_FEWEST_RANDOM_CALLS:]
        )
        is_agreed = True
    finally:
        records = extreme[:, 0].copy()
        log[:] = -np.inf
        if is_agreed:
            extreme[:, 0] = records


@jitable
def _keep(log: np.ndarray, row: int, key: float, arguments: np.ndarray) -> None:
    if key > log[row * (arguments.size + 1)]:
        log[row * (arguments.size + 1)] = key
        for j in range(arguments.size):
            log[row * (arguments.size + 1) + 1 + j] = arguments[j]


@jitable
def note_call(log: np.ndarray, arguments: np.ndarray, point: np.ndarray, value: float) -> None:
    count = log[0] = max(log[0], 0) + 1
    # The golden ratio's multiples serve as random numbers that take nothing from the chain's stream.
    _keep(
        log, 1 + int(count) % _RANDOM_CALLS, count * 0.6180339887 - np.floor(count * 0.6180339887), arguments
    )
    first = 1 + _RANDOM_CALLS
    if math.isfinite(value):
        _keep(log, first, value, arguments)
        _keep(log, first + 1, -value, arguments)
    else:
        _keep(log, first + 2 + (value < 0), -abs(point[0]), arguments)
    for j in range(point.size):
        row = first + _VALUE_KEYS + 2 * (j % _WATCHED_COORDINATES)
        _keep(log, row, point[j], arguments)
        _keep(log, row + 1, -point[j], arguments)


def _density(x: np.ndarray, data: np.ndarray) -> float:
    """`data` holds the lower bounds, the upper bounds, a copy of x for the user, and the log."""
    dim = x.size
    for j in range(dim):
        if x[j] < data[j] or x[j] > data[dim + j]:
            return -math.inf
        data[2 * dim + j] = x[j]
    value = as_float(user_function(data[2 * dim : 3 * dim]))
    note_call(data[3 * dim :], x, x, value)
    return value


def _gradient(x: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> float:
    for j in range(x.size):
        scratch[j] = x[j]
    store(out, user_function(scratch))
    return 0.0


def _proposal(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, data: np.ndarray) -> float:
    """`data` holds the scale, a copy of x for the user, this call's state and generator, and the log."""
    dim = x.size
    copy = data[1 : 1 + dim]
    arguments = data[1 + dim : 1 + 2 * dim + GENERATOR_WORDS]
    for j in range(dim):
        copy[j] = arguments[j] = x[j]
    for word in range(GENERATOR_WORDS):
        arguments[dim + word] = np.uint64(state_of(rng)[word]).view(np.float64)
    candidate, log_ratio = user_function(rng, copy, data[0])
    store(y, candidate)
    value = as_float(log_ratio)
    for j in range(dim):
        value = value if math.isfinite(y[j]) else math.nan
    note_call(data[1 + 2 * dim + GENERATOR_WORDS :], arguments, y, value)
    return value


def agree(compiled: Any, python: Any) -> bool:
    """Equal but for rounding, which differs with the order of a sum."""
    if isinstance(compiled, float) and math.isclose(compiled, python, rel_tol=1e-10):
        return True  # NumPy's test takes longer than most densities
    return bool(np.allclose(compiled, python, rtol=1e-10, atol=1e-7, equal_nan=True))


def _guarded(address: int) -> None:
    try:
        unguarded(address)
    except Exception:  # Numba knows no other
        record_at(address, callbacks.REQUEST).done = 0


def guarded(over_chains: Callable[[int], None]) -> CFunc:
    """A callback that leaves its request undone if the user's code raises."""
    compiled = numba.njit(over_chains, no_cpython_wrapper=True)
    return callbacks.as_c_function()(with_globals(_guarded, unguarded=compiled))


def _pairwise(ys: np.ndarray, xs: np.ndarray, scale: float) -> np.ndarray:
    values = np.empty(ys.size)
    for i in range(ys.size):
        values[i] = as_float(user_function(ys[i : i + 1], xs[i : i + 1], scale))
    return values


def forget() -> None:
    _compiled.clear()
    _kept_alive.clear()


def try_compiling(
    kind: str, function: object, free: int, build: Callable[[Any], Any], by_name: tuple[str, ...] = ()
) -> tuple[Any, str]:
    """What `build` makes of the compiled function, or None and the reason.

    It takes `free` arguments, and then those that are named `by_name`.
    """
    require_jit()
    # Numba freezes globals, so the key is their digest, not the function's identity.
    fingerprint = Fingerprint(function)
    key = (kind, fingerprint.hex_in_process)
    if key not in _compiled:
        if not fingerprint.is_complete:
            _kept_alive.append(fingerprint)
        from mhbench.user_code.conversion import Converter, explain  # slow to import

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _compiled[key] = (
                    build(
                        Converter(function, math_raises=kind != "pairwise").bound(
                            function, free, by_name=by_name
                        )
                    ),
                    "",
                )
        except USER_ERRORS as error:
            _compiled[key] = None, explain(error, function)
    return _compiled[key]


def _user_callback(
    template: Callable[[int], None], adapter: Callable[..., float], function: object, free: int
) -> tuple[CFunc | None, str]:
    def build(jitted: Dispatcher) -> object:
        inner = numba.njit(with_globals(adapter, user_function=jitted), no_cpython_wrapper=True)
        return guarded(with_globals(template, inner=inner))

    return try_compiling(adapter.__name__, function, free, build)


def density_callback(function: object) -> tuple[CFunc | None, str]:
    """The callback for `f(x)`, or None and why Numba cannot compile it."""
    return _user_callback(callbacks.density_template, _density, function, 1)


def gradient_callback(function: object) -> tuple[CFunc | None, str]:
    return _user_callback(callbacks.gradient_template, _gradient, function, 1)


def proposal_callback(function: object) -> tuple[CFunc | None, str]:
    """The same for `g(rng, x, scale)`."""
    return _user_callback(callbacks.proposal_template, _proposal, function, 3)


def _pairs_to_repeat(ys: np.ndarray, xs: np.ndarray, values: np.ndarray) -> set[int]:
    """The extremes and a few others, among the finite values and again among those that are not."""
    chosen: set[int] = set()
    for places in (np.flatnonzero(np.isfinite(values)), np.flatnonzero(~np.isfinite(values))):
        if places.size:
            keys = (ys[places], xs[places], values[places], np.abs(ys - xs)[places])
            extremes = [pick(key) for key in keys for pick in (np.argmin, np.argmax)]
            chosen.update(places[np.r_[extremes, np.linspace(0, places.size - 1, 6).astype(int)]].tolist())
    return chosen


def pairwise(function: Any, compile: bool) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
    """A one-dimensional `log q(y, x, scale)` over arrays of pairs.

    It is compiled where that gives Python's values.
    """

    def build(jitted: Dispatcher) -> object:
        return numba.njit("f8[::1](f8[::1], f8[::1], f8)")(with_globals(_pairwise, user_function=jitted))

    in_python = with_globals(_pairwise, user_function=function)
    compiled = try_compiling("pairwise", function, 3, build)[0] if compile else None

    def agrees(ys: np.ndarray, xs: np.ndarray, scale: float, values: np.ndarray) -> bool:
        for at in _pairs_to_repeat(ys, xs, values):
            try:
                python = in_python(ys[at : at + 1], xs[at : at + 1], scale)
            except (ArithmeticError, ValueError):
                # As for the logarithm of zero far in a tail, where compiled code gives −∞.
                if math.isfinite(values[at]):
                    return False
            else:
                if not agree(values[at], python[0]):
                    return False
        return True

    def checked(ys: np.ndarray, xs: np.ndarray, scale: float) -> np.ndarray:
        if compiled is not None and ys.size:
            values = compiled(ys, xs, scale)
            if agrees(ys, xs, scale, values):
                return values
        return in_python(ys, xs, scale)

    return checked
