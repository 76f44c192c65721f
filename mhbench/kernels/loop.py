"""The loop that repeats a kernel's step and stores the draws. It is compiled once for each kernel."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from mhbench.kernels.protocol import Points, Run, Step, dim_of, tally_of
from mhbench.native.cache import compile_cached, with_globals

# Stands for the kernel's step, until the loop is compiled.
step: Any = None


def _advance(
    run: Run,
    now: Points,
    state: tuple,
    active: np.ndarray,
    n_steps: int,
    wait: int,
    thin: int,
    out: np.ndarray,
    last: np.ndarray,
) -> None:
    """Make `n_steps` steps. The state after `wait` of them goes into `out`, and then every `thin`-th.

    It stops early, at the end of the step that spends the budget. `last` holds each chain's state before
    the step, to count its moves.
    """
    tally = tally_of(run)
    column = 0
    for _ in range(n_steps):
        step(run, now, state, active)
        if tally.failed:
            return
        tally.step += 1
        moves = 0
        for chain in range(out.shape[0]):
            moved = False
            for j in range(dim_of(run)):
                moved |= last[chain, j] != now.x[chain, j]
                last[chain, j] = now.x[chain, j]
            moves += moved
        tally.n_moves += moves
        wait -= 1
        if wait == 0:
            for chain in range(out.shape[0]):
                for j in range(dim_of(run)):
                    out[chain, column, j] = now.x[chain, j]
            column = column + 1
            wait = thin
        if tally.n_evaluations >= tally.budget:
            return


def _describe(kind: numba.types.Type) -> str:
    """Numba's name for a type leaves out the names of its fields, which the machine code depends on."""
    return f"{kind}{getattr(kind, 'fields', '')}{[_describe(each) for each in getattr(kind, 'types', ())]}"


@functools.cache
def _compile(kernel_step: Step, shared: tuple[numba.types.Type, ...]) -> Callable[..., None]:
    whole = numba.int64
    signature = numba.void(*shared, whole, whole, whole, numba.float64[:, :, :], numba.float64[:, ::1])
    # Steps allocate nothing, so reference counting is switched off: it would double a short step's time.
    decorator = functools.partial(
        numba.njit, signature, error_model="numpy", nogil=True, no_cfunc_wrapper=True, _nrt=False
    )
    fields = str(list(map(_describe, shared)))
    dispatcher = compile_cached(with_globals(_advance, step=kernel_step), decorator, fields)
    # Cached code may name an earlier class of the same name and fields, as when a notebook's cell is run
    # again. The dispatcher would refuse the new class, so its one compiled version is called directly.
    (version,) = dispatcher.overloads.values()
    return version.entry_point


def compiled_loop(
    kernel_step: Step, run: Run, now: Points, state: tuple, active: np.ndarray
) -> Callable[..., None]:
    return _compile(kernel_step, tuple(map(numba.typeof, (run, now, state, active))))
