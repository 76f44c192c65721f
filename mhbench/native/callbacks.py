"""Densities and proposals as C callbacks, each serving all chains of a run in one call.

The loop is compiled once and calls these by address, so n targets and m proposals cost n + m compilations.
A callback's only argument is the address of the *frame*, an int64 array of the sizes and addresses below.
It sets `frame[DONE]` when it has finished without an exception.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import carray

from mhbench.native.cache import compile_cached, jitable, with_globals
from mhbench.native.pointers import generator_at, pointer_to

DONE, CHAINS, DIM, STAGE, STEP, N_DATA, N_TUNING = range(7)
STATE, CANDIDATE, LOG_P, LOG_RATIO, ACTIVE, STREAMS, DATA, TUNING = range(7, 15)
FRAME_SIZE = 15

# Stands for the wrapped function in the templates; `callback` replaces it.
inner: Any = None
# A short state's length is compiled in, which strips a step of its loops. Zero stands for any length.
known_dim = 0
_LONGEST_KNOWN_DIM = 4


@jitable
def _row(address: int, index: int, length: int) -> np.ndarray:
    return carray(pointer_to(address + 8 * index * length, np.float64), length)


def density_template(address: int) -> None:
    """Wraps `inner(x, data) -> log density`."""
    frame = pointer_to(address, np.int64)
    active, log_p = pointer_to(frame[ACTIVE], np.int64), pointer_to(frame[LOG_P], np.float64)
    candidates, dim, data = frame[CANDIDATE], known_dim or frame[DIM], _row(frame[DATA], 0, frame[N_DATA])
    for chain in range(frame[CHAINS]):
        if active[chain]:
            log_p[chain] = inner(_row(candidates, chain, dim), data)
    frame[DONE] = 1


def proposal_template(address: int) -> None:
    """Wraps `inner(rng, x, y, stage, tuning) -> log q(x|y) − log q(y|x)`, which fills y."""
    frame = pointer_to(address, np.int64)
    active, streams = pointer_to(frame[ACTIVE], np.int64), pointer_to(frame[STREAMS], np.int64)
    log_ratio = pointer_to(frame[LOG_RATIO], np.float64)
    states, candidates, dim, stage = frame[STATE], frame[CANDIDATE], known_dim or frame[DIM], frame[STAGE]
    tuning, n_tuning = frame[TUNING], frame[N_TUNING]
    for chain in range(frame[CHAINS]):
        if active[chain]:
            x, y = _row(states, chain, dim), _row(candidates, chain, dim)
            log_ratio[chain] = inner(generator_at(streams[chain]), x, y, stage, _row(tuning, chain, n_tuning))
    frame[DONE] = 1


def adaptation_template(address: int) -> None:
    """Wraps `inner(x, log acceptance ratio, step, tuning)`, which changes tuning."""
    frame = pointer_to(address, np.int64)
    log_ratio = pointer_to(frame[LOG_RATIO], np.float64)
    for chain in range(frame[CHAINS]):
        x, tuning = _row(frame[STATE], chain, frame[DIM]), _row(frame[TUNING], chain, frame[N_TUNING])
        inner(x, log_ratio[chain], frame[STEP], tuning)
    frame[DONE] = 1


as_c_function = functools.partial(numba.cfunc, "void(int64)", error_model="numpy")


@functools.cache
def _compile(template: Callable[[int], None], function: Callable[..., Any], dim: int) -> Any:
    return compile_cached(with_globals(template, inner=function, known_dim=dim), as_c_function)


def callback(template: Callable[[int], None], function: Callable[..., Any], dim: int = 0) -> Any:
    """The compiled callback for a `jitable` function; its `address` goes to the loop."""
    return _compile(template, function, dim if dim <= _LONGEST_KNOWN_DIM else 0)
