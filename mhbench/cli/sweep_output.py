"""What the terminal shows after a sweep: the answer and the main table. The page has the rest."""

from mhbench.cli.terminal import say, show
from mhbench.report.answer import answers, is_tournament, leaderboard_verdict, tally_of_winners
from mhbench.report.labels import findings, list_cells, opening
from mhbench.report.leaderboard import leaderboard_table
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring import flags
from mhbench.scoring.leaderboard import leaderboard
from mhbench.scoring.ranking import distrusted
from mhbench.scoring.rows import grouped
from mhbench.store.results import Results
from mhbench.wording import counted

_MOST_VERDICTS = 5
_MOST_FINDINGS = 3


def print_sweep(results: Results) -> None:
    cells, tables = results.cells, SweepTables(results)
    for label, text in opening(results):
        say(f"{label}: {text}", "  ")
    print()
    points, is_large = (
        answers(results, brief=len(grouped(cells, "setting")) > 2),
        is_tournament(cells) and len(cells) > tables.MOST_IN_OVERVIEW,
    )
    if is_tournament(cells):
        say(leaderboard_verdict(entrants := leaderboard(cells)))
    elif len(points) > _MOST_VERDICTS:
        say(tally_of_winners(results))
    for point in [] if is_large or len(points) > _MOST_VERDICTS else points:
        say(" ".join(filter(None, point)), "  " if point[0] else "")
    for table in [leaderboard_table(results, entrants)] if is_large else tables.main_tables():
        show(table)
    print()
    for name, meaning, found in distrusted(cells):
        where = counted(len(found), "configuration") if is_large else list_cells(found, cells, name, 3)
        say(f"Flagged '{name}': {where}. This means that {meaning}.", "  ")
    # A chain that has not converged misses the truth for that reason, which needs no more words.
    for label, words in findings(
        [
            cell
            for cell in cells
            if flags.NOT_CONVERGED not in cell.flag_list or flags.WRONG_KERNEL in cell.flag_list
        ]
    )[:_MOST_FINDINGS]:
        say(f"{label}: {words}", "  ")
    if slow := [cell for cell in cells if "interpreted" in cell.engine]:
        say(f"{counted(len(slow), 'configuration')} ran interpreted, not compiled, which is much slower.")
    runs, reused = len(results.tables["runs"]), results.manifest["runs_reused"]
    print(f"{counted(runs, 'run')}: {runs - reused:,} computed, {reused:,} reused. Tables: {results.folder}")
    if results.folder is not None and (results.folder / "report.html").exists():
        print(f"Report, with plots and more tables: {results.folder / 'report.html'}")
