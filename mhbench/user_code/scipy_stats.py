"""`logpdf`, `logpmf`, `pdf` and `pmf` of SciPy's common distributions, for use inside users' compiled code.

No kept library does this: numba-scipy supports only SciPy up to 1.11 and has no distributions, and
numba-stats takes only scalar parameters, under other signatures, and lacks the beta, the Cauchy and the
Bernoulli.
"""

import functools
import inspect
import math
from collections import namedtuple
from collections.abc import Callable
from math import inf, lgamma, log, log1p, nan, pi
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload_method, register_jitable
from scipy import stats

from mhbench.user_code.scipy_special import compiled_special, numeric


@register_jitable
def _xlogy(x: float, y: float) -> float:
    return 0.0 if x == 0 else x * np.log(y)


@register_jitable
def _count(k: float, most: float = inf) -> bool:
    return 0 <= k <= most and k == np.floor(k) and k < inf


# For each family, the log density of the standardised value in two parts: the terms that hold the value, and
# those that hold only the shapes, which are NaN for invalid ones. The second is computed once for all the
# data.
_FAMILIES: dict[str, tuple[Callable[..., float], Callable[..., float] | float]] = {
    "norm": (lambda z: -0.5 * z * z, -0.5 * log(2 * pi)),
    "halfnorm": (lambda z: -inf if z < 0 else -0.5 * z * z, 0.5 * log(2 / pi)),
    "cauchy": (lambda z: -log1p(z * z), -log(pi)),
    "halfcauchy": (lambda z: -inf if z < 0 else -log1p(z * z), log(2 / pi)),
    "laplace": (lambda z: -abs(z), -log(2)),
    "logistic": (lambda z: -abs(z) - 2 * log1p(math.exp(-abs(z))), 0.0),
    "gumbel_r": (lambda z: -z - math.exp(-z), 0.0),
    "uniform": (lambda z: -inf if z < 0 or z > 1 else 0 * z, 0.0),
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
NAMES = (*_FAMILIES, "multivariate_normal")
_METHODS = ("logpdf", "logpmf", "pdf", "pmf", "cdf", "logcdf")
_KEYWORDS = ("loc", "scale", "df", "a", "b", "c", "s", "mu", "n", "p", "mean", "cov")
_ARGUMENTS = ("first", "second", "third", "fourth", *_KEYWORDS)
_family_of: dict[object, str] = {}  # by a compiled family, or by the class of its frozen form

_standardise = numba.vectorize(lambda x, loc, scale: (x - loc) / scale if scale > 0 else nan)
_log_scale = numba.vectorize(lambda scale: log(scale) if scale > 0 else nan)


@numba.njit
def _multivariate_normal(x: np.ndarray, mean: Any, cov: Any) -> float:
    factor = np.linalg.cholesky(np.asarray(cov) * 1.0)
    z = np.linalg.solve(factor, x - mean)
    return -0.5 * (z @ z + x.size * log(2 * pi)) - np.log(np.diag(factor)).sum()


def define(source: str, **names: Any) -> Any:
    """The function `defined` in a piece of our own source.

    Numba has no **kwargs, so signatures are written out.
    """
    exec(source, space := dict(names))
    return space["defined"]


def _parameters(name: str) -> dict[str, float | None]:
    """In SciPy's order, with their defaults."""
    if name == "multivariate_normal":
        return {"mean": 0.0, "cov": 1.0}
    shapes = dict.fromkeys(list(inspect.signature(_FAMILIES[name][0]).parameters)[1:])
    return shapes | {"loc": 0.0} | ({} if hasattr(getattr(stats, name), "pmf") else {"scale": 1.0})


def signature(parameters: dict[str, Any]) -> str:
    return ", ".join(name if default is None else f"{name}={default}" for name, default in parameters.items())


@functools.cache
def _method(name: str, method: str) -> Any:
    """A compiled function of the value and all of the family's parameters, or None if there is none."""
    parameters = list(_parameters(name))
    shapes = "".join(f", {each}" for each in parameters if each not in ("loc", "scale"))
    names: dict[str, Any] = {"np": np, "standardise": _standardise, "log_scale": _log_scale}
    if not hasattr(getattr(stats, name), method):
        return None
    if "cdf" in method:
        if name != "norm":
            return None
        names["cdf"], formula = (
            compiled_special("ndtr" if method == "cdf" else "log_ndtr"),
            "cdf(standardise(x, loc, scale))",
        )
    elif name == "multivariate_normal":
        names["density"], formula = _multivariate_normal, "density(x, mean, cov)"
    else:
        of_value, of_shapes = _FAMILIES[name]
        names["of_value"] = numba.vectorize(of_value)
        names["of_shapes"] = numba.vectorize(of_shapes) if shapes else of_shapes
        scale, constant = (
            "scale" if "scale" in parameters else "1.0",
            f"of_shapes({shapes[2:]})" if shapes else "of_shapes",
        )
        formula = f"of_value(standardise(x, loc, {scale}){shapes}) + ({constant} - log_scale({scale}))"
    formula = f"np.exp({formula})" if method in ("pdf", "pmf") else formula
    return numba.njit(
        define(f"def defined(x, {', '.join(parameters)}): return {formula}", **names), error_model="numpy"
    )


@functools.cache
def frozen_class(name: str) -> Any:
    cls = namedtuple(f"frozen_{name}", list(_parameters(name)))  # type: ignore[misc]
    _family_of[cls] = name
    return cls


@functools.cache
def family(name: str) -> Any:
    """Stands for `scipy.stats.<name>`: calling it freezes it, and either form has the methods above."""
    values = ", ".join(f"numeric({each})" for each in _parameters(name))
    source = f"def defined({signature(_parameters(name))}): return frozen({values})"
    compiled = numba.njit(define(source, frozen=frozen_class(name), numeric=numeric))
    _family_of[compiled] = name
    for method in _METHODS:
        overload_method(numba.typeof(compiled), method)(_overload(method))
    return compiled


def _overload(method: str) -> Callable[..., Any]:
    arguments = f"self, x, {signature(dict.fromkeys(_ARGUMENTS, 'None'))}"

    def implement(self: Any, **kinds: Any) -> Any:
        name = _family_of.get(self.dispatcher if isinstance(self, types.Dispatcher) else self.instance_class)
        if name is None or (function := _method(name, method)) is None:
            return None
        given = [
            each for each in _ARGUMENTS if not isinstance(kinds[each], types.NoneType | types.Omitted | None)
        ]
        passed = ", ".join(f"{each}={each}" if each in _KEYWORDS else each for each in given)
        frozen = f"family({passed})" if isinstance(self, types.Dispatcher) else "self"
        values = ", ".join(f"frozen.{each}" for each in _parameters(name))
        source = f"def defined({arguments}): frozen = {frozen}; return function(numeric(x), {values})"
        return define(source, function=function, family=family(name), numeric=numeric)

    return define(f"def defined({arguments}): return implement(**locals())", implement=implement)


for _name in _METHODS:
    overload_method(types.BaseNamedTuple, _name)(_overload(_name))
