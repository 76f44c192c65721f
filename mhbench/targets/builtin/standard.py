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
    return from_scipy(stats.t(positive("df", df)))


@family
def laplace(loc: float = 0, scale: float = 1) -> Target:
    return from_scipy(stats.laplace(number("loc", loc), positive("scale", scale)))


@family
def cauchy(loc: float = 0, scale: float = 1) -> Target:
    return from_scipy(stats.cauchy(number("loc", loc), positive("scale", scale)))


@family
def gamma(shape: float = 3, rate: float = 1) -> Target:
    return from_scipy(stats.gamma(positive("shape", shape), scale=1 / positive("rate", rate)))


@family
def exponential(rate: float = 1) -> Target:
    return from_scipy(stats.expon(scale=1 / positive("rate", rate)))


@family
def beta(a: float = 2.7, b: float = 6.3) -> Target:
    return from_scipy(stats.beta(positive("a", a), positive("b", b)))


@family
def rayleigh(sigma: float = 4) -> Target:
    return from_scipy(stats.rayleigh(scale=positive("sigma", sigma)))


@family
def poisson(rate: float = 5) -> Target:
    return from_scipy(stats.poisson(positive("rate", rate)))


@family
def distribution(name: str = "logistic", parameters: Mapping[str, float] | None = None) -> Target:
    """Any one-dimensional `scipy.stats` distribution, by name."""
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
