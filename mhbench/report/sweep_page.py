"""A sweep's report, built from its stored results alone.

It leads with the answer, and folds the rest away.
"""

import itertools
from pathlib import Path
from typing import TypeVar

from mhbench.basics.wording import capitalised, joined
from mhbench.config.settings import UNNAMED
from mhbench.model import findings
from mhbench.report.answer import answers
from mhbench.report.comparison_figures import MOST_LINES
from mhbench.report.doubts import by_chance, flag_lines, verify_lines
from mhbench.report.figure import house_style
from mhbench.report.labels import accuracy_notes, list_cells, opening, power_of_passes
from mhbench.report.leaderboard import trust_grid
from mhbench.report.overview import claims_table, overview
from mhbench.report.page import Page
from mhbench.report.replay import replay_html
from mhbench.report.sweep_figures import SweepFigures
from mhbench.report.sweep_tables import MOST_ROWS, SweepTables
from mhbench.report.truth_tables import TruthTables
from mhbench.scoring.metrics import added_metrics
from mhbench.scoring.ranking.leaderboard import is_tournament, leaderboard
from mhbench.scoring.ranking.settings import cells_worth_showing, distrusted
from mhbench.store.plot_data import MOST_PARAMETERS
from mhbench.store.results import Results
from mhbench.store.rows import grouped

Item = TypeVar("Item")

# These keep a page of any sweep under 10 MB.
_MOST_VERDICTS = 60
_MOST_SETTINGS = 6
_MOST_DISTRIBUTIONS = 8
_MOST_CELLS = 12
_MOST_CELL_PARAMETERS = 14


def _spaced_choice(items: list[Item], most: int) -> list[Item]:
    return (
        items
        if len(items) <= most
        else [items[round(k * (len(items) - 1) / max(most - 1, 1))] for k in range(most)]
    )


def _answer(page: Page, tables: SweepTables, figures: SweepFigures) -> None:
    results = tables.results
    shown = overview(tables)
    points = answers(tables)
    winners = [tables.winners()] if len(grouped(results.cells, "distribution")) > 1 else []
    estimates = [table for table in shown.tables[1:] if table.name != "published"]
    key = itertools.islice(figures.key(results.cells), 1)
    if shown.leaderboard:
        page.section("The answer", paragraphs=shown.headlines, tables=shown.leaderboard)
        page.section("", 3, key, wide=True)
        page.section("", 3, tables=winners)
        page.section("", 3, figures.profile(results.cells), wide=True)
    else:
        page.section("The answer", plots=key, paragraphs=shown.headlines, points=shown.points, wide=True)
        page.section("", 3, tables=winners)
    page.section("", 3, tables=shown.tables[:1])
    if not winners:
        page.section("", 3, tables=TruthTables(tables).distributions(results.cells, 1))
    if added := added_metrics(results.manifest):
        plots = (
            plot
            for name in added
            for plot in itertools.islice(figures.of_metric(name, results.cells), _MOST_SETTINGS)
        )
        page.section("Your metrics", 3, plots)
    if replay := replay_html(results):
        page.section("Watch the chain", 3, html=replay)
    page.section("", 3, tables=estimates)
    if claims := results.manifest.get("published"):
        page.section("The source's claims", 3, tables=[claims_table(claims)])
    if shown.leaderboard or shown.points != points:
        more = (
            [f"These are the first {_MOST_VERDICTS} of {len(points)}."]
            if len(points) > _MOST_VERDICTS
            else []
        )
        page.section(
            "The answer for each target and setting",
            folded=True,
            paragraphs=more,
            points=points[:_MOST_VERDICTS],
        )


def _doubts(page: Page, results: Results) -> None:
    cells = results.cells
    chance = by_chance(cells)
    doubts = distrusted([cell for cell in cells if cell not in chance.cells])
    as_grid = bool(doubts) and is_tournament(cells)
    points = []
    for name, found in doubts.items():
        where = "" if as_grid else f"This affects {list_cells(found, cells, name, 6)}. "
        points.append((f"{capitalised(name)}:", f"{where}{findings.explanation(name)}", ""))
    points += [
        ("Failure:", f"{count} runs stopped with this message: {message}", "")
        for message, count in results.failures().items()
    ]
    points += [("Note:", f"{note}.", "") for note in results.manifest["notes"][:20]]
    grid = [trust_grid(results, leaderboard(cells))] if as_grid else []
    paragraphs = flag_lines(results, MOST_ROWS if len(cells) <= MOST_ROWS else 0) or ["Nothing is flagged."]
    paragraphs += [*verify_lines(cells), power_of_passes(cells)]
    page.section("What not to trust", paragraphs=list(filter(None, paragraphs)), points=points, tables=grid)
    if notes := accuracy_notes(cells)[:_MOST_VERDICTS]:
        page.section(
            "How the draws differ from the truth",
            folded=True,
            points=[(f"{label}:", words, "") for label, words in notes],
        )


def _tables(page: Page, tables: SweepTables) -> None:
    cells = tables.results.cells
    truths = TruthTables(tables)
    chains = [cell for cell in cells if not cell.is_direct]
    has_rates = any(cell["acceptance"] >= 0 or cell["move_rate"] >= 0 for cell in chains)
    general = [tables.acceptance(chains)] if has_rates else []
    if any(cell.curve and cell["evaluations_after_burn_in"] > 0 for cell in chains):
        general.append(tables.cost_of_accuracy(chains))
    general += [tables.efficiency(cells), *([tables.autocorrelation(chains)] if chains else [])]
    text = "Click a heading to sort. Each table is also in the folder tables/, as Markdown, CSV and LaTeX."
    page.section("All the tables", folded=True, paragraphs=[text], tables=general)
    groups = list(grouped(cells, "distribution").items())
    for name, members in _spaced_choice(groups, _MOST_DISTRIBUTIONS):
        count = MOST_PARAMETERS if len(groups) == 1 else 2
        found = truths.expectations(members, count) + truths.distributions(members, count)
        found = [table for table in found if not page.has(table)]
        page.section(
            f"Against the truth: {name}" if len(groups) > 1 else "Against the truth", 3, tables=found
        )


def _comparisons(page: Page, results: Results, figures: SweepFigures, every: bool) -> None:
    settings = list(grouped(results.cells, "setting").items())
    axes = list(results.manifest["axes"])
    shown = _spaced_choice(
        settings, _MOST_SETTINGS if every else 1 if axes or is_tournament(results.cells) else 2
    )
    text = "Bands are 95% intervals for the mean over seeds. Black is exact, and a hollow marker is flagged."
    if len(shown) < len(settings):
        text += f" These are for {len(shown)} of the {len(settings)} targets or settings."
    page.section("More figures", folded=True, paragraphs=[text])
    for axis in axes[:4]:
        # Each proposal has a figure of where its efficiency peaks.
        most = (8 if every else 3) + min(len(grouped(results.cells, "proposal")), MOST_LINES)
        page.section(f"Along {axis}", 3, itertools.islice(figures.along(axis, results.cells), most))
    for name, members in shown:
        plots = figures.comparisons.for_setting(members, members[0].setting == members[0].target, every)
        page.section(name, 3, itertools.chain(figures.burn_in(members), plots, figures.real_error(members)))


def _single_runs(page: Page, results: Results, figures: SweepFigures, every: bool) -> None:
    cells = {cell.cell_id: cell for cell in results.cells}
    budget = _MOST_CELL_PARAMETERS
    chosen = [
        each
        for each in cells_worth_showing(results.cells, results.estimate_rows)
        if each in results.portraits
    ]
    if not chosen:
        return
    text = "These plots show single runs, with up to four chains each."
    if not (every):
        text += " The command 'mhbench report FOLDER' draws more runs, and every other figure."
    page.section("Inside the chains", folded=True, paragraphs=[text])
    for cell in (cells[each] for each in chosen[: _MOST_CELLS if every else 1]):
        count = min(
            len(results.parameters(cell.cell_id)),
            1 if not every else MOST_PARAMETERS if len(cells) <= 3 else 2,
        )
        if (budget := budget - count) < 0:
            break
        plots = figures.inside(cell, range(count), every)
        words = f"This is seed {int(results.portraits[cell.cell_id]['seed'])}."
        if cell.flag_list:
            words += f" It is flagged: {', '.join(map(cell.flag_words, cell.flag_list))}."
        page.section(cell.label, 3, plots, paragraphs=[words])


def title_of(results: Results) -> str:
    """A sweep that has no name goes by what it runs."""
    if results.manifest["name"] != UNNAMED:
        return results.manifest["name"]
    proposals, targets = (joined(grouped(results.cells, each), 3) for each in ("proposal", "target"))
    return f"{proposals} on {targets}"


def write_report(
    results: Results, folder: Path, figure_format: str = "png", every_figure: bool = True
) -> Path:
    page = Page(title_of(results), "", folder, figure_format, opening(results))
    with house_style():
        figures = SweepFigures(results)
        tables = SweepTables(results)
        _answer(page, tables, figures)
        _doubts(page, results)
        _tables(page, tables)
        _comparisons(page, results, figures, every_figure)
        _single_runs(page, results, figures, every_figure)
    page.provenance(results.manifest)
    return page.write()
