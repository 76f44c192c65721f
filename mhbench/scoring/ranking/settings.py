"""Which cell is best in each setting, and by how much. A flagged cell never wins."""

import itertools
import math
import operator
from dataclasses import dataclass, field

from scipy import special

from mhbench.model import findings
from mhbench.model.truth import is_own_quantity
from mhbench.scoring.ranking.leaderboard import CLOCK_MARGIN
from mhbench.scoring.ranking.performance import BY_EVALUATIONS, BY_TIME
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.schema import EstimateRow

# The conventional level. It only words a lead, and accuses no sampler.
_RIVAL_LEVEL = 0.05
_MOST_POOLED_DF = 10


@dataclass
class Standing:
    cell: CellSummary
    value: float
    error: float


@dataclass
class Ranking:
    setting: str
    cells: list[CellSummary]
    metric: str
    lower_wins: bool
    standings: list[Standing] = field(default_factory=list)  # the trusted cells, best first
    uncounted: list[CellSummary] = field(default_factory=list)  # trusted, but with no count of evaluations

    @property
    def best(self) -> CellSummary | None:
        return self.standings[0].cell if self.standings else None

    def within_noise(self) -> list[CellSummary]:
        """Rivals that a t test on the log scale cannot tell from the winner, allowing for its being picked.

        A few seeds say little of one cell's noise, so the cells' relative errors are pooled.
        """
        best, *others = self.standings
        variances = [(each.error / each.value) ** 2 if each.value > 0 else 0.0 for each in self.standings]
        own_df = best.cell.n_runs - 1
        pooled_df = min((best.cell.n_runs - 1) * len(variances), _MOST_POOLED_DF)
        pooled = sum(variances) / len(variances)
        pairs = len(others) * (len(others) + 1) / 2
        first, *rest = ((own_df * each + pooled_df * pooled) / (own_df + pooled_df) for each in variances)
        limit = -special.stdtrit(max(pooled_df, 2 * own_df), _RIVAL_LEVEL / 2 / pairs)
        return [
            other.cell
            for other, second in zip(others, rest, strict=True)
            if best.value == other.value
            or (
                min(best.value, other.value) > 0
                and not abs(math.log(best.value / other.value)) > limit * math.sqrt(first + second)
            )
        ]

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


def rank(cells: list[CellSummary], estimates: list[EstimateRow]) -> list[Ranking]:
    rankings = []
    quantities = quantity_errors(estimates)
    for setting, members in grouped(cells, "setting").items():
        # Independent draws are the baseline, not a contender, wherever there is a chain.
        chains = [cell for cell in members if cell.engine != "direct"]
        trusted = [cell for cell in chains or members if not cell.flag_list]
        if chains:
            counted = any(cell[BY_EVALUATIONS] > 0 for cell in trusted)
            column = BY_EVALUATIONS if counted else "ess_per_step"
            ranking = Ranking(
                setting, members, "effective draws per " + ("evaluation" if counted else "step"), False
            )
            ranking.uncounted = [cell for cell in trusted if counted and not cell[column] > 0]
        else:
            # ESS cannot see a bias such as the grid method's.
            column = "quantile_error"
            ranking = Ranking(setting, members, "quantile error", True)
        standings = [Standing(cell, cell[column], cell[f"{column}_se"]) for cell in trusted]
        if not chains and quantities and trusted and all(cell.cell_id in quantities for cell in trusted):
            rows = [quantities[cell.cell_id] for cell in trusted]
            ranking.metric = f"root mean square error of {rows[0].statistic}"
            standings = [
                Standing(cell, row.rmse, row.rmse / math.sqrt(2 * cell.n_runs))
                for cell, row in zip(trusted, rows, strict=True)
            ]
        usable = [each for each in standings if math.isfinite(each.value)]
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
