"""The textbook one-dimensional distributions."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import stats

from mhbench.basics.errors import InputError
from mhbench.basics.validate import number, positive
from mhbench.kernels.density import Formula
from mhbench.native.cache import jitable
from mhbench.targets.adapters.scipy_adapter import from_scipy, named_distribution
from mhbench.targets.base import Target, family


@family
def student_t(df: float = 4) -> Target:
    """Student's t distribution.

    Args:
        df: The degrees of freedom. The fewer, the heavier the tails.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.student_t(df=4)
        >>> round(float(target.truth.marginals[0].sd), 3)
        1.414
    """
    return from_scipy(stats.t(positive("df", df)))


@family
def laplace(loc: float = 0, scale: float = 1) -> Target:
    """The Laplace distribution, with density proportional to exp(−|x − loc|/scale).

    Args:
        loc: The mean.
        scale: The mean distance from it.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.laplace()
        >>> round(float(target.truth.marginals[0].sd), 3)
        1.414
    """
    return from_scipy(stats.laplace(number("loc", loc), positive("scale", scale)))


@family
def cauchy(loc: float = 0, scale: float = 1) -> Target:
    """The Cauchy distribution, whose tails are so heavy that it has no mean.

    Args:
        loc: The median.
        scale: Half of the interquartile range.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.cauchy(scale=2)
        >>> round(float(target.truth.marginals[0].ppf(0.75)), 3)
        2.0
    """
    return from_scipy(stats.cauchy(number("loc", loc), positive("scale", scale)))


@family
def gamma(shape: float = 3, rate: float = 1) -> Target:
    """The gamma distribution, with density proportional to x^(shape−1)·exp(−rate·x).

    Args:
        shape: The shape.
        rate: The rate, which is the reciprocal of the scale.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.gamma(3, 2)
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.5
    """
    return from_scipy(stats.gamma(positive("shape", shape), scale=1 / positive("rate", rate)))


@family
def exponential(rate: float = 1) -> Target:
    """The exponential distribution.

    Args:
        rate: The reciprocal of the mean.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.exponential(rate=4)
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.25
    """
    return from_scipy(stats.expon(scale=1 / positive("rate", rate)))


@family
def beta(a: float = 2.7, b: float = 6.3) -> Target:
    """The beta distribution on (0, 1), with density proportional to x^(a−1)·(1−x)^(b−1).

    Args:
        a: The first shape.
        b: The second shape.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.beta(1, 3)
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.25
    """
    return from_scipy(stats.beta(positive("a", a), positive("b", b)))


@family
def rayleigh(sigma: float = 4) -> Target:
    """The Rayleigh distribution, with density proportional to x·exp(−x²/(2·sigma²)) for x > 0.

    Args:
        sigma: The mode.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.rayleigh(1)
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.253
    """
    return from_scipy(stats.rayleigh(scale=positive("sigma", sigma)))


@family
def poisson(rate: float = 5) -> Target:
    """The Poisson distribution, a discrete target.

    Args:
        rate: The mean.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.poisson(4)
        >>> round(float(target.truth.marginals[0].sd), 3)
        2.0
    """
    return from_scipy(stats.poisson(positive("rate", rate)))


@family
def distribution(name: str = "logistic", parameters: Mapping[str, float] | None = None) -> Target:
    """Any one-dimensional `scipy.stats` distribution, by name.

    Args:
        name: Its name in `scipy.stats`.
        parameters: Its keywords, as a dict.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.distribution("chi2", {"df": 3})
        >>> round(float(target.truth.marginals[0].mean), 3)
        3.0
    """
    return from_scipy(named_distribution(name, parameters))


@jitable
def _truncated_normal(x: np.ndarray, data: np.ndarray) -> float:
    return -0.5 * ((x[0] - data[0]) / data[1]) ** 2 if data[2] <= x[0] <= data[3] else -math.inf


@jitable
def _truncated_normal_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    out[0] = (data[0] - x[0]) / data[1] ** 2
    return _truncated_normal(x, data)


@family
def truncated_normal(mean: float = 3, sd: float = 4, lower: float = 1, upper: float = 8) -> Target:
    """A normal distribution that is restricted to an interval.

    Args:
        mean: The mean before truncation.
        sd: The standard deviation before truncation.
        lower: The lower end.
        upper: The upper end.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.truncated_normal(0, 1, 0, np.inf)
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.798
    """
    mean = number("mean", mean)
    sd = positive("sd", sd)
    lower = number("lower", lower, infinite=True)
    upper = number("upper", upper, infinite=True)
    if not lower < upper:
        raise InputError(f"lower ({lower:g}) must be below upper ({upper:g}).")
    target = from_scipy(stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd))
    target.log_density = Formula(
        _truncated_normal, mean, sd, lower, upper, gradient=_truncated_normal_gradient
    )
    target.lower[:] = lower
    target.upper[:] = upper
    return target
