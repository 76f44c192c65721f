"""Which cell is best in each setting, and by how much. A flagged cell never wins."""

import itertools
import math
import operator
from dataclasses import dataclass, field

from scipy import special

from mhbench.model.truth import is_own_quantity
from mhbench.scoring import flags
from mhbench.scoring.rows import CellSummary, EstimateRow, grouped
from mhbench.wording import listing, measured

_RIVAL_LEVEL = 0.05
_MOST_POOLED_DF = 10
_FEW_SEEDS = 4


@dataclass
class Standing:
    cell: CellSummary
    value: float
    error: float


def _lead(best: Standing, other: Standing) -> str:
    if not (best.value > 0 and other.value > 0):
        return f"ahead of {other.cell.contender}"
    ratio = max(best.value / other.value, other.value / best.value)
    error = ratio * math.hypot(best.error / best.value, other.error / other.value)
    return f"{measured(ratio, error)} times as good as {other.cell.contender}"


@dataclass
class Ranking:
    setting: str
    cells: list[CellSummary]
    metric: str
    lower_wins: bool
    standings: list[Standing] = field(default_factory=list)  # the trusted cells, best first
    best_flagged: Standing | None = None  # only if it is behind the winner

    @property
    def best(self) -> CellSummary | None:
        return self.standings[0].cell if self.standings else None

    def within_noise(self) -> list[CellSummary]:
        """Rivals that a t test on the log scale cannot tell from the winner, allowing for its being picked.

        A few seeds say little of one cell's noise, so the cells' relative errors are pooled.
        """
        best, *others = self.standings
        variances = [(each.error / each.value) ** 2 if each.value > 0 else 0.0 for each in self.standings]
        own_df, pooled_df = (
            best.cell.n_runs - 1,
            min((best.cell.n_runs - 1) * len(variances), _MOST_POOLED_DF),
        )
        pooled, pairs = sum(variances) / len(variances), len(others) * (len(others) + 1) / 2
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

    def sentence(self) -> str:
        if not self.standings:
            several = "No cell can be trusted, so there is no winner."
            text = several if len(self.cells) > 1 else "Its one cell cannot be trusted."
            curable = any(cell.flag_list == [flags.TOO_SHORT] for cell in self.cells)
            return text + (" Longer runs would mend that: raise n_steps." if curable else "")
        best, *others = self.standings
        score = f"{measured(best.value, best.error)} {self.metric}"
        if not others:
            chains = sum(cell.engine != "direct" for cell in self.cells) or len(self.cells)
            verb = "is the only cell that can be trusted, with" if chains > 1 else "gives"
            lead = f": {_lead(best, self.best_flagged)}, which is flagged" if self.best_flagged else ""
            return f"{best.cell.contender} {verb} {score}{lead}."
        rivals = next(
            ([each] for each in others if each.cell.method != best.cell.method and each is not others[0]), []
        )
        leads = [others[0], *(rivals if others[0].cell.method == best.cell.method else [])]
        margins = ", and ".join(_lead(best, other) for other in leads)
        text = f"{best.cell.contender} is best, with {score}: {margins}."
        if best.cell.n_runs < 2:
            text += " With one seed, a lead cannot be told from noise."
        elif tied := self.within_noise():
            text += f" Within the noise of it: {listing(cell.contender for cell in tied)}."
            text += (
                " That may only be because there are so few seeds." if best.cell.n_runs < _FEW_SEEDS else ""
            )
        else:
            text += " No rival is within the noise."
        return text + self._by_the_clock()

    def _by_the_clock(self) -> str:
        """Where engines differ, so does the cost of an evaluation, and time is a race of its own."""
        timed = [Standing(s.cell, s.cell["ess_per_s"], s.cell["ess_per_s_se"]) for s in self.standings]
        timed = sorted((each for each in timed if each.value > 0), key=lambda each: -each.value)
        if len({each.cell.engine for each in timed}) < 2:
            return ""
        first, *others = timed
        second = next(each for each in others if each.cell.method != first.cell.method or each is timed[-1])
        score = measured(first.value, first.error)
        return f" By the clock, {first.cell.contender} leads, with {score} a second: {_lead(first, second)}."

    def warning(self) -> str:
        edge = self.edge() if self.standings else None
        return (
            f"The best scale is the {edge} tried, so a better one may lie beyond the range." if edge else ""
        )


def quantity_errors(estimates: list[EstimateRow]) -> dict[str, EstimateRow]:
    """Each cell's row for the first of its target's own quantities."""
    return {
        row.cell_id: row for row in reversed(estimates) if is_own_quantity(row.statistic) and row.rmse > 0
    }


def rank(cells: list[CellSummary], estimates: list[EstimateRow]) -> list[Ranking]:
    rankings, quantities = [], quantity_errors(estimates)
    for setting, members in grouped(cells, "setting").items():
        # Independent draws are the baseline, not a contender, wherever there is a chain.
        chains = [cell for cell in members if cell.engine != "direct"]
        trusted = [cell for cell in chains or members if not cell.flag_list]
        if chains:
            counted = all(cell["ess_per_evaluation"] > 0 for cell in trusted)
            column = "ess_per_evaluation" if counted else "ess_per_step"
            ranking = Ranking(
                setting, members, f"effective draws a {'density evaluation' if counted else 'step'}", False
            )
        else:
            # ESS cannot see a bias such as the grid method's.
            column, ranking = "quantile_error", Ranking(setting, members, "quantile error", True)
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
        flagged = [cell for cell in chains if cell.flag_list and cell[column] > 0]
        if flagged and usable:
            rival = max(flagged, key=operator.itemgetter(column))
            if rival[column] < ranking.standings[0].value:
                ranking.best_flagged = Standing(rival, rival[column], rival[f"{column}_se"])
        rankings.append(ranking)
    return rankings


def distrusted(cells: list[CellSummary]) -> list[tuple[str, str, list[CellSummary]]]:
    """Each flag that was raised, what it means, and its cells."""
    found = [
        (name, meaning, [cell for cell in cells if name in cell.flag_list])
        for name, meaning in flags.MEANINGS.items()
    ]
    return [entry for entry in found if entry[2]]


def best_of(cells: list[CellSummary]) -> CellSummary:
    """The most efficient cell, a trusted one if there is any."""
    return max(
        cells, key=lambda cell: (not cell.flag_list, cell["ess_per_step"] if cell["ess_per_step"] > 0 else 0)
    )


def cells_worth_showing(cells: list[CellSummary], estimates: list[EstimateRow]) -> list[str]:
    """All cell ids: winners, flagged cells and each proposal's best in turn, then the rest."""
    winners = [ranking.best for ranking in rank(cells, estimates) if ranking.best]
    flagged = [
        each
        for group in itertools.zip_longest(*(found for _, _, found in distrusted(cells)))
        for each in group
        if each
    ]
    champions = [best_of(group) for group in grouped(cells, "method").values()]
    ordered = [cell for trio in itertools.zip_longest(winners, flagged, champions) for cell in trio if cell]
    return list(dict.fromkeys(cell.cell_id for cell in [*ordered, *cells]))
