"""The posterior of a polynomial regression under the prior 1/σ²."""

import logging
import math
import string
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, stats

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.formats.data_files import Observations, read_observations
from mhbench.kernels.density import Formula
from mhbench.model.marginals import ScipyMarginal
from mhbench.model.truth import Truth
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.gaussian import mirrored, whitened_slope, whitened_square

# Stopping distances of cars: Ezekiel (1930), as in R's `cars`.
CARS = Path(__file__).with_name("cars.csv")
# Headers that say by themselves which column is the predictor and which the response.
_TELLING_HEADERS = (["x", "y"], ["speed", "dist"])

log = logging.getLogger("mhbench")


@dataclass(frozen=True)
class Fit:
    """The data and their least-squares fit."""

    x: np.ndarray
    y: np.ndarray
    labels: tuple[str, str]
    coefficients: np.ndarray
    whitening: np.ndarray  # lower-triangular W with WᵀW = XᵀX
    residual_squares: float

    @property
    def df(self) -> int:
        return self.y.size - self.coefficients.size

    @property
    def residual_sd(self) -> float:
        return math.sqrt(self.residual_squares / self.df)

    @property
    def factor(self) -> np.ndarray:
        """The lower-triangular square root of the coefficients' covariance."""
        return self.residual_sd * linalg.solve_triangular(
            self.whitening, np.eye(len(self.whitening)), lower=True
        )

    @property
    def standard_errors(self) -> np.ndarray:
        return np.linalg.norm(self.factor, axis=1)


def _fit(x: np.ndarray, y: np.ndarray, labels: tuple[str, str], degree: int) -> Fit:
    if y.size < degree + 2 or np.unique(x).size <= degree:
        raise InputError(
            f"degree {degree} needs {degree + 2} rows and {degree + 1} different values of {labels[0]}."
        )
    design = np.vander(x, degree + 1)
    if np.linalg.cond(design / np.linalg.norm(design, axis=0)) > 1e10:
        raise InputError(
            f"the powers of {labels[0]} are too collinear to fit; centre it or lower the degree."
        )
    q, r = np.linalg.qr(design)
    falling = linalg.solve_triangular(r, q.T @ y)
    squares = float(np.sum((y - design @ falling) ** 2))
    if squares <= 1e-24 * (y @ y):
        raise InputError(
            "the polynomial fits the data exactly, so the posterior of the variance is improper."
        )
    return Fit(x, y, labels, falling[::-1].copy(), r[::-1, ::-1].copy(), squares)


@jitable
def _log_posterior(x: np.ndarray, data: np.ndarray) -> float:
    variance = x[x.size - 1]
    if variance <= 0:
        return -math.inf
    squares = data[1] + whitened_square(x, data, x.size - 1, 2)
    return -(data[0] / 2 + 1) * math.log(variance) - squares / (2 * variance)


@jitable
def _gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    last = x.size - 1
    squares = data[1] + whitened_slope(x, data, last, 2, out)
    for j in range(last):
        out[j] /= x[last]
    out[last] = (squares / (2 * x[last]) - data[0] / 2 - 1) / x[last]
    return _log_posterior(x, data)


def _predictor_and_response(data: object, x: str | None, y: str | None, drop_missing: bool) -> Observations:
    labels, columns, account = read_observations(data, [x, y], validate.switch("drop_missing", drop_missing))
    if x is None and y is None:
        headers = [label.lower() for label in labels]
        if headers[::-1] in _TELLING_HEADERS:
            return Observations(labels[::-1], columns[::-1], account)
        if headers not in _TELLING_HEADERS:
            log.warning(f"fitting '{labels[1]}' on '{labels[0]}'. Choose with x= and y=.")
    return Observations(labels, columns, account)


@family
def regression(
    data: object = None,
    x: str | None = None,
    y: str | None = None,
    degree: int = 2,
    drop_missing: bool = False,
) -> Target:
    """A polynomial regression, y = a + b·x + c·x² … + normal noise.

    Args:
        data: A DataFrame, or the path of a table. The default is R's `cars`.
        x: The column of the predictor.
        y: The column of the response.
        degree: The degree of the polynomial.
        drop_missing: Whether to leave out rows with a missing value, which are otherwise refused.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.regression(degree=1)
        >>> target.dim
        3
    """
    degree = validate.whole("degree", degree, 0)
    if degree > 10:
        raise InputError(f"degree is {degree}; the limit is 10.")
    labels, (predictor, response), account = _predictor_and_response(
        CARS if data is None else data, x, y, drop_missing
    )
    fit = _fit(predictor, response, (labels[0], labels[1]), degree)
    factor = fit.factor / fit.residual_sd

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        variance = fit.residual_squares / rng.chisquare(fit.df, (n, 1))
        noise = rng.standard_normal((n, degree + 1)) @ factor.T
        return np.column_stack([fit.coefficients + np.sqrt(variance) * noise, variance])

    frozen = [stats.t(fit.df, *pair) for pair in zip(fit.coefficients, fit.standard_errors, strict=True)]
    frozen.append(stats.invgamma(fit.df / 2, scale=fit.residual_squares / 2))
    target = Target(
        Formula(
            _log_posterior,
            response.size,
            fit.residual_squares,
            fit.coefficients,
            mirrored(fit.whitening),
            gradient=_gradient,
        ),
        degree + 2,
        names=[*string.ascii_lowercase[: degree + 1], "sigma2"],
        support=([-math.inf] * (degree + 1) + [0], math.inf),
        start=[*fit.coefficients, fit.residual_sd**2],
        truth=Truth([ScipyMarginal(each) for each in frozen], draw),
    )
    target.add(fit).notes = [] if data is None else [account]
    powers = ["", f"·{labels[0]}", *(f"·{labels[0]}^{power}" for power in range(2, degree + 1))]
    curve = " + ".join(name + power for name, power in zip(target.names[:-1], powers, strict=False))
    target.description = (
        f"the posterior of the regression {labels[1]} = {curve} + "
        f"noise of variance sigma2, on {response.size} "
        + ("cars' speeds and stopping distances" if data is None else "observations")
    )
    if fit.df > 4:
        target.covariance = linalg.block_diag(frozen[-1].mean() * factor @ factor.T, frozen[-1].var())
    return target
