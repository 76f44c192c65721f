"""Statistics of a cell over its seeds, and the flags that only they can raise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.model import findings, levels

# Chance raises these flags now and then in a healthy cell, so they mark it only when they are common.
# Calibrated by verdicts.py.
_COMMON_SHARE = 0.25
_CHANCE_FLAGS = (findings.NOT_CONVERGED, findings.TOO_SHORT, findings.DIVERGENT)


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
    return float(special.chdtri(runs, levels.OVERSTATED.share("real error") / max(tests, 1)) / runs)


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
        self.squared_error = mean_and_error((self.estimates - self.truth) ** 2)[0]
        self.claimed_variance = mean_and_error(self.mcse**2)[0]

    @np.errstate(all="ignore")
    def realised_ess(self) -> tuple[float, float]:
        """The target's variance over the mean squared error of the runs' means, for the worst parameter.

        The smallest of many noisy estimates would be far too small. So the parameters that are tied for
        worst, by their claimed errors, are averaged, unless another is clearly worse than they are.
        """
        means = np.flatnonzero(self.statistic == "mean")
        variances = self.truth[means + 1] ** 2
        reference = self.truth_mcse[means] ** 2
        squares = (self.estimates[np.isfinite(self.estimates[:, 0])][:, means] - self.truth[means]) ** 2
        if self.runs < 2 or not (variances > 0).all():
            return math.nan, math.nan
        squares = (squares - reference) / variances
        reference = reference / variances
        claimed, noise = mean_and_error(np.log(self.mcse[:, means] ** 2 / variances))
        tied = ~(claimed < np.nan_to_num(claimed, nan=-np.inf).max() - 5 * np.sqrt(np.mean(noise**2)))
        each = squares.mean(axis=0)
        if each.max() > each[tied].mean() * _beyond_chance(self.runs, means.size):
            tied = each == each.max()
        values = squares[:, tied].mean(axis=1)
        # A reference that is not clearly more precise than the runs cannot measure them.
        if not values.mean() > 3 * reference[tied].mean():
            return math.nan, math.nan
        # Widened, so that ± 2 standard errors cover even though few runs estimate the spread.
        spread = values.std(ddof=1) / values.mean() * special.stdtrit(self.runs - 1, 0.98) / 2.05
        relative_error = max(spread, math.sqrt(2 / tied.sum())) / math.sqrt(self.runs)
        return float(1 / values.mean()), float(relative_error / values.mean())

    @np.errstate(all="ignore")
    def overstates(self, ess: np.ndarray) -> bool:
        """From each run's ESS of the mean. Squared errors add as 1/ESS, so the mean is harmonic."""
        parameters = int((self.statistic == "mean").sum())
        claimed = 1 / mean_and_error(1 / ess)[0]
        return self.runs > 1 and claimed > 2 * _beyond_chance(self.runs, parameters) * self.realised_ess()[0]


def median(values: np.ndarray) -> np.ndarray:
    """Over the first axis, leaving out missing values."""
    ordered = np.sort(values, axis=0)
    count = (~np.isnan(values)).sum(axis=0)
    return np.take_along_axis(ordered, np.array([np.maximum(count - 1, 0) // 2, count // 2]), axis=0).mean(
        axis=0
    )


def common_flags(run_flags: Sequence[Iterable[str]]) -> list[str]:
    counts = dict.fromkeys(findings.FLAGS, 0)
    for flags in run_flags:
        for name in flags:
            counts[name] += 1
    return [
        name
        for name, count in counts.items()
        if count and (name not in _CHANCE_FLAGS or count >= _COMMON_SHARE * len(run_flags))
    ]
