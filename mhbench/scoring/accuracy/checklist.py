"""The checks that make up the test of accuracy: what each one averages, and how its failure is worded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mhbench.model import levels
from mhbench.scoring.accuracy.binned import BINS, Bins

LOG_DENSITY = "the log density"
SUM = "the sum of the parameters"
WHOLE_STATE = {LOG_DENSITY: "log density", SUM: "sum"}  # each is a family of its own
# How far the score for spread moves when a normal's variance grows by a small share.
# Derived: for (z² − 1)/√2 it is 1/√2, less a little for the binning.
SPREAD_PER_VARIANCE = 0.69


class Gap(NamedTuple):
    """What a check found, to be put in words."""

    names: tuple[str, ...]
    found: float
    expected: float
    link: str = ", and should be"  # the words between the two values


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    family: str
    words: Callable[[Gap], str]
    is_count: bool = False  # the share of draws in a set, whose average is skewed if the set is rare
    weight: float = 1.0  # within its family
    is_bounded: bool = True


class Check(NamedTuple):
    kind: Kind
    names: tuple[str, ...]  # of one parameter or quantity, or of a pair

    @property
    def subject(self) -> str:
        return " and ".join(self.names)

    @property
    def family(self) -> str:
        return self.kind.family if len(self.names) > 1 else WHOLE_STATE.get(self.names[0], self.kind.family)


def _centre(gap: Gap) -> str:
    (subject,), found, expected, _ = gap
    side = "high" if found > expected else "low"
    # Normal scores end at the outermost bin, so a large shift is known only as a rank.
    if abs(found - expected) > 1:
        share = math.floor(1000 * special.ndtr(abs(found - expected))) / 10
        beyond = "above" if found > expected else "below"
        return f"{subject} lies far too {side}, {beyond} {share:g}% of its true distribution"
    return f"{subject} lies too {side}, by about {abs(found - expected):.2g} standard deviations"


def _spread(gap: Gap) -> str:
    (subject,), found, expected, _ = gap
    change = (found - expected) / SPREAD_PER_VARIANCE
    if abs(change) > 0.5:
        return f"{subject} is far too {'spread out' if change > 0 else 'concentrated'}"
    return f"the variance of {subject} is about {abs(change):.1%} too {'large' if change > 0 else 'small'}"


def _shape(what: str) -> Callable[[Gap], str]:
    def words(gap: Gap) -> str:
        (subject,), found, expected, _ = gap
        return (
            f"the {what} of {subject} is off, by {abs(found - expected):.2g} standard deviations of its score"
        )

    return words


def _share(name: str, family: str, where: str) -> Kind:
    def words(gap: Gap) -> str:
        (subject,), found, expected, _ = gap
        return f"{100 * found:.2g}% of the draws of {subject} lie {where}, where {100 * expected:.2g}% should"

    return Kind(name, family, words, is_count=True)


def _correlation(name: str, between: str, weight: float = 1.0) -> Kind:
    def words(gap: Gap) -> str:
        names, found, expected, link = gap
        pair = between.format(*names)
        # The scores have unit variance only under the truth, so draws that are too wide can pass ±1.
        if abs(found) > 1:
            return f"{pair} do not vary together as they should"
        return f"the correlation of {pair} is {found:z.2f}{link} {expected:z.2f} (on normal scores)"

    return Kind(name, "dependence", words, weight=weight)


CENTRE = Kind("centre", "centre", _centre, weight=10)
_SMOOTH = (
    CENTRE,
    Kind("spread", "spread", _spread),
    Kind("skewness", "shape", _shape("skewness")),
    Kind("kurtosis", "shape", _shape("kurtosis")),
)
_TAILS = [
    (_share(f"{side} {100 * level:g}%", "tails", where), low * level, high * level)
    for side, where, low, high, masses in (
        ("lowest", "far out in its lower tail", 1, 0, (0.005, 0.025)),
        ("highest", "far out in its upper tail", 0, 1, (0.005, 0.025)),
        ("outermost", "far out in its tails", 0.5, 0.5, (0.005, 0.02)),
    )
    for level in masses
]
PAIR_KINDS = (
    _correlation("correlation", "{} and {}", weight=3),
    _correlation("level and spread", "{} and the size of {}"),
    _correlation("spread and level", "the size of {} and {}"),
    _correlation("joint spread", "the sizes of {} and {}"),
)
QUANTITY = Kind(
    "expectation",
    "quantity",
    lambda gap: f"{gap.names[0]} is {gap.found:.4g}{gap.link} {gap.expected:.4g}",
    is_bounded=False,
)


def _summary_kind(statistic: str, name: str) -> Kind:
    def words(gap: Gap) -> str:
        return f"the {name} of {gap.names[0]} is {gap.found:.4g}{gap.link} {gap.expected:.4g}"

    return Kind(statistic, "centre", words, is_bounded=False)


# What is compared between cells that have no truth, beside their pairs.
SUMMARY_KINDS = [
    _summary_kind("mean", "mean"),
    *(_summary_kind(f"q{p:g}", f"{p:.0%} quantile") for p in (0.05, 0.2, 0.5, 0.8, 0.95)),
]


def marginal_scores(bins: Bins, discrete: bool) -> tuple[list[Kind], np.ndarray]:
    """The checks of one distribution, and their scores as rows."""
    z = bins.normal_scores()
    u = 2 * bins.middles() - 1
    probabilities = bins.probabilities
    smooth = map(bins.standardised, (z, z * z, 5 * u**3 - 3 * u, 7 * u**4 - 6 * u * u))
    found = list(zip(_SMOOTH, smooth, strict=True))
    up_to = np.cumsum(probabilities)
    down_to = np.cumsum(probabilities[::-1])[::-1]
    for kind, low, high in _TAILS:
        found.append((kind, (up_to <= low * 1.02) & (low > 0) | (down_to <= high * 1.02) & (high > 0)))
    if discrete:
        for at in np.flatnonzero(probabilities[:-1]):
            top = bins.edges[at]
            state = f"just below {top:.8g}" if float(f"{top:.15g}") != top else f"at or just below {top:.8g}"
            found.append((_share(f"bin {at}", "shape", state), np.arange(BINS) == at))
    kept = [(kind, score) for kind, score in found if np.ptp(1.0 * score[probabilities > 0]) > 0]
    return [kind for kind, _ in kept], np.array([score for _, score in kept], float).reshape(-1, BINS)


def pair_scores(bins: Bins) -> np.ndarray:
    """A parameter's level and its size. Products of these see dependence that has no correlation."""
    z = bins.normal_scores()
    return np.array([bins.standardised(z), bins.standardised(np.abs(z))])


def shares_of(checks: list[Check]) -> np.ndarray:
    """Each check's share of the false-alarm rate."""
    families = [check.family for check in checks]
    places = {family: at for at, family in enumerate(dict.fromkeys(families))}
    of_family = np.array([places[family] for family in families], int)
    weights = np.array([check.kind.weight for check in checks], float)
    shares = np.array([levels.ACCURACY.weights[family] for family in places])
    return shares[of_family] / shares.sum() * weights / np.bincount(of_family, weights)[of_family]


def power_clause(detectable: float) -> str:
    """What a pass could have seen, from the detectable error of a variance."""
    if math.isnan(detectable):
        return ""
    if detectable > 0.5:
        return "there were too few effective draws to be sure of catching even a variance 50% off"
    return f"a variance {math.ceil(100 * detectable)}% off would have been caught nine times in ten"
