"""What a few small runs show of a whole sampler: its cost, its form, and whether it hides any state."""

import contextvars
import dataclasses
import functools
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.model.draws import Draws
from mhbench.samplers.outside import WholeSampler, states_of
from mhbench.scoring.dependence import dependence
from mhbench.targets.base import Target
from mhbench.user_code.state import seeded_globals

# Python calls for one step of one chain, beyond which a sampler gets fewer chains.
SLOW_CALLS = 60
FEW_CHAINS = 4
_MORE_CHAINS = 8
FEW_STEPS = 8
_STEPS_TO_SEE_DEPENDENCE = 400

# (starts, n_steps) -> draws of the whole state, with no burn-in
StateSampler = Callable[[np.ndarray, int], Draws]


class WeightedDrawsError(InputError):
    def __init__(self) -> None:
        super().__init__("verify cannot test weighted draws; measure them with a sweep.")


def calls_made(action: Callable[[], object]) -> int:
    """A measure of cost that, unlike time, is the same on every run."""
    calls = 0

    def count(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        calls += event in ("call", "c_call") and not frame.f_globals.get("__name__", "").startswith(
            "mhbench."
        )

    # In a thread of its own, which leaves the caller's profiler in place.
    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(count,)) as thread:
        thread.submit(contextvars.copy_context().run, np.errstate(all="ignore")(action)).result()
    return calls


def _least_calls(action: Callable[[], object]) -> int:
    # The lesser of two, since a first call may fill a cache, and garbage may be collected during any.
    return min(calls_made(action) for _ in range(2))


def is_slow(small_run: Callable[[], object]) -> bool:
    """From a run of `FEW_CHAINS` and `FEW_STEPS`."""
    return _least_calls(small_run) > FEW_CHAINS * FEW_STEPS * SLOW_CALLS + 500


def state_sampler(
    target: Target, method: Method, scale: float, stream: Stream, interpret: bool
) -> StateSampler:
    assert isinstance(method, WholeSampler)
    function = method.prepare(target.interpreted() if interpret else target, scale)
    told = {"burn_in": 0} if method.takes_burn_in else {}

    def sample(starts: np.ndarray, steps: int) -> Draws:
        output = function(stream.rng, starts.copy(), steps, **told)
        draws = output if isinstance(output, Draws) else Draws(output)
        if draws.log_weights is not None:
            raise WeightedDrawsError
        return dataclasses.replace(draws, values=states_of(draws, starts, steps))

    return sample


def usable_draws(target: Target, rng: np.random.Generator, count: int) -> np.ndarray:
    """Exact draws, without those that have rounded to an edge of the support, as 1e-400 does."""
    draws = target.exact_draws(rng, count)
    if target.is_noisy:
        return draws
    inside = np.isfinite(target.density()(draws))
    return np.resize(draws[inside], draws.shape) if inside.any() else draws


class Inspection:
    def __init__(self, target: Target, method: Method, scale: float, seed: int, interpret: bool) -> None:
        self._key = f"inspect/{seed}"
        self._stream = Stream(self._key)
        self._sample = state_sampler(target, method, scale, self._stream, interpret)
        self._starts = usable_draws(target, self._stream.rng, FEW_CHAINS + _MORE_CHAINS)
        few = functools.partial(self._sample, self._starts[:FEW_CHAINS], FEW_STEPS)
        more = functools.partial(self._sample, self._starts, FEW_STEPS)
        self.walkers = few().walkers
        self.is_slow = is_slow(few)
        # Whether further chains cost no further Python calls, as when NumPy moves them all at once.
        self.is_vectorised = not self.is_slow and _least_calls(more) - _least_calls(few) < _MORE_CHAINS / 2

    def dependence(self) -> str:
        """Says so if the chains of one call are not independent, as every test here assumes."""
        draws = self._sample(self._starts[:FEW_CHAINS], _STEPS_TO_SEE_DEPENDENCE)
        return dependence(draws.values[:: draws.walkers, :, 0])

    def _in_pieces(self, start: np.ndarray, lengths: list[int]) -> np.ndarray:
        self._stream.reset(self._key)
        path = [start[None]]
        with seeded_globals(self._key):
            for steps in lengths:
                path.append(self._sample(path[-1][-1:], steps).values[0])
        return np.concatenate(path)

    def is_markov(self, steps: int) -> bool:
        """Whether stopping a chain and starting it again from where it is changes none of its draws.

        If so, it remembers nothing but its position. The converse fails, as for a sampler that draws all its
        random numbers in advance.
        """
        if self.walkers > 1:
            return False
        first = steps // 2 | 1  # odd, so that no usual period divides it
        for start in self._starts[:2]:
            whole = self._in_pieces(start, [steps])
            if not np.allclose(whole, self._in_pieces(start, [first, steps - first]), rtol=1e-9, atol=0):
                return False
        return True
