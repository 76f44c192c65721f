"""SciPy's common one-dimensional families in compiled form, for targets and independence proposals.

A member is five floats: family code, location, 1/scale and two shapes. Densities omit their constants.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable
from scipy.stats.distributions import rv_frozen

from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.user_code.scipy_densities import FAMILIES, arguments

NAMES = ("norm", "t", "laplace", "cauchy", "uniform", "expon", "gamma", "chi2", "invgamma", "lognorm")
NAMES += ("rayleigh", "beta", "poisson")  # type: ignore[assignment]
NORM, T, LAPLACE, CAUCHY, UNIFORM, EXPON, GAMMA, CHI2, INVGAMMA, LOGNORM, RAYLEIGH, BETA, POISSON = range(13)
MEMBER_SIZE = 5


def _log_density_of(name: str) -> Callable[..., float]:
    return jitable(FAMILIES[name][0])


_norm = _log_density_of("norm")
_t = _log_density_of("t")
_laplace = _log_density_of("laplace")
_cauchy = _log_density_of("cauchy")
_uniform = _log_density_of("uniform")
_expon = _log_density_of("expon")
_gamma = _log_density_of("gamma")
_chi2 = _log_density_of("chi2")
_invgamma = _log_density_of("invgamma")
_lognorm = _log_density_of("lognorm")
_rayleigh = _log_density_of("rayleigh")
_beta = _log_density_of("beta")
_poisson = _log_density_of("poisson")


def encode(frozen: rv_frozen) -> np.ndarray | None:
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
def _standard_log_pdf(z: float, code: int, a: float, b: float) -> float:
    if code == NORM:
        return _norm(z)
    if code == T:
        return _t(z, a)
    if code == LAPLACE:
        return _laplace(z)
    if code == CAUCHY:
        return _cauchy(z)
    if code == UNIFORM:
        return _uniform(z)
    if code == EXPON:
        return _expon(z)
    if code == GAMMA:
        return _gamma(z, a)
    if code == CHI2:
        return _chi2(z, a)
    if code == INVGAMMA:
        return _invgamma(z, a)
    if code == LOGNORM:
        return _lognorm(z, a)
    if code == RAYLEIGH:
        return _rayleigh(z)
    if code == POISSON:
        return _poisson(z, a)
    return _beta(z, a, b)


@jitable
def log_pdf(value: float, members: np.ndarray, at: int) -> float:
    """A pole at the edge of the support has no mass, and a chain could never leave it, so it counts
    as zero.
    """
    z = (value - members[at + 1]) * members[at + 2]
    log_p = _standard_log_pdf(z, int(members[at]), members[at + 3], members[at + 4])
    return -math.inf if log_p == math.inf else log_p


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
def _draw_poisson(rng: np.random.Generator, rate: float) -> float:
    """Numba's Poisson draw allocates, which a kernel's own code may not."""
    return float(rng.poisson(rate))


@jitable
def draw(rng: np.random.Generator, members: np.ndarray, at: int) -> float:
    code = int(members[at])
    a = members[at + 3]
    b = members[at + 4]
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
        z = _draw_poisson(rng, a)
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
