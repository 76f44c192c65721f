"""Rejection sampling, a baseline without a chain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats.distributions import rv_frozen

from mhbench.basics.errors import InputError
from mhbench.model.draws import DIRECT, Draws
from mhbench.samplers.outside import SampleFunction, WholeSampler
from mhbench.targets.adapters.scipy_adapter import log_pdf_of, mismatch, named_distribution, support_gap
from mhbench.targets.base import Target, rounded

_LOWEST_ACCEPTANCE = 1e-3


@dataclass
class Rejection(WholeSampler):
    """Draws from an envelope g, each kept with probability p/(M·g), where M is the largest value of p/g.

    g is a named `scipy.stats` distribution. By default it is a Cauchy with the target's median and quartiles.

    Args:
        distribution: Its name in `scipy.stats`.
        parameters: Its keywords, as a dict.

    Example:
        >>> method = mhbench.samplers.Rejection("cauchy")
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method})
    """

    distribution: str | None = None
    parameters: Mapping[str, float] | None = None
    scaled = False
    engine = DIRECT
    is_direct = True

    @property
    def uses_truth(self) -> bool:
        return self.distribution is None

    def __post_init__(self) -> None:
        if self.distribution is not None:
            named_distribution(self.distribution, self.parameters)
        elif self.parameters:
            raise InputError("parameters are those of the envelope, so name its distribution too.")

    @np.errstate(all="ignore")
    def _envelope(self, target: Target) -> tuple[rv_frozen, float, float]:
        """g, log M for the target's unnormalised density, and the acceptance rate."""
        if target.dim > 1 or target.truth is None or not target.truth.has_exact_marginals:
            raise InputError("it needs a one-dimensional target whose distribution is known")
        marginal = target.truth.marginals[0]
        density = target.density()
        low, median, high = marginal.ppf(np.array([0.25, 0.5, 0.75]))
        default = {"loc": median, "scale": (high - low) / 2 or 1}
        frozen = named_distribution(
            self.distribution or "cauchy", self.parameters if self.distribution else default
        )
        if problem := mismatch(frozen, target) or support_gap(frozen, target):
            raise InputError(problem)
        x = marginal.ppf(special.ndtr(np.linspace(-7, 7, 1401)))
        x = x[np.isfinite(density(x))]
        ratios = density(x) - log_pdf_of(frozen)(x)
        best = int(ratios.argmax())
        if not ratios[best] < ratios[100:-100].max() + 0.01 and best in (0, x.size - 1):
            raise InputError("its envelope has lighter tails than the target, so no constant M exists")
        near = np.linspace(x[max(best - 1, 0)], x[min(best + 1, x.size - 1)], 201)
        near = rounded(near, target.whole)
        log_bound = max(ratios[best], np.nanmax(density(near) - log_pdf_of(frozen)(near))) + 1e-9
        middle = x[x.size // 2 :][:1]
        acceptance = math.exp(density(middle)[0] - log_bound) / float(marginal.pdf(middle)[0])
        if not acceptance > _LOWEST_ACCEPTANCE:
            raise InputError(
                f"its envelope fits so badly that it would accept only {acceptance:.1g} of its draws"
            )
        return frozen, log_bound, min(acceptance, 1)

    def objection(self, target: Target, scale: float) -> str | None:
        try:
            self._envelope(target)
        except InputError as error:
            return str(error)
        return None

    def closed_form(self, target: Target, scale: float) -> dict[str, float]:
        return {"acceptance": self._envelope(target)[2], "iact_median": 1.0}

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        (frozen, log_bound, acceptance) = self._envelope(target)
        density = target.density()

        def sample(rng: np.random.Generator, starts: np.ndarray, n: int) -> Draws:
            kept = []
            missing = len(starts) * n
            tried = 0
            while missing:
                x = frozen.rvs(size=min(int(1.05 * missing / acceptance) + 10, 10**6), random_state=rng)
                hits = np.flatnonzero(
                    density(x) - log_pdf_of(frozen)(x) - log_bound > -rng.exponential(size=x.size)
                )[:missing]
                kept.append(x[hits])
                missing -= hits.size
                tried += x.size if missing else hits[-1] + 1
            rate = len(starts) * n / tried
            return Draws(np.concatenate(kept).reshape(len(starts), n), rate, rate, n_evaluations=tried)

        return sample
