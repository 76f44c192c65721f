"""Which cell is best in each setting, and by how much."""

import itertools
import math
import operator
import statistics
from dataclasses import dataclass, field

from scipy import special

from mhbench.model import findings
from mhbench.model.truth import is_own_quantity
from mhbench.scoring.ranking.leaderboard import CLOCK_MARGIN, Entrant, entrants_of, is_tournament
from mhbench.scoring.ranking.performance import BY_EVALUATIONS, BY_TIME
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.schema import EstimateRow

# The conventional level. It only words a lead, and accuses no sampler.
_RIVAL_LEVEL = 0.05
_MOST_POOLED_DF = 10
# All the seeds share one tuned scale, so their spread cannot show the efficiency that it misses by chance.
# Calibrated by tuning.py.
_TUNING_ERROR = 0.015
# What may decide a ranking, beside the metrics.
QUANTITY_ERROR = "quantity_error"
EVALUATIONS_TO_ACCURACY = "evaluations_to_accuracy"
TIME_TO_ACCURACY = "time_to_accuracy"


@dataclass
class Standing:
    cell: CellSummary
    value: float
    error: float
    information: float = 1.0  # what its relative variance is known to be inversely proportional to

    @property
    def relative_variance(self) -> float:
        return (self.error / self.value) ** 2 if self.value > 0 else 0.0


@dataclass
class Lead:
    """How many times as good as a rival the winner is, with a 95% interval."""

    rival: CellSummary
    ratio: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        return self.low > 1


@dataclass
class Ranking:
    setting: str
    cells: list[CellSummary]
    column: str  # the one that decides
    lower_wins: bool = False
    standings: list[Standing] = field(default_factory=list)  # the trusted cells, best first
    uncounted: list[CellSummary] = field(default_factory=list)  # trusted, but with no count of evaluations

    @property
    def best(self) -> CellSummary | None:
        return self.standings[0].cell if self.standings else None

    def leads(self) -> list[Lead]:
        """From t intervals on the log scale, widened because the winner was picked from all the pairs.

        A few seeds say little of one cell's noise, so the cells' relative errors are pooled.
        """
        if len(self.standings) < 2:
            return []
        best, *others = self.standings
        own_df = max(best.cell.n_runs - 1, 1)
        pooled_df = min(own_df * len(self.standings), _MOST_POOLED_DF)
        pooled = statistics.fmean(each.relative_variance * each.information for each in self.standings)
        first, *rest = (
            (own_df * each.relative_variance + pooled_df * pooled / each.information) / (own_df + pooled_df)
            + _TUNING_ERROR**2 * (each.cell["scale_tuned"] > 0)
            for each in self.standings
        )
        pairs = len(others) * (len(others) + 1) / 2
        limit = -special.stdtrit(max(pooled_df, 2 * own_df), _RIVAL_LEVEL / 2 / pairs)
        leads = []
        for other, second in zip(others, rest, strict=True):
            worse, better = sorted([best.value, other.value])
            ratio = better / worse if worse > 0 else 1 if better == 0 else math.inf
            margin = (
                math.exp(min(limit * math.sqrt(first + second), 100)) if best.cell.n_runs > 1 else math.nan
            )
            leads.append(Lead(other.cell, ratio, ratio / margin, ratio * margin))
        return leads

    def within_noise(self) -> list[CellSummary]:
        """The rivals that cannot be told from the winner."""
        return [lead.rival for lead in self.leads() if not lead.is_clear]

    def edge(self) -> str | None:
        """Whether the best scale is the smallest or largest that its proposal was given."""
        best = self.standings[0].cell
        scales = [cell.scale for cell in self.cells if cell.method == best.method]
        if len(scales) < 2 or best.scale not in (min(scales), max(scales)):
            return None
        return "smallest" if best.scale == min(scales) else "largest"

    def fastest(self) -> tuple[CellSummary, float] | None:
        """Another proposal that clearly beats the winner by the clock, and by what factor."""
        best = self.standings[0].cell
        trusted = [each.cell for each in self.standings] + self.uncounted
        rivals = [cell for cell in trusted if cell.method != best.method and cell[BY_TIME] > 0]
        if self.lower_wins or not rivals or not best[BY_TIME] > 0:
            return None
        rival = max(rivals, key=operator.itemgetter(BY_TIME))
        noise = math.hypot(*(cell[f"{BY_TIME}_se"] / cell[BY_TIME] for cell in (best, rival)))
        ratio = rival[BY_TIME] / best[BY_TIME]
        return (rival, ratio) if ratio > CLOCK_MARGIN and not math.log(ratio) < 2 * noise else None


def quantity_errors(estimates: list[EstimateRow]) -> dict[str, EstimateRow]:
    """Each cell's row for the first of its target's own quantities."""
    return {
        row.cell_id: row for row in reversed(estimates) if is_own_quantity(row.statistic) and row.rmse > 0
    }


def _of_independent_draws(
    setting: str, cells: list[CellSummary], quantities: dict[str, EstimateRow]
) -> Ranking:
    """By their error, since the ESS cannot see a bias such as the grid method's."""
    trusted = [cell for cell in cells if not cell.flag_list]
    if trusted and all(cell.cell_id in quantities for cell in trusted):
        errors = [quantities[cell.cell_id].rmse for cell in trusted]
        standings = [
            Standing(cell, error, error / math.sqrt(2 * cell.n_runs))
            for cell, error in zip(trusted, errors, strict=True)
        ]
        return Ranking(setting, cells, QUANTITY_ERROR, True, standings)
    standings = [Standing(cell, cell["quantile_error"], cell["quantile_error_se"]) for cell in trusted]
    return Ranking(setting, cells, "quantile_error", True, standings)


def _by_ess(setting: str, cells: list[CellSummary]) -> Ranking:
    # Independent draws are the baseline, not a contender, wherever there is a chain.
    trusted = [cell for cell in cells if not cell.is_direct and not cell.flag_list]
    is_counted = any(cell[BY_EVALUATIONS] > 0 for cell in trusted)
    column = BY_EVALUATIONS if is_counted else "ess_per_step"
    standings = [Standing(cell, cell[column], cell[f"{column}_se"], cell["ess_bulk"]) for cell in trusted]
    uncounted = [cell for cell in trusted if is_counted and not cell[column] > 0]
    return Ranking(setting, cells, column, False, standings, uncounted)


def _as_on_the_leaderboard(by_ess: Ranking, entrants: list[Entrant]) -> Ranking:
    """Among the proposals that became accurate, so that its heat map names the same winner."""
    setting = by_ess.setting
    is_counted = any(each.by_evaluations.value > 0 for each in entrants)
    standings = []
    for each in entrants:
        score = each.by_evaluations if is_counted else each.by_time
        found = score.performances.get(setting)
        if found and found.reached and found.value > 0 and not score.is_biased:
            standings.append(Standing(each.best[setting], found.value, found.value * found.relative_error))
    if not standings:
        return by_ess
    if standings[0].cell.curve:
        column = EVALUATIONS_TO_ACCURACY if is_counted else TIME_TO_ACCURACY
    else:
        column = BY_EVALUATIONS if is_counted else BY_TIME
    return Ranking(setting, by_ess.cells, column, False, standings, by_ess.uncounted)


def rank(cells: list[CellSummary], estimates: list[EstimateRow]) -> list[Ranking]:
    """A flagged cell never wins by its ESS. On a leaderboard, its real error speaks for it."""
    rankings = []
    quantities = quantity_errors(estimates)
    entrants = entrants_of(cells) if is_tournament(cells) else []
    for setting, members in grouped(cells, "setting").items():
        if all(cell.is_direct for cell in members):
            ranking = _of_independent_draws(setting, members, quantities)
        else:
            ranking = _as_on_the_leaderboard(_by_ess(setting, members), entrants)
        usable = [each for each in ranking.standings if math.isfinite(each.value)]
        ranking.standings = sorted(usable, key=lambda each: each.value, reverse=not ranking.lower_wins)
        rankings.append(ranking)
    return rankings


def distrusted(cells: list[CellSummary]) -> dict[str, list[CellSummary]]:
    """Each flag that was raised, the gravest first, with its cells."""
    found = {name: [cell for cell in cells if name in cell.flag_list] for name in findings.FLAGS}
    return {name: flagged for name, flagged in found.items() if flagged}


def best_of(cells: list[CellSummary]) -> CellSummary:
    """The most efficient cell, a trusted one if there is any."""
    return max(
        cells,
        key=lambda cell: (
            not cell.flag_list,
            *(cell[name] if cell[name] > 0 else 0 for name in (BY_EVALUATIONS, "ess_per_step")),
        ),
    )


def cells_worth_showing(cells: list[CellSummary], estimates: list[EstimateRow]) -> list[str]:
    """All cell ids: winners, flagged cells and each proposal's best in turn, then the rest."""
    winners = [ranking.best for ranking in rank(cells, estimates) if ranking.best]
    flagged = [each for group in itertools.zip_longest(*distrusted(cells).values()) for each in group if each]
    champions = [best_of(group) for group in grouped(cells, "method").values()]
    ordered = [cell for trio in itertools.zip_longest(winners, flagged, champions) for cell in trio if cell]
    return list(dict.fromkeys(cell.cell_id for cell in [*ordered, *cells]))
