"""The one way to run chains: from a method, a target, starts, a schedule and a stream to draws."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method, Runner
from mhbench.model.draws import Draws, Schedule
from mhbench.native.fallback import CompiledUserCodeError, Fallback
from mhbench.targets.base import Target
from mhbench.workers import activity

Result = TypeVar("Result")


class ChainRunner:
    """A method on a target, at one scale.

    Each chain has one of the `streams`, or any number of chains share a single one. With `interpret`, users'
    functions run in Python. A `frozen` method has finished learning before its first run.
    """

    def __init__(
        self,
        method: Method,
        target: Target,
        scale: float,
        streams: Stream | list[Stream],
        *,
        interpret: bool = False,
        whole_states: bool = False,
        frozen: bool = False,
    ) -> None:
        self._method = method
        self._target = target
        self._scale = scale
        self._streams = streams
        self._interpret = interpret
        self._whole_states = whole_states
        self._frozen = frozen
        self._runners: dict[int, Runner] = {}
        self.engine = ""
        self.fallbacks: list[Fallback] = []

    def prepare(self, chains: int) -> Runner:
        """Compile and allocate for so many chains, which is then not a part of any run's time."""
        if chains not in self._runners:
            streams = (
                [self._streams] * chains if isinstance(self._streams, Stream) else self._streams[:chains]
            )
            self._runners[chains] = self._method.runner(
                self._target, self._scale, streams, self._interpret, self._whole_states
            )
            self.engine = self._runners[chains].engine
        return self._runners[chains]

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        activity.still_working()
        is_new = len(starts) not in self._runners
        runner = self.prepare(len(starts))
        if is_new and self._frozen:
            runner.freeze(starts)
        draws = runner.sample(starts, schedule)
        self.fallbacks = runner.fallbacks
        return draws

    def run(self, starts: np.ndarray, steps: int, burn_in: int = 0, thin: int = 1) -> Draws:
        """The same, with a chain for each start."""
        return self.sample(starts, Schedule(len(starts), steps, burn_in, thin))


def with_python_fallback(attempt: Callable[[bool], Result]) -> tuple[Result, Fallback | None]:
    """Calls `attempt(interpret=False)`, and then with True if a compiled function raised or was wrong.

    Python meets the same fault, if there is one, and says where it is. The second result says why it was
    used.
    """
    try:
        return attempt(False), None
    except CompiledUserCodeError as error:
        return attempt(True), error.fallback
