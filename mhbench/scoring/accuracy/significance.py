"""Turns the checks' mean scores into p-values: Welch's t test, with guards for rarely visited sets.

For each check, t = (m − μ) / √(s² + r²), where m is the mean of the chains' averages, s its standard error,
and μ the true mean, with the error r of a reference (Welch 1947, doi:10.1093/biomet/34.1-2.28). Each p-value
is divided by its check's share of the level.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.model import levels
from mhbench.scoring.accuracy import checklist
from mhbench.scoring.accuracy.checklist import Check, Gap
from mhbench.scoring.accuracy.evidence import Estimate, welch_p

LEVEL = levels.ACCURACY.default
# A bias below this share of one run's own error is noted, and not flagged.
# Derived: such a bias adds a ninth to a run's squared error, which is 5% to the error itself.
NEGLIGIBLE = 1 / 3
# The same for a user's quantity. It may be unbounded, which a t test bears less well.
# This and the guards for rare sets below are calibrated by accuracy.py.
_NEGLIGIBLE_IF_UNBOUNDED = 2
_RARE = 0.2
_FEWEST_REFERENCE_DRAWS_IN_A_SET = 20
# One reference judges every sampler, so its bad luck would accuse them all, and at every seed. Derived: among
# 2,000 checks, its own error exceeds so many of its standard errors with a probability of 0.001.
_REFERENCE_MARGIN = 5.0


@dataclass(frozen=True)
class Expected(Estimate):
    draws: np.ndarray  # how many draws of the truth stand behind each mean; ∞ if it is exact


class SampleSize(NamedTuple):
    runs: int
    draws: int  # of all runs
    autocorrelation_time: float  # as the runs' ESS implies


@dataclass(frozen=True)
class Accuracy:
    """A cell's checks. `p_values` allow for their number, so the cell's own is the smallest of them."""

    checks: list[Check]
    found: Estimate
    expected: Estimate
    p_values: np.ndarray
    matters: np.ndarray  # whether the difference is not far below one run's own error
    shares: np.ndarray  # of the level

    @property
    def p_value(self) -> float:
        return float(self.p_values[self.matters].min(initial=1))

    @property
    def misses_truth(self) -> bool:
        return self.p_value < LEVEL

    @property
    def gaps(self) -> np.ndarray:
        return self.found.mean - self.expected.mean

    @property
    def detectable_variance_error(self) -> float:
        """The share by which any one parameter's variance could be off and be caught nine times in ten."""
        spreads = [at for at, check in enumerate(self.checks) if check.family == "spread"]
        if not spreads:
            return math.nan
        levels = LEVEL * self.shares[spreads]
        errors = np.hypot(self.found.error, self.expected.error)[spreads]
        limits = special.stdtrit(self.found.df, 1 - levels / 2) * errors
        limits = np.maximum(limits, _REFERENCE_MARGIN * self.expected.error[spreads])
        return (
            float(np.max(limits + special.stdtrit(self.found.df, 0.9) * errors))
            / checklist.SPREAD_PER_VARIANCE
        )

    def clearest(self, level: float = LEVEL) -> list[int]:
        """The places of the checks that are most clearly off, one from each of up to three families."""
        off = np.flatnonzero((self.p_values < level) & (self.matters | (not self.misses_truth)))
        first: dict[str, int] = {}
        for at in off[np.argsort(self.p_values[off], kind="stable")].tolist():
            first.setdefault(self.checks[at].family, at)
        return list(first.values())[:3]

    def _described_by(self, at: int) -> int:
        """The place of the check that says what is off, which may be that of a centre.

        Spread, shape and dependence are measured about the true centre, so a shift alone moves them all.
        """
        check = self.checks[at]
        if check.kind.is_count or not check.kind.is_bounded:
            return at
        gaps = np.abs(self.gaps)
        centres = [k for k, each in enumerate(self.checks) if each.kind is checklist.CENTRE]
        centre = max(
            (k for k in centres if self.checks[k].names[0] in check.names), key=gaps.item, default=at
        )
        shift = gaps[centre]
        is_distorted = shift > 1 or shift**2 > gaps[at] / 4 or (check.family == "shape" and shift > gaps[at])
        return centre if is_distorted else at

    def words_of(self, at: int) -> str:
        at = self._described_by(at)
        check = self.checks[at]
        return check.kind.words(Gap(check.names, self.found.mean[at], self.expected.mean[at]))

    def clauses(self) -> list[str]:
        """What is off, and by how much, the clearest first."""
        return list(dict.fromkeys(map(self.words_of, self.clearest())))

    def words(self) -> str:
        return "; ".join(self.clauses())


class _Kinds(NamedTuple):
    is_count: np.ndarray  # the share of draws in a set
    is_bounded: np.ndarray  # a count, or a score that has variance 1 under the truth


def _variance_of_one_draw(mean: np.ndarray, kinds: _Kinds) -> np.ndarray:
    return np.where(kinds.is_count, mean * (1 - mean), 1)


def _with_error_floor(found: Estimate, truth: np.ndarray, kinds: _Kinds, draws: int) -> Estimate:
    """At least half the error of independent draws, √(variance / draws): chains can agree by chance."""
    floor = np.sqrt(_variance_of_one_draw(truth, kinds) / draws) / 2
    return Estimate(
        found.mean, np.where(kinds.is_bounded, np.fmax(found.error, floor), found.error), found.df
    )


def _shortfall(found: Estimate, truth: np.ndarray, kinds: _Kinds) -> np.ndarray:
    """For a rare set, its true share over the share found. For any other check it is 1."""
    return np.where(kinds.is_count & (truth < _RARE), truth / found.mean, 1)


def _t_test(found: Estimate, expected: Estimate, shortfall: np.ndarray) -> np.ndarray:
    """Welch's (1947) test, with each side's error scaled up to the larger of the two shares.

    A rare set is visited in a few long stays, so chains that missed those agree too well with each other.
    """
    ours = Estimate(found.mean, found.error * np.fmax(shortfall, 1), found.df)
    theirs = Estimate(expected.mean, expected.error * np.fmax(1 / shortfall, 1), expected.df)
    return welch_p(found.mean - expected.mean, ours, theirs)


def _longest_times(
    checks: list[Check], found: Estimate, kinds: _Kinds, trusted: np.ndarray, size: SampleSize
) -> np.ndarray:
    """For each check, the longest τ = draws · error² / variance among the `trusted` checks of its subject."""
    variance = _variance_of_one_draw(found.mean, kinds)
    times = np.where(kinds.is_bounded & (variance > 0), size.draws * found.error**2 / variance, 1)
    numbers: dict[str, int] = {}
    subjects = np.array([numbers.setdefault(check.subject, len(numbers)) for check in checks], int)
    longest = np.full(len(numbers), size.autocorrelation_time)
    np.maximum.at(longest, subjects, times * trusted)
    return longest[subjects]


def _too_few_stays(found: Estimate, expected: Expected, stay: np.ndarray, draws: int) -> np.ndarray:
    """Twice the Poisson probability of so few stays in a set, if each lasts for `stay` draws.

    The scaled t test has no power against a set that is hardly ever visited, and this has.
    """
    chances = 1 / (stay / draws + 2 / expected.draws)
    return 2 * special.gammaincc(chances * found.mean + 1, chances * expected.mean)


def _truth_is_too_rough(expected: Expected, kinds: _Kinds) -> np.ndarray:
    in_the_set = expected.draws * np.minimum(expected.mean, 1 - expected.mean)
    return kinds.is_count & (in_the_set < _FEWEST_REFERENCE_DRAWS_IN_A_SET)


@np.errstate(all="ignore")
def significance(checks: list[Check], found: Estimate, expected: Expected, size: SampleSize) -> Accuracy:
    kinds = _Kinds(
        np.array([check.kind.is_count for check in checks], bool),
        np.array([check.kind.is_bounded for check in checks], bool),
    )
    found = _with_error_floor(found, expected.mean, kinds, size.draws)
    shortfall = _shortfall(found, expected.mean, kinds)
    p_values = _t_test(found, expected, shortfall)

    stay = 2 * _longest_times(checks, found, kinds, shortfall < 2, size)
    p_few = _too_few_stays(found, expected, stay, size.draws)
    p_values = np.where(shortfall > 2, np.fmin(p_values, p_few), p_values)
    p_values[_truth_is_too_rough(expected, kinds)] = 1
    p_values[np.abs(found.mean - expected.mean) < _REFERENCE_MARGIN * expected.error] = 1
    error_of_one_run = found.error * math.sqrt(size.runs)
    negligible = np.where(kinds.is_bounded, NEGLIGIBLE, _NEGLIGIBLE_IF_UNBOUNDED) * error_of_one_run
    matters = np.abs(found.mean - expected.mean) > negligible
    # A weighted Bonferroni correction.
    shares = checklist.shares_of(checks)
    return Accuracy(checks, found, expected, np.minimum(p_values / shares, 1), matters, shares)


def disagreement(first: Accuracy, second: Accuracy, runs: int, comparisons: int) -> str:
    """How two cells of one target differ beyond chance, if they do."""
    gap = first.found.mean - second.found.mean
    p_values = welch_p(gap, first.found, second.found) * gap.size * comparisons
    error_of_one_run = math.sqrt(runs) * np.hypot(first.found.error, second.found.error)
    p_values[np.abs(gap) < NEGLIGIBLE * error_of_one_run] = 1
    at = int(p_values.argmin())
    if p_values[at] >= LEVEL:
        return ""
    check = first.checks[at]
    return check.kind.words(Gap(check.names, first.found.mean[at], second.found.mean[at], " against"))
