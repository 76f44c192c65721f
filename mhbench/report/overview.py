"""What a sweep shows first, in the terminal, on its page and in a notebook alike."""

from dataclasses import dataclass

from mhbench.report.answer import answers, is_tournament, tally_of_winners
from mhbench.report.leaderboard import advice, class_tables, leaderboard_table, leaderboard_verdict
from mhbench.report.sweep_tables import SweepTables
from mhbench.report.table import Table
from mhbench.scoring.ranking.leaderboard import leaderboard
from mhbench.store.results import Results
from mhbench.store.rows import grouped

_MOST_VERDICTS = 5
_MOST_FULL_VERDICTS = 2


@dataclass
class Overview:
    headlines: list[str]  # the answer over all settings, if one is needed
    points: list[tuple[str, str, str]]  # the answer in each setting, if they are few
    leaderboard: list[Table]  # if it is the answer
    tables: list[Table]  # the main ones, unless the leaderboard stands in for them


def overview(results: Results) -> Overview:
    cells = results.cells
    found = Overview([], [], [], [])
    settings = len(grouped(cells, "setting"))
    if is_tournament(cells):
        entrants = leaderboard(cells)
        found.headlines += [*advice(cells), leaderboard_verdict(entrants)]
        found.leaderboard += [leaderboard_table(results, entrants), *class_tables(results, entrants)]
        if len(cells) > SweepTables.MOST_IN_OVERVIEW:
            return found
    if settings <= _MOST_VERDICTS:
        found.points = answers(results, brief=settings > _MOST_FULL_VERDICTS)
    else:
        found.headlines.append(tally_of_winners(results))
    found.tables = SweepTables(results).main_tables()
    return found
