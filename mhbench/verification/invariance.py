"""P-values for the hypothesis that chains started from exact draws are still exact draws.

Both kinds are valid at any sample size, for continuous and discrete targets, and need no reversibility.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mhbench.model.marginals import Marginal
from mhbench.native.cache import compiled
from mhbench.scoring.accuracy.binned import pairs_among
from mhbench.scoring.accuracy.checklist import SPREAD_PER_VARIANCE
from mhbench.verification.sequential import Evidence

# The cuts, bins and bets affect only the power of the tests, never their level. Calibrated by verdicts.py.
THRESHOLDS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_BIN_EDGES = np.r_[0.01, 0.03, np.linspace(0.07, 0.93, 13), 0.97, 0.99]
_BETS = 2.0 ** np.arange(0.5, 6.5)
# How many standard errors of the first stage a departure must have, to be caught nine times in ten. Derived:
# 1.3 for that power, on top of the 4.2 that bring a further stage or the 5.2 that reject, among some hundred
# comparisons.
_ERRORS_TO_CATCH = 5.5
_ERRORS_TO_CATCH_AT_ONCE = 6.5


def typical_spread(points: np.ndarray) -> np.ndarray:
    """Each column's median distance from its median or, where ties make that zero, the mean distance."""
    distances = np.abs(points - np.median(points, axis=0))
    median = np.median(distances, axis=0)
    return np.where(median > 0, median, distances.mean(axis=0) + 1e-300)


@compiled("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, :, ::1])")
def _count_crossings(before: np.ndarray, after: np.ndarray, cuts: np.ndarray, counts: np.ndarray) -> None:
    for feature in range(len(cuts)):
        for k, cut in enumerate(cuts[feature]):
            rose = fell = 0
            for chain in range(before.shape[1]):
                was = before[feature, chain] > cut
                now = after[feature, chain] > cut
                rose = rose + (now > was)
                fell = fell + (was > now)
            counts[0, feature, k] = rose
            counts[1, feature, k] = fell


class Crossings:
    """Under invariance, as many chains enter any set as leave it: an exact sign test for each of many sets.

    The sets are {g(x) ≤ c}, for each feature g and each of `THRESHOLDS`. A pilot sample fixes the cuts c.
    Features are arrays (feature, chain). If r chains rise above a cut and f fall below it, then r is binomial
    with r + f trials and probability 1/2. This is the paired form of the exact two-sample test of Gandy and
    Scott (2020, arXiv:2001.06465, section 2.1).
    """

    def __init__(self, pilot: np.ndarray) -> None:
        self._cuts = np.ascontiguousarray(np.quantile(pilot, THRESHOLDS, axis=1, method="lower").T)
        # A value that holds nearly all the mass needs a cut just below it as well.
        just_below = np.minimum(pilot.min(axis=1), np.nextafter(pilot.max(axis=1), -np.inf))
        self._cuts[:, 0] = np.where(self._cuts[:, 0] == pilot.max(axis=1), just_below, self._cuts[:, 0])

    def count(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """How many chains rose above each cut, and how many fell below it: (2, feature, cut)."""
        counts = np.empty((2, *self._cuts.shape), np.int64)
        _count_crossings(np.ascontiguousarray(before), np.ascontiguousarray(after), self._cuts, counts)
        return counts

    @staticmethod
    def p_values(counts: np.ndarray) -> np.ndarray:
        rose, fell = counts
        return np.minimum(2 * special.bdtr(np.minimum(rose, fell), np.maximum(rose + fell, 1), 0.5), 1)


class StateCrossings:
    """`Crossings` of a state's coordinates, their products and the log density."""

    def __init__(self, names: list[str], pilot: np.ndarray, log_p: np.ndarray) -> None:
        self._first, self._second = pairs_among(len(names)).T
        self._coordinates = len(names)
        self._centre = np.median(pilot, axis=0)
        self._spread = typical_spread(pilot)
        self._labels = [
            *names,
            "the log density",
            "the distance from the centre",
            "the sum of the coordinates",
        ]
        self._labels += [
            f"the {kind} of {names[first]} and {names[second]}"
            for kind in ("correlation", "joint spread", "fan shape", "fan shape")
            for first, second in zip(self._first, self._second, strict=True)
        ]
        self._crossings = Crossings(self._features(pilot, log_p))

    def _features(self, states: np.ndarray, log_p: np.ndarray) -> np.ndarray:
        z = np.ascontiguousarray(((states - self._centre) / self._spread).T)
        sizes = np.abs(z) - 1
        first = self._first
        second = self._second
        products = [a[first] * b[second] for a, b in ((z, z), (sizes, sizes), (sizes, z), (z, sizes))]
        return np.vstack([z, log_p, (z * z).sum(axis=0), z.sum(axis=0), *products])

    def count(self, states: np.ndarray, log_p: np.ndarray) -> np.ndarray:
        """Both arrays have the chains' starts and then their ends on the first axis."""
        before, after = map(self._features, states, log_p)
        return self._crossings.count(before, after)

    def test(self, counts: np.ndarray, steps: int) -> Evidence:
        rose, fell = counts
        p_values = Crossings.p_values(counts)
        at = np.unravel_index(p_values.argmin(), p_values.shape)
        text = (
            f"in {steps} steps, "
            f"{self._labels[at[0]]} rose past its {THRESHOLDS[at[1]]:.0%} point in {rose[at]} chains "
            f"and fell past it in {fell[at]}"
        )
        return Evidence(float(p_values[at] * p_values.size), text)

    def detectable(self, counts: np.ndarray, chains: int) -> float:
        """The error in one coordinate's variance that a single stage would catch nine times in ten.

        A normal's share beyond its 10% or 90% point grows by 0.112 times that error. Chains that forget their
        starts cross such a point 18% of the time, and slower ones show that much less of the error.
        """
        crossed = counts.sum(axis=0)[: self._coordinates, [1, -2]].max(axis=1).min()
        if not crossed:
            return math.inf
        return (
            _ERRORS_TO_CATCH_AT_ONCE * math.sqrt(crossed) / chains / (0.112 * min(crossed / chains / 0.18, 1))
        )


class Averages:
    """Each chain's time average of a bounded score has a known mean, which a betting e-value tests.

    If the chains' centred averages are aᵢ, then E = ∏(1 + λaᵢ) has mean 1 for any small enough bet λ, so 1/E
    is a p-value by Markov's inequality (Waudby-Smith and Ramdas 2024, arXiv:2010.09686). Using every step
    makes this far more sensitive to small faults in the marginals than the end points are.
    """

    _WORDS = (
        ("lie too high", "lie too low"),
        ("are too spread out", "are too concentrated"),
        ("are skewed", "are skewed"),
    )

    def __init__(self, marginals: Sequence[Marginal], names: Sequence[str]) -> None:
        self._parameters = []
        for j, marginal in enumerate(marginals):
            edges = np.unique(marginal.ppf(_BIN_EDGES))
            cumulative = np.r_[0, marginal.cdf(edges), 1]
            z = special.ndtri(np.clip((cumulative[1:] + cumulative[:-1]) / 2, 0.004, 0.996))
            scores = np.array([z, z * z, z**3 - 2.5 * z])
            scores -= (scores @ np.diff(cumulative))[:, None]
            sds = np.sqrt(scores**2 @ np.diff(cumulative))
            self._parameters.append((j, names[j], edges, scores / np.maximum(sds, 1e-9)[:, None]))

    def of_chains(self, draws: np.ndarray) -> np.ndarray:
        """(parameter, score, chain), from recorded draws (chain, step, parameter)."""
        result = []
        for j, _, edges, scores in self._parameters:
            bins = np.searchsorted(edges, draws[:, :, j]) + np.arange(len(draws))[:, None] * (edges.size + 1)
            visits = np.bincount(bins.ravel(), minlength=len(draws) * (edges.size + 1)).reshape(
                len(draws), -1
            )
            result.append(scores @ visits.T / draws.shape[1])
        return np.array(result)

    def p_values(self, averages: np.ndarray) -> np.ndarray:
        """(parameter, score). Each is the reciprocal of an e-value, and so may be above 1."""
        evidence = np.empty(averages.shape[:2])
        for j, _, _, scores in self._parameters:
            for k, (values, score) in enumerate(zip(averages[j], scores, strict=True)):
                # Wealth ∏(1 + bet × value) has mean 1 under the hypothesis, and so has its average over bets.
                # Only bets on the side of the sample mean can win; the others are counted as lost.
                bets = np.minimum(_BETS / math.sqrt(values.size), 0.9 / (np.abs(score).max() + 1e-9))
                log_wealth = np.log1p(np.sign(values.mean()) * bets[:, None] * values).sum(axis=1)
                evidence[j, k] = special.logsumexp(log_wealth) - math.log(2 * bets.size)
        return np.exp(-np.maximum(evidence, -100))

    def test(self, averages: np.ndarray) -> Evidence:
        p_values = self.p_values(averages)
        j, k = np.unravel_index(p_values.argmin(), p_values.shape)
        mean = averages[j, k].mean()
        name = self._parameters[j][1]
        text = f"draws of {name} {self._WORDS[k][int(mean < 0)]}, by {abs(mean):.2g} sd of the score"
        return Evidence(float(p_values[j, k] * p_values.size), text)

    @np.errstate(all="ignore")
    def detectable(self, at_starts: np.ndarray, averages: np.ndarray) -> float:
        """The error in one parameter's variance that the stages would catch nine times in ten.

        A chain shows an error only so far as it has forgotten its exact start, which is one minus the slope
        of its average on its first value.
        """
        first = at_starts[:, 1]
        spreads = averages[:, 1]
        forgotten = 1 - (first * spreads).sum(axis=1) / (first * first).sum(axis=1)
        errors = spreads.std(axis=1) / math.sqrt(spreads.shape[1]) / np.clip(forgotten, 0, 1)
        return _ERRORS_TO_CATCH * float(np.fmax.reduce(errors)) / SPREAD_PER_VARIANCE
