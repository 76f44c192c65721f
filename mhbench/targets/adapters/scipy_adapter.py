"""SciPy distributions as targets."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from mhbench.basics.errors import InputError, unknown
from mhbench.kernels.density import Formula, Vectorised
from mhbench.model.draws import Projection
from mhbench.model.marginals import FiniteMarginal, Marginal, ScipyMarginal
from mhbench.model.truth import Truth
from mhbench.native import families
from mhbench.native.cache import jitable
from mhbench.targets import gaussian
from mhbench.targets.base import Target
from mhbench.targets.capabilities import Covariance, FiniteStates, Gaussian

_FAMILY_TYPES = (stats.rv_continuous, stats.rv_discrete)


@jitable
def _family_log_density(x: np.ndarray, member: np.ndarray) -> float:
    return families.log_pdf(x[0], member, 0)


@jitable
def _student_t_log_density(x: np.ndarray, data: np.ndarray) -> float:
    """The headline target, spared the choice among families."""
    z = (x[0] - data[0]) * data[1]
    # Doubled, since the C library's logarithm branches for arguments near 1, and is then mispredicted.
    return data[2] * (math.log(2 + 2 * z * z) - math.log(2))


@jitable
def _family_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    out[0] = data[2] * families.standard_slope((x[0] - data[1]) * data[2], int(data[0]), data[3], data[4])
    return _family_log_density(x, data)


@jitable
def _student_t_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    z = (x[0] - data[0]) * data[1]
    out[0] = 2 * data[2] * data[1] * z / (1 + z * z)
    return _student_t_log_density(x, data)


def named_distribution(name: str, parameters: Mapping[str, float] | None) -> rv_frozen:
    """Freeze a one-dimensional `scipy.stats` distribution given by name."""
    family = getattr(stats, str(name), None)
    if not isinstance(family, _FAMILY_TYPES):
        raise unknown(
            "SciPy distribution", name, (k for k, v in vars(stats).items() if isinstance(v, _FAMILY_TYPES))
        )
    try:
        frozen = family(**dict(parameters or {}))
        valid = np.shape(frozen.support()) == (2,) and not np.isnan(frozen.support()).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        takes = ", ".join(filter(None, [family.shapes, "loc", "scale" if hasattr(family, "pdf") else ""]))
        raise InputError(f"{parameters or {}} are not valid parameters for '{name}', which takes {takes}.")
    return frozen


def log_pdf_of(frozen: rv_frozen) -> Callable[[np.ndarray], np.ndarray]:
    return frozen.logpmf if hasattr(frozen, "logpmf") else frozen.logpdf


class _RandomVariable:
    """One of SciPy's newer random variables (`stats.Normal`, `stats.Mixture`) under the older names."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.support = variable.support
        self.mean = variable.mean
        self.var = variable.variance
        self.cdf = variable.cdf
        self.sf = variable.ccdf
        self.ppf = variable.icdf
        self.isf = variable.iccdf
        self.pdf = variable.pdf
        self.logpdf = variable.logpdf
        if hasattr(variable, "pmf") and variable.pmf(variable.median()) > 0:
            self.pmf = variable.pmf
            self.logpmf = variable.logpmf

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self._variable.sample(size, rng=random_state)


def _draw(frozen: rv_frozen, rng: np.random.Generator, n: int) -> np.ndarray:
    return frozen.rvs(size=n, random_state=rng)


def _first_column(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    return function(points[:, 0])


def from_scipy(distribution: Any) -> Target:
    """A target from a frozen SciPy distribution.

    Args:
        distribution: Any one-dimensional distribution, continuous or discrete, or a multivariate normal or t.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> from scipy import stats
        >>> float(mhbench.from_scipy(stats.gamma(3)).truth.marginals[0].mean)
        3.0
    """
    kind = type(distribution).__name__
    if kind in ("multivariate_normal_frozen", "multivariate_t_frozen"):
        if kind == "multivariate_normal_frozen":
            return gaussian.multivariate_normal(distribution.mean, distribution.cov)
        return gaussian.multivariate_t(distribution.loc, distribution.shape, distribution.df)
    if isinstance(distribution, _FAMILY_TYPES):
        if distribution.shapes:
            raise InputError(
                f"from_scipy needs the distribution's parameters: {distribution.name}({distribution.shapes})."
            )
        distribution = distribution()
    elif hasattr(distribution, "icdf"):
        distribution = _RandomVariable(distribution)
    if not hasattr(distribution, "ppf"):
        raise InputError(
            f"from_scipy takes a one-dimensional distribution or the multivariate normal or t, not {kind}. "
            "For others use Target(log_density=..., reference=...)."
        )
    support = distribution.support()
    if np.shape(support) != (2,) or np.isnan(support).any():
        raise InputError("from_scipy needs valid parameters, one number each, for the distribution.")

    table = getattr(getattr(distribution, "dist", None), "xk", None)
    marginal: Marginal = ScipyMarginal(distribution)
    if table is not None:
        table = table + support[0] - table.min()
        marginal = FiniteMarginal(table, distribution.dist.pk)
    member = families.encode(distribution)
    log_density: Formula | Vectorised
    if member is None:
        log_density = Vectorised(functools.partial(_first_column, log_pdf_of(distribution)))
    elif member[0] == families.T:
        df = member[3]
        log_density = Formula(
            _student_t_log_density,
            member[1],
            member[2] / math.sqrt(df),
            -(df + 1) / 2,
            gradient=_student_t_gradient,
        )
    else:
        log_density = Formula(
            _family_log_density, member, gradient=None if marginal.discrete else _family_gradient
        )
    truth = Truth([marginal], functools.partial(_draw, distribution))
    median = marginal.ppf(0.5)
    target = Target(
        log_density, support=support, discrete=marginal.discrete, start=float(median), truth=truth
    )
    if table is None and hasattr(distribution, "dist"):
        given = [
            *map(str, distribution.args),
            *(f"{name}={value}" for name, value in distribution.kwds.items()),
        ]
        target.description = f"SciPy's {distribution.dist.name}({', '.join(given)})"
    if table is not None:
        target.add(FiniteStates(np.asarray(table, float)))
    variance = np.array([[marginal.sd**2]])
    if member is not None and member[0] == families.NORM:
        return target.add(Gaussian(variance, np.array([marginal.mean])))
    return target.add(Covariance(variance)) if math.isfinite(marginal.sd) else target


def support_gap(frozen: rv_frozen, target: Target) -> str | None:
    """Where a named distribution fails to cover a target."""
    low, high = frozen.support()
    if low <= target.lower.min() and high >= target.upper.max():
        return None
    truth = target.truth
    mass = ""
    if truth is not None and not target.find(Projection):
        missed = max(float(marginal.below(low) + marginal.sf(high)) for marginal in truth.marginals)
        if missed < 1e-12 and target.is_users:
            return None  # the user's density is zero out there, though no support was declared
        mass = f", missing {missed:.2g} of its mass"
    return f"it proposes only within [{low:g}, {high:g}] and cannot reach the target's whole support{mass}"


def mismatch(frozen: rv_frozen, target: Target) -> str | None:
    """Why a named distribution is of the wrong kind for a target, if it is."""
    if target.whole.any() != target.all_whole:
        return "it has one distribution for all coordinates, and the target has both whole and real ones"
    if hasattr(frozen, "pmf") == target.all_whole:
        return None
    kinds = ("continuous", "discrete") if target.all_whole else ("discrete", "continuous")
    return "its distribution is {}, and the target is {}".format(*kinds)
