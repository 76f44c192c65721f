"""Normal and Student-t distributions in any dimension."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula, pack
from mhbench.kernels.metropolis import ScanState
from mhbench.model.marginals import ScipyMarginal
from mhbench.model.truth import Quantity, Truth
from mhbench.native import variates
from mhbench.native.cache import jitable, summing
from mhbench.targets.base import Target, family
from mhbench.targets.capabilities import Covariance, FullConditionals, Gaussian

# Dense matrices of this order are the largest that are worth building for a random walk.
_MOST_DIMENSIONS = 5000


@jitable
def whitened_square(x: np.ndarray, data: np.ndarray, dim: int, at: int) -> float:
    """|W(x − centre)|², with the centre and then the lower-triangular W stored from `data[at]`."""
    total = 0.0
    for i in range(dim):
        z = 0.0
        for j in range(i + 1):
            z += data[at + dim * (i + 1) + j] * (x[j] - data[at + j])
        total += z * z
    return total


@jitable
def whitened_slope(x: np.ndarray, data: np.ndarray, dim: int, at: int, out: np.ndarray) -> float:
    """`whitened_square`, with −½ of its gradient put in `out`. W's transpose is stored above its diagonal."""
    total = 0.0
    for i in range(dim):
        z = 0.0
        for j in range(i + 1):
            z += data[at + dim * (i + 1) + j] * (x[j] - data[at + j])
        out[i] = z
        total = total + z * z
    for i in range(dim):
        slope = 0.0
        for j in range(i, dim):
            slope -= data[at + dim * (i + 1) + j] * out[j]
        out[i] = slope
    return total


def mirrored(lower: np.ndarray) -> np.ndarray:
    return np.tril(lower) + np.tril(lower, -1).T


def _whitening(covariance: np.ndarray) -> np.ndarray:
    return mirrored(np.linalg.inv(np.linalg.cholesky(covariance)))


@summing
def _independent(x: np.ndarray, data: np.ndarray) -> float:
    total = 0.0
    weights = data[x.size :]
    for j in range(x.size):
        total += ((x[j] - data[j]) * weights[j]) ** 2
    return -0.5 * total


@jitable
def _correlated(x: np.ndarray, data: np.ndarray) -> float:
    return -0.5 * whitened_square(x, data, x.size, 0)


@jitable
def _student(x: np.ndarray, data: np.ndarray) -> float:
    return -0.5 * (data[0] + x.size) * math.log1p(whitened_square(x, data, x.size, 1) / data[0])


@jitable
def _independent_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    total = 0.0
    weights = data[x.size :]
    for j in range(x.size):
        z = (data[j] - x[j]) * weights[j]
        out[j] = z * weights[j]
        total = total + z * z
    return -0.5 * total


@jitable
def _correlated_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    return -0.5 * whitened_slope(x, data, x.size, 0, out)


@jitable
def _student_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    square = whitened_slope(x, data, x.size, 1, out)
    for j in range(x.size):
        out[j] *= (data[0] + x.size) / (data[0] + square)
    return -0.5 * (data[0] + x.size) * math.log1p(square / data[0])


@jitable
def _conditional(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, state: ScanState, row: int) -> float:
    """Draw coordinate j given the rest; `data` holds the mean and the precision matrix."""
    dim = x.size
    j = state.block[0]
    data = state.data
    precision = data[dim * (j + 1) + j]
    pull = 0.0
    for k in range(dim):
        y[k] = x[k]
        pull += data[dim * (j + 1) + k] * (x[k] - data[k])
    centre = x[j] - pull / precision
    z = variates.normal(rng)
    y[j] = centre + z / math.sqrt(precision)
    return 0.5 * (z * z - precision * (x[j] - centre) ** 2)


def _draw(mean: np.ndarray, factor: np.ndarray, df: float, rng: np.random.Generator, n: int) -> np.ndarray:
    z = rng.standard_normal((n, mean.size))
    z = np.multiply(z, factor, out=z) if factor.ndim == 1 else z @ factor.T
    if not math.isinf(df):
        z /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
    z += mean
    return z


def _correlation_terms(draws: np.ndarray) -> np.ndarray:
    """Values whose mean is the sample correlation, and whose spread is its influence function's."""
    first, second = ((draws[..., j] - draws[..., j].mean()) / draws[..., j].std() for j in (0, 1))
    correlation = (first * second).mean()
    return correlation + first * second - correlation * (first**2 + second**2) / 2


def _checked(mean: ArrayLike, covariance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    mean = validate.array("mean", mean)
    covariance = validate.covariance_matrix("covariance", covariance)
    if len(covariance) != mean.size:
        raise InputError(f"mean has {mean.size} values but covariance has {len(covariance)} rows.")
    return mean, covariance


def _dimension(dim: int, least: int = 1) -> int:
    dim = validate.whole("dim", dim, least)
    if dim > _MOST_DIMENSIONS:
        raise InputError(f"dim is {dim}; the limit is {_MOST_DIMENSIONS}.")
    return int(dim)


@family
def multivariate_normal(mean: ArrayLike = (2, 4), covariance: ArrayLike = ((25, 10), (10, 16))) -> Target:
    """A normal distribution with any mean and covariance.

    Args:
        mean: The mean vector.
        covariance: The covariance matrix.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.multivariate_normal([0, 0], [[4, 1], [1, 1]])
        >>> round(float(target.truth.marginals[0].sd), 3)
        2.0
    """
    mean, covariance = _checked(mean, covariance)
    sds = np.sqrt(np.diag(covariance))
    diagonal = np.count_nonzero(covariance) == mean.size
    marginal = functools.cache(lambda centre, sd: ScipyMarginal(stats.norm(centre, sd)))
    draw = functools.partial(_draw, mean, sds if diagonal else np.linalg.cholesky(covariance), math.inf)
    log_density = (
        Formula(_independent, mean, 1 / sds, gradient=_independent_gradient)
        if diagonal
        else Formula(_correlated, mean, _whitening(covariance), gradient=_correlated_gradient)
    )
    target = Target(log_density, mean.size, start=mean, truth=Truth(list(map(marginal, mean, sds)), draw))
    conditionals = FullConditionals(_conditional, pack(mean, np.linalg.inv(covariance)), mean.size)
    target.add(Gaussian(covariance, mean), conditionals)
    if not diagonal:
        correlation = float(covariance[0, 1] / (sds[0] * sds[1]))
        target.quantities["correlation"] = Quantity(_correlation_terms, correlation, "x[0], x[1]")
    return target


def multivariate_t(centre: ArrayLike, shape: ArrayLike, df: float) -> Target:
    centre, shape = _checked(centre, shape)
    marginals = [
        ScipyMarginal(stats.t(df, m, math.sqrt(v))) for m, v in zip(centre, np.diag(shape), strict=True)
    ]
    truth = Truth(marginals, functools.partial(_draw, centre, np.linalg.cholesky(shape), df))
    target = Target(
        Formula(_student, df, centre, _whitening(shape), gradient=_student_gradient),
        centre.size,
        start=centre,
        truth=truth,
    )
    return target.add(Covariance(shape * df / (df - 2))) if df > 2 else target


@family
def normal(dim: int = 1, mean: float = 0, sd: float = 1) -> Target:
    """Independent coordinates, each N(mean, sd²).

    Args:
        dim: The number of coordinates.
        mean: The mean of each.
        sd: The standard deviation of each.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.normal(dim=2)
        >>> target.names
        ['x[0]', 'x[1]']
    """
    dim = _dimension(dim)
    mean = validate.number("mean", mean)
    sd = validate.positive("sd", sd)
    return multivariate_normal(np.full(dim, mean), sd**2 * np.eye(dim))


@family
def correlated_normal(dim: int = 2, rho: float = 0.9) -> Target:
    """Unit variances, and correlation rho^|i−j| between coordinates i and j.

    Args:
        dim: The number of coordinates.
        rho: The correlation of neighbouring coordinates.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.correlated_normal(rho=0.5)
        >>> target.covariance.tolist()
        [[1.0, 0.5], [0.5, 1.0]]
    """
    index = np.arange(_dimension(dim, least=2))
    rho = validate.between("rho", rho, -1, 1)
    return multivariate_normal(np.zeros(index.size), rho ** np.abs(index - index[:, None]))


@family
def ill_conditioned_normal(dim: int = 5, condition: float = 100) -> Target:
    """Independent coordinates whose variances rise geometrically from 1 to `condition`.

    Args:
        dim: The number of coordinates.
        condition: The ratio of the largest variance to the smallest.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.ill_conditioned_normal(condition=100)
        >>> round(float(target.truth.marginals[-1].sd), 3)
        10.0
    """
    variances = np.geomspace(1, validate.positive("condition", condition), _dimension(dim, least=2))
    return multivariate_normal(np.zeros(variances.size), np.diag(variances))
