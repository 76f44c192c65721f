"""Statistics of a cell over its seeds, and the flags that only they can raise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.scoring import flags

# Chance raises these flags now and then in a healthy cell, so they mark it only when they are common.
_COMMON_SHARE = 0.25
_CHANCE_FLAGS = (flags.NOT_CONVERGED, flags.TOO_SHORT)
_FLAG_LEVEL = 1e-3


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis, leaving out missing values."""
    present = ~np.isnan(values)
    count = present.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(present, values, 0).sum(axis=0) / count
        squares = (np.where(present, values - mean, 0) ** 2).sum(axis=0)
        return mean, np.sqrt(squares / (count - 1) / np.where(count > 1, count, math.nan))


def _beyond_chance(runs: int, tests: int) -> float:
    """How far a mean of squared errors may exceed its expectation by chance alone."""
    return float(special.chdtri(runs, _FLAG_LEVEL / max(tests, 1)) / runs)


@dataclass
class CellErrors:
    """A cell's estimates against the truth; each array has an entry for each statistic."""

    statistic: np.ndarray
    truth: np.ndarray
    truth_mcse: np.ndarray
    estimates: np.ndarray  # (run, statistic)
    mcse: np.ndarray

    def __post_init__(self) -> None:
        self.runs = int(np.isfinite(self.estimates[:, 0]).sum())
        self.squared_error, self._squared_error_se = mean_and_error((self.estimates - self.truth) ** 2)
        self.claimed_variance = mean_and_error(self.mcse**2)[0]

    def realised_ess(self) -> tuple[float, float]:
        """The target's variance over the mean squared error of the runs' means, for the worst parameter."""
        means = np.flatnonzero(self.statistic == "mean")
        reference = self.truth_mcse[means] ** 2
        squared = self.squared_error[means] - reference
        # A reference that is not clearly more precise than the runs cannot measure them.
        if self.runs < 2 or not (squared > 3 * reference).all():
            return math.nan, math.nan
        ess = self.truth[means + 1] ** 2 / squared
        worst = int(ess.argmin())
        return float(ess[worst]), float(ess[worst] * self._squared_error_se[means[worst]] / squared[worst])

    def flags(self, ess_mean: float, discrete: bool) -> list[str]:
        if not self.runs:
            return []
        raised = []
        parameters = int((self.statistic == "mean").sum())
        if ess_mean > 2 * _beyond_chance(self.runs, parameters) * self.realised_ess()[0]:
            raised.append(flags.ESS_OVERSTATED)
        # Error bars mean little for a discrete quantile, a rare state, or moments of a heavy tail.
        is_quantile, is_state = (np.char.startswith(self.statistic, prefix) for prefix in ("q0.", "P(X="))
        testable = (
            ~np.isin(self.statistic, ["mean", "sd"])
            & ~(is_quantile & discrete)
            & ~(is_state & (self.truth < 0.02))
        )
        allowed = (4 * self.claimed_variance + self.truth_mcse**2 * 16) * _beyond_chance(
            self.runs, int(testable.sum())
        )
        never_seen = is_state & (self.estimates == 0).all(axis=0) & (self.truth * ess_mean * self.runs > 50)
        if (testable & (self.squared_error > allowed) & (allowed > 0)).any() or never_seen.any():
            raised.append(flags.MISSES_TRUTH)
        return raised


def common_flags(run_flags: list[str]) -> list[str]:
    counts = dict.fromkeys(flags.MEANINGS, 0)
    for text in run_flags:
        for name in flags.parse(text):
            counts[name] += 1
    return [
        name
        for name, count in counts.items()
        if count and (name not in _CHANCE_FLAGS or count >= _COMMON_SHARE * len(run_flags))
    ]
