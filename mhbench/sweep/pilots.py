"""Short runs that choose a cell's scale or, here, its length under a budget.

They have streams of their own, so the runs that are measured afterwards are not biased by the choice.
"""

import math
from dataclasses import dataclass

import numpy as np

from mhbench.basics.errors import USER_ERRORS
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model.draws import Draws, Schedule
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals

_FIRST_BURN_IN = 10
_LONGEST_BURN_IN = 600
_PILOT_GROWTH = 4


@dataclass(frozen=True)
class StepCost:
    evaluations: float = 1.0  # in one step of one chain; NaN for a sampler that does not count them
    failed: bool = False

    @classmethod
    def failure(cls, message: str) -> "StepCost":
        return cls(failed=True)


def pilot_streams(seed: int, chains: int) -> list[Stream]:
    return [Stream(f"pilot/{seed}/{chain}") for chain in range(chains)]


class Pilots:
    """Runs at any scale, whose evaluations are added up."""

    def __init__(self, target: Target, method: Method, streams: list[Stream]) -> None:
        self._target = target
        self._method = method
        self.streams = streams
        self.evaluations = 0.0
        self.is_compiled = False

    def run(
        self, scale: float, starts: np.ndarray, schedule: Schedule, method: Method | None = None
    ) -> Draws:
        """A `method` that is named here is run for the sake of its states, which are recorded whole."""

        def attempt(interpret: bool) -> Draws:
            runner = ChainRunner(
                method or self._method,
                self._target,
                scale,
                self.streams,
                interpret=interpret,
                whole_states=method is not None,
            )
            draws = runner.sample(starts, schedule)
            self.is_compiled = runner.engine == "compiled"
            return draws

        draws, _ = with_python_fallback(attempt)
        self.evaluations += draws.n_evaluations
        return draws


def _affordable_burn_in(pilots: Pilots, scale: float, starts: np.ndarray, allowed: float) -> float:
    """The steps of adaptation that so many evaluations pay for.

    The cost of a trajectory changes greatly as a kernel learns, so short pilots say little about a long
    burn-in. They grow until one has cost half of what is `allowed`.
    """
    before = np.zeros(2)
    steps = _FIRST_BURN_IN
    while True:
        spent = pilots.run(scale, starts, Schedule(len(starts), steps + 1, steps, 1)).n_evaluations_burn_in
        further_steps, further_cost = np.array([steps, spent]) - before
        cost_of_step = max(further_cost / further_steps, spent / steps / _PILOT_GROWTH)
        affordable = steps + (allowed - spent) / cost_of_step if spent < allowed else steps * allowed / spent
        if 2 * spent >= allowed or steps >= _LONGEST_BURN_IN:
            return float(affordable)
        before = np.array([steps, spent])
        steps = math.ceil(min(_PILOT_GROWTH * steps, affordable))


def cost_per_step(
    target: Target,
    method: Method,
    scale: float,
    start: Start,
    plan: Schedule,
    seed: int,
    is_slow: bool = False,
) -> StepCost:
    """From ever longer pilots, until two agree. A density that `is_slow` gets only the first."""
    pilots = Pilots(target, method, pilot_streams(seed, plan.chains))
    cost = 1.0
    try:
        if known := method.step_cost(target, scale):
            return StepCost(known)
        with np.errstate(all="ignore"), seeded_globals(f"pilot/{seed}"):
            for most in (10,) if is_slow else (20, 40, 2000):
                steps = int(np.clip(plan.n_steps / cost, 10, most))
                starts = start.positions(target, pilots.streams[0].rng, plan.chains)
                burn_in = steps * plan.burn_in // plan.n_steps
                draws = pilots.run(scale, starts, Schedule(plan.chains, steps, burn_in, 1))
                previous = cost
                cost = max((draws.n_evaluations / plan.chains - 1) / steps, 1)
                if math.isnan(cost) or (cost == previous and not method.adapts(target, scale)):
                    break
                if method.adapts(target, scale) and plan.burn_in_share and draws.n_gradients > 0 and cost > 1:
                    allowed = plan.chains * plan.burn_in
                    return StepCost(
                        max(plan.burn_in / _affordable_burn_in(pilots, scale, starts, allowed), 1)
                    )
    except USER_ERRORS:  # the runs will fail too, and say why
        return StepCost(failed=True)
    return StepCost(cost)
