"""The centre and the spread of a target, as a warm-up learns them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError


class Shape(NamedTuple):
    """The map z → centre + factor·z, for a roughly standard normal z. Arrays have a row for each chain."""

    centre: np.ndarray
    factor: np.ndarray  # lower-triangular matrices, or only their diagonals

    @classmethod
    def standard(cls, chains: int, dim: int, is_dense: bool) -> "Shape":
        factor = np.tile(np.eye(dim), (chains, 1, 1)) if is_dense else np.ones((chains, dim))
        return cls(np.zeros((chains, dim)), factor)

    @property
    def is_dense(self) -> bool:
        return self.factor.ndim == 3

    @property
    def covariance(self) -> np.ndarray:
        """Matrices, or only their diagonals."""
        if not self.is_dense:
            return self.factor**2
        product = self.factor @ self.factor.swapaxes(1, 2)
        # Rounding must leave it symmetric and positive definite, however narrow a ridge it describes.
        return (product + product.swapaxes(1, 2)) / 2 * (1 + 1e-14 * np.eye(self.centre.shape[1]))

    def forgotten(self) -> "Shape":
        """The standard one of the same size."""
        return Shape.standard(len(self.centre), self.centre.shape[1], self.is_dense)

    def dense(self) -> "Shape":
        return (
            self
            if self.is_dense
            else Shape(self.centre, self.factor[:, :, None] * np.eye(self.centre.shape[1]))
        )

    def after(self, inner: "Shape") -> "Shape":
        """The shape of a target that has the `inner` shape in the coordinates of this one."""
        if not (self.is_dense or inner.is_dense):
            return Shape(self.centre + self.factor * inner.centre, self.factor * inner.factor)
        factor = self.dense().factor
        return Shape(
            self.centre + (factor @ inner.centre[:, :, None])[:, :, 0], factor @ inner.dense().factor
        )


def triangular_root(roots: np.ndarray) -> np.ndarray:
    """The Cholesky factor of each root·rootᵀ, without that product, which would lose half the digits."""
    factors = np.asarray(np.linalg.qr(roots.swapaxes(1, 2), "r")).swapaxes(1, 2)
    return factors * np.sign(np.diagonal(factors, axis1=1, axis2=2))[:, None]


class Learnt(NamedTuple):
    """What the chains of a run learnt in burn-in."""

    shape: Shape
    scale: np.ndarray  # each chain's, in the units of the shape; NaN unless its kernel tuned it
    is_unconstrained: bool = False  # the space in which the shape lies


@dataclass(frozen=True, eq=False)
class Tuned:
    """What a configuration learnt, as `results.tuned` gives it. As `precondition=`, it replaces the warm-up.

    Args:
        scale: The step size, in units in which the target is roughly a standard normal.
        mean: The target's centre, with a value for each coordinate of the state. It is None, and so is
            `covariance`, if only a scale was tuned.
        covariance: Its covariance matrix, or a vector of variances. It is kept as a matrix.
        unconstrained: Whether those two are on the unconstrained scale, on which a positive parameter is its
            logarithm.

    Example:
        >>> known = mhbench.Tuned(scale=2.4, mean=[0], covariance=[[1]])
        >>> mhbench.run(targets=["normal"], precondition=known).summary.scale.tolist()
        [2.4]
    """

    scale: float
    mean: np.ndarray | None = None
    covariance: np.ndarray | None = None
    unconstrained: bool = True

    def __post_init__(self) -> None:
        has_scale = self.scale is not None and not (isinstance(self.scale, float) and math.isnan(self.scale))
        object.__setattr__(self, "scale", validate.positive("scale", self.scale) if has_scale else math.nan)
        validate.switch("unconstrained", self.unconstrained)
        if self.mean is None and self.covariance is None:
            return
        mean = validate.array("mean", self.mean)
        is_vector = np.ndim(np.asarray(self.covariance, object)) < 2
        given = np.diag(validate.array("covariance", self.covariance)) if is_vector else self.covariance
        covariance = validate.covariance_matrix("covariance", given)
        if len(covariance) != mean.size:
            raise InputError(f"mean has {mean.size} values, but covariance has {len(covariance)} rows.")
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "covariance", covariance)

    @property
    def shape(self) -> Shape | None:
        """For any number of chains."""
        if self.mean is None or self.covariance is None:
            return None
        variances = np.diag(self.covariance)
        is_diagonal = np.count_nonzero(self.covariance) == variances.size
        factor = np.sqrt(variances) if is_diagonal else np.linalg.cholesky(self.covariance)
        return Shape(self.mean[None], np.ascontiguousarray(factor[None]))


def typical_rows(centres: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The learnt shapes that resemble most. That of a trapped chain would spoil an average."""
    variances = covariances if covariances.ndim == 2 else np.diagonal(covariances, axis1=1, axis2=2)
    if len(centres) < 3 or not (np.isfinite(variances).all() and variances.all()):
        return np.arange(len(centres))
    usual = np.median(variances, axis=0)
    distances = ((centres - np.median(centres, axis=0)) ** 2 / usual + np.log(variances / usual) ** 2).sum(
        axis=1
    )
    return np.flatnonzero(distances <= 4 * np.median(distances))


def pooled(centres: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One centre and one covariance from those of several chains."""
    rows = typical_rows(centres, covariances)
    return centres[rows].mean(axis=0), covariances[rows].mean(axis=0)
