"""Makes the kernel of a user's proposal that takes `chain`, compiled if a trial run shows that it can be."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhbench.basics.errors import USER_ERRORS
from mhbench.kernels.chain_memory import ChainMemory
from mhbench.kernels.chain_view import Chain, Functions, Served, served_in_python, with_chain
from mhbench.kernels.chains import Chains
from mhbench.kernels.compiled_chain import CompiledFunctions
from mhbench.kernels.density import Density, Vectorised
from mhbench.kernels.protocol import Kernel, Setup
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.native.chain_state import Layout, UnfitStateError, size_of, widened
from mhbench.native.fallback import USUAL_CAUSES, CompiledUserCodeError, Fallback
from mhbench.targets.base import Target
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.user_code.state import Copier, seeded_globals

MOST_ALWAYS_COPIED = 128
# A key that is first set after the short trial, as at the end of a window, is found in the long one.
_TRIALS = (Schedule(1, 60, 50, 1), Schedule(1, 2600, 2500, 1))
_COMPARED = Schedule(1, 24, 12, 1)
# Each logged call holds the state. With one so large, NumPy does the work anyway.
_LARGEST_STATE = 200_000
_TRIALS_KEPT = 64


class Habits(NamedTuple):
    """What a trial run in Python shows of a proposal."""

    keeps_state: bool = True
    uses_gradient: bool = True
    layout: Layout = ()
    problem: str = ""  # why its state cannot be compiled


class _Uncounted(Density):
    def count(self, evaluations: int) -> None:
        """Its calls are not the user's."""


class _Stage:
    """A normal density with the target's support, on which trials cost the user's own density nothing."""

    def __init__(self, target: Target) -> None:
        self.start = target.probe_points()[:1]
        self._bounds = target.lower, target.upper
        self.key = np.array([self.start[0], *self._bounds]).tobytes()

    def run(self, kernel: Kernel, schedule: Schedule) -> tuple[np.ndarray, float]:
        """The path, and the number of gradients."""
        log_density = Vectorised(lambda x: -((x - self.start) ** 2).sum(axis=1) / 2)
        density = _Uncounted(log_density, *self._bounds, gradient=Vectorised(lambda x: self.start - x))
        with seeded_globals("probe"), np.errstate(all="ignore"):
            draws = Chains(density, kernel, [Stream("probe")]).sample(self.start, schedule)
        return draws.values, draws.n_gradients


def _in_python(functions: Functions, scale: float) -> Callable[[Setup, ChainMemory], Served]:
    copier = Copier(lambda: functions)

    def serve(setup: Setup, memory: ChainMemory) -> Served:
        # Copying is left out only for the thousands of short chains of `verify`.
        is_shared = setup.rows > MOST_ALWAYS_COPIED
        own = [copier(setup.rngs[0])()] * setup.rows if is_shared else [copier(rng)() for rng in setup.rngs]
        return served_in_python(own, scale, setup, memory)

    return serve


def _observed(functions: Functions, scale: float, rule: str, stage: _Stage, schedule: Schedule) -> Habits:
    habits = Habits(keeps_state=False)

    def watched(function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: Chain, **keywords: Chain) -> object:
            nonlocal habits
            result = function(*arguments, **keywords)
            state = (keywords.get("chain") or arguments[-1]).state
            habits = habits._replace(keeps_state=habits.keeps_state or bool(state))
            try:
                habits = habits._replace(layout=widened(habits.layout, state))
            except UnfitStateError as error:
                habits = habits._replace(problem=habits.problem or str(error))
            return result

        return call

    def serve(setup: Setup, memory: ChainMemory) -> Served:
        propose, adapt = Copier(lambda: functions)(setup.rngs[0])()
        return served_in_python([(watched(propose), adapt and watched(adapt))], scale, setup, memory)

    try:
        _, gradients = stage.run(with_chain(serve, rule, False, True), schedule)
    except USER_ERRORS:
        # That proves nothing, as no chain may ever come to this point.
        return habits._replace(keeps_state=True)
    return habits._replace(uses_gradient=gradients > 0)


_habits: dict[tuple[object, ...], tuple[Habits, Fingerprint]] = {}


def habits_of(
    functions: Functions, target: Target, scale: float, rule: str, schedule: Schedule = _TRIALS[0]
) -> Habits:
    stage = _Stage(target)
    fingerprint = Fingerprint(functions)
    key = fingerprint.hex_in_process, stage.key, scale, rule, schedule
    if key not in _habits:
        for old in list(itertools.islice(_habits, max(len(_habits) - _TRIALS_KEPT, 0))):
            del _habits[old]
        # The fingerprint keeps alive what it knows only by its identity.
        _habits[key] = _observed(functions, scale, rule, stage, schedule), fingerprint
    return _habits[key][0]


def _compiled(functions: Functions, target: Target, scale: float, rule: str) -> CompiledFunctions | Fallback:
    compiled = None
    for schedule in _TRIALS:
        habits = habits_of(functions, target, scale, rule, schedule)
        if habits.problem or size_of(habits.layout) > _LARGEST_STATE:
            return Fallback(
                "propose", habits.problem or "its chain.state is too large to gain from compiling"
            )
        compiled = CompiledFunctions(functions, habits.layout, scale, target.dim)
        if not compiled.reason:
            break
    assert compiled is not None
    if compiled.reason:
        return Fallback("propose", compiled.reason)
    # A single call cannot show two keys that share an array, or an array that is changed after it was stored.
    run = functools.partial(_Stage(target).run, schedule=_COMPARED)
    with contextlib.suppress(*USER_ERRORS):
        expected, _ = run(with_chain(_in_python(functions, scale), rule, False, True))
        try:
            found, _ = run(with_chain(compiled.serve, rule, False, True))
        except CompiledUserCodeError as error:
            return error.fallback._replace(
                function="propose", reason=error.fallback.reason or "compiled it raises an exception"
            )
        if not np.allclose(found, expected, rtol=1e-6, atol=1e-9):
            return Fallback("propose", f"compiled it makes another chain. {USUAL_CAUSES}", differs=True)
    return compiled


def kernel_seeing_chain(
    functions: Functions, target: Target, scale: float, rule: str, compile: bool
) -> Kernel:
    habits = habits_of(functions, target, scale, rule)
    in_python = _in_python(functions, scale)
    found = _compiled(functions, target, scale, rule) if compile else None

    def serve(setup: Setup, memory: ChainMemory) -> Served:
        # Compiled code is trusted only where it can be compared with Python, value for value.
        if isinstance(found, CompiledFunctions) and not (setup.interpret or setup.density.is_noisy):
            return found.serve(setup, memory)
        setup.fallbacks += [found] if isinstance(found, Fallback) else []
        return in_python(setup, memory)

    return with_chain(serve, rule, functions[1] is not None or habits.keeps_state, habits.uses_gradient)
