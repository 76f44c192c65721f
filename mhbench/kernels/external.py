"""Metropolis-Hastings kernels whose proposal is called by address: a user's function, or Python code."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numba.core.ccallback import CFunc

from mhbench.basics.errors import USER_ERRORS
from mhbench.kernels.density import pack
from mhbench.kernels.metropolis import RULES, metropolis_step
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, call
from mhbench.kernels.streams import Stream
from mhbench.native import user_callbacks
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, Call, new_request
from mhbench.native.fallback import USUAL_CAUSES, CompiledUserCodeError, Fallback, RaisesInPythonError
from mhbench.native.pointers import record_at


class _ByAddress(NamedTuple):
    callback: int
    request: int


@jitable
def _propose_by_address(run: Run, now: Points, state: _ByAddress, active: np.ndarray) -> None:
    request = record_at(state.request, REQUEST)
    request.states = now.x.ctypes.data
    request.streams = run.streams.ctypes.data
    call(run, state.callback, state.request, run.trial.x, run.log_ratio, active)


def external(
    proposer: Callable[[Setup], object], dim: int, rule: str, data: np.ndarray | None = None
) -> Kernel:
    """`proposer` makes the callback for one run. It fills the call's points and log Hastings terms."""
    held = np.zeros(0) if data is None else data

    def init(setup: Setup) -> _ByAddress:
        return _ByAddress(*setup.link(proposer(setup), new_request(setup.rows, dim, held)))

    return Kernel(metropolis_step(_propose_by_address, RULES[rule]), init)


def read_move(result: object, y: np.ndarray) -> float:
    """Put a user's candidate in y, and return its log Hastings term."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError("propose(rng, x, scale) must return a pair: (y, log q(x|y) - log q(y|x))")
    if getattr(result[0], "shape", None) == y.shape:
        y[:] = result[0]
    else:
        user_callbacks.store(y, result[0])
    return user_callbacks.as_float(result[1])


def in_python(
    proposers: Sequence[Callable[..., object]], scale: float, setup: Setup
) -> Callable[[Call], None]:
    """The callback for a user's `propose(rng, x, scale)`, of which each row has its own."""

    def serve(call: Call) -> None:
        for row in call.active.nonzero()[0].tolist():
            call.log_values[row] = read_move(
                proposers[row](setup.rngs[row], call.states[row].copy(), scale), call.points[row]
            )
        if not math.isfinite(call.points.sum()):
            call.log_values[(call.active != 0) & ~np.isfinite(call.points).all(axis=1)] = math.nan

    return serve


class CompiledProposal:
    """A user's compiled `propose`, with its check against Python."""

    def __init__(self, native: CFunc, propose: Callable[..., object], scale: float, dim: int) -> None:
        self.native = native
        self._propose = propose
        self._scale = scale
        self._dim = dim
        width = dim + user_callbacks.GENERATOR_WORDS
        self.data = pack(scale, np.zeros(dim + width), user_callbacks.call_log(width))
        self._log = self.data[1 + dim + width :].reshape(-1, width + 1)
        self._ours = Stream()
        self._theirs = Stream()

    def _compare(self, x: np.ndarray) -> None:
        """Call both forms, whose generators are in the same state."""
        compiled = np.zeros(self._dim + 1)
        python = np.zeros(self._dim + 1)
        arrays = {
            "active": np.ones(1, np.int64),
            "states": x.copy(),
            "streams": np.array([self._ours.address]),
        }
        request = new_request(1, self._dim, self.data, points=compiled, log_values=compiled[-1:], **arrays)
        self.native.ctypes(request.ctypes.data)
        try:
            with np.errstate(all="ignore"):
                log_hastings = read_move(self._propose(self._theirs.rng, x.copy(), self._scale), python[:-1])
        except USER_ERRORS:
            fallback = Fallback("propose", "there it raises an exception", differs=True)
            raise RaisesInPythonError(fallback) from None
        python[-1] = log_hastings if np.isfinite(python).all() else math.nan
        # A candidate is compared by its step, which may be far smaller than the tolerance of a log density.
        size = np.r_[np.full(self._dim, np.abs(python[:-1] - x).max() or 1), 1]
        if not (request["done"] and user_callbacks.agree(compiled / size, python / size)):
            ours, theirs, start = (
                np.array2string(each, precision=8, threshold=6) for each in (compiled, python, x)
            )
            reason = (
                f"from x = {start} its compiled candidate and Hastings term are {ours}, "
                f"where Python gives {theirs}. {USUAL_CAUSES}"
            )
            raise CompiledUserCodeError(Fallback("propose", reason, differs=True))

    def check_sequence(self, x: np.ndarray, calls: int = 24) -> None:
        self._theirs.words[:] = self._ours.words
        for _ in range(calls):
            self._compare(x)
        self._log[:] = -np.inf

    def check_logged_calls(self) -> None:
        for kept in user_callbacks.logged_calls(self._log):
            self._ours.words[:] = self._theirs.words[:] = kept[self._dim :].view(np.uint64)
            self._compare(kept[: self._dim])
