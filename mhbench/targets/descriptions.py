"""Each built-in family in words. The fields are the arguments of its factory."""

from collections.abc import Mapping

import numpy as np

_TEMPLATES = {
    "student_t": "Student t with df = {df}",
    "laplace": "Laplace with location {loc} and scale {scale}",
    "cauchy": "Cauchy with location {loc} and scale {scale}",
    "gamma": "gamma with shape {shape} and rate {rate}",
    "exponential": "exponential with rate {rate}",
    "beta": "beta with a = {a} and b = {b}",
    "rayleigh": "Rayleigh with sigma = {sigma}",
    "poisson": "Poisson with rate {rate}",
    "truncated_normal": "normal with mean {mean} and sd {sd}, truncated to [{lower}, {upper}]",
    "normal": "normal with mean {mean} and sd {sd} (dim = {dim})",
    "multivariate_normal": "normal with mean {mean} and covariance {covariance}",
    "correlated_normal": "normal with unit variances and correlation rho "
    "= {rho} between neighbours (dim = {dim})",
    "ill_conditioned_normal": "independent normals with variances from 1 to {condition} (dim = {dim})",
    "banana": "a banana, with x[0] ~ N(0, sd = {sd}) and x[1] around a parabola of curvature {curvature}",
    "rosenbrock": "Rosenbrock's ridges, with pairs x ~ N(1, 1) "
    "and y ~ N(x², variance {variance}) (dim = {dim})",
    "funnel": "Neal's funnel, with x[0] ~ N(0, "
    "sd = {sd}) the log variance of the other coordinates (dim = {dim})",
    "separated_mixture": "a mixture of normals with means {means}, sds {sds} and weights {weights}",
    "finite": "a finite distribution with weights {weights}",
    "good_sequences": "the number of ones in a uniform string of m = {m} bits that has no two adjacent ones",
    "unknown_normaliser": "the posterior of a parameter whose likelihood has an "
    "unknown constant (y = {y}, rate = {rate})",
    "investment": "the posterior of beta, when five stocks win with probabilities (1, 1−beta, "
    "1−2·beta, 2·beta, beta)/3 and their counts of wins are {counts}",
    "conjugate_normal": "the posterior of the mean theta of normal data with variance {variance}, "
    "under a normal prior with mean {prior_mean} and variance {prior_variance}",
    "mixture_weight": "the posterior of p, the weight of the first of two "
    "normals with means {means} and sds {sds}",
    "normal_mean_variance": "the posterior of the mean mu and variance sigma2 of normal data, "
    "with a flat prior on mu and an inverse gamma ({prior_shape}, {prior_scale}) prior on sigma2",
    "eight_schools": "the eight schools, whose effects theta are N(mu, tau²) (centered = {centered})",
    "logistic_regression": "the posterior of a logistic regression's intercept and slopes beta, "
    "under normal priors with sd {prior_sd}",
}


def _shown(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return f"({', '.join([*map(_shown, value[:6]), *'…'[: len(value) > 6]])})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe_family(family: str, arguments: Mapping[str, object]) -> str:
    return _TEMPLATES.get(family, "").format_map({name: _shown(value) for name, value in arguments.items()})


LOW_DIMENSIONS = "low dimensions"
HIGH_DIMENSIONS = "high dimensions"
HARD_GEOMETRY = "hard geometry or several modes"
REAL_POSTERIORS = "real posteriors"
USERS_TARGETS = "your own targets"
CLASSES = (LOW_DIMENSIONS, HIGH_DIMENSIONS, HARD_GEOMETRY, REAL_POSTERIORS, USERS_TARGETS)

_FEWEST_HIGH_DIMENSIONS = 20
_HARD = ("banana", "rosenbrock", "funnel", "separated_mixture")
_POSTERIORS = (
    "regression",
    "conjugate_normal",
    "eight_schools",
    "investment",
    "logistic_regression",
    "mixture_weight",
    "normal_mean_variance",
    "unknown_normaliser",
)


def class_of_family(family: str, arguments: Mapping[str, object], dim: int) -> str:
    """The kind of problem, by which the leaderboard gives its advice."""
    if dim >= _FEWEST_HIGH_DIMENSIONS:
        return HIGH_DIMENSIONS
    if family in _HARD or arguments.get("centered"):
        return HARD_GEOMETRY
    return REAL_POSTERIORS if family in _POSTERIORS else LOW_DIMENSIONS
