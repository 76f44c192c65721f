"""The posterior of a logistic regression, with exact draws by rejection sampling."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.formats.data_files import read_observations
from mhbench.formats.tables import read_table
from mhbench.kernels.density import Density, Formula
from mhbench.native.cache import jitable
from mhbench.targets.base import Target, family
from mhbench.targets.builtin.data import warn_of_unused

_LOWEST_ACCEPTANCE = 0.02


@jitable
def _margin(x: np.ndarray, data: np.ndarray, at: int) -> float:
    """`data` holds the prior's precision, and then the design's rows, negated where the outcome is 0."""
    total = 0.0
    for j in range(x.size):
        total += data[at + j] * x[j]
    return total


@jitable
def _log_posterior(x: np.ndarray, data: np.ndarray) -> float:
    total = 0.0
    for j in range(x.size):
        total -= data[0] * x[j] ** 2 / 2
    for at in range(1, data.size, x.size):
        margin = _margin(x, data, at)
        total += min(margin, 0.0) - math.log(1 + math.exp(-abs(margin)))
    return total


@jitable
def _gradient(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    for j in range(x.size):
        out[j] = -data[0] * x[j]
    for at in range(1, data.size, x.size):
        residual = 1 / (1 + math.exp(_margin(x, data, at)))
        for j in range(x.size):
            out[j] += residual * data[at + j]
    return _log_posterior(x, data)


def _mode(rows: np.ndarray, precision: float) -> tuple[np.ndarray, np.ndarray]:
    """The mode and the inverse of the curvature there, by damped Newton steps."""
    x = np.zeros(rows.shape[1])
    for _ in range(500):
        miss = special.expit(-rows @ x)
        slope = rows.T @ miss - precision * x
        covariance = np.linalg.inv((rows.T * miss * (1 - miss)) @ rows + precision * np.eye(x.size))
        decrement = slope @ covariance @ slope
        x = x + covariance @ slope / (1 + math.sqrt(decrement) / 4)
        if decrement < 1e-16:
            break
    return x, covariance


class _RejectionSampler:
    """The envelope is a multivariate t. The posterior is log-concave, so its ratio to that has a maximum."""

    def __init__(self, formula: Formula, centre: np.ndarray, covariance: np.ndarray) -> None:
        self._formula = formula
        self._centre = centre
        self._factor = np.linalg.cholesky(covariance)
        self._df = 4.0 + 2 * centre.size
        z = self._propose(np.random.default_rng(0), 8000)
        weights = special.softmax(self._log_ratio(z))
        points = self._points(z)
        if 1 / (weights @ weights) > 50 * centre.size:
            self._centre = weights @ points
            self._factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=weights)))
        ratios = self._log_ratio(z)
        peaks = [
            optimize.minimize(lambda v: -self._log_ratio(v[None])[0], z[at]).fun
            for at in ratios.argsort()[-8:]
        ]
        self._log_bound = -min(peaks) + 0.02
        self.acceptance = float(np.exp(ratios - self._log_bound).mean())

    def _propose(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.standard_normal((n, self._centre.size)) / np.sqrt(
            rng.chisquare(self._df, (n, 1)) / self._df
        )

    def _points(self, z: np.ndarray) -> np.ndarray:
        return self._centre + z @ self._factor.T

    def _log_ratio(self, z: np.ndarray) -> np.ndarray:
        unbounded = np.full(z.shape[1], np.inf)
        log_p = Density(self._formula, -unbounded, unbounded)(self._points(z))
        return log_p + (self._df + z.shape[1]) / 2 * np.log1p((z * z).sum(axis=1) / self._df)

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        kept = np.empty((0, self._centre.size))
        while len(kept) < n:
            z = self._propose(rng, min(int((n - len(kept)) / self.acceptance) + 20, 200_000))
            kept = np.vstack([kept, z[self._log_ratio(z) - self._log_bound > -rng.exponential(size=len(z))]])
        return self._points(kept[:n])


def _simulate(n: int, predictors: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.RandomState(seed)  # its streams are frozen, so the data never change
    design = rng.normal(size=(n, predictors)) + rng.normal(size=(n, 1))
    slopes = (-1.0) ** np.arange(predictors) / math.sqrt(predictors)
    return design, (rng.random_sample(n) < special.expit(0.5 + design @ slopes)).astype(float)


@family
def logistic_regression(
    data: object = None,
    y: str | None = None,
    x: Sequence[str] | str | None = None,
    prior_sd: float = 2.5,
    n: int = 100,
    predictors: int = 3,
    data_seed: int = 1,
    drop_missing: bool = False,
) -> Target:
    """A logistic regression: logit P(y = 1) = intercept + Σ beta·x, with normal priors.

    Args:
        data: A DataFrame, or the path of a table. Without it, the data are simulated.
        y: The column of outcomes, which are 0 or 1.
        x: The columns of predictors; by default, all the others.
        prior_sd: The standard deviation of each prior.
        n: The number of simulated rows.
        predictors: The number of simulated predictors.
        data_seed: The seed of the simulated data.
        drop_missing: Whether to leave out rows with a missing value, which are otherwise refused.

    Returns:
        A `Target`, with its truth and exact draws.

    Example:
        >>> target = mhbench.targets.logistic_regression(n=20, predictors=1)
        >>> target.dim
        2
    """
    warn_of_unused(data, n=(n, 100), predictors=(predictors, 3), data_seed=(data_seed, 1))
    if data is None:
        if x is not None or y is not None:
            raise InputError("x and y name columns of data=, which is not given.")
        design, outcome = _simulate(
            validate.whole("n", n),
            validate.whole("predictors", predictors),
            validate.whole("data_seed", data_seed, 0),
        )
        labels = [str(j + 1) for j in range(design.shape[1])]
        notes = []
    else:
        y = y or "y"
        if x is None:
            table = read_table(data)
            wanted = [name for j, name in enumerate(table.names) if name and j != table.position(y)]
        else:
            wanted = validate.as_list(x)
        found = read_observations(data, [y, *wanted], validate.switch("drop_missing", drop_missing))
        outcome = found.columns[0]
        design = np.array(found.columns[1:]).T
        labels = found.labels[1:]
        notes = [found.account]
        others = outcome[(outcome != 0) & (outcome != 1)]
        if others.size:
            raise InputError(f"the outcomes in '{y}' must be 0 or 1, and one is {others[0]:g}.")
    rows = np.column_stack([np.ones(outcome.size), design.reshape(outcome.size, -1)]) * (
        2 * outcome[:, None] - 1
    )
    precision = validate.positive("prior_sd", prior_sd) ** -2
    formula = Formula(_log_posterior, precision, rows, gradient=_gradient)
    (mode, covariance) = _mode(rows, precision)
    sampler = _RejectionSampler(formula, mode, covariance)
    draw = sampler if sampler.acceptance > _LOWEST_ACCEPTANCE else None
    target = Target(
        formula,
        mode.size,
        names=["intercept", *(f"beta[{label}]" for label in labels)],
        start=mode,
        draw=draw,
    )
    target.notes = notes
    if draw is None:
        target.forgo_truth()
        target.truth_search.problem = (
            "the posterior is too far from normal for exact draws by rejection sampling"
        )
    return target
