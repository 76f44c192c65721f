"""The log densities of SciPy's common families, as plain functions that Numba can compile.

Built-in targets, independence proposals and users' compiled code all take them from this one table.
"""

import math
from collections.abc import Callable
from math import inf, lgamma, log, log1p, nan, pi
from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.stats.distributions import rv_frozen


@register_jitable
def _xlogy(x: float, y: float) -> float:
    return 0.0 if x == 0 else x * np.log(y)


@register_jitable
def _count(k: float, most: float = inf) -> bool:
    return 0 <= k <= most and k == np.floor(k) and k < inf


# For each family, the log density of the standardised value in two parts: the terms that hold the value, and
# those that hold only the shapes, which are NaN for invalid ones. The second is computed once for all the
# data.
FAMILIES: dict[str, tuple[Callable[..., float], Callable[..., float] | float]] = {
    "norm": (lambda z: -0.5 * z * z, -0.5 * log(2 * pi)),
    "halfnorm": (lambda z: -inf if z < 0 else -0.5 * z * z, 0.5 * log(2 / pi)),
    "cauchy": (lambda z: -log1p(z * z), -log(pi)),
    "halfcauchy": (lambda z: -inf if z < 0 else -log1p(z * z), log(2 / pi)),
    "laplace": (lambda z: -abs(z), -log(2)),
    "logistic": (lambda z: -abs(z) - 2 * log1p(math.exp(-abs(z))), 0.0),
    "gumbel_r": (lambda z: -z - math.exp(-z), 0.0),
    "uniform": (lambda z: -inf if z < 0 or z > 1 else nan if math.isnan(z) else 0.0, 0.0),
    "expon": (lambda z: -inf if z < 0 else -z, 0.0),
    "rayleigh": (lambda z: -inf if z <= 0 else log(z) - 0.5 * z * z, 0.0),
    "t": (
        lambda z, df: -(df + 1) / 2 * log1p(z * z / df),
        lambda df: lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * log(df * pi) if df > 0 else nan,
    ),
    "gamma": (lambda z, a: -inf if z < 0 else _xlogy(a - 1, z) - z, lambda a: -lgamma(a) if a > 0 else nan),
    "invgamma": (
        lambda z, a: -inf if z <= 0 else -(a + 1) * log(z) - 1 / z,
        lambda a: -lgamma(a) if a > 0 else nan,
    ),
    "chi2": (
        lambda z, df: -inf if z < 0 else _xlogy(df / 2 - 1, z) - z / 2,
        lambda df: -lgamma(df / 2) - df / 2 * log(2) if df > 0 else nan,
    ),
    "lognorm": (
        lambda z, s: -inf if z <= 0 else -log(z) - 0.5 * (log(z) / s) ** 2,
        lambda s: -log(s * math.sqrt(2 * pi)) if s > 0 else nan,
    ),
    "weibull_min": (
        lambda z, c: -inf if z < 0 else _xlogy(c - 1, z) - z ** float(c),
        lambda c: log(c) if c > 0 else nan,
    ),
    "pareto": (lambda z, b: -inf if z < 1 else -(b + 1) * log(z), lambda b: log(b) if b > 0 else nan),
    "beta": (
        lambda z, a, b: -inf if z < 0 or z > 1 else _xlogy(a - 1, z) + _xlogy(b - 1, 1 - z),
        lambda a, b: lgamma(a + b) - lgamma(a) - lgamma(b) if a > 0 and b > 0 else nan,
    ),
    "poisson": (
        lambda k, mu: _xlogy(k, mu) - lgamma(k + 1) if _count(k) else -inf,
        lambda mu: -mu if mu >= 0 else nan,
    ),
    "bernoulli": (
        lambda k, p: _xlogy(k, p) + _xlogy(1 - k, 1 - p) if _count(k, 1) else -inf,
        lambda p: 0 if 0 <= p <= 1 else nan,
    ),
    "geom": (
        lambda k, p: _xlogy(k - 1, 1 - p) if _count(k - 1) else -inf,
        lambda p: log(p) if 0 < p <= 1 else nan,
    ),
    "binom": (
        lambda k, n, p: (
            _xlogy(k, p) + _xlogy(n - k, 1 - p) - lgamma(k + 1) - lgamma(n - k + 1) if _count(k, n) else -inf
        ),
        lambda n, p: lgamma(n + 1) if _count(n) and 0 <= p <= 1 else nan,
    ),
    "nbinom": (
        lambda k, n, p: _xlogy(k, 1 - p) + lgamma(n + k) - lgamma(k + 1) if _count(k) else -inf,
        lambda n, p: n * log(p) - lgamma(n) if n > 0 and 0 < p <= 1 else nan,
    ),
}


def arguments(frozen: rv_frozen) -> tuple[Any, Any, list[Any]]:
    """A frozen SciPy distribution's location, scale and shapes, whether given by position or by name."""
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return given.get("loc", 0), given.get("scale", 1), [given[shape] for shape in shape_names]
