"""The forms in which targets and proposals hand their code to the loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


class Formula:
    """A `jitable` log density `function(x, data)`. Parameters travel as data, so a family compiles once."""

    def __init__(self, function: Callable[..., float], *data: Any) -> None:
        self.function = function
        self.data = pack(*data)

    def __call__(self, x: Any) -> float:
        return float(self.function(np.atleast_1d(np.asarray(x, float)), self.data))


@dataclass(frozen=True)
class Vectorised:
    """A Python log density that takes points as rows, so that one call serves all chains."""

    function: Callable[[np.ndarray], np.ndarray]

    def __call__(self, x: Any) -> float:
        return float(np.ravel(self.function(np.asarray(x, float).reshape(1, -1)))[0])


@dataclass(frozen=True)
class UserStep:
    """A user's `propose(rng, x, scale) -> (y, log ratio)`."""

    function: Callable[..., Any]
    try_compiling: bool


# Fills the candidates (a row a chain) from the states, and returns the log Hastings ratios.
BatchProposer = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BatchStep:
    """A Python proposal for all chains at once; `start` makes a proposer for one run's generators."""

    start: Callable[[Sequence[np.random.Generator]], BatchProposer]


@dataclass(frozen=True)
class Kernel:
    """A proposal bound to a target and a scale."""

    step: Callable[..., float] | UserStep | BatchStep  # a callable is `jitable`; see `proposal_template`
    tuning: np.ndarray  # each chain gets its own copy
    stages: int = 1  # updates that make up one step
    delayed: bool = False  # the second stage runs only after the first rejects
    adapt: Callable[..., None] | None = None  # runs after each step of burn-in; see `adaptation_template`
    density: Formula | None = None  # replaces the target's log density


def pack(*values: Any) -> np.ndarray:
    """Numbers and arrays as one flat float array."""
    return np.concatenate([np.zeros(0), *(np.ravel(value) for value in values)]).astype(float)
