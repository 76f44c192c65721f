"""Small Bayesian posteriors whose truth is a closed form or a one-dimensional integral."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.kernels.density import Formula
from mhbench.kernels.metropolis import ScanState
from mhbench.model.marginals import ScipyMarginal
from mhbench.model.truth import Truth
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.targets.adapters.scipy_adapter import from_scipy
from mhbench.targets.base import Target, family
from mhbench.targets.builtin.data import observations, warn_of_unused
from mhbench.targets.capabilities import Covariance, FullConditionals


@jitable
def _investment(x: np.ndarray, wins: np.ndarray) -> float:
    beta = x[0]
    if not 0 < beta < 0.5:
        return -math.inf
    return (
        wins[1] * math.log1p(-beta) + wins[2] * math.log1p(-2 * beta) + (wins[3] + wins[4]) * math.log(beta)
    )


@jitable
def _investment_gradient(x: np.ndarray, wins: np.ndarray, out: np.ndarray) -> float:
    out[0] = (wins[3] + wins[4]) / x[0] - wins[1] / (1 - x[0]) - 2 * wins[2] / (1 - 2 * x[0])
    return _investment(x, wins)


@family
def investment(counts: ArrayLike = (82, 72, 45, 34, 17)) -> Target:
    """β, when five stocks win a day with probabilities (1, 1−β, 1−2β, 2β, β)/3, under a flat prior.

    Args:
        counts: The number of days that each of the five stocks won.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.investment()
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.209
    """
    wins = validate.array("counts", counts)
    if wins.size != 5 or (wins < 0).any():
        raise InputError(f"counts must be the five stocks' numbers of wins, none negative, not {counts!s}.")
    return Target(
        Formula(_investment, wins, gradient=_investment_gradient),
        names=["beta"],
        support=(0, 0.5),
        start=0.25,
    )


@jitable
def _conjugate_normal(x: np.ndarray, data: np.ndarray) -> float:
    return -0.5 * ((x[0] - data[0]) ** 2 / data[1] + (x[0] - data[2]) ** 2 / data[3])


@jitable
def _conjugate_normal_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    out[0] = (data[0] - x[0]) / data[1] + (data[2] - x[0]) / data[3]
    return _conjugate_normal(x, data)


@family
def conjugate_normal(
    data: object = (9.37, 10.18, 9.16, 11.60, 10.33),
    column: str | None = None,
    variance: float = 1,
    prior_mean: float = 5,
    prior_variance: float = 10,
    drop_missing: bool = False,
) -> Target:
    """The mean of normal data of known variance, under a normal prior.

    Args:
        data: The observations, as a list, a DataFrame or the path of a table.
        column: The column of that table.
        variance: The known variance of an observation.
        prior_mean: The mean of the prior.
        prior_variance: The variance of the prior.
        drop_missing: Whether to leave out rows with a missing value, which are otherwise refused.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.conjugate_normal([2.0], prior_mean=0, prior_variance=1)
        >>> round(float(target.truth.marginals[0].mean), 3)
        1.0
    """
    y, notes = observations(data, column, drop_missing)
    of_mean = validate.positive("variance", variance) / y.size
    prior_mean = validate.number("prior_mean", prior_mean)
    prior_variance = validate.positive("prior_variance", prior_variance)
    spread = 1 / (1 / of_mean + 1 / prior_variance)
    target = from_scipy(
        stats.norm(spread * (y.mean() / of_mean + prior_mean / prior_variance), math.sqrt(spread))
    )
    target.log_density = Formula(
        _conjugate_normal, y.mean(), of_mean, prior_mean, prior_variance, gradient=_conjugate_normal_gradient
    )
    target.names = ["theta"]
    target.notes = notes
    return target


@jitable
def _mixture_weight(x: np.ndarray, likelihoods: np.ndarray) -> float:
    p = x[0]
    if not 0 < p < 1:
        return -math.inf
    total = 0.0
    for at in range(0, likelihoods.size, 2):
        total += math.log(p * likelihoods[at] + (1 - p) * likelihoods[at + 1])
    return total


@jitable
def _mixture_weight_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    out[0] = 0.0
    for at in range(0, data.size, 2):
        out[0] += (data[at] - data[at + 1]) / (x[0] * data[at] + (1 - x[0]) * data[at + 1])
    return _mixture_weight(x, data)


@family
def mixture_weight(
    data: object = None,
    column: str | None = None,
    means: ArrayLike = (0, 5),
    sds: ArrayLike = (1, 1),
    n: int = 30,
    p: float = 0.2,
    data_seed: int = 5,
    drop_missing: bool = False,
) -> Target:
    """The weight p of the first of two known normals, under a flat prior. Without `data`, n are simulated.

    Args:
        data: The observations, as a list, a DataFrame or the path of a table.
        column: The column of that table.
        means: The means of the two normals.
        sds: Their standard deviations.
        n: The number of simulated observations.
        p: The weight from which they are simulated.
        data_seed: The seed of the simulated data.
        drop_missing: Whether to leave out rows with a missing value, which are otherwise refused.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.mixture_weight([0.1, 4.8, 5.3])
        >>> round(float(target.truth.marginals[0].mean), 3)
        0.4
    """
    means = validate.array("means", means)
    sds = validate.array("sds", sds)
    if means.size != 2 or sds.size != 2 or (sds <= 0).any():
        raise InputError("means and sds must hold two values each, and the sds must be above zero.")
    warn_of_unused(data, n=(n, 30), p=(p, 0.2), data_seed=(data_seed, 5))
    if data is None:
        # RandomState's streams are frozen, so the data never change with NumPy's version.
        rng = np.random.RandomState(validate.whole("data_seed", data_seed, 0))
        second = (rng.random_sample(validate.whole("n", n)) >= validate.between("p", p, 0, 1)).astype(int)
        data = rng.normal(means[second], sds[second])
    y, notes = observations(data, column, drop_missing)
    log_likelihoods = stats.norm.logpdf(y[:, None], means, sds)
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    target = Target(
        Formula(_mixture_weight, likelihoods, gradient=_mixture_weight_gradient),
        names=["p"],
        support=(0, 1),
        start=0.5,
    )
    target.notes = notes
    return target


@jitable
def _mean_variance(x: np.ndarray, data: np.ndarray) -> float:
    n = data[0]
    mean = data[1]
    shape = data[2]
    scale = data[3]
    if x[1] <= 0:
        return -math.inf
    return -(shape + 1) * math.log(x[1]) - (scale + n * (x[0] - mean) ** 2 / 2) / x[1]


@jitable
def _mean_variance_gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    n = data[0]
    mean = data[1]
    shape = data[2]
    scale = data[3]
    out[0] = n * (mean - x[0]) / x[1]
    out[1] = ((scale + n * (x[0] - mean) ** 2 / 2) / x[1] - shape - 1) / x[1]
    return _mean_variance(x, data)


@jitable
def _mean_variance_conditional(
    rng: np.random.Generator, x: np.ndarray, y: np.ndarray, state: ScanState, row: int
) -> float:
    data = state.data
    n = data[0]
    mean = data[1]
    shape = data[2]
    scale = data[3]
    y[0] = x[0]
    y[1] = x[1]
    if state.block[0] == 0:
        rate = scale + n * (x[0] - mean) ** 2 / 2
        y[1] = rate / rng.standard_gamma(shape)
        return (shape + 1) * math.log(y[1] / x[1]) + rate * (1 / y[1] - 1 / x[1])
    z = variates.normal(rng)
    y[0] = mean + z * math.sqrt(x[1] / n)
    return 0.5 * (z * z - n * (x[0] - mean) ** 2 / x[1])


@family
def normal_mean_variance(
    data: object = None,
    column: str | None = None,
    prior_shape: float = 2,
    prior_scale: float = 5,
    n: int = 100,
    mean: float = 5,
    sd: float = 2,
    data_seed: int = 1,
    drop_missing: bool = False,
) -> Target:
    """Normal data's mean (flat prior) and variance (inverse gamma). Without `data`, n are simulated.

    Args:
        data: The observations, as a list, a DataFrame or the path of a table.
        column: The column of that table.
        prior_shape: The shape of the variance's prior.
        prior_scale: The scale of that prior.
        n: The number of simulated observations.
        mean: The mean from which they are simulated.
        sd: Their standard deviation.
        data_seed: The seed of the simulated data.
        drop_missing: Whether to leave out rows with a missing value, which are otherwise refused.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.normal_mean_variance([1, 2, 6])
        >>> round(float(target.truth.marginals[0].mean), 3)
        3.0
    """
    warn_of_unused(data, n=(n, 100), mean=(mean, 5), sd=(sd, 2), data_seed=(data_seed, 1))
    if data is None:
        rng = np.random.RandomState(validate.whole("data_seed", data_seed, 0))
        data = rng.normal(validate.number("mean", mean), validate.positive("sd", sd), validate.whole("n", n))
    y, notes = observations(data, column, drop_missing)
    size = y.size
    centre = y.mean()
    shape = validate.positive("prior_shape", prior_shape) + (size - 1) / 2
    scale = validate.positive("prior_scale", prior_scale) + size * y.var() / 2

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        variance = scale / rng.standard_gamma(shape, count)
        return np.column_stack([rng.normal(centre, np.sqrt(variance / size)), variance])

    marginals = [
        ScipyMarginal(stats.t(2 * shape, centre, math.sqrt(scale / (shape * size)))),
        ScipyMarginal(stats.invgamma(shape, scale=scale)),
    ]
    log_density = Formula(_mean_variance, size, centre, shape + 0.5, scale, gradient=_mean_variance_gradient)
    target = Target(
        log_density,
        2,
        names=["mu", "sigma2"],
        support=([-math.inf, 0], math.inf),
        start=[centre, scale / shape],
        truth=Truth(marginals, draw),
    )
    target.notes = notes
    target.add(FullConditionals(_mean_variance_conditional, log_density.data, blocks=2))
    return target.add(Covariance(np.diag([each.sd**2 for each in marginals]))) if shape > 2 else target
