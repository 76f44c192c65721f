"""What one run of any sampler yields."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted
from mhbench.model.shape import Learnt

DIRECT = "direct"  # the engine of a method that makes independent draws, with no chain
_BURN_IN_TRACE = 400


class Observation(NamedTuple):
    """Something that was seen as a run was made, and that its draws do not show."""

    flag: str  # that it raises, if any
    clause: str
    times: int = 0  # how often, if it can be counted

    @property
    def kind(self) -> str:
        """The same for those that differ only in their numbers."""
        return re.sub(r"-?(?:\d[\d.]*(?:e[-+]?\d+)?|\binf\b|\bnan\b)", "", self.clause)

    @property
    def words(self) -> str:
        return self.clause + (f" ({counted(self.times, 'time')})" if self.times else "")


def merged(observations: Iterable[Observation]) -> list[Observation]:
    """One for each kind, the commonest first."""
    kinds: dict[str, Observation] = {}
    for each in observations:
        first = kinds.get(each.kind, each._replace(times=0))
        kinds[each.kind] = first._replace(times=first.times + each.times)
    return sorted(kinds.values(), key=lambda each: -each.times)


@dataclass
class Draws:
    """What a `Sampler` may return in place of an array, to say more about its run.

    Args:
        values: The states, with the shape (chain, step, coordinate). Only this is required.
        acceptance: The share of all proposals that were accepted.
        acceptance_kept: The same, after burn-in.
        n_evaluations: The number of evaluations of the density, over all chains.
        seconds: The time of sampling alone, if the sampler can time itself.
        walkers: How many consecutive chains form one ensemble, and so are not independent.
        log_weights: For importance sampling, the log of the target's density over the proposal's, both
            normalised, with the shape (chain, step).
        n_nan: How many evaluations gave NaN.
        burn_in_trace: Set by mhbench: the burn-in, evenly thinned, from the start itself.
        n_gradients: The number of evaluations of the gradient.
        n_divergent: How many trajectories after burn-in had an energy that ran away.
        unthinned: Set by mhbench: the first steps after burn-in of a thinned run, in full.
        n_evaluations_burn_in: The evaluations in burn-in. By default they are in proportion to its steps.
        n_nan_ratio: Those of `n_nan` that were in the Hastings term, and not in the density.
        burn_in: Set by mhbench: the steps of a burn-in that a budget cut short.
        first_states: Set by mhbench: a whole sampler's first states, for the replay.
        move_rate: Set by mhbench: the share of the steps after burn-in that changed the state.
        learnt: Set by mhbench: the shape and the step size that burn-in learnt.
        unsettled: Set by mhbench: how many chains had too short a warm-up to learn from.
        observations: Set by mhbench: what was seen as the run was made, such as Stan's errors.

    Example:
        >>> draws = mhbench.Draws(np.zeros((4, 100, 1)), acceptance=0.3, n_evaluations=404)
    """

    values: np.ndarray
    acceptance: float = math.nan
    acceptance_kept: float = math.nan
    n_evaluations: float = math.nan
    seconds: float | None = None
    walkers: int = 1
    log_weights: np.ndarray | None = None
    n_nan: int = 0
    burn_in_trace: np.ndarray | None = None
    n_gradients: float = math.nan
    n_divergent: float = math.nan
    unthinned: np.ndarray | None = None
    n_evaluations_burn_in: float = math.nan
    n_nan_ratio: int = 0
    burn_in: int | None = None
    first_states: np.ndarray | None = None
    move_rate: float = math.nan
    learnt: Learnt | None = None
    unsettled: int = 0
    observations: tuple[Observation, ...] = ()


@dataclass(frozen=True)
class Schedule:
    chains: int
    n_steps: int
    burn_in: int
    thin: int
    burn_in_share: float | None = field(default=None, kw_only=True)  # if it was given so

    @property
    def identity(self) -> dict[str, int]:
        """What goes into a run's id."""
        return {name: value for name, value in vars(self).items() if name != "burn_in_share"}

    def with_length(self, n_steps: int) -> Self:
        """A burn-in that was given as a share keeps that share."""
        burn_in = self.burn_in if self.burn_in_share is None else int(self.burn_in_share * n_steps)
        return replace(self, n_steps=n_steps, burn_in=burn_in)

    @property
    def kept(self) -> int:
        """Draws kept from each chain."""
        return (self.n_steps - self.burn_in) // self.thin

    @property
    def burn_in_stride(self) -> int:
        """The steps between two states of `Draws.burn_in_trace`."""
        return max(1, self.burn_in // _BURN_IN_TRACE)


@dataclass(frozen=True)
class BudgetedSchedule(Schedule):
    """A run that ends when it has made `budget` evaluations, which takes about `n_steps` steps."""

    budget: int


@dataclass(frozen=True)
class Projection:
    """The parameters that are recorded, where they are not the state's own coordinates."""

    function: Callable[[np.ndarray], np.ndarray]  # states (..., dim) -> parameters (..., name)
    names: list[str]
    keeps_state: bool = False  # whether the state's own coordinates come first


def share_of_moves(states: np.ndarray) -> float:
    """Of the steps between the states (chain, step, coordinate), the share that changed any coordinate."""
    moved = (states[:, 1:] != states[:, :-1]).any(axis=2)
    return np.count_nonzero(moved) / (moved.size or math.nan)


def as_draws(draws: object) -> np.ndarray:
    """An array of shape (chain, draw, parameter). A flat array is one chain."""
    try:
        array = np.asarray(draws, float)
    except (TypeError, ValueError):
        raise InputError("draws must be an array of numbers, with chains of equal length.") from None
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InputError(f"draws must have the shape (chain, draw[, parameter]), not {array.shape}.")
    return np.atleast_3d(array)
