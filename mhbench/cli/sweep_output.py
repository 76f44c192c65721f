"""What the terminal shows after a sweep: the answer and the main table. The page has the rest."""

from mhbench.basics.wording import counted
from mhbench.cli.terminal import say
from mhbench.report.labels import opening
from mhbench.report.overview import overview_of
from mhbench.store.results import Results


def print_sweep(results: Results) -> None:
    cells = results.cells
    for label, text in opening(results):
        say(f"{label}: {text}", "  ")
    print(f"\n{overview_of(results)}")
    if slow := [cell for cell in cells if "interpreted" in cell.engine]:
        say(f"{counted(len(slow), 'configuration')} ran interpreted, not compiled.")

    runs = len(results.tables["runs"])
    reused = results.manifest["runs_reused"]
    print(f"{counted(runs, 'run')}: {runs - reused:,} computed, {reused:,} reused. Tables: {results.folder}")
    if results.folder is not None and (results.folder / "report.html").exists():
        print(f"Report, with plots and more tables: {results.folder / 'report.html'}")
