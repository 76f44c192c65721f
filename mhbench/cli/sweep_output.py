"""What the terminal shows after a sweep: the answer and the main table. The page has the rest."""

from mhbench.basics.wording import counted
from mhbench.cli.terminal import say, show
from mhbench.model import findings
from mhbench.report.labels import accuracy_notes, list_cells, opening, power_of_passes
from mhbench.report.overview import overview
from mhbench.scoring.ranking.settings import distrusted
from mhbench.store.results import Results

_MOST_FINDINGS = 3


def print_sweep(results: Results) -> None:
    cells = results.cells
    shown = overview(results)
    for label, text in opening(results):
        say(f"{label}: {text}", "  ")
    print()
    for headline in shown.headlines:
        say(headline)
    for point in shown.points:
        say(" ".join(filter(None, point)), "  " if point[0] else "")
    for table in shown.tables or shown.leaderboard:
        show(table)
    print()
    for name, found in distrusted(cells).items():
        where = list_cells(found, cells, name, 3) if shown.tables else counted(len(found), "configuration")
        say(f"Flagged '{name}': {where}. {findings.explanation(name)}", "  ")
    # A chain that has not converged misses the truth for that reason, which needs no more words.
    for label, words in accuracy_notes(
        [
            cell
            for cell in cells
            if findings.NOT_CONVERGED not in cell.flag_list
            or cell.shown("accuracy_cause") == findings.CAUSE_SAMPLER
        ]
    )[:_MOST_FINDINGS]:
        say(f"{label}: {words}", "  ")
    if power := power_of_passes(cells):
        say(power)
    if slow := [cell for cell in cells if "interpreted" in cell.engine]:
        say(f"{counted(len(slow), 'configuration')} ran interpreted, not compiled.")

    runs = len(results.tables["runs"])
    reused = results.manifest["runs_reused"]
    print(f"{counted(runs, 'run')}: {runs - reused:,} computed, {reused:,} reused. Tables: {results.folder}")
    if results.folder is not None and (results.folder / "report.html").exists():
        print(f"Report, with plots and more tables: {results.folder / 'report.html'}")
