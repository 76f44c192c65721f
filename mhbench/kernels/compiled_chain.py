"""Compiles a user's proposal that sees its chain, and its `adapt`, and checks both against Python."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numba.extending import overload_attribute, overload_method

from mhbench.basics.errors import USER_ERRORS
from mhbench.kernels.chain_memory import (
    CHAIN,
    CHAIN_BYTES,
    CURRENT,
    DENSITY,
    GRADIENT,
    KNOWN,
    LOG_P,
    NOTHING,
    NOWHERE,
    POINT,
    ChainMemory,
    look_up,
    place_at,
)
from mhbench.kernels.chain_view import Chain, Functions, Served
from mhbench.kernels.density import pack
from mhbench.kernels.external import read_move
from mhbench.kernels.protocol import TALLY, Link, Setup
from mhbench.kernels.streams import Stream
from mhbench.native import user_callbacks
from mhbench.native.cache import jitable, with_globals
from mhbench.native.callbacks import REQUEST, new_request, row_at
from mhbench.native.chain_state import (
    ChainType,
    Implementation,
    Layout,
    StateType,
    address_of,
    as_dict,
    maker_of,
    size_of,
)
from mhbench.native.fallback import USUAL_CAUSES, CompiledUserCodeError, Fallback, RaisesInPythonError
from mhbench.native.pointers import generator_at, pointer_to, record_at, state_of
from mhbench.native.user_callbacks import GENERATOR_WORDS, as_float, note_call, store

# These stand for the user's function, its adapter and the chain's maker, until a template is compiled.
user_function: Any = None
adapter: Any = None
chain_at: Any = None
# The head of a callback's data. A float holds an address exactly, since those are below 2⁵³.
_SCALE, _CHAINS, _STATE_SIZE, _HEAD = range(4)
# A logged call holds these, and then the generator, x and the state.
_ROW, _STEP, _ACCEPTED, _PROBABILITY, _IN_BURN_IN, _FACTS = range(6)
# A Hastings term so low is beyond any that a ratio of densities makes up for, as for a divergence.
_HOPELESS = 1e6


@jitable
def _record(chain: ChainType) -> np.record:
    return record_at(address_of(chain), CHAIN)


@overload_attribute(ChainType, "state", strict=False)
def _state(chain: ChainType) -> Implementation:
    state_at = maker_of(StateType(chain.layout))
    return lambda chain: state_at(_record(chain).state)


@overload_attribute(ChainType, "step", strict=False)
def _step(chain: ChainType) -> Implementation:
    return lambda chain: _record(chain).step


@overload_attribute(ChainType, "accepted", strict=False)
def _accepted(chain: ChainType) -> Implementation:
    return lambda chain: _record(chain).accepted != 0


@overload_attribute(ChainType, "acceptance_probability", strict=False)
def _acceptance_probability(chain: ChainType) -> Implementation:
    return lambda chain: _record(chain).acceptance_probability


@overload_attribute(ChainType, "in_burn_in", strict=False)
def _in_burn_in(chain: ChainType) -> Implementation:
    def in_burn_in(chain: ChainType) -> bool:
        tally = record_at(_record(chain).tally, TALLY)
        return tally.step < tally.burn_in

    return in_burn_in


@jitable
def _place_of(chain: ChainType, x: np.ndarray, wanted: int) -> np.ndarray:
    record = _record(chain)
    if x.size != record.dim:
        raise ValueError
    place = look_up(address_of(chain), x, wanted)
    if place == NOWHERE:
        raise RuntimeError
    return place_at(record, place)


def _as_point(x: types.Type) -> Callable[..., np.ndarray]:
    if isinstance(x, types.Array) and x.ndim == 1:
        return jitable(lambda x: x)
    return jitable(lambda x: np.ravel(np.asarray(x)))


@overload_method(ChainType, "log_density", strict=False)
def _log_density(chain: ChainType, x: types.Type) -> Implementation:
    as_point = _as_point(x)
    return lambda chain, x: _record(chain).beta * _place_of(chain, as_point(x), DENSITY)[LOG_P]


@overload_method(ChainType, "gradient", strict=False)
def _gradient(chain: ChainType, x: types.Type) -> Implementation:
    as_point = _as_point(x)

    def gradient(chain: ChainType, x: np.ndarray) -> np.ndarray:
        point = as_point(x)
        held = _place_of(chain, point, GRADIENT)
        found = np.empty(point.size)
        for j in range(point.size):
            found[j] = held[POINT + point.size + j]
        return found

    return gradient


def _propose(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, scale: float, chain: ChainType) -> float:
    candidate, log_ratio = user_function(rng, x, scale, chain)
    store(y, candidate)
    value = as_float(log_ratio)
    for j in range(y.size):
        value = value if math.isfinite(y[j]) else math.nan
    return value


def _adapt(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, scale: float, chain: ChainType) -> float:
    user_function(x, chain)
    return 0.0


def _template(address: int) -> None:
    """After its head, `data` holds a copy of x for the user, this call's arguments, and the log."""
    request = record_at(address, REQUEST)
    dim = request.dim
    data = carray(row_at(request.data, 0, 0), request.n_data)
    size = int(data[_STATE_SIZE])
    width = _FACTS + GENERATOR_WORDS + dim + size
    x = data[_HEAD : _HEAD + dim]
    arguments = data[_HEAD + dim : _HEAD + dim + width]
    log = data[_HEAD + dim + width :]
    for row in range(request.rows):
        if not pointer_to(request.active, np.int64)[row]:
            continue
        at = int(data[_CHAINS]) + row * CHAIN_BYTES
        record = record_at(at, CHAIN)
        chain = chain_at(at)
        rng = generator_at(pointer_to(request.streams, np.int64)[row])
        arguments[_ROW] = record.row
        arguments[_STEP] = record.step
        arguments[_ACCEPTED] = record.accepted
        arguments[_PROBABILITY] = record.acceptance_probability
        arguments[_IN_BURN_IN] = chain.in_burn_in
        for word in range(GENERATOR_WORDS):
            arguments[_FACTS + word] = np.uint64(state_of(rng)[word]).view(np.float64)
        for j in range(dim):
            x[j] = arguments[_FACTS + GENERATOR_WORDS + j] = row_at(request.states, row, dim)[j]
        for j in range(size):
            arguments[width - size + j] = row_at(record.state, 0, 0)[j]
        y = carray(row_at(request.points, row, dim), dim)
        value = row_at(request.log_values, 0, 0)[row] = adapter(rng, x, y, data[_SCALE], chain)
        note_call(log, arguments, y, value)
    request.done = 1


def _callback(function: object, layout: Layout, is_adapt: bool) -> tuple[CFunc | None, str]:
    def build(jitted: object) -> CFunc:
        own = numba.njit(
            with_globals(_adapt if is_adapt else _propose, user_function=jitted),
            no_cpython_wrapper=True,
            forceinline=True,
        )
        return user_callbacks.guarded(
            with_globals(_template, adapter=own, chain_at=maker_of(ChainType(layout)))
        )

    free = (2, ()) if is_adapt else (3, ("chain",))
    return user_callbacks.try_compiling(f"{is_adapt}{layout}", function, free[0], build, free[1])


class _Function:
    """`propose` or `adapt`, compiled, with the log of its calls."""

    def __init__(
        self,
        native: CFunc,
        python: Callable[..., object],
        is_adapt: bool,
        layout: Layout,
        scale: float,
        dim: int,
    ) -> None:
        self._native = native
        self._python = python
        self._is_adapt = is_adapt
        self._layout = layout
        self._dim = dim
        self._width = _FACTS + GENERATOR_WORDS + dim + size_of(layout)
        self._head = [scale, 0, size_of(layout)]
        self._records = user_callbacks.call_log(self._width)[:, 0].copy()  # the extremes of earlier runs
        self._stream = Stream()

    def _data(self, chains: int) -> tuple[np.ndarray, np.ndarray]:
        """With a view of its log."""
        data = pack(self._head, np.zeros(self._dim + self._width), user_callbacks.call_log(self._width))
        data[_CHAINS] = chains
        return data, data[_HEAD + self._dim + self._width :].reshape(-1, self._width + 1)

    def link(self, setup: Setup, memory: ChainMemory) -> Link:
        data, log = self._data(memory.address(0))
        log[:, 0] = self._records
        setup.held.append(data)

        def check() -> None:
            for call in user_callbacks.logged_calls(log):
                self._compare(call.copy(), setup, memory)
            self._records = log[:, 0].copy()

        setup.checks.append(check)
        return setup.link(self._native, new_request(setup.rows, self._dim, data))

    def _as_it_was(self, call: np.ndarray, memory: ChainMemory) -> ChainMemory:
        """A memory of one chain as a logged call met it, whose evaluations are no part of the run's."""
        own = copy.copy(memory)
        own.tally = np.zeros((), TALLY)
        own.tally["burn_in"] = call[_IN_BURN_IN]
        own.places = np.full((1, *memory.places.shape[1:]), math.nan)
        own.places[0, CURRENT, KNOWN] = NOTHING
        own.chains = memory.chains[[int(call[_ROW])]]
        facts = {
            "step": call[_STEP],
            "accepted": call[_ACCEPTED],
            "acceptance_probability": call[_PROBABILITY],
        }
        for name, value in (
            facts | {"asked": 0, "tally": own.tally.ctypes.data, "places": own.places.ctypes.data}
        ).items():
            own.chains[name] = value
        self._stream.words[:] = call[_FACTS : _FACTS + GENERATOR_WORDS].view(np.uint64)
        return own

    def _compare(self, call: np.ndarray, setup: Setup, memory: ChainMemory) -> None:
        x, state = np.split(call[_FACTS + GENERATOR_WORDS :].copy(), [self._dim])
        states = [as_dict(self._layout, state)]
        python = np.zeros(self._dim + 1)
        own = self._as_it_was(call, memory)
        chain = Chain(setup, 0, states, own)
        name = "adapt" if self._is_adapt else "propose"
        try:
            with np.errstate(all="ignore"):
                if self._is_adapt:
                    self._python(x.copy(), chain)
                else:
                    move = self._python(self._stream.rng, x.copy(), self._head[_SCALE], chain=chain)
                    python[-1] = read_move(move, python[:-1])
        except USER_ERRORS:
            raise RaisesInPythonError(
                Fallback("propose", f"there {name} raises an exception", differs=True)
            ) from None
        python[-1] = python[-1] if np.isfinite(python[:-1]).all() else math.nan
        # The compiled call finds the same points remembered, and so costs no further evaluation.
        self._stream.words[:] = call[_FACTS : _FACTS + GENERATOR_WORDS].view(np.uint64)
        compiled = np.zeros(self._dim + 1)
        own.chains["state"] = state.ctypes.data
        data, _ = self._data(own.address(0))
        arrays = {"active": np.ones(1, np.int64), "states": x, "streams": np.array([self._stream.address])}
        request = new_request(1, self._dim, data, points=compiled, log_values=compiled[-1:], **arrays)
        self._native.ctypes(request.ctypes.data)
        if setup.density.native is not None:
            setup.density.count(int(own.tally["n_evaluations"]))
        found = as_dict(self._layout, state)
        # A candidate is compared by its step, which may be far smaller than the tolerance of a log density.
        size = np.r_[np.full(self._dim, np.abs(python[:-1] - x).max() or 1), 1]
        differing = [
            f"chain.state['{key}']"
            for key in found.keys() | states[0].keys()
            if key not in found
            or key not in states[0]
            or not user_callbacks.agree(found[key], states[0][key])
        ]
        if not (request["done"] and _moves_agree(compiled, python, size)):
            differing.insert(0, "candidate or Hastings term")
        if differing:
            start = np.array2string(x, precision=8, threshold=6)
            reason = (
                f"at x = {start} the compiled {name} gives another {differing[0]} than Python does. "
                f"{USUAL_CAUSES}"
            )
            raise CompiledUserCodeError(Fallback("propose", reason, differs=True))


def _moves_agree(compiled: np.ndarray, python: np.ndarray, size: np.ndarray) -> bool:
    """Each is a candidate with its Hastings term. Where both are sure to be rejected, they need not agree.

    A trajectory that diverges makes much of the last bit of a sum.
    """
    is_lost = not (compiled[-1] > -_HOPELESS or python[-1] > -_HOPELESS)
    return is_lost or user_callbacks.agree(compiled / size, python / size)


class CompiledFunctions:
    """A user's `propose` and `adapt`. `reason` says why they did not compile, if so."""

    def __init__(self, functions: Functions, layout: Layout, scale: float, dim: int) -> None:
        self._layout = layout
        self._compiled: list[_Function] = []
        self.reason = ""
        for function, is_adapt in zip(functions, (False, True), strict=True):
            if function is not None and not self.reason:
                native, self.reason = _callback(function, layout, is_adapt)
                if native is not None:
                    self._compiled.append(_Function(native, function, is_adapt, layout, scale, dim))

    def serve(self, setup: Setup, memory: ChainMemory) -> Served:
        states = np.zeros((setup.rows, size_of(self._layout)))
        memory.chains["state"] = states.ctypes.data + states[0].nbytes * np.arange(setup.rows)
        propose, *adapt = (each.link(setup, memory) for each in self._compiled)
        return Served(propose, adapt[0] if adapt else (0, 0), states)
