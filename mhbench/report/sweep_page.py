"""A sweep's report, built from its stored results alone."""

import itertools
from pathlib import Path
from typing import Any

from mhbench.report.cell_figures import CellFigures
from mhbench.report.comparison_figures import MOST_LINES, ComparisonFigures
from mhbench.report.figure import Palette, house_style
from mhbench.report.labels import describe_sweep, findings, list_cells
from mhbench.report.page import Page
from mhbench.report.sweep_tables import SweepTables
from mhbench.scoring.plot_data import MOST_PARAMETERS
from mhbench.scoring.ranking import cells_worth_showing, distrusted, quantity_errors, rank
from mhbench.scoring.rows import CellSummary, ProgressRow, grouped, rows_of
from mhbench.store.results import Results
from mhbench.wording import counted

# These keep a page of any sweep under 10 MB.
_MOST_VERDICTS = 60
_MOST_SETTINGS = 6
_MOST_DISTRIBUTIONS = 8
_MOST_CELLS = 12
_MOST_CELL_PARAMETERS = 14


def _evenly(items: list[Any], most: int) -> list[Any]:
    return (
        items
        if len(items) <= most
        else [items[round(k * (len(items) - 1) / (most - 1))] for k in range(most)]
    )


def _answer(page: Page, results: Results, cells: list[CellSummary]) -> None:
    rankings = rank(results.cells, results.estimate_rows)
    section = page.section(
        "The answer", points=[(f"{r.setting}:", r.sentence(), r.warning()) for r in rankings[:_MOST_VERDICTS]]
    )
    if len(rankings) > _MOST_VERDICTS:
        section.paragraphs.append(f"The first {_MOST_VERDICTS} of {len(rankings)} settings.")
    doubts = distrusted(cells)
    points = [
        (
            f"{name[0].upper()}{name[1:]}:",
            f"{meaning}. This affects {list_cells(found, len(rankings) > 1, 6)}.",
            "",
        )
        for name, meaning, found in doubts
    ]
    points += [(f"{label}:", words, "") for label, words in findings(cells)[:_MOST_VERDICTS]]
    points += [
        ("Failure:", f"{count} runs stopped with {message}", "")
        for message, count in results.failures().items()
    ]
    points += [("Note:", f"{note}.", "") for note in results.manifest["notes"][:20]]
    calm = [] if doubts else ["No cell is flagged."]
    page.section("What not to trust", paragraphs=calm, points=points)


def _tables(page: Page, results: Results, cells: list[CellSummary]) -> None:
    tables = SweepTables(results)
    chains = [cell for cell in cells if cell.engine != "direct"]
    general = [tables.acceptance(chains)] if any(cell["acceptance"] >= 0 for cell in chains) else []
    general += [tables.efficiency(cells), *([tables.autocorrelation(chains)] if chains else [])]
    text = (
        "Means over seeds, ± one standard error. Click a heading to sort. "
        "Each table is also under tables/, as Markdown and LaTeX."
    )
    page.section("Tables", paragraphs=[text], tables=general)
    groups = list(grouped(cells, "distribution").items())
    for name, members in _evenly(groups, _MOST_DISTRIBUTIONS):
        count = MOST_PARAMETERS if len(groups) == 1 else 2
        found = tables.expectations(members, count) + tables.distributions(members, 6, count)
        page.section(
            f"Against the truth: {name}" if len(groups) > 1 else "Against the truth", 3, tables=found
        )


def _comparisons(page: Page, results: Results, cells: list[CellSummary], palette: Palette) -> None:
    figures = ComparisonFigures(
        palette,
        grouped(rows_of(results.tables["progress"], ProgressRow), "cell_id"),
        quantity_errors(results.estimate_rows),
    )
    settings, axes = list(grouped(cells, "setting").items()), list(results.manifest["axes"])
    text = (
        "Bands are 95% intervals for the mean over seeds. "
        "A colour is a proposal, black is exact, and hollow markers are flagged cells."
    )
    if len(settings) > _MOST_SETTINGS:
        text += f" Shown for {_MOST_SETTINGS} of {len(settings)} settings."
    if len(grouped(cells, "method")) > MOST_LINES:
        text += f" A figure shows the first {MOST_LINES} proposals."
    if all(
        cell["ess_per_step"] != cell["ess_per_step"] and cell["acceptance"] != cell["acceptance"]
        for cell in cells
    ):
        return
    page.section("Comparisons", paragraphs=[text])
    by_target = list(grouped(cells, "target").values())
    for axis in axes[:4]:
        others = [other for other in axes if other != axis]
        plots = itertools.chain.from_iterable(
            figures.for_axis(members, axis, others) for members in by_target
        )
        page.section(f"Along {axis}", 3, itertools.islice(plots, 9))
    for name, members in _evenly(settings, _MOST_SETTINGS):
        page.section(name, 3, figures.for_setting(members, alone=members[0].setting == members[0].target))


def _single_runs(page: Page, results: Results, cells: list[CellSummary], palette: Palette) -> None:
    chosen, budget = {}, _MOST_CELL_PARAMETERS
    for cell_id in [
        each
        for each in cells_worth_showing(results.cells, results.estimate_rows)
        if each in results.portraits
    ][:_MOST_CELLS]:
        count = sum(key.startswith("trace/") for key in results.portraits[cell_id])
        count = min(count, MOST_PARAMETERS if len(cells) <= 3 else 2)
        if count <= budget:
            chosen[cell_id], budget = count, budget - count
    if not chosen:
        return
    text = (
        f"One run each of {len(chosen)} of the {len(cells):,} cells, winners and flagged cells first, "
        f"with at most {counted(max(chosen.values()), 'parameter')}. "
        "Up to four chains are drawn, in shades of the proposal's colour."
    )
    page.section("Inside the chains", paragraphs=[text])
    for cell in (cell for cell in cells if cell.cell_id in chosen):
        plot_data = results.portraits[cell.cell_id]
        figures = CellFigures(cell, plot_data, results.parameters(cell.cell_id), palette.colour(cell.method))
        joint = figures.joint(MOST_PARAMETERS, results.manifest["targets"][cell.target]["data_labels"])
        plots = itertools.chain(joint, *map(figures.for_parameter, range(chosen[cell.cell_id])))
        words = f"Seed {int(plot_data['seed'])}." + (
            f" The cell is flagged: {', '.join(cell.flag_list)}." if cell.flag_list else ""
        )
        page.section(cell.label, 3, plots, paragraphs=[words])


def write_report(results: Results, folder: Path, figure_format: str = "png") -> Path:
    cells = results.cells
    palette = Palette(cell.method for cell in cells)
    page = Page(results.manifest["name"], describe_sweep(results, cells), folder, figure_format)
    with house_style():
        _answer(page, results, cells)
        _tables(page, results, cells)
        _comparisons(page, results, cells, palette)
        _single_runs(page, results, cells, palette)
    page.provenance(results.manifest)
    return page.write()
