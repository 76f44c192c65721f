"""What one run of any sampler yields."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mhbench.basics.errors import InputError

_BURN_IN_TRACE = 400


@dataclass
class Draws:
    """A sampler's output. Only `values` is required."""

    values: np.ndarray  # (chain, draw, parameter)
    acceptance: float = math.nan
    acceptance_kept: float = math.nan
    n_evaluations: float = math.nan
    seconds: float | None = None  # sampling alone, where the sampler can time itself
    walkers: int = 1  # consecutive chains that form one ensemble, and so are not independent
    log_weights: np.ndarray | None = None  # (chain, draw): log target over proposal density, both normalised
    n_nan: int = 0
    burn_in_trace: np.ndarray | None = None  # evenly thinned, from the start itself
    n_gradients: float = math.nan
    n_divergent: float = math.nan  # trajectories after burn-in whose energy ran away
    unthinned: np.ndarray | None = None  # of a thinned run, the first steps after burn-in in full
    n_evaluations_burn_in: float = math.nan  # unless given, in proportion to its steps
    n_nan_ratio: int = 0  # those of `n_nan` that were in the Hastings term, and not in the density
    burn_in: int | None = None  # its steps, if a budget cut it short
    first_states: np.ndarray | None = None  # of a whole sampler, from the starts on, for the replay


@dataclass(frozen=True)
class Schedule:
    chains: int
    n_steps: int
    burn_in: int
    thin: int
    burn_in_share: float | None = field(default=None, kw_only=True, repr=False)  # if it was given so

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


def as_draws(draws: object) -> np.ndarray:
    """An array of shape (chain, draw, parameter). A flat array is one chain."""
    try:
        array = np.asarray(draws, float)
    except (TypeError, ValueError):
        raise InputError("draws must be an array of numbers, with chains of equal length.") from None
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InputError(f"draws must have the shape (chain, draw[, parameter]), not {array.shape}.")
    return np.atleast_3d(array)
