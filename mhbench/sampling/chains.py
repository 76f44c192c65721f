"""Owns the memory of a set of chains and drives the compiled loop over it."""

import ctypes
import math
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mhbench.native import callbacks, user_code
from mhbench.native.callbacks import CHAINS, DIM, DONE, N_DATA, N_TUNING, STATE, STEP, TUNING
from mhbench.sampling.density import Density
from mhbench.sampling.draws import Draws, Schedule
from mhbench.sampling.kernel import BatchStep, Kernel, UserStep
from mhbench.sampling.loop import ACCEPTED, INVALID, RETRIED, advance
from mhbench.sampling.streams import Stream

if TYPE_CHECKING:
    from mhbench.targets.base import Target

# The loop returns to Python after this many coordinate updates, so that Ctrl-C is heard.
_CHUNK_UPDATES = 2**20
_BURN_IN_TRACE = 400
_PYTHON_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)


class CompiledUserCodeError(RuntimeError):
    """A user's compiled function raised. Only running it in Python can tell what and where."""


class Chains:
    """One chain for each stream, all running one kernel on one target."""

    def __init__(
        self,
        target: "Target",
        kernel: Kernel,
        streams: Sequence[Stream],
        barker: bool,
        interpret: bool = False,
    ) -> None:
        count, dim = len(streams), target.dim
        self._target, self.kernel, self._barker = target, kernel, barker
        self._rngs = [stream.rng for stream in streams]
        self._density = Density(
            kernel.density or target.log_density, target.lower, target.upper, target.compile and not interpret
        )
        self.state, self._candidate = np.zeros((count, dim)), np.zeros((count, dim))
        self.tuning = np.tile(kernel.tuning, (count, 1))
        self.counts = np.zeros(3, np.int64)
        self.seconds = 0.0
        self._log_p, self._log_ratio, self._memory = np.zeros(count), np.zeros(count), np.zeros((2, count))
        self._active = np.ones(count, np.int64)
        self._addresses = np.array([stream.address for stream in streams], np.int64)
        self._frame = np.zeros(callbacks.FRAME_SIZE, np.int64)
        self._frame[[CHAINS, DIM, N_DATA, N_TUNING]] = count, dim, self._density.data.size, kernel.tuning.size
        buffers = (self.state, self._candidate, self._log_p, self._log_ratio, self._active, self._addresses)
        self._frame[STATE : TUNING + 1] = [a.ctypes.data for a in (*buffers, self._density.data, self.tuning)]

        self._error: BaseException | None = None
        self._python_callbacks: list[Any] = []
        self._evaluate = self._link(self._density.native, self._evaluate_in_python)
        self._propose = self._link(self._compile_step(interpret), self._propose_in_python)
        self._adapt = (
            callbacks.callback(callbacks.adaptation_template, kernel.adapt).address if kernel.adapt else 0
        )
        self._advance = advance.native
        self.engine = "interpreted" if self._python_callbacks else "compiled"

    @property
    def log_p(self) -> np.ndarray:
        """The log density at each chain's state."""
        return self._memory[0]

    def _compile_step(self, interpret: bool) -> Any:
        step = self.kernel.step
        if isinstance(step, UserStep):
            return (
                user_code.proposal_callback(step.function) if step.try_compiling and not interpret else None
            )
        if isinstance(step, BatchStep):
            return None
        return callbacks.callback(callbacks.proposal_template, step, self._target.dim)

    def _link(self, native: Any, fallback: Callable[[], None]) -> int:
        if native is not None:
            return int(native.address)

        def guarded(_: int) -> None:
            try:
                fallback()
                self._frame[DONE] = 1
            except BaseException as error:  # an exception cannot cross the compiled loop
                self._error = error

        self._python_callbacks.append(_PYTHON_CALLBACK(guarded))
        return ctypes.cast(self._python_callbacks[-1], ctypes.c_void_p).value or 0

    def _evaluate_in_python(self) -> None:
        rows = np.flatnonzero(self._active) if self.kernel.delayed else slice(None)
        self._log_p[rows] = self._density.interpret(self._candidate[rows])

    def _propose_in_python(self) -> None:
        step = self.kernel.step
        if not isinstance(step, UserStep):
            self._log_ratio[:] = self._batch_proposer(self.state, self._candidate)
            return
        scale, shape = float(self.tuning[0, 0]), self.state.shape[1:]
        for chain, (rng, x) in enumerate(zip(self._rngs, self.state.copy(), strict=True)):
            result = step.function(rng, x, scale)
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise TypeError("propose(rng, x, scale) must return a pair: (y, log q(x|y) - log q(y|x))")
            if getattr(result[0], "shape", None) == shape:
                self._candidate[chain] = result[0]
            else:
                user_code.store(self._candidate[chain], result[0])
            self._log_ratio[chain] = user_code.as_float(result[1])
        if not math.isfinite(self._candidate.sum()):
            self._log_ratio[~np.isfinite(self._candidate).all(axis=1)] = math.nan

    def restart(self, starts: np.ndarray, tuning: np.ndarray | None = None) -> None:
        self.state[:] = self._candidate[:] = starts
        self.tuning[:] = self.kernel.tuning if tuning is None else tuning
        self.counts[:] = self._frame[STEP] = self._frame[DONE] = 0
        self._active[:] = 1
        self.seconds = 0.0
        if self._density.native is not None:
            self._density.native.ctypes(self._frame.ctypes.data)
        self._memory[0] = self._log_p if self._frame[DONE] else self._density(self.state)
        if not np.isfinite(self._memory[0]).all():
            bad = np.flatnonzero(~np.isfinite(self._memory[0]))[0]
            raise ValueError(f"the log density is {self._memory[0, bad]} at the start {starts[bad].tolist()}")
        if isinstance(self.kernel.step, BatchStep):
            self._batch_proposer = self.kernel.step.start(self._rngs)

    def walk(self, n_steps: int, thin: int, adapting: bool = False) -> np.ndarray:
        """Step on, and return what the target records of every `thin`-th state."""
        (count, dim), observe, kernel = self.state.shape, self._target.observe, self.kernel
        draws = np.empty((count, n_steps // thin, len(self._target.names)))
        chunk = max(1, _CHUNK_UPDATES // (count * dim * kernel.stages))
        for done in range(0, n_steps, chunk):
            steps = min(chunk, n_steps - done)
            first, last = done // thin, (done + steps) // thin
            out, row = (np.empty((count, last - first, dim)), 0) if observe else (draws, first)
            began = time.perf_counter()
            finished = self._advance(
                *(self._frame, self._evaluate, self._propose, self._adapt if adapting else 0),
                *(kernel.stages, kernel.delayed, self._barker, self._memory, self.counts),
                *(steps, thin - done % thin, thin, out, row),
            )
            self.seconds += time.perf_counter() - began
            if not finished:
                self._raise()
            if observe:
                draws[:, first:last] = observe(out)
        return draws

    def _raise(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error
        users_code_is_compiled = (self._density.native is not None and self._target.is_users) or (
            isinstance(self.kernel.step, UserStep) and self._compile_step(False) is not None
        )
        if users_code_is_compiled and len(self._python_callbacks) < 2:
            raise CompiledUserCodeError("the compiled function raised an exception")
        raise KeyboardInterrupt  # it struck a Python callback just outside its `try`

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        self.restart(starts)
        burn_in, rest = schedule.burn_in, schedule.n_steps - schedule.burn_in
        with np.errstate(all="ignore"):
            early = self.walk(burn_in, max(1, burn_in // _BURN_IN_TRACE), adapting=True)
            accepted_early = int(self.counts[ACCEPTED])
            values = self.walk(rest, schedule.thin)
        accepted, retried, invalid = (int(self.counts[which]) for which in (ACCEPTED, RETRIED, INVALID))
        updates = len(starts) * (1 if self.kernel.delayed else self.kernel.stages)
        return Draws(
            values,
            acceptance=accepted / (updates * schedule.n_steps),
            acceptance_kept=(accepted - accepted_early) / (updates * rest),
            n_evaluations=len(starts) + updates * schedule.n_steps + retried,
            seconds=self.seconds,
            n_nan=invalid,
            burn_in_trace=np.concatenate([self._target.record(starts[:, None]), early], axis=1),
        )
