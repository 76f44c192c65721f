"""Target distributions. Each built-in knows its truth and gives exact draws."""

from mhbench.model.truth import Quantity
from mhbench.targets.base import Target
from mhbench.targets.builtin.discrete import finite, good_sequences, unknown_normaliser
from mhbench.targets.builtin.expression import formula
from mhbench.targets.builtin.hard import banana, funnel, rosenbrock, separated_mixture
from mhbench.targets.builtin.logistic import logistic_regression
from mhbench.targets.builtin.polynomial import regression
from mhbench.targets.builtin.posteriors import (
    conjugate_normal,
    investment,
    mixture_weight,
    normal_mean_variance,
)
from mhbench.targets.builtin.schools import eight_schools
from mhbench.targets.builtin.standard import (
    beta,
    cauchy,
    distribution,
    exponential,
    gamma,
    laplace,
    poisson,
    rayleigh,
    student_t,
    truncated_normal,
)
from mhbench.targets.gaussian import (
    correlated_normal,
    ill_conditioned_normal,
    multivariate_normal,
    normal,
)

__all__ = [
    "Quantity",
    "Target",
    "banana",
    "beta",
    "cauchy",
    "conjugate_normal",
    "correlated_normal",
    "distribution",
    "eight_schools",
    "exponential",
    "finite",
    "formula",
    "funnel",
    "gamma",
    "good_sequences",
    "ill_conditioned_normal",
    "investment",
    "laplace",
    "logistic_regression",
    "mixture_weight",
    "multivariate_normal",
    "normal",
    "normal_mean_variance",
    "poisson",
    "rayleigh",
    "regression",
    "rosenbrock",
    "separated_mixture",
    "student_t",
    "truncated_normal",
    "unknown_normaliser",
]
