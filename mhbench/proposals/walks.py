"""Symmetric random walks: y = x + scale × step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.metropolis import metropolis
from mhbench.kernels.protocol import Kernel
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import LANDMARK_SCORES, RandomWalk, Transition
from mhbench.targets.base import Target
from mhbench.targets.capabilities import Gaussian


def walk_transition(
    scale: float, log_step: Callable[[np.ndarray], np.ndarray], marks: np.ndarray
) -> Transition:
    return Transition(
        lambda y, x: log_step((y - x) / scale) - math.log(scale), lambda x: x + scale * marks, True
    )


def log_normal_pdf(z: np.ndarray) -> np.ndarray:
    return -0.5 * z * z - 0.5 * math.log(2 * math.pi)


def normal_walk_acceptance(dim: int, scale: float) -> dict[str, float]:
    """On N(0, I), 2·T_d(−scale·√d / 2), with T_d the t distribution function."""
    return {"acceptance": float(2 * special.stdtr(dim, -scale * math.sqrt(dim) / 2))}


class Steps(NamedTuple):
    scale: float


@jitable
def normal_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: Steps, row: int) -> float:
    for j in range(x.size):
        y[j] = x[j] + state.scale * variates.normal(rng)
    return 0.0


@dataclass
class NormalWalk(RandomWalk):
    """Normal steps of standard deviation `scale`, whose variance is therefore scale².

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.NormalWalk()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(normal_step, Steps(float(scale)), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        return walk_transition(scale, log_normal_pdf, LANDMARK_SCORES)

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        if not (gaussian := target.find(Gaussian)) or self.rule != "metropolis":
            return {}
        variance = gaussian.matrix[0, 0]
        spherical = np.array_equal(gaussian.matrix, variance * np.eye(target.dim))
        return normal_walk_acceptance(target.dim, scale / math.sqrt(variance)) if spherical else {}


@jitable
def _uniform_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: Steps, row: int) -> float:
    for j in range(x.size):
        y[j] = x[j] + state.scale * (2 * variates.uniform(rng) - 1)
    return 0.0


@dataclass
class UniformWalk(RandomWalk):
    """Uniform steps of half-width `scale`.

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.UniformWalk()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_uniform_step, Steps(float(scale)), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        return walk_transition(
            scale, lambda z: np.where(np.abs(z) <= 1, -math.log(2), -np.inf), np.linspace(-1, 1, 9)
        )


class _Student(NamedTuple):
    width: float
    df: float


@jitable
def _student_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Student, row: int) -> float:
    for j in range(x.size):
        y[j] = x[j] + state.width * rng.standard_t(state.df)
    return 0.0


@dataclass
class StudentWalk(RandomWalk):
    """Student-t steps of standard deviation `scale`. For df ≤ 2, `scale` is the t's scale.

    Args:
        df: The degrees of freedom of a step.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.StudentWalk(df=3)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    df: float = 4

    def validate(self) -> None:
        self.df = validate.positive("df", self.df)

    def _width(self, scale: float) -> float:
        return scale * math.sqrt(1 - 2 / self.df) if self.df > 2 else scale

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_student_step, _Student(float(self._width(scale)), self.df), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        df = self.df
        constant = -0.5 * math.log(df) - special.betaln(0.5, df / 2)
        rungs = np.r_[0.25, 0.5, 0.75, np.geomspace(1, 1e5, 30)]
        marks = np.r_[-rungs, 0, rungs]
        return walk_transition(
            self._width(scale), lambda z: constant - (df + 1) / 2 * np.log1p(z * z / df), marks
        )


class _Humps(NamedTuple):
    offset: float
    sd: float


@jitable
def _bactrian_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Humps, row: int) -> float:
    for j in range(x.size):
        hump = math.copysign(state.offset, variates.uniform(rng) - 0.5)
        y[j] = x[j] + hump + state.sd * variates.normal(rng)
    return 0.0


@dataclass
class Bactrian(RandomWalk):
    """Two-humped steps, ½N(−m, 1−m²) + ½N(m, 1−m²), times `scale`.

    They avoid tiny moves (Yang and Rodríguez 2013, doi:10.1073/pnas.1311790110).

    Args:
        m: The distance of each hump from 0, which is below 1.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Bactrian(m=0.9)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    m: float = 0.95

    def validate(self) -> None:
        self.m = abs(validate.between("m", self.m, -1, 1))

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(_bactrian_step, _Humps(scale * self.m, scale * math.sqrt(1 - self.m**2)), self.rule)

    def transition(self, target: Target, scale: float) -> Transition:
        m = self.m
        sd = math.sqrt(1 - self.m**2)

        def log_step(z: np.ndarray) -> np.ndarray:
            return np.logaddexp(log_normal_pdf((z - m) / sd), log_normal_pdf((z + m) / sd)) - math.log(2 * sd)

        return walk_transition(scale, log_step, np.r_[sd * LANDMARK_SCORES - m, sd * LANDMARK_SCORES + m])


@jitable
def correlated_step(rng: Generator, x: np.ndarray, y: np.ndarray, scale: float, factor: np.ndarray) -> float:
    """`factor` is the lower-triangular square root of the steps' covariance."""
    dim = x.size
    for j in range(dim):
        y[j] = variates.normal(rng)
    for i in range(dim - 1, -1, -1):
        step = 0.0
        for j in range(i + 1):
            step += factor[i, j] * y[j]
        y[i] = x[i] + scale * step
    return 0.0


class _Shape(NamedTuple):
    scale: float
    factor: np.ndarray


@jitable
def _shaped_step(rng: Generator, x: np.ndarray, y: np.ndarray, state: _Shape, row: int) -> float:
    return correlated_step(rng, x, y, state.scale, state.factor)


@dataclass
class CovarianceWalk(RandomWalk):
    """Normal steps of covariance scale² × `covariance`; by default the target's own covariance.

    Args:
        covariance: A matrix, or None for the target's own.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.CovarianceWalk()
        >>> results = mhbench.run(targets=["correlated_normal"], proposals={"mine": method}, scales=[1])
    """

    covariance: Any = None

    @property
    def uses_truth(self) -> bool:
        return self.covariance is None

    def validate(self) -> None:
        if self.covariance is not None:
            self.covariance = validate.covariance_matrix("covariance", self.covariance)

    def _matrix(self, target: Target) -> np.ndarray:
        matrix = target.covariance if self.covariance is None else self.covariance
        if matrix is None:
            raise InputError("the target's covariance is not known; give the proposal covariance=")
        if len(matrix) != target.dim:
            raise InputError(
                f"its covariance has {len(matrix)} rows, and the target has dimension {target.dim}"
            )
        return matrix

    def objection(self, target: Target, scale: float) -> str | None:
        try:
            self._matrix(target)
        except InputError as error:
            return super().objection(target, scale) or str(error)
        return super().objection(target, scale)

    def kernel(self, target: Target, scale: float) -> Kernel:
        return metropolis(
            _shaped_step, _Shape(float(scale), np.linalg.cholesky(self._matrix(target))), self.rule
        )

    def transition(self, target: Target, scale: float) -> Transition:
        return walk_transition(scale * math.sqrt(self._matrix(target)[0, 0]), log_normal_pdf, LANDMARK_SCORES)

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        whitened = (gaussian := target.find(Gaussian)) and np.array_equal(
            self._matrix(target), gaussian.matrix
        )
        return normal_walk_acceptance(target.dim, scale) if whitened and self.rule == "metropolis" else {}
