"""Baselines without a chain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.model.draws import DIRECT, Draws, Projection
from mhbench.samplers.outside import SampleFunction, WholeSampler
from mhbench.targets.adapters.scipy_adapter import log_pdf_of, mismatch, named_distribution, support_gap
from mhbench.targets.base import Target

_MOST_GRID_POINTS = 10**7


class _Direct(WholeSampler):
    scaled = False
    engine = DIRECT
    is_direct = True


@dataclass
class Exact(_Direct):
    """The target's own exact, independent draws: the baseline for every sampler.

    Example:
        >>> method = mhbench.samplers.Exact()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    @property
    def uses_truth(self) -> bool:
        return True

    def objection(self, target: Target, scale: float) -> str | None:
        exact = target.truth is not None and target.truth.source != "reference"
        return None if exact else "the target has no exact draws"

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        assert target.truth is not None
        has_variance = all(math.isfinite(marginal.sd) for marginal in target.truth.marginals)
        return {"iact_median": 1.0} | ({"iact_mean": 1.0} if has_variance else {})

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        return lambda rng, starts, n: target.exact_draws(rng, len(starts) * n).reshape(len(starts), n, -1)


@dataclass
class InverseTransform(Exact):
    """The target's quantile function at uniform draws.

    Example:
        >>> method = mhbench.samplers.InverseTransform()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    def objection(self, target: Target, scale: float) -> str | None:
        if target.truth is not None and not target.truth.has_exact_marginals:
            return "the target's quantile function is not known exactly"
        return "the target is not one-dimensional" if target.dim > 1 else super().objection(target, scale)

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        assert target.truth is not None
        marginal = target.truth.marginals[0]
        return lambda rng, starts, n: marginal.ppf(rng.random((len(starts), n)))


@dataclass
class Grid(_Direct):
    """Grid points drawn in proportion to the density. It is biased by its coarseness and its ends.

    Args:
        lower: The first point; by default, all but 1e-6 of the lower tail is covered.
        upper: Likewise, the last point.
        step: The distance between points; by default there are 200 intervals.

    Example:
        >>> method = mhbench.samplers.Grid(-4, 4, 0.1)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    lower: Any = None
    upper: Any = None
    step: float | None = None

    @property
    def uses_truth(self) -> bool:
        return self.lower is None or self.upper is None

    def __post_init__(self) -> None:
        self.step = None if self.step is None else validate.positive("step", self.step)
        self.lower = None if self.lower is None else validate.array("lower", self.lower)
        self.upper = None if self.upper is None else validate.array("upper", self.upper)

    def points(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        """The grid's points as rows, and their probabilities."""
        lower = self.lower
        upper = self.upper
        if lower is None or upper is None:
            if target.truth is None or target.find(Projection) is not None:
                raise InputError("the target's range is not known; give the grid lower= and upper=")
            lower = [marginal.ppf(1e-6) for marginal in target.truth.marginals] if lower is None else lower
            upper = [marginal.isf(1e-6) for marginal in target.truth.marginals] if upper is None else upper
        if not {len(lower), len(upper)} <= {1, target.dim}:
            raise InputError(f"its bounds do not have the target's dimension, {target.dim}")
        lower = np.broadcast_to(lower, target.dim)
        upper = np.broadcast_to(upper, target.dim)
        if not (lower < upper).all():
            raise InputError("its lower bound is not below its upper bound")
        steps = np.broadcast_to(self.step or np.where(target.whole, 1, (upper - lower) / 200), target.dim)
        counts = np.floor((upper - lower) / steps + 1e-9) + 1
        if counts.prod() > _MOST_GRID_POINTS:
            raise InputError(f"its grid would have {counts.prod():.2g} points, and the limit is 1e7")
        axes = [low + step * np.arange(count) for low, step, count in zip(lower, steps, counts, strict=True)]
        if target.values is not None and self.step is None:
            axes = [target.values]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, target.dim)
        log_p = np.nan_to_num(
            target.density(interpret=True)(points), nan=-np.inf, neginf=-np.inf, posinf=-np.inf
        )
        if not np.isfinite(log_p).any():
            raise InputError("the density is zero at every point of its grid")
        weights = np.exp(log_p - log_p.max())
        return points, weights / weights.sum()

    def objection(self, target: Target, scale: float) -> str | None:
        try:
            self.points(target)
        except InputError as error:
            return str(error)
        return None

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        points, probabilities = self.points(target)
        return lambda rng, starts, n: Draws(
            points[rng.choice(len(points), (len(starts), n), p=probabilities)], n_evaluations=len(points)
        )


@dataclass
class Importance(_Direct):
    """Draws from a named `scipy.stats` distribution, weighted by the target's density over their own.

    Args:
        distribution: Its name in `scipy.stats`.
        parameters: Its keywords, as a dict.

    Example:
        >>> method = mhbench.samplers.Importance("t", {"df": 3})
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    distribution: str = "norm"
    parameters: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        self.frozen = named_distribution(self.distribution, self.parameters)

    def objection(self, target: Target, scale: float) -> str | None:
        if target.dim > 1 or target.truth is None or not target.truth.has_exact_marginals:
            return "it needs a one-dimensional target whose normalised density is known"
        return mismatch(self.frozen, target)

    def misses_support(self, target: Target) -> str | None:
        return support_gap(self.frozen, target)

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        assert target.truth is not None
        marginal = target.truth.marginals[0]

        def sample(rng: np.random.Generator, starts: np.ndarray, n: int) -> Draws:
            values = self.frozen.rvs(size=(len(starts), n), random_state=rng)
            with np.errstate(divide="ignore"):
                log_weights = np.log(marginal.pdf(values)) - log_pdf_of(self.frozen)(values)
            return Draws(values, log_weights=log_weights, n_evaluations=values.size)

        return sample
