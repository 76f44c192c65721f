"""Proposals with several stages, or built around a Gaussian reference."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import pack
from mhbench.kernels.metropolis import ScanState, delayed, metropolis, scan
from mhbench.kernels.protocol import Kernel
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import LANDMARK_SCORES, MHProposal, RandomWalk, Transition, walk_acceptance
from mhbench.proposals.walks import log_normal_pdf, normal_step, normal_walk_acceptance, walk_transition
from mhbench.targets.base import Target
from mhbench.targets.capabilities import FullConditionals, Gaussian


@dataclass
class Gibbs(MHProposal):
    """Each block in turn from its full conditional, through the MH ratio, which should always accept.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Gibbs()
        >>> results = mhbench.run(targets=["normal_mean_variance"], proposals={"mine": method})
    """

    scaled = False

    def objection(self, target: Target, scale: float) -> str | None:
        return None if target.find(FullConditionals) else "the target's full conditionals are not known"

    def kernel(self, target: Target, scale: float) -> Kernel:
        conditionals = target.require(FullConditionals)
        return scan(conditionals.draw, conditionals.data, conditionals.blocks, self.rule)

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if self.rule != "metropolis":
            return {"acceptance": 0.5}
        if not (gaussian := target.find(Gaussian)) or target.dim > 200:
            return {"acceptance": 1.0}
        # A sweep is a linear autoregression with the Gauss-Seidel matrix of the precision.
        precision = np.linalg.inv(gaussian.matrix)
        variances = np.diag(gaussian.matrix)
        sweep = -np.linalg.solve(np.tril(precision), np.triu(precision, 1))
        summed = np.linalg.solve(np.eye(target.dim) - sweep, gaussian.matrix)
        answers = {"acceptance": 1.0, "iact_mean": float((2 * np.diag(summed) / variances - 1).max())}
        lagged = gaussian.matrix
        total = np.zeros(target.dim)
        for _ in range(100_000):
            lagged = sweep @ lagged
            correlations = np.diag(lagged) / variances
            total += np.arcsin(correlations)  # Sheppard's formula for the correlation of signs
            if np.abs(correlations).max() < 1e-7:
                return answers | {"iact_median": float(1 + 4 / math.pi * total.max())}
        return answers


@jitable
def _one_coordinate(rng: Generator, x: np.ndarray, y: np.ndarray, state: ScanState, row: int) -> float:
    """The state's data are the scale, and then whether each coordinate is a whole number."""
    for j in range(x.size):
        y[j] = x[j]
    j = state.block[0]
    step = state.data[0] * variates.normal(rng)
    if state.data[1 + j]:
        step = np.ceil(step) if step > 0 else np.floor(step)
    y[j] += step
    return 0.0


@dataclass
class Componentwise(MHProposal):
    """Metropolis-within-Gibbs: a step updates each coordinate in turn with a normal step.

    For a whole number, that step is rounded away from zero.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Componentwise()
        >>> results = mhbench.run(targets=["banana"], proposals={"mine": method}, scales=[1])
    """

    def objection(self, target: Target, scale: float) -> str | None:
        if target.values is not None and (np.diff(target.values) % 1).any():
            return "the target's states are not whole numbers apart"
        return None

    def usual_acceptance(self, target: Target) -> float | None:
        return walk_acceptance(1)

    def kernel(self, target: Target, scale: float) -> Kernel:
        return scan(_one_coordinate, pack(scale, target.whole), target.dim, self.rule)

    def transition(self, target: Target, scale: float) -> Transition | None:
        return None if target.all_whole else walk_transition(scale, log_normal_pdf, LANDMARK_SCORES)

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if not (gaussian := target.find(Gaussian)) or self.rule != "metropolis":
            return {}
        relative = scale * np.sqrt(np.diag(np.linalg.inv(gaussian.matrix)))
        return {
            "acceptance": float(np.mean([normal_walk_acceptance(1, each)["acceptance"] for each in relative]))
        }


class _TwoScales(NamedTuple):
    scale: float
    second_scale: float


@jitable
def _second_try(rng: Generator, x: np.ndarray, y: np.ndarray, state: _TwoScales, row: int) -> float:
    """y still holds the rejected candidate; the ratio is that of reaching it from either end."""
    log_ratio = 0.0
    for j in range(x.size):
        rejected = y[j]
        y[j] = x[j] + state.second_scale * variates.normal(rng)
        log_ratio += ((rejected - x[j]) ** 2 - (rejected - y[j]) ** 2) / (2 * state.scale**2)
    return log_ratio


@dataclass
class DelayedRejection(RandomWalk):
    """A normal step and, if it is rejected, a second and shorter one.

    The second is accepted by the ratio of Green and Mira (2001, doi:10.1093/biomet/88.4.1035).

    Args:
        shrink: The length of the second step, as a share of the first.
        rule: Only `metropolis` is allowed.

    Example:
        >>> method = mhbench.proposals.DelayedRejection(shrink=0.2)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    shrink: float = 0.3

    def validate(self) -> None:
        self.shrink = validate.positive("shrink", self.shrink)
        if self.rule != "metropolis":
            raise InputError("delayed rejection works with rule=metropolis only.")

    def kernel(self, target: Target, scale: float) -> Kernel:
        first = metropolis(normal_step, _TwoScales(float(scale), scale * self.shrink), self.rule)
        return delayed(first, _second_try)


class _Reference(NamedTuple):
    scale: float
    keep: float
    mean: float
    sd: float


@jitable
def _crank_nicolson(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Reference, row: int) -> float:
    scale, keep, mean, sd = state
    squares = 0.0
    for j in range(x.size):
        y[j] = mean + keep * (x[j] - mean) + scale * variates.normal(rng)
        squares += (y[j] - mean) ** 2 - (x[j] - mean) ** 2
    return squares / (2 * sd * sd)


@dataclass
class CrankNicolson(MHProposal):
    """Preconditioned Crank-Nicolson steps: y = m + √(1 − β²)·(x − m) + β·sd·z, where β is scale/sd.

    They are reversible for N(m, sd²·I) (Cotter et al. 2013, doi:10.1214/13-STS421).

    Args:
        mean: The mean m of that normal.
        sd: Its standard deviation.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.CrankNicolson(sd=2)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    mean: float = 0
    sd: float = 1

    def validate(self) -> None:
        self.mean = validate.number("mean", self.mean)
        self.sd = validate.positive("sd", self.sd)

    def objection(self, target: Target, scale: float) -> str | None:
        too_long = f"its scale cannot exceed its reference sd, {self.sd:g}" if scale > self.sd else None
        return super().objection(target, scale) or too_long

    def _keep(self, scale: float) -> float:
        return math.sqrt(1 - (scale / self.sd) ** 2)

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(
            _crank_nicolson, _Reference(float(scale), self._keep(scale), self.mean, self.sd), self.rule
        )

    def transition(self, target: Target, scale: float) -> Transition:
        def centre(x: np.ndarray) -> np.ndarray:
            return self.mean + self._keep(scale) * (x - self.mean)

        return Transition(
            lambda y, x: log_normal_pdf((y - centre(x)) / scale) - math.log(scale),
            lambda x: centre(x) + scale * LANDMARK_SCORES,
        )
