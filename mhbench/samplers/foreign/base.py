"""What all samplers in other programs share: their seeds, and how their rows become chains."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from mhbench.model.draws import Draws, Observation, share_of_moves
from mhbench.samplers.outside import DROPPED_REJECTIONS, SampleFunction, Sampler
from mhbench.targets.base import Target
from mhbench.user_code.fingerprint import RunsUnseenCode

_LARGEST_SEED = 2**31 - 1  # as R's integers, and C's
# A textbook's loop over 2:N runs backwards if N is 1.
_FEWEST_STEPS = 3
_LAST_LINES = 5
_LAST_CHARACTERS = 500


class ProgramError(RuntimeError):
    """Another program failed. The message is its own, as far as possible."""


class Output(NamedTuple):
    chains: list[np.ndarray]  # each (row, coordinate), as the program gave it
    seconds: float
    observations: tuple[Observation, ...] = ()


def last_words(printed: bytes) -> str:
    """The end of what a program has printed, on one line."""
    lines = [line.strip() for line in printed.decode(errors="replace").splitlines() if line.strip()]
    return " | ".join(lines[-_LAST_LINES:])[-_LAST_CHARACTERS:]


def _steps_of(rows: np.ndarray, n_steps: int, dim: int) -> np.ndarray:
    """The start may be the first of n + 1 rows, and is then dropped.

    As the first of n rows it is kept, as the textbook keeps it: a step that stays put is a valid one.
    """
    if rows.shape[1] != dim:
        raise ProgramError(
            f"it gave {len(rows):,} rows of {rows.shape[1]:,} numbers. There must be a row for each of the "
            f"{n_steps:,} steps, and a column for each of the target's {dim} coordinates"
        )
    if len(rows) < n_steps and np.diff(rows, axis=0).any(axis=1).all():
        raise ProgramError(f"it gave fewer draws than the {n_steps:,} steps. {DROPPED_REJECTIONS}")
    if len(rows) not in (n_steps, n_steps + 1):
        raise ProgramError(
            f"it gave {len(rows):,} draws for {n_steps:,} steps. It must give every step, burn-in included"
        )
    return rows[-n_steps:]


class ForeignSampler(Sampler, RunsUnseenCode):
    runs_elsewhere = True

    def __init__(self, scaled: bool) -> None:
        self.scaled = scaled

    @abstractmethod
    def chains(self, seeds: np.ndarray, starts: np.ndarray, n_steps: int, scale: float) -> Output:
        """One for each seed and start."""

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        def sample(rng: np.random.Generator, starts: np.ndarray, n_steps: int) -> Draws:
            seeds = rng.integers(1, _LARGEST_SEED, len(starts), endpoint=True)
            asked = max(n_steps, _FEWEST_STEPS)
            output = self.chains(seeds, starts, asked, scale if self.scaled else 1.0)
            values = np.array([_steps_of(rows, asked, starts.shape[1]) for rows in output.chains])
            # On a discrete target, a proposal of the current state is accepted without a move.
            acceptance = math.nan if target.whole.any() else share_of_moves(values)
            return Draws(
                values[:, :n_steps], acceptance, seconds=output.seconds, observations=output.observations
            )

        return sample
