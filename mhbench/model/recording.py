"""The first steps of one chain, with the points at which it evaluated the density. A replay shows them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

MOST_STEPS = 1000
MOST_POINTS = 4000


class Recording(NamedTuple):
    """Missing values are NaN."""

    states: np.ndarray  # the start, and then the state after each step
    points: np.ndarray  # at which the density was evaluated, in order
    ends: np.ndarray  # for each step, how many points had been evaluated by its end
    log_ratio: np.ndarray  # of the density at a step's last point to that at the state before
    probability: np.ndarray  # of accepting that point, if the step made one such decision
    accepted: np.ndarray  # how many of the step's proposals were
    proposed: np.ndarray
    log_density: np.ndarray  # at the state before the step
    log_hastings: np.ndarray  # all that the one decision added to `log_ratio`
    uniform: np.ndarray  # the draw with which it was made
    diverged: np.ndarray  # whether a Hamiltonian trajectory broke down

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Recording":
        """Any value for each step may be left out, as by a whole sampler or an older folder."""
        missing = np.full(len(arrays["ends"]), np.nan)
        return cls(*(arrays.get(name, missing) for name in cls._fields))

    def first(self, steps: int) -> "Recording":
        points = self.points[: int(self.ends[steps - 1])] if steps else self.points[:0]
        return Recording(self.states[: steps + 1], points, *(each[:steps] for each in self[2:]))
