"""A whole sampler from elsewhere, as a function that returns draws."""

import copy
import dataclasses
import math
import time
import types
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import CountedDensity
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.model.draws import DIRECT, Draws, Schedule, share_of_moves
from mhbench.model.recording import MOST_STEPS
from mhbench.native.fallback import Fallback
from mhbench.samplers.reported_acceptance import misreported_acceptance
from mhbench.targets.base import Target
from mhbench.user_code.arguments import requires_argument
from mhbench.user_code.state import Copier

# (rng, starts, n_steps) -> every step's state. That of a sampler that `takes_burn_in` has `burn_in=` too.
SampleFunction = Callable[..., Any]
DROPPED_REJECTIONS = "Rejections seem not to be stored: after one, store the current state again"


class WholeSampler(Method):
    """Yields all `n_steps` states; burn-in and thinning are applied here."""

    engine = "external"

    @abstractmethod
    def prepare(self, target: Target, scale: float) -> SampleFunction:
        """Do whatever should not be timed."""

    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> "_Runner":
        target = _interpreted(target) if interpret else target
        record = np.asarray if whole_states else target.record
        # On a discrete target, a proposal of the current state is accepted without a move.
        checks_acceptance = not (self.is_tested or target.whole.any())
        return _Runner(
            self.prepare(target, scale),
            record,
            streams[0].rng,
            self.engine,
            self.takes_burn_in,
            checks_acceptance,
        )


def _interpreted(target: Target) -> Target:
    """A copy whose own functions run in Python."""
    target = copy.copy(target)
    target.compile = False
    return target


@dataclasses.dataclass
class _Runner:
    function: SampleFunction
    record: Callable[[np.ndarray], np.ndarray]
    rng: np.random.Generator
    engine: str
    takes_burn_in: bool
    checks_acceptance: bool
    fallbacks: list[Fallback] = dataclasses.field(default_factory=list)

    def freeze(self, starts: np.ndarray) -> None:
        """What a whole sampler learns is out of our reach."""

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        began = time.perf_counter()
        told = {"burn_in": schedule.burn_in} if self.takes_burn_in else {}
        output = self.function(self.rng, starts.copy(), schedule.n_steps, **told)
        draws = output if isinstance(output, Draws) else Draws(output)
        draws.values = _as_array(draws.values, schedule.n_steps)  # timed, as an array may be lazy until now
        seconds = time.perf_counter() - began
        states = states_of(draws, starts, schedule.n_steps)
        values = self.record(states)
        first = starts[:, None] if draws.walkers == 1 else states[:, :1]
        kept = slice(schedule.burn_in + schedule.thin - 1, None, schedule.thin)
        misreported = (
            misreported_acceptance(draws, states, schedule.burn_in) if self.checks_acceptance else ()
        )
        return dataclasses.replace(
            draws,
            values=values[:, kept],
            seconds=seconds if draws.seconds is None else draws.seconds,
            log_weights=None if draws.log_weights is None else np.array(draws.log_weights)[:, kept],
            unthinned=values[:, schedule.burn_in :]
            if schedule.thin > 1 and draws.log_weights is None
            else None,
            move_rate=math.nan
            if self.engine == DIRECT
            else share_of_moves(states[:, max(schedule.burn_in - 1, 0) :]),
            observations=(*draws.observations, *misreported),
            first_states=np.hstack([first, states[:, :MOST_STEPS]]),
            burn_in_trace=values[:, : schedule.burn_in : schedule.burn_in_stride],
        )


def _as_array(values: Any, n_steps: int) -> np.ndarray:
    if isinstance(values, list | tuple):
        lengths = [len(chain) for chain in values if isinstance(chain, list | tuple) or np.ndim(chain)]
        if len(set(lengths)) > 1:
            raise ValueError(
                f"the sampler returned chains of {min(lengths):,} to {max(lengths):,} draws, for {n_steps:,} "
                f"steps. {DROPPED_REJECTIONS}"
            )
    return np.asarray(values, float)


def states_of(draws: Draws, starts: np.ndarray, n_steps: int) -> np.ndarray:
    """A sampler's output as (chain, step, coordinate), or an error that says what is wrong with it."""
    # A copy, because a sampler may fill the same array again in its next run.
    values = np.array(draws.values, float)
    if not isinstance(draws.walkers, int | np.integer) or draws.walkers < 1:
        raise ValueError(f"walkers must be the number of walkers in each ensemble, not {draws.walkers!r}")
    expected = (len(starts) * draws.walkers, n_steps, starts.shape[1])
    if values.shape != expected and (*values.shape, 1) != expected:
        is_short = values.ndim > 1 and len(values) == expected[0] and values.shape[1] < n_steps - 1
        never_repeats = is_short and (np.diff(values, axis=1) != 0).all()
        raise ValueError(
            f"the sampler returned shape {values.shape}, not (chains, n_steps, dim) = {expected}"
            + (f". {DROPPED_REJECTIONS}" if never_repeats else "")
        )
    if not np.isfinite(values).all():
        raise ValueError("the sampler returned draws that are NaN or infinite")
    return values.reshape(expected)


def moves_as_acceptance(values: np.ndarray, starts: np.ndarray) -> float:
    """The share of steps that changed the state, which is the acceptance rate on a continuous target."""
    return share_of_moves(np.hstack([starts[:, None], values]))


class Sampler(WholeSampler):
    """A user's sampler, to be listed among the proposals.

    Args:
        sample: `f(rng, target, starts, n_steps, scale)`, with `starts` of shape `(chains, dim)`. It returns
            an array `(chains, n_steps, dim)`, or `Draws` to add acceptance, evaluations or its own time.
            If `f` has a further argument `burn_in` with no default, it is told how many of those steps
            will be dropped, and so may adapt during them.
        scaled: Whether `f` uses its scale. If not, it runs once and is given 1.

    Example:
        >>> def sample(rng, target, starts, n_steps, scale):
        ...     return rng.standard_normal((len(starts), n_steps, 1))
        >>> mine = mhbench.Sampler(sample, scaled=False)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": mine})
    """

    is_tested = False

    def __init__(self, sample: Callable[..., Any], *, scaled: bool = True) -> None:
        if not callable(sample):
            raise InputError("sample must be a function (rng, target, starts, n_steps, scale).")
        self.sample = sample
        self.scaled = validate.switch("scaled", scaled)
        self.takes_burn_in = requires_argument(sample, "burn_in")

    def adapts(self, target: Target, scale: float) -> bool:
        return True

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        seen = _interpreted(target)  # its calls could not be checked against Python
        density = seen.log_density = CountedDensity(target.log_density, target.lower, target.upper)
        # An object starts each run as it was given. A plain function is left alone, so it can keep a record.
        copier = None if isinstance(self.sample, types.FunctionType) else Copier(self.sample)

        def sample(rng: np.random.Generator, starts: np.ndarray, n_steps: int, **told: int) -> Draws:
            density.calls = 0
            output = (copier(rng) if copier else self.sample)(
                rng, seen, starts, n_steps, scale if self.scaled else 1.0, **told
            )
            draws = output if isinstance(output, Draws) else Draws(output)
            # With far fewer calls than steps, the sampler must be evaluating a density of its own.
            if density.calls >= len(starts) * n_steps / 2 and not draws.n_evaluations >= density.calls:
                return dataclasses.replace(draws, n_evaluations=density.calls)
            return draws

        return sample
