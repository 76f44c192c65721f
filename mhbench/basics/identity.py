"""Which parameters of a target or a proposal go into a run's id, and so decide its random stream.

A parameter counts only when it is away from its default, so adding one changes no existing run. The first
release counted all the parameters that it had, and those still count. Never add to this table.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_ALWAYS_COUNTED = {
    "normal": "dim",
    "student_t": "df",
    "laplace cauchy": "loc scale",
    "gamma exponential poisson": "shape rate",
    "beta rayleigh": "a b sigma",
    "truncated_normal": "mean sd lower upper",
    "distribution": "name parameters",
    "multivariate_normal CovarianceWalk": "mean covariance",
    "correlated_normal ill_conditioned_normal": "dim rho condition",
    "banana funnel": "dim sd curvature",
    "separated_mixture": "means sds weights",
    "finite good_sequences unknown_normaliser": "weights values m y rate",
    "investment": "counts",
    "conjugate_normal": "data column variance prior_mean prior_variance",
    "mixture_weight": "data column means sds n p data_seed",
    "normal_mean_variance": "data column prior_shape prior_scale n mean sd data_seed",
    "regression": "data x y degree",
    "Adaptive Bactrian DelayedRejection": "acceptance m shrink",
    "CrankNicolson": "mean sd",
    "FitIndependence StudentWalk": "correlated df",
    "Independence Importance": "distribution parameters",
    "IntegerWalk Matrix": "max_step q",
    "Emcee Grid": "move walkers lower upper step",
}


def identifying(factory: Callable[..., object], arguments: Mapping[str, object]) -> dict[str, object]:
    family = factory.__name__
    parameters = inspect.signature(factory).parameters
    always = next((names for families, names in _ALWAYS_COUNTED.items() if family in families.split()), "")

    def counts(name: str, value: Any) -> bool:
        default = parameters[name].default
        at_default = np.array_equal(np.asarray(value, object), np.asarray(default, object))
        return name in ("rule", *always.split()) or not at_default

    return {"family": family} | {name: value for name, value in arguments.items() if counts(name, value)}
