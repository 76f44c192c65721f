"""What one run of any sampler yields."""

import math
from dataclasses import dataclass

import numpy as np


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


@dataclass(frozen=True)
class Schedule:
    chains: int
    n_steps: int
    burn_in: int
    thin: int

    @property
    def kept(self) -> int:
        """Draws kept from each chain."""
        return (self.n_steps - self.burn_in) // self.thin
