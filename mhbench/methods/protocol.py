"""What a sweep needs from anything that samples: an MH proposal or a whole sampler."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mhbench.basics.identity import identifying
from mhbench.basics.wording import joined
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Draws, Schedule
from mhbench.model.recording import Recording
from mhbench.native.fallback import Fallback
from mhbench.targets.base import Target

# The spaces in which a method may move.
ORIGINAL = "original"
UNCONSTRAINED = "unconstrained"
MIXED = "both"
LEARNT_SHAPES = ("diagonal", "dense")  # the warm-ups that mhbench makes


class Runner(Protocol):
    """A method made ready for one target, scale and set of streams."""

    engine: str

    @property
    def fallbacks(self) -> list[Fallback]: ...

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws: ...

    def freeze(self, starts: np.ndarray) -> None:
        """Learn once, from these starts, what a run would learn, and keep that for all later runs."""


class Repeat(NamedTuple):
    """The first steps of a run, to be made again."""

    streams: list[Stream]
    begin: Callable[[], np.ndarray]  # resets the streams, and gives the starts
    burn_in: int
    steps: int
    most_points: int
    interpret: bool


def needs_real_numbers(target: Target) -> str | None:
    """The objection of a method that proposes real numbers for every coordinate."""
    if target.all_whole:
        return "it proposes real numbers, and the target is discrete"
    if target.whole.any():
        names = joined(itertools.compress(target.state_names, target.whole), 3)
        return f"it proposes real numbers, and the target has whole ones ({names}); componentwise takes both"
    return None


class Method(ABC):
    scaled = True  # whether it runs once for each scale
    is_stepwise = False  # whether mhbench makes each of its steps, where a whole sampler returns them all
    is_direct = False  # whether it makes independent draws, with no chain
    runs_elsewhere = False  # whether another program makes its chains
    takes_burn_in = False  # whether it is a whole sampler that is told its burn-in, and may learn during it

    @property
    def is_tested(self) -> bool:
        """Whether mhbench's own tests have verified all the code that makes its moves.

        A sweep verifies any other. That of a subclass which is written elsewhere is not among them.
        """
        return type(self).__module__.startswith("mhbench.")

    @property
    def keeps_to_its_streams(self) -> bool:
        """Whether each chain is known to take all its random numbers from the stream that it is given."""
        return self.is_tested

    @property
    def keeps_order(self) -> bool:
        """Whether its draws are known to be in the order of its steps."""
        return self.is_stepwise or self.is_tested

    @property
    def tunes_its_scale(self) -> bool:
        """Whether its scale is only a first guess, which burn-in improves."""
        return False

    @property
    def least_burn_in(self) -> int:
        """The steps that it needs in order to learn all that it can."""
        return 0

    @property
    def space(self) -> str:
        """Where it moves on a target with bounds, or "" if that is not known."""
        return ""

    @property
    def warm_up(self) -> str:
        """What learns the target's shape: `none`, its `own` code, or mhbench's `diagonal` or `dense`.

        It is `given` if the shape is known beforehand.
        """
        return "own" if self.tunes_its_scale or self.takes_burn_in else "none"

    def settled(
        self, target: Target, starts: np.ndarray, key: str, evaluations: float | None = None
    ) -> tuple["Method", np.ndarray, int]:
        """As it is after any warm-up of mhbench's from these starts; its states then; and the cost."""
        return self, starts, 0

    def step_cost(self, target: Target, scale: float) -> float | None:
        """The evaluations of a step, if they are known without a pilot run."""
        return None

    @property
    def settings(self) -> dict[str, object]:
        """The parameters that are part of each run's identity."""
        if not dataclasses.is_dataclass(self):
            return {}
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return identifying(type(self), fields)

    def objection(self, target: Target, scale: float) -> str | None:
        """Why this makes no sense on a target, if so."""
        return None

    def misses_support(self, target: Target) -> str | None:
        """Which part of the target this can never reach, if any."""
        return None

    def caveats(self, target: Target) -> list[str]:
        """What a user should know about running this on a target."""
        return []

    @property
    def packages(self) -> tuple[str, ...]:
        """The import names of any other libraries that do its sampling."""
        return ()

    @property
    def is_random_walk(self) -> bool:
        """Whether each step is a blind move of the whole state, so that a draw takes over 3·dim steps."""
        return False

    @property
    def uses_truth(self) -> bool:
        """Whether it is handed some of the true distribution, which no real problem would supply."""
        return False

    def adapts(self, target: Target, scale: float) -> bool:
        """Whether its moves may depend on the chain's past."""
        return False

    def probe(self, target: Target) -> object:
        """Some outputs of a user's code, which show a change in anything that the code fetches."""
        return None

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        """Any of `acceptance`, `iact_mean` and `iact_median` that a formula gives."""
        return {}

    def series_per_chain(self, target: Target) -> int:
        """How many series of draws each chain should be given memory for: more than one for an ensemble."""
        return 1

    def usual_acceptance(self, target: Target) -> float | None:
        """The acceptance rate at which it is usually most efficient, if it has one."""
        return None

    def candidate_density(self, target: Target, scale: float, at: np.ndarray) -> np.ndarray | None:
        """On a one-dimensional target, if it is known and is the same from every state."""
        return None

    def recording(self, target: Target, scale: float, run: Repeat) -> Recording | None:
        """Those steps with their evaluations, if mhbench makes the steps itself."""
        return None

    @abstractmethod
    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> Runner:
        """For one chain on each stream. It records the target's parameters, or else the `whole_states`."""
