"""What the terminal shows after a sweep."""

from mhbench.cli.terminal import say, show
from mhbench.report.labels import describe_sweep, findings, list_cells
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring.ranking import distrusted, rank
from mhbench.scoring.rows import grouped
from mhbench.store.results import Results
from mhbench.wording import counted

_MOST_CELLS = 120
_MOST_TARGETS_IN_DETAIL = 4
_MOST_VERDICTS = 12


def print_sweep(results: Results) -> None:
    cells, tables = results.cells, SweepTables(results)
    say(f"{results.manifest['name']}: {describe_sweep(results, cells)}")
    say("Figures are means over seeds ± one standard error; exact values are for the stationary chain.")
    by_target = grouped(cells[:_MOST_CELLS], "target")
    for members in by_target.values():
        show(tables.overview(members))
    if len(cells) > _MOST_CELLS:
        say(f"The first {_MOST_CELLS} of {len(cells):,} cells; summary.csv has them all.")
    for members in by_target.values() if len(cells) <= 30 else ():
        if any(cell.engine != "direct" and cell["ess_mean"] > 0 for cell in members):
            show(tables.autocorrelation(members))
        for table in tables.expectations(members, most_parameters=0):
            show(table)
    for members in list(grouped(cells, "distribution").values())[:_MOST_TARGETS_IN_DETAIL]:
        if any(cell["n_failed"] < cell.n_runs for cell in members):
            show(tables.distributions(members, most_cells=5, most_parameters=1)[-1])

    print()
    rankings = rank(results.cells, results.estimate_rows)
    for ranking in rankings[:_MOST_VERDICTS]:
        say(f"{ranking.setting}: {ranking.sentence()} {ranking.warning()}", "  ")
    for name, meaning, found in distrusted(cells):
        say(f"Flagged '{name}' ({meaning}): {list_cells(found, len(rankings) > 1, 3)}.", "  ")
    for label, words in findings(cells)[:4]:
        say(f"{label}: {words}", "  ")
    if slow := [cell.label for cell in cells if "interpreted" in (cell.engine or "")]:
        say(
            f"{counted(len(slow), 'cell')} ran interpreted, not compiled, "
            "so their times are not comparable with the others'."
        )
    runs, reused = len(results.tables["runs"]), results.manifest["runs_reused"]
    print(f"\n{counted(runs, 'run')}: {runs - reused:,} computed, {reused:,} reused.")
    if results.folder is not None:
        print(f"Tables (runs, estimates, summary; CSV and Parquet): {results.folder}")
        if (results.folder / "report.html").exists():
            print(f"Report: {results.folder / 'report.html'}")
