"""Proposals with several stages, or built around a Gaussian reference."""

import math
from dataclasses import dataclass

import numpy as np

from mhbench import validate
from mhbench.errors import InputError
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import LANDMARK_SCORES, MHProposal, Transition
from mhbench.proposals.walks import log_normal_pdf, normal_walk_acceptance, walk_transition
from mhbench.sampling.kernel import Kernel, pack
from mhbench.targets.base import Target

Generator = np.random.Generator


@dataclass
class Gibbs(MHProposal):
    """Each block in turn from its full conditional, through the MH ratio, which should always accept."""

    scaled = False

    def objection(self, target: Target, scale: float) -> str | None:
        return None if target.gibbs else "the target's full conditionals are not known"

    def kernel(self, target: Target, scale: float) -> Kernel:
        assert target.gibbs is not None
        return target.gibbs

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if self.rule != "metropolis":
            return {"acceptance": 0.5}
        if target.gaussian_mean is None or target.covariance is None or target.dim > 200:
            return {"acceptance": 1.0}
        # A sweep is a linear autoregression with the Gauss-Seidel matrix of the precision.
        precision, variances = np.linalg.inv(target.covariance), np.diag(target.covariance)
        sweep = -np.linalg.solve(np.tril(precision), np.triu(precision, 1))
        summed = np.linalg.solve(np.eye(target.dim) - sweep, target.covariance)
        answers = {"acceptance": 1.0, "iact_mean": float((2 * np.diag(summed) / variances - 1).max())}
        lagged, total = target.covariance, np.zeros(target.dim)
        for _ in range(100_000):
            lagged = sweep @ lagged
            correlations = np.diag(lagged) / variances
            total += np.arcsin(correlations)  # Sheppard's formula for the correlation of signs
            if np.abs(correlations).max() < 1e-7:
                return answers | {"iact_median": float(1 + 4 / math.pi * total.max())}
        return answers


@jitable
def _one_coordinate(rng: Generator, x: np.ndarray, y: np.ndarray, stage: int, tuning: np.ndarray) -> float:
    for j in range(x.size):
        y[j] = x[j]
    y[stage] += tuning[0] * variates.normal(rng)
    return 0.0


@dataclass
class Componentwise(MHProposal):
    """Metropolis-within-Gibbs: a step updates each coordinate in turn with a normal step."""

    def kernel(self, target: Target, scale: float) -> Kernel:
        return Kernel(_one_coordinate, pack(scale), stages=target.dim)

    def transition(self, target: Target, scale: float) -> Transition:
        return walk_transition(scale, log_normal_pdf, LANDMARK_SCORES)

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if target.gaussian_mean is None or target.covariance is None or self.rule != "metropolis":
            return {}
        relative = scale * np.sqrt(np.diag(np.linalg.inv(target.covariance)))
        return {
            "acceptance": float(np.mean([normal_walk_acceptance(1, each)["acceptance"] for each in relative]))
        }


@jitable
def _two_tries(rng: Generator, x: np.ndarray, y: np.ndarray, stage: int, tuning: np.ndarray) -> float:
    """At stage 1, y still holds the rejected candidate; the ratio is that of reaching it from either end."""
    log_ratio = 0.0
    for j in range(x.size):
        rejected = y[j]
        y[j] = x[j] + tuning[stage] * variates.normal(rng)
        if stage == 1:
            log_ratio += ((rejected - x[j]) ** 2 - (rejected - y[j]) ** 2) / (2 * tuning[0] ** 2)
    return log_ratio


@dataclass
class DelayedRejection(MHProposal):
    """A normal step and, if it is rejected, a second one `shrink` times as long (Tierney and Mira 1999)."""

    shrink: float = 0.3

    def validate(self) -> None:
        self.shrink = validate.positive("shrink", self.shrink)
        if self.rule != "metropolis":
            raise InputError("delayed rejection works with rule=metropolis only.")

    def kernel(self, target: Target, scale: float) -> Kernel:
        return Kernel(_two_tries, pack(scale, scale * self.shrink), stages=2, delayed=True)


@jitable
def _crank_nicolson(rng: Generator, x: np.ndarray, y: np.ndarray, stage: int, tuning: np.ndarray) -> float:
    scale, keep, mean, sd = tuning[0], tuning[1], tuning[2], tuning[3]
    squares = 0.0
    for j in range(x.size):
        y[j] = mean + keep * (x[j] - mean) + scale * variates.normal(rng)
        squares += (y[j] - mean) ** 2 - (x[j] - mean) ** 2
    return squares / (2 * sd * sd)


@dataclass
class CrankNicolson(MHProposal):
    """Preconditioned Crank-Nicolson (Cotter et al. 2013), reversible for N(mean, sd²·I); β is scale/sd."""

    mean: float = 0
    sd: float = 1

    def validate(self) -> None:
        self.mean, self.sd = validate.number("mean", self.mean), validate.positive("sd", self.sd)

    def objection(self, target: Target, scale: float) -> str | None:
        too_long = f"its scale cannot exceed its reference sd, {self.sd:g}" if scale > self.sd else None
        return super().objection(target, scale) or too_long

    def _keep(self, scale: float) -> float:
        return math.sqrt(1 - (scale / self.sd) ** 2)

    def kernel(self, target: Target, scale: float) -> Kernel:
        return Kernel(_crank_nicolson, pack(scale, self._keep(scale), self.mean, self.sd))

    def transition(self, target: Target, scale: float) -> Transition:
        def centre(x: np.ndarray) -> np.ndarray:
            return self.mean + self._keep(scale) * (x - self.mean)

        return Transition(
            lambda y, x: log_normal_pdf((y - centre(x)) / scale) - math.log(scale),
            lambda x: centre(x) + scale * LANDMARK_SCORES,
        )
