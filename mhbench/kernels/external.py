"""Metropolis-Hastings kernels whose proposal is called by address: a user's function, or Python code."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mhbench.kernels.metropolis import RULES, metropolis_step
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, call
from mhbench.native import user_code
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, Call, new_request
from mhbench.native.pointers import record_at


class _ByAddress(NamedTuple):
    callback: int
    request: int


@jitable
def _propose_by_address(run: Run, now: Points, state: _ByAddress, active: np.ndarray) -> None:
    request = record_at(state.request, REQUEST)
    request.states, request.streams = now.x.ctypes.data, run.streams.ctypes.data
    call(run, state.callback, state.request, run.trial.x, run.log_ratio, active)


def external(proposer: Callable[[Setup], object], dim: int, rule: str, scale: float = 1.0) -> Kernel:
    """`proposer` makes the callback for one run. It fills the call's points and log Hastings terms."""
    data = np.array([scale], float)

    def init(setup: Setup) -> _ByAddress:
        return _ByAddress(*setup.link(proposer(setup), new_request(setup.rows, dim, data)))

    return Kernel(metropolis_step(_propose_by_address, RULES[rule]), init)


def in_python(propose: Callable[..., Any], scale: float, setup: Setup) -> Callable[[Call], None]:
    """The callback for a user's `propose(rng, x, scale) -> (y, log Hastings term)`."""

    def serve(call: Call) -> None:
        shape = call.points.shape[1:]
        for row in call.active.nonzero()[0].tolist():
            result = propose(setup.rngs[row], call.states[row].copy(), scale)
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise TypeError("propose(rng, x, scale) must return a pair: (y, log q(x|y) - log q(y|x))")
            if getattr(result[0], "shape", None) == shape:
                call.points[row] = result[0]
            else:
                user_code.store(call.points[row], result[0])
            call.log_values[row] = user_code.as_float(result[1])
        if not math.isfinite(call.points.sum()):
            call.log_values[(call.active != 0) & ~np.isfinite(call.points).all(axis=1)] = math.nan

    return serve
