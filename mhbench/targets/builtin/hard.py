"""Targets that defeat a plain random walk, with exact truth."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula
from mhbench.model.marginals import NormalMixtureMarginal, ScipyMarginal
from mhbench.model.truth import Truth
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.capabilities import Covariance


@jitable
def _banana(x: np.ndarray, data: np.ndarray) -> float:
    sd = data[0]
    curvature = data[1]
    return -0.5 * ((x[0] / sd) ** 2 + (x[1] - curvature * (x[0] ** 2 - sd**2)) ** 2)


@jitable
def _banana_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    sd = data[0]
    curvature = data[1]
    out[1] = curvature * (x[0] ** 2 - sd**2) - x[1]
    out[0] = -x[0] * (1 / sd**2 + 2 * curvature * out[1])
    return _banana(x, data)


@family
def banana(sd: float = 2, curvature: float = 0.5) -> Target:
    """x₀ ~ N(0, sd²) and x₁ ~ N(curvature·(x₀² − sd²), 1) (Haario, Saksman and Tamminen 1999).

    Args:
        sd: The standard deviation of x₀.
        curvature: How sharply the ridge bends.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.banana(sd=3)
        >>> round(float(target.truth.marginals[0].sd), 3)
        3.0
    """
    sd = validate.positive("sd", sd)
    curvature = validate.number("curvature", curvature)
    bend = curvature * sd**2
    if abs(bend) > 100:
        raise InputError(f"curvature × sd² is {bend:g}; the truth is computed only up to 100.")

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        z = rng.standard_normal((2, n))
        return np.column_stack([sd * z[0], z[1] + bend * (z[0] ** 2 - 1)])

    # The midpoint rule over |x₀| converges geometrically once a step moves the mean by less than its sd.
    step = 1 / (4 + 12 * abs(bend))
    z = np.arange(step / 2, 8.5, step)
    marginals = [
        ScipyMarginal(stats.norm(0, sd)),
        NormalMixtureMarginal(np.exp(-z * z / 2), bend * (z * z - 1), 1),
    ]
    target = Target(
        Formula(_banana, sd, curvature, gradient=_banana_gradient), 2, start=0, truth=Truth(marginals, draw)
    )
    return target.add(Covariance(np.diag([sd**2, 1 + 2 * bend**2])))


@jitable
def _rosenbrock(x: np.ndarray, data: np.ndarray) -> float:
    squares = 0.0
    for j in range(0, x.size, 2):
        squares += (x[j] - 1) ** 2 + (x[j + 1] - x[j] ** 2) ** 2 * data[0]
    return -squares / 2


@jitable
def _rosenbrock_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    for j in range(0, x.size, 2):
        out[j + 1] = (x[j] ** 2 - x[j + 1]) * data[0]
        out[j] = 1 - x[j] - 2 * x[j] * out[j + 1]
    return _rosenbrock(x, data)


@family
def rosenbrock(dim: int = 36, variance: float = 0.1) -> Target:
    """Independent pairs, with x ~ N(1, 1) and y ~ N(x², variance), in the order x, y, x, y, ...

    Args:
        dim: The number of coordinates, which is even.
        variance: The variance of y about its ridge.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.rosenbrock(dim=4)
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.0
    """
    dim = validate.whole("dim", dim, 2)
    variance = validate.between("variance", variance, 1e-4, math.inf)
    if dim % 2:
        raise InputError(f"dim must be even, since the coordinates come in pairs; not {dim}.")
    sd = math.sqrt(variance)

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        states = rng.standard_normal((n, dim))
        states[:, ::2] += 1
        states[:, 1::2] = states[:, ::2] ** 2 + sd * states[:, 1::2]
        return states

    # The midpoint rule over |x|, as for the banana.
    step = min(sd / 12, 0.1)
    sizes = np.arange(step / 2, 9.5, step)
    weights = stats.norm.pdf(sizes, 1) + stats.norm.pdf(-sizes, 1)
    pair = [ScipyMarginal(stats.norm(1)), NormalMixtureMarginal(weights, sizes**2, sd)]
    log_density = Formula(_rosenbrock, 1 / variance, gradient=_rosenbrock_gradient)
    target = Target(log_density, dim, start=1, truth=Truth(pair * (dim // 2), draw))
    return target.add(Covariance(np.kron(np.eye(dim // 2), [[1, 2], [2, 6 + variance]])))


@jitable
def _funnel(x: np.ndarray, data: np.ndarray) -> float:
    squares = 0.0
    for j in range(1, x.size):
        squares += x[j] ** 2
    return -0.5 * ((x[0] / data[0]) ** 2 + (x.size - 1) * x[0] + squares * math.exp(-x[0]))


@jitable
def _funnel_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    precision = math.exp(-x[0])
    out[0] = -x[0] / data[0] ** 2
    for j in range(1, x.size):
        out[j] = -precision * x[j]
        out[0] += (precision * x[j] ** 2 - 1) / 2
    return _funnel(x, data)


@family
def funnel(dim: int = 2, sd: float = 3) -> Target:
    """x₀ ~ N(0, sd²), and every other coordinate N(0, variance exp(x₀)) (Neal 2003).

    Args:
        dim: The number of coordinates.
        sd: The standard deviation of x₀. The larger, the narrower the neck.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.funnel(dim=10)
        >>> target.dim
        10
    """
    dim = validate.whole("dim", dim, 2)
    sd = validate.between("sd", sd, 0, 10)

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        z = rng.standard_normal((n, dim))
        return np.column_stack([sd * z[:, 0], z[:, 1:] * np.exp(sd * z[:, :1] / 2)])

    z = np.arange(-8.5, 8.5 + sd, 1 / (2 + sd))
    spread = NormalMixtureMarginal(np.exp(-z * z / 2), 0, np.exp(sd * z / 2))
    truth = Truth([ScipyMarginal(stats.norm(0, sd)), *[spread] * (dim - 1)], draw)
    target = Target(Formula(_funnel, sd, gradient=_funnel_gradient), dim, start=0, truth=truth)
    return target.add(Covariance(np.diag([sd**2] + [math.exp(sd**2 / 2)] * (dim - 1))))


@jitable
def _mixture(x: np.ndarray, data: np.ndarray) -> float:
    total = -math.inf
    for at in range(0, data.size, 3):
        total = np.logaddexp(total, data[at] - 0.5 * ((x[0] - data[at + 1]) / data[at + 2]) ** 2)
    return total


@jitable
def _mixture_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    total = _mixture(x, data)
    out[0] = 0.0
    for at in range(0, data.size, 3):
        z = (x[0] - data[at + 1]) / data[at + 2]
        out[0] -= math.exp(data[at] - z * z / 2 - total) * z / data[at + 2]
    return total


@family
def separated_mixture(
    means: ArrayLike = (-4, 4), sds: ArrayLike = (1, 1), weights: ArrayLike = (0.35, 0.65)
) -> Target:
    """A one-dimensional mixture of normals.

    Args:
        means: The components' means.
        sds: Their standard deviations.
        weights: Their probabilities.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.separated_mixture()
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.2
    """
    means = validate.array("means", means)
    sds = validate.array("sds", sds)
    weights = validate.array("weights", weights)
    if not means.size == sds.size == weights.size or (sds <= 0).any() or (weights <= 0).any():
        raise InputError(
            "means, sds and weights need one value for each component; sds and weights above zero."
        )

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        component = rng.choice(means.size, n, p=weights / weights.sum())
        return rng.normal(means[component], sds[component])

    marginal = NormalMixtureMarginal(weights, means, sds)
    log_density = Formula(
        _mixture, np.column_stack([np.log(weights / sds), means, sds]), gradient=_mixture_gradient
    )
    target = Target(log_density, start=means[0], truth=Truth([marginal], draw))
    return target.add(Covariance(np.array([[marginal.sd**2]])))
