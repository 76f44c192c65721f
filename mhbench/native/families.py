"""SciPy's common one-dimensional families in compiled form, for targets and independence proposals.

A member is five floats: family code, location, 1/scale and two shapes. Densities omit their constants.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from mhbench.native import variates
from mhbench.native.cache import jitable

NAMES = ("norm", "t", "laplace", "cauchy", "uniform", "expon", "gamma", "chi2", "invgamma", "lognorm")
NAMES += ("rayleigh", "beta", "poisson")  # type: ignore[assignment]
NORM, T, LAPLACE, CAUCHY, UNIFORM, EXPON, GAMMA, CHI2, INVGAMMA, LOGNORM, RAYLEIGH, BETA, POISSON = range(13)
MEMBER_SIZE = 5


def arguments(frozen: Any) -> tuple[Any, Any, list[Any]]:
    """A frozen SciPy distribution's location, scale and shapes, whether given by position or by name."""
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return given.get("loc", 0), given.get("scale", 1), [given[shape] for shape in shape_names]


def encode(frozen: Any) -> np.ndarray | None:
    """The compiled form of a frozen SciPy distribution, or None if its family has none."""
    from scipy import stats

    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", None)
    if family is None or name not in NAMES or type(family) is not type(getattr(stats, name)):
        return None
    loc, scale, shapes = arguments(frozen)
    member = np.array([NAMES.index(name), loc, 1 / scale, *[*shapes, 0.0, 0.0][:2]], float)
    return member if np.isfinite(member).all() else None


@jitable
def log_pdf(value: float, members: np.ndarray, at: int) -> float:
    code, a, b = int(members[at]), members[at + 3], members[at + 4]
    z = (value - members[at + 1]) * members[at + 2]
    if code == NORM:
        return -0.5 * z * z
    if code == T:
        return -0.5 * (a + 1) * math.log(1 + z * z / a)
    if code == LAPLACE:
        return -abs(z)
    if code == CAUCHY:
        return -math.log(1 + z * z)
    if z < 0:
        return -math.inf
    if code == UNIFORM:
        return 0.0 if z <= 1 else -math.inf
    if code == EXPON:
        return -z
    if code == POISSON:
        return z * math.log(a) - math.lgamma(z + 1) if z == math.floor(z) else -math.inf
    if z == 0:
        return 0.0 if a == 1 and code in (GAMMA, BETA) else -math.inf
    if code == GAMMA:
        return (a - 1) * math.log(z) - z
    if code == CHI2:
        return (a / 2 - 1) * math.log(z) - z / 2
    if code == INVGAMMA:
        return -(a + 1) * math.log(z) - 1 / z
    if code == LOGNORM:
        return -math.log(z) - 0.5 * (math.log(z) / a) ** 2
    if code == RAYLEIGH:
        return math.log(z) - 0.5 * z * z
    return (a - 1) * math.log(z) + (b - 1) * math.log1p(-z) if z < 1 else -math.inf


@jitable
def standard_slope(z: float, code: int, a: float, b: float) -> float:
    """The derivative of a continuous member's log density, at location 0 and scale 1."""
    if code == NORM:
        return -z
    if code == T:
        return -(a + 1) * z / (a + z * z)
    if code == LAPLACE:
        return -math.copysign(1.0, z)
    if code == CAUCHY:
        return -2 * z / (1 + z * z)
    if code == UNIFORM:
        return 0.0
    if code == EXPON:
        return -1.0
    if code == GAMMA:
        return (a - 1) / z - 1
    if code == CHI2:
        return (a / 2 - 1) / z - 0.5
    if code == INVGAMMA:
        return (1 / z - a - 1) / z
    if code == LOGNORM:
        return -(1 + math.log(z) / (a * a)) / z
    if code == RAYLEIGH:
        return 1 / z - z
    return (a - 1) / z - (b - 1) / (1 - z)


@register_jitable(_nrt=True)
def _poisson(rng: np.random.Generator, rate: float) -> float:
    """Numba's Poisson draw allocates, which a kernel's own code may not."""
    return float(rng.poisson(rate))


@jitable
def draw(rng: np.random.Generator, members: np.ndarray, at: int) -> float:
    code, a, b = int(members[at]), members[at + 3], members[at + 4]
    if code == NORM:
        z = variates.normal(rng)
    elif code == T:
        z = rng.standard_t(a)
    elif code == LAPLACE:
        z = variates.exponential(rng) - variates.exponential(rng)
    elif code == CAUCHY:
        z = variates.normal(rng) / variates.normal(rng)
    elif code == UNIFORM:
        z = variates.uniform(rng)
    elif code == EXPON:
        z = variates.exponential(rng)
    elif code == POISSON:
        z = _poisson(rng, a)
    elif code == GAMMA:
        z = rng.standard_gamma(a)
    elif code == CHI2:
        z = 2 * rng.standard_gamma(a / 2)
    elif code == INVGAMMA:
        z = 1 / rng.standard_gamma(a)
    elif code == LOGNORM:
        z = math.exp(a * variates.normal(rng))
    elif code == RAYLEIGH:
        z = math.sqrt(2 * variates.exponential(rng))
    else:
        z = rng.beta(a, b)
    return members[at + 1] + z / members[at + 2]
