"""The one accept/reject loop. All chains of a run step together, each on its own random stream."""

import math

import numpy as np

from mhbench.native import variates
from mhbench.native.cache import compiled, jitable
from mhbench.native.callbacks import (
    ACTIVE,
    CANDIDATE,
    CHAINS,
    DIM,
    DONE,
    LOG_P,
    LOG_RATIO,
    STAGE,
    STATE,
    STEP,
    STREAMS,
)
from mhbench.native.pointers import call_address, choose, generator_at, pointer_to

ACCEPTED, RETRIED, INVALID = range(3)
# Up to this length, copying a state through a mask is cheaper than a mispredicted branch.
_MOST_MASKED = 8


@jitable
def _call(callback: int, address: int) -> bool:
    frame = pointer_to(address, np.int64)
    frame[DONE] = 0
    call_address(callback, address)
    return frame[DONE] == 1


@jitable
def _log_rejection(log_ratio: float) -> float:
    return math.log(-math.expm1(log_ratio)) if log_ratio < 0 else -math.inf


@jitable
def _transition(
    address: int,
    density: int,
    propose: int,
    chains: int,
    dim: int,
    stages: int,
    delayed: bool,
    barker: bool,
    memory: int,
    counts: int,
) -> bool:
    """One step of every chain: each stage proposes, evaluates, and accepts or rejects."""
    frame = pointer_to(address, np.int64)
    x, y = pointer_to(frame[STATE], np.float64), pointer_to(frame[CANDIDATE], np.float64)
    log_p_y, log_ratio = pointer_to(frame[LOG_P], np.float64), pointer_to(frame[LOG_RATIO], np.float64)
    active, streams = pointer_to(frame[ACTIVE], np.int64), pointer_to(frame[STREAMS], np.int64)
    log_p_x, log_p_rejected = pointer_to(memory, np.float64), pointer_to(memory + 8 * chains, np.float64)
    tally = pointer_to(counts, np.int64)
    for stage in range(stages):
        frame[STAGE] = stage
        if not (_call(propose, address) and _call(density, address)):
            return False
        for c in range(chains):
            if delayed and not active[c]:
                active[c] = 1
                continue
            ratio = log_p_y[c] - log_p_x[c] + log_ratio[c]
            if not ratio < math.inf:
                # Rare, so sorted out off the fast path: +inf is valid only as a Hastings term.
                if log_p_y[c] != -math.inf and (math.isnan(ratio) or log_p_y[c] == math.inf):
                    tally[INVALID] += 1
                if math.isnan(ratio) or log_p_y[c] == math.inf:
                    ratio = log_p_y[c] = -math.inf
            if delayed and stage == 1:
                # Tierney and Mira (1999): the reverse path must reject the first candidate too.
                tally[RETRIED] += 1
                ratio += _log_rejection(log_p_rejected[c] - log_p_y[c])
                ratio -= _log_rejection(log_p_rejected[c] - log_p_x[c])
            rng = generator_at(streams[c])
            threshold = -variates.exponential(rng)
            if barker:
                threshold -= _log_rejection(threshold)
            accept = ratio > threshold
            if dim <= _MOST_MASKED:
                for j in range(c * dim, (c + 1) * dim):
                    x[j] = choose(accept, y[j], x[j])
            elif accept:
                for j in range(c * dim, (c + 1) * dim):
                    x[j] = y[j]
            log_p_x[c] = choose(accept, log_p_y[c], log_p_x[c])
            log_ratio[c] = ratio
            tally[ACCEPTED] += accept
            if delayed and stage == 0:
                log_p_rejected[c] = log_p_y[c]
                active[c] = not accept
    return True


@compiled("b1(i8[::1], i8, i8, i8, i8, b1, b1, f8[:, ::1], i8[::1], i8, i8, i8, f8[:, :, ::1], i8)")
def advance(
    frame: np.ndarray,
    density: int,
    propose: int,
    adapt: int,
    stages: int,
    delayed: bool,
    barker: bool,
    memory: np.ndarray,
    counts: np.ndarray,
    n_steps: int,
    until_kept: int,
    thin: int,
    draws: np.ndarray,
    row: int,
) -> bool:
    """Make `n_steps` transitions, storing every `thin`-th state in `draws` from `row` on.

    The first state stored is that after `until_kept` steps. Returns False if a callback failed.
    """
    chains, dim, address = frame[CHAINS], frame[DIM], np.int64(frame.ctypes.data)
    x, out = pointer_to(frame[STATE], np.float64), pointer_to(np.int64(draws.ctypes.data), np.float64)
    held, tally, rows = np.int64(memory.ctypes.data), np.int64(counts.ctypes.data), draws.shape[1]
    scalar = dim == 1 and stages == 1 and not barker
    for _ in range(n_steps):
        # The same code twice: constants let the compiler strip the commonest case to its bones.
        if scalar:
            done = _transition(address, density, propose, chains, 1, 1, False, False, held, tally)
        else:
            done = _transition(address, density, propose, chains, dim, stages, delayed, barker, held, tally)
        if not done or (adapt != 0 and not _call(adapt, address)):
            return False
        frame[STEP] += 1
        until_kept -= 1
        if until_kept == 0:
            for c in range(chains):
                if scalar:
                    out[c * rows + row] = x[c]
                else:
                    for j in range(dim):
                        out[(c * rows + row) * dim + j] = x[c * dim + j]
            row += 1
            until_kept = thin
    return True
