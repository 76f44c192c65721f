"""One ranking of the proposals over all of a sweep's targets.

On each target a proposal is represented by its best trusted scale, and its efficiency is divided by the best
proposal's. Its score is the geometric mean of these shares. Where it cannot be trusted, or cannot run, its
share is a penalty that is below every trusted share, so a failure never drops out of the average.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mhbench.model import flags
from mhbench.store.rows import CellSummary, grouped

PENALTY = 0.001
BY_EVALUATIONS = "efficiency"
BY_TIME = "ess_per_s_worst"
CLOCK_MARGIN = 1.2  # timings swing by this much with the load on a machine


@dataclass
class Score:
    value: float
    low: float
    high: float
    shares: dict[str, float]  # for each setting on which the proposal is trusted
    rank: float = math.nan


@dataclass
class Entrant:
    method: str
    proposal: str
    best: dict[str, CellSummary]  # for each setting on which it ran
    trusted: list[str]
    by_evaluations: Score
    by_time: Score


def _representative(cells: list[CellSummary]) -> CellSummary:
    """A kernel that is wrong at one scale is not trusted at another."""
    wrong = [cell for cell in cells if flags.WRONG_KERNEL in cell.flag_list]
    return max(
        wrong or cells,
        key=lambda cell: (
            not cell.flag_list,
            np.nan_to_num(cell[BY_EVALUATIONS]),
            np.nan_to_num(cell[BY_TIME]),
        ),
    )


def _scores(best: dict[str, dict[str, CellSummary]], settings: list[str], column: str) -> dict[str, Score]:
    values = {
        setting: {
            method: cells[setting][column]
            for method, cells in best.items()
            if setting in cells and not cells[setting].flag_list and cells[setting][column] > 0
        }
        for setting in settings
    }
    top = {setting: max(found.values(), default=1) for setting, found in values.items()}
    penalties = {
        setting: min(PENALTY, min(found.values(), default=1) / top[setting] / 2)
        for setting, found in values.items()
    }
    scores = {}
    for method, cells in best.items():
        shares = {
            setting: found[method] / top[setting] for setting, found in values.items() if method in found
        }
        value = math.exp(np.mean([math.log(shares.get(setting, penalties[setting])) for setting in settings]))
        if any(not cell.flag_list and not cell[column] > 0 for cell in cells.values()):
            value = math.nan  # it does not count this cost
        error = math.hypot(
            *(cells[setting][f"{column}_se"] / cells[setting][column] for setting in shares)
        ) / len(settings)
        factor = math.exp(error * special.stdtrit(max(next(iter(cells.values())).n_runs - 1, 1), 0.975))
        scores[method] = Score(value, value / factor, value * factor, shares)
    for score in scores.values():
        if score.value > 0:
            score.rank = 1 + sum(other.value > score.value for other in scores.values())
    return scores


def leaderboard(cells: list[CellSummary]) -> list[Entrant]:
    """Best first, by evaluations. Those that do not count their evaluations follow, by time."""
    # Independent draws are the baseline, not a contender, wherever there is a chain.
    cells = [cell for cell in cells if cell.engine != "direct"] or cells
    settings = list(grouped(cells, "setting"))
    best = {
        method: {setting: _representative(group) for setting, group in grouped(members, "setting").items()}
        for method, members in grouped(cells, "method").items()
    }
    by_evaluations, by_time = (_scores(best, settings, column) for column in (BY_EVALUATIONS, BY_TIME))
    entrants = [
        Entrant(
            method,
            next(iter(own.values())).proposal,
            own,
            [setting for setting, cell in own.items() if not cell.flag_list],
            by_evaluations[method],
            by_time[method],
        )
        for method, own in best.items()
    ]
    return sorted(
        entrants,
        key=lambda each: (
            not each.trusted,
            -np.nan_to_num(each.by_evaluations.value),
            -np.nan_to_num(each.by_time.value),
        ),
    )
