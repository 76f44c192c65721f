"""The true distribution of one parameter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special, stats
from scipy.stats.distributions import rv_frozen

from mhbench.user_code.scipy_densities import arguments

Numbers = float | np.ndarray


class Marginal(ABC):
    """Moments that do not exist are NaN."""

    discrete = False
    mean = math.nan
    sd = math.nan

    @abstractmethod
    def cdf(self, x: Numbers) -> np.ndarray: ...

    @abstractmethod
    def ppf(self, p: Numbers) -> np.ndarray:
        """The smallest x with cdf(x) ≥ p."""

    @abstractmethod
    def pdf(self, x: Numbers) -> np.ndarray:
        """The density, or for a discrete parameter the probability."""

    def sf(self, x: Numbers) -> np.ndarray:
        return 1 - self.cdf(x)

    def isf(self, p: Numbers) -> np.ndarray:
        return self.ppf(1 - np.asarray(p))

    def below(self, x: Numbers) -> np.ndarray:
        """P(X < x)."""
        return self.cdf(x) - self.pdf(x) if self.discrete else self.cdf(x)

    def atoms(self, tail: float, most: int) -> np.ndarray | None:
        """A discrete parameter's values, less tails of this mass; None if there are more than `most`."""
        low = float(self.ppf(tail))
        high = float(self.isf(max(tail, 1e-9)))
        reach = 1.0
        # SciPy's discrete isf gives up in the far tail, where the probabilities are still good.
        while high - low < most and self.pdf(high + 1) > tail:
            high = high + reach
            reach = reach * 2
        if not high - low < most:
            return None
        values = np.arange(low, high + 1)
        return values[self.pdf(values) > 0]

    def own_error(self, statistic: str) -> float:
        """The Monte Carlo error of this truth's own value for a statistic."""
        return 0.0


def invert(
    increasing: Callable[[np.ndarray], np.ndarray], goal: Numbers, low: Numbers, high: Numbers
) -> np.ndarray:
    """Where an increasing function reaches each goal, by bisection of all at once."""
    low, high, goal = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float), goal)
    for _ in range(64):
        middle = low + (high - low) / 2
        short = increasing(middle) < goal
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return high


# SciPy's checks of its arguments take about 8% of a run, so the commonest families go round them.
_STANDARD_CDFS: dict[type, Callable[..., np.ndarray]] = {
    type(stats.norm): special.ndtr,
    type(stats.t): lambda z, df: special.stdtr(df, z),
    type(stats.gamma): lambda z, a: special.gammainc(a, np.maximum(z, 0)),
    type(stats.beta): lambda z, a, b: special.betainc(a, b, np.clip(z, 0, 1)),
}


class ScipyMarginal(Marginal):
    def __init__(self, frozen: rv_frozen) -> None:
        self._frozen = frozen
        self.discrete = hasattr(frozen, "pmf")
        with np.errstate(all="ignore"):
            mean = float(frozen.mean())
            variance = float(frozen.var())
        self.mean = mean if math.isfinite(mean) else math.nan
        self.sd = math.sqrt(variance) if 0 <= variance < math.inf else math.nan

    def cdf(self, x: Numbers) -> np.ndarray:
        standard = _STANDARD_CDFS.get(type(getattr(self._frozen, "dist", None)))
        if standard is None:
            return self._frozen.cdf(x)
        loc, scale, shapes = arguments(self._frozen)
        return standard((np.asarray(x, float) - loc) / scale, *shapes)

    def sf(self, x: Numbers) -> np.ndarray:
        return self._frozen.sf(x)

    def ppf(self, p: Numbers) -> np.ndarray:
        return self._frozen.ppf(p)

    def isf(self, p: Numbers) -> np.ndarray:
        return self._frozen.isf(p)

    def pdf(self, x: Numbers) -> np.ndarray:
        return self._frozen.pmf(x) if self.discrete else self._frozen.pdf(x)


class FiniteMarginal(Marginal):
    discrete = True

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        self._values = np.asarray(values, float)[weights > 0]
        self._probabilities = weights[weights > 0] / weights.sum()
        self._cumulative = np.minimum(np.r_[0, np.cumsum(self._probabilities)], 1)
        self._cumulative[-1] = 1
        self.mean = float(self._probabilities @ self._values)
        self.sd = math.sqrt(self._probabilities @ (self._values - self.mean) ** 2)

    def cdf(self, x: Numbers) -> np.ndarray:
        return self._cumulative[np.searchsorted(self._values, x, side="right")]

    def ppf(self, p: Numbers) -> np.ndarray:
        # The slack keeps 0.1 + 0.2 from falling short of 0.3.
        index = np.searchsorted(self._cumulative[1:], np.asarray(p) * (1 - 1e-12))
        return self._values[np.minimum(index, self._values.size - 1)]

    def pdf(self, x: Numbers) -> np.ndarray:
        index = np.minimum(np.searchsorted(self._values, x), self._values.size - 1)
        return np.where(self._values[index] == x, self._probabilities[index], 0.0)

    def atoms(self, tail: float, most: int) -> np.ndarray | None:
        return self._values if self._values.size <= most else None

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.ppf(rng.random(n))


class NormalMixtureMarginal(Marginal):
    def __init__(self, weights: np.ndarray, means: Numbers, sds: Numbers) -> None:
        self._weights = weights / weights.sum()
        self._means = np.broadcast_to(means, weights.shape)
        self._sds = np.broadcast_to(sds, weights.shape)
        self.mean = float(self._weights @ self._means)
        self.sd = math.sqrt(self._weights @ ((self._means - self.mean) ** 2 + self._sds**2))

    def _standardise(self, x: Numbers) -> np.ndarray:
        return (np.asarray(x, float)[..., None] - self._means) / self._sds

    def cdf(self, x: Numbers) -> np.ndarray:
        # Unlike `@`, this rounds each point alike whichever others come with it.
        return (special.ndtr(self._standardise(x)) * self._weights).sum(axis=-1)

    def sf(self, x: Numbers) -> np.ndarray:
        return special.ndtr(-self._standardise(x)) @ self._weights

    def pdf(self, x: Numbers) -> np.ndarray:
        return np.exp(-0.5 * self._standardise(x) ** 2) @ (self._weights / self._sds) / math.sqrt(2 * math.pi)

    def _solve(self, increasing: Callable[[np.ndarray], np.ndarray], goal: Numbers) -> np.ndarray:
        # Searching on the asinh scale keeps full precision when the sds span many decades.
        unit = self._sds.min()
        reach = (np.abs(self._means) + 40 * self._sds).max()
        limit = math.asinh(reach / unit)
        return unit * np.sinh(invert(lambda u: increasing(unit * np.sinh(u)), goal, -limit, limit))

    def ppf(self, p: Numbers) -> np.ndarray:
        # Between far-apart modes the cdf is flat to the last bit; both tails together still locate p.
        p = np.asarray(p, float)

        def excess(x: np.ndarray) -> np.ndarray:
            z = self._standardise(x)
            whole = (z > 0) @ self._weights - p
            return whole + (np.where(z > 0, -1, 1) * special.ndtr(-np.abs(z))) @ self._weights

        return self._solve(excess, np.zeros(p.shape))

    def isf(self, p: Numbers) -> np.ndarray:
        return self._solve(lambda x: -self.sf(x), -np.asarray(p))
