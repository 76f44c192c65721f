"""The eight schools (Rubin 1981): a hierarchical model whose centred form defeats most samplers."""

import functools
import math
from collections import Counter

import numpy as np

from mhbench.basics import calls, validate
from mhbench.kernels.density import Density, Formula, Vectorised
from mhbench.model.draws import Projection
from mhbench.model.marginals import Marginal, NormalMixtureMarginal
from mhbench.model.truth import Truth
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.truth.numerical import numerical_truth

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
VARIANCES = np.array([15.0, 10, 16, 11, 9, 11, 10, 18]) ** 2
_PRECISIONS = 1 / VARIANCES
_PRIOR = 25.0  # the square of the scale in the priors of mu and tau


@jitable
def _log_posterior(x: np.ndarray, data: np.ndarray) -> float:
    """`data` holds whether the model is centred."""
    mu = x[0]
    tau = x[1]
    squares = x[0] ** 2 / _PRIOR
    centred = data[0]
    if tau <= 0:
        return -math.inf
    for j in range(8):
        z, theta = ((x[2 + j] - mu) / tau, x[2 + j]) if centred else (x[2 + j], mu + tau * x[2 + j])
        squares += z * z + (theta - EFFECTS[j]) ** 2 * _PRECISIONS[j]
    return -squares / 2 - math.log(1 + tau * tau / _PRIOR) - (8 * math.log(tau) if centred else 0.0)


@jitable
def _gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    mu = x[0]
    tau = x[1]
    by_mu = -mu / _PRIOR
    by_tau = -2 * tau / (_PRIOR + tau * tau)
    squares = mu * mu / _PRIOR
    if data[0]:
        for j in range(8):
            z = (x[2 + j] - mu) / tau
            pull = (EFFECTS[j] - x[2 + j]) * _PRECISIONS[j]
            by_mu = by_mu + z / tau
            by_tau = by_tau + (z * z - 1) / tau
            out[2 + j] = pull - z / tau
    else:
        for j in range(8):
            z = x[2 + j]
            miss = EFFECTS[j] - mu - tau * x[2 + j]
            pull = miss * _PRECISIONS[j]
            by_mu = by_mu + pull
            by_tau = by_tau + pull * z
            out[2 + j] = pull * tau - z
            squares += z * z + miss * pull
    out[0] = by_mu
    out[1] = by_tau
    if data[0] or tau <= 0:
        return _log_posterior(x, data)
    return -squares / 2 - math.log(1 + tau * tau / _PRIOR)


def _mu_given(tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of mu, for a column of values of tau."""
    weights = 1 / (VARIANCES + tau**2)
    variance = 1 / (1 / _PRIOR + weights.sum(axis=1, keepdims=True))
    return variance * (weights @ EFFECTS)[:, None], variance


def _log_marginal(tau: np.ndarray) -> np.ndarray:
    (mean, variance) = _mu_given(tau)
    total = VARIANCES + tau**2
    of_data = -(np.log(total) + EFFECTS**2 / total).sum(axis=1, keepdims=True) / 2
    return (of_data + (np.log(variance) + mean**2 / variance) / 2 - np.log1p(tau**2 / _PRIOR))[:, 0]


@functools.cache
def _marginals() -> tuple[Marginal, ...]:
    """Given tau everything is normal, so the others are mixtures over a grid in log tau."""
    with calls.counting(Counter()):  # these are no calls of a user's density
        of_tau = numerical_truth(
            Density(Vectorised(_log_marginal), np.zeros(1), np.full(1, np.inf)), False, [3.0]
        )
    tau = np.exp(np.arange(-18, 8, 0.25))[:, None]
    weights = np.exp(_log_marginal(tau)) * tau[:, 0]
    (mean, variance) = _mu_given(tau)
    shrunk = VARIANCES / (VARIANCES + tau**2)
    means = shrunk * mean + (1 - shrunk) * EFFECTS
    sds = np.sqrt(shrunk * tau**2 + shrunk**2 * variance)
    thetas = (NormalMixtureMarginal(weights, means[:, j], sds[:, j]) for j in range(8))
    return NormalMixtureMarginal(weights, mean[:, 0], np.sqrt(variance[:, 0])), of_tau.marginals[0], *thetas


def _draw(of_tau: Marginal, centred: bool, rng: np.random.Generator, n: int) -> np.ndarray:
    tau = of_tau.ppf(rng.random(n))[:, None]
    (mean, variance) = _mu_given(tau)
    shrunk = VARIANCES / (VARIANCES + tau**2)
    mu = rng.normal(mean, np.sqrt(variance))
    z = tau * (EFFECTS - mu) / (VARIANCES + tau**2) + np.sqrt(shrunk) * rng.standard_normal((n, 8))
    return np.hstack([mu, tau, mu + tau * z if centred else z])


def _with_effects(states: np.ndarray) -> np.ndarray:
    return np.concatenate([states[..., :2], states[..., :1] + states[..., 1:2] * states[..., 2:]], axis=-1)


@family
def eight_schools(centered: bool = False) -> Target:
    """mu ~ N(0, 5²), tau ~ half-Cauchy(0, 5), and each school's effect theta ~ N(mu, tau²).

    Unless `centered`, the sampler moves (theta − mu)/tau in place of theta. Both forms report theta.

    Args:
        centered: Whether the sampler moves theta itself, which is much harder.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.eight_schools()
        >>> target.names[:3]
        ['mu', 'tau', 'theta[1]']
    """
    centered = validate.switch("centered", centered)
    marginals = _marginals()
    target = Target(
        Formula(_log_posterior, centered, gradient=_gradient),
        10,
        names=["mu", "tau", *(f"theta[{j}]" for j in range(1, 9))],
        support=([-math.inf, 0, *[-math.inf] * 8], math.inf),
        start=[0, 1, *[0] * 8],
        truth=Truth(marginals, functools.partial(_draw, marginals[1], centered)),
    )
    return target if centered else target.add(Projection(_with_effects, target.names))
