"""`logpdf`, `logpmf`, `pdf` and `pmf` of SciPy's common distributions, for use inside users' compiled code.

No kept library does this: numba-scipy supports only SciPy up to 1.11 and has no distributions, and
numba-stats takes only scalar parameters, under other signatures, and lacks the beta, the Cauchy and the
Bernoulli.
"""

import functools
import inspect
from collections import namedtuple
from collections.abc import Callable, Mapping
from math import log, nan, pi
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.extending import overload_method
from scipy import stats

from mhbench.user_code.scipy_densities import FAMILIES
from mhbench.user_code.scipy_special import compiled_special, numeric

NAMES = (*FAMILIES, "multivariate_normal")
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


def define(source: str, **names: object) -> Any:
    """The function `defined` in a piece of our own source.

    Numba has no **kwargs, so signatures are written out.
    """
    exec(source, space := dict(names))
    return space["defined"]


def _parameters(name: str) -> dict[str, float | None]:
    """In SciPy's order, with their defaults."""
    if name == "multivariate_normal":
        return {"mean": 0.0, "cov": 1.0}
    shapes = dict.fromkeys(list(inspect.signature(FAMILIES[name][0]).parameters)[1:])
    return shapes | {"loc": 0.0} | ({} if hasattr(getattr(stats, name), "pmf") else {"scale": 1.0})


def signature(parameters: Mapping[str, object]) -> str:
    return ", ".join(name if default is None else f"{name}={default}" for name, default in parameters.items())


@functools.cache
def _method(name: str, method: str) -> Dispatcher | None:
    """A compiled function of the value and all of the family's parameters, or None if there is none."""
    parameters = list(_parameters(name))
    shapes = "".join(f", {each}" for each in parameters if each not in ("loc", "scale"))
    names: dict[str, object] = {"np": np, "standardise": _standardise, "log_scale": _log_scale}
    if not hasattr(getattr(stats, name), method):
        return None
    if "cdf" in method:
        if name != "norm":
            return None
        names["cdf"] = compiled_special("ndtr" if method == "cdf" else "log_ndtr")
        formula = "cdf(standardise(x, loc, scale))"
    elif name == "multivariate_normal":
        names["density"] = _multivariate_normal
        formula = "density(x, mean, cov)"
    else:
        of_value, of_shapes = FAMILIES[name]
        names["of_value"] = numba.vectorize(of_value)
        names["of_shapes"] = numba.vectorize(of_shapes) if shapes else of_shapes
        scale = "scale" if "scale" in parameters else "1.0"
        constant = f"of_shapes({shapes[2:]})" if shapes else "of_shapes"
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
def family(name: str) -> Dispatcher:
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
