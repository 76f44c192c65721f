"""How long the checks of one configuration may take, and what a sampler's chains cost in time."""

import math
import time

# Judgements of how long a user will wait. They limit the power of the tests, and never raise their level.
LEAST_SECONDS = 30.0
_TIMES_THE_RUNS = 5


class TooCostlyError(Exception):
    """The next runs would not end within the time limit."""


def seconds_for_checks(seconds_of_runs: float) -> float:
    """In steps of a factor of two, so that the same runs nearly always get the same limit."""
    doublings = math.floor(math.log2(max(_TIMES_THE_RUNS * seconds_of_runs / LEAST_SECONDS, 1)))
    return LEAST_SECONDS * 2.0**doublings


class TimeLimit:
    """A call costs something for each chain, such as starting a program, and something for each step.

    Every call that is timed gives an upper bound on both.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds
        self.per_chain = math.inf
        self.per_step = math.inf

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def note(self, chains: int, steps: int, seconds: float) -> None:
        self.per_chain = min(self.per_chain, seconds / chains)
        self.per_step = min(self.per_step, seconds / (chains * steps))

    def cost(self, chains: float, all_steps: float) -> float:
        """In seconds, at most; 0 before anything has been timed."""
        return chains * self.per_chain + all_steps * self.per_step if self.per_chain < math.inf else 0.0

    def require(self, chains: int, steps: int) -> None:
        # The bounds come from other calls, and a sampler that moves all its chains at once may beat them.
        if self.cost(chains, chains * steps) / 2 > self.left:
            raise TooCostlyError
