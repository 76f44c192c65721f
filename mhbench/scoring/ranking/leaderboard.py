"""One ranking of the proposals over several targets.

On each target a proposal is represented by its best scale. Its score is the geometric mean of its
performances, which depends on no other proposal, so that a new entrant cannot reorder the others.

The ranges of ranks come from resampling the targets within each class, with the rescaling of Rao and Wu
(1988, doi:10.1080/01621459.1988.10478591).
"""

import math
from dataclasses import dataclass

import numpy as np

from mhbench.scoring.ranking.performance import (
    BY_EVALUATIONS,
    BY_TIME,
    Performance,
    is_biased,
    performance_of,
)
from mhbench.store.rows import CellSummary, grouped
from mhbench.targets.descriptions import CLASSES

# Calibrated by gate.py, as the smallest change in time is.
CLOCK_MARGIN = 1.2  # timings swing by this much with the load on a machine
# Derived: the normal quantile of a 95% interval.
_NORMAL_LIMIT = 1.96
_RESAMPLES = 2000


@dataclass
class Score:
    performances: dict[str, Performance]  # for each setting on which it could be measured
    is_biased: bool
    rank: float = math.nan
    rank_low: float = math.nan  # the range of ranks that other targets of the same kind could give
    rank_high: float = math.nan
    is_tied: bool = False

    @property
    def value(self) -> float:
        """NaN if there is none, as for a sampler that does not count this cost."""
        if self.is_biased or not self.performances:
            return math.nan
        return math.exp(np.mean([math.log(each.value) for each in self.performances.values()]))

    @property
    def relative_error(self) -> float:
        errors = [each.relative_error for each in self.performances.values()]
        return math.hypot(*errors) / len(errors) if errors else math.nan

    @property
    def _margin(self) -> float:
        """The interval is for a repeat with another seed, which has an error as large as this score's."""
        return math.exp(_NORMAL_LIMIT * math.sqrt(2) * self.relative_error)

    @property
    def low(self) -> float:
        return self.value / self._margin

    @property
    def high(self) -> float:
        return self.value * self._margin

    @property
    def tier(self) -> int:
        """Scores are compared only within a tier.

        A proposal that could be measured on fewer targets is in a lower one, and a biased proposal is in the
        lowest. Among equals, one that became accurate somewhere is above one that never did, whose cost of
        accuracy is unknown.
        """
        return 0 if self.is_biased else 2 * len(self.performances) + (self.reached > 0)

    @property
    def reached(self) -> int:
        return sum(each.reached for each in self.performances.values())


@dataclass
class Entrant:
    method: str
    proposal: str
    best: dict[str, CellSummary]  # for each setting on which it ran
    by_evaluations: Score
    by_time: Score

    @property
    def trusted(self) -> list[str]:
        return [setting for setting, cell in self.best.items() if not cell.flag_list]


def _representative(cells: list[CellSummary]) -> CellSummary:
    """A kernel that is wrong at one scale is not trusted at another."""

    def merit(cell: CellSummary) -> list[float]:
        performances = (performance_of(cell, by) for by in (BY_EVALUATIONS, BY_TIME))
        return [-1 if each is None else np.nan_to_num(each.value) for each in performances]

    return max([cell for cell in cells if is_biased(cell)] or cells, key=merit)


def _score(best: dict[str, CellSummary], by: str, biased: bool) -> Score:
    found = {setting: performance_of(cell, by) for setting, cell in best.items() if not is_biased(cell)}
    return Score({setting: each for setting, each in found.items() if each is not None}, biased)


def _is_ahead_beyond_chance(first: Score, second: Score) -> bool:
    """On these very targets. Without errors, as from one seed, the scores are taken at their word."""
    if first.tier != second.tier:
        return first.tier > second.tier
    noise = np.nan_to_num(math.hypot(first.relative_error, second.relative_error))
    return math.log(first.value / second.value) > _NORMAL_LIMIT * noise


def _resampled_weights(classes: list[str], rng: np.random.Generator) -> np.ndarray:
    """(resample, setting): a bootstrap of the targets within each class.

    One target fewer is drawn than the class has, which corrects the variance of a small sample (Rao and Wu
    1988).
    """
    weights = np.zeros((_RESAMPLES, len(classes)))
    for name in dict.fromkeys(classes):
        members = np.flatnonzero(np.array(classes) == name)
        drawn = max(members.size - 1, 1)
        counts = rng.multinomial(drawn, np.full(members.size, 1 / members.size), _RESAMPLES)
        weights[:, members] = counts * members.size / drawn
    return weights


def _assign_ranges(scores: list[Score]) -> None:
    """The central 95% of each score's ranks, when the targets are resampled and the seeds' noise is added."""
    classes = {setting: each.target_class for score in scores for setting, each in score.performances.items()}
    rng = np.random.default_rng(0)
    weights = _resampled_weights(list(classes.values()), rng)
    resampled = np.zeros((len(scores), _RESAMPLES))
    for row, score in enumerate(scores):
        if score.tier:
            own = weights[:, [list(classes).index(setting) for setting in score.performances]] + 1e-9
            logs = np.log([each.value for each in score.performances.values()])
            noise = np.nan_to_num(score.relative_error) * rng.standard_normal(_RESAMPLES)
            resampled[row] = own @ logs / own.sum(axis=1) + noise
    tiers = np.array([[score.tier] for score in scores])
    for score, own in zip(scores, resampled, strict=True):
        ahead = (tiers > score.tier) | ((tiers == score.tier) & (resampled > own))
        low, high = np.quantile(1 + ahead.sum(axis=0), [0.025, 0.975], method="nearest")
        score.rank_low = min(low, score.rank)
        score.rank_high = max(high, score.rank)


def _order(score: Score) -> tuple[int, float]:
    return -score.tier, -np.nan_to_num(score.value)


def _assign_ranks(scores: list[Score]) -> None:
    """A score shares the rank of the best in its group, unless it is behind that one beyond chance."""
    ranked = sorted((score for score in scores if score.tier == 0 or score.value > 0), key=_order)
    leader = None
    for place, score in enumerate(ranked, start=1):
        if leader is None or _is_ahead_beyond_chance(leader, score):
            score.rank = place
            leader = score
        else:
            score.rank = leader.rank
            score.is_tied = leader.is_tied = True
    _assign_ranges(ranked)


def is_tournament(cells: list[CellSummary]) -> bool:
    """Whether the leaderboard is the answer: two proposals have each run on most of several targets."""
    chains = [cell for cell in cells if not cell.is_direct]
    targets = len(grouped(chains, "target"))
    reach = [len(grouped(own, "target")) for own in grouped(chains, "method").values()]
    return targets > 1 and sum(2 * count > targets for count in reach) > 1


def entrants_of(cells: list[CellSummary], target_class: str | None = None) -> list[Entrant]:
    """With their scores, but no ranks."""
    # Independent draws are the baseline, not a contender, wherever there is a chain.
    cells = [cell for cell in cells if not cell.is_direct] or cells
    entrants = []
    for method, own in grouped(cells, "method").items():
        biased = any(map(is_biased, own))
        in_class = [cell for cell in own if target_class in (None, cell.shown("target_class"))]
        best = {setting: _representative(group) for setting, group in grouped(in_class, "setting").items()}
        if best:
            scores = (_score(best, by, biased) for by in (BY_EVALUATIONS, BY_TIME))
            entrants.append(Entrant(method, own[0].proposal, best, *scores))
    return entrants


def leaderboard(cells: list[CellSummary], target_class: str | None = None) -> list[Entrant]:
    """Best first, by evaluations. Those that do not count their evaluations follow, by time."""
    entrants = entrants_of(cells, target_class)
    _assign_ranks([each.by_evaluations for each in entrants])
    _assign_ranks([each.by_time for each in entrants])

    def place(entrant: Entrant) -> tuple[object, ...]:
        is_uncounted = math.isnan(entrant.by_evaluations.rank)
        return (
            entrant.by_time.tier == 0,
            is_uncounted,
            _order(entrant.by_evaluations),
            _order(entrant.by_time),
        )

    return sorted(entrants, key=place)


def leaderboards_by_class(cells: list[CellSummary]) -> dict[str, list[Entrant]]:
    present = {cell.shown("target_class") for cell in cells}
    return {name: leaderboard(cells, name) for name in CLASSES if name in present}
