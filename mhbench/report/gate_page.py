"""The regression gate's page and files."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mhbench.checks.gate_metrics import BETTER, WORSE, gate_metrics
from mhbench.report.gate import Comparison, full_tables, short_tables
from mhbench.report.page import Page
from mhbench.store import folder as folders
from mhbench.store.files import write_atomically
from mhbench.store.report_files import remove_report
from mhbench.store.tabular import write_tables

if TYPE_CHECKING:
    from mhbench.report.figure import Plot

_MOST_IN_FIGURE = 30


def _interval_plots(comparison: Comparison) -> Iterator["Plot"]:
    """One figure, with a row for each configuration and a panel for each metric."""
    import numpy as np

    from mhbench.report.figure import GREY, TRUTH, Plot, SlideFigure, clip

    table = comparison.table
    if table.empty:
        return
    looks = {WORSE: ("#D55E00", "X"), BETTER: ("#0072B2", "D")}
    gravest = table.assign(worse=table.verdict == WORSE, size=table.change.abs())
    chosen = gravest.sort_values(["worse", "size"], ascending=False).cell.unique()[:_MOST_IN_FIGURE]
    cells = list(table.cell[table.cell.isin(chosen)].unique())
    metrics = [each for name, each in gate_metrics(comparison.details).items() if name in set(table.metric)]
    figure = SlideFigure((3.2 + 1.6 * max(len(metrics), 2), 1.9 + 0.36 * len(cells)), layout="constrained")
    (panels,) = figure.subplots(1, len(metrics), sharey=True, squeeze=False)
    legend = {}
    for metric, axes in zip(metrics, panels, strict=True):
        unit = 1 if metric.scale == "difference" else 100
        axes.axvline(0, color=TRUTH, lw=0.7)
        for row in table[(table.metric == metric.name) & table.cell.isin(cells)].itertuples():
            colour, marker = looks.get(row.verdict, (GREY, "o"))
            position = cells.index(row.cell)
            if np.isfinite([row.low, row.high]).all():
                axes.hlines(position, unit * row.low, unit * row.high, colour, lw=2)
            (legend[row.verdict if row.verdict in looks else "no change that counts"],) = axes.plot(
                unit * row.change, position, marker, color=colour, ms=7
            )
        axes.set_title(textwrap.fill(clip(metric.title, 40), 16), fontsize=10)
        axes.set_xlabel("change" if unit == 1 else "change, %", fontsize=10)
        axes.locator_params("x", nbins=3)
        axes.grid(axis="y", color="#eeeeee")
    labels = [textwrap.fill(clip(cell, 80), 44) for cell in cells]
    panels[0].set_yticks(range(len(cells)), labels, fontsize=10)
    panels[0].set_ylim(len(cells) - 0.4, -0.6)
    title = "Changes from the baseline, with their intervals"
    if len(cells) < table.cell.nunique():
        title += f", for the {len(cells)} configurations that changed most"
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend), fontsize=10)
    yield Plot("changes", title, figure)


def write_gate_page(comparison: Comparison, folder: Path, figure_format: str = "png") -> Path:
    from mhbench.report.figure import house_style

    page = Page(
        f"The regression gate {'passed' if comparison.passed else 'failed'}", "", folder, figure_format
    )
    problems = [("", "", line) for line in comparison.findings]
    words, command = comparison.next_step()
    page.section(
        "The answer",
        points=[("", comparison.headline, ""), *problems],
        tables=short_tables(comparison),
        code=[(f"Next: {words}:", command)] if command else [],
    )
    if words and not command:
        page.section("", 3, paragraphs=[f"Next: {words}."])
    if comparison.notes:
        page.section("What this comparison can and cannot see", paragraphs=comparison.notes)
    text = (
        "Intervals hold jointly over all configurations and metrics. "
        "The detectable change is the one that would be caught nine times in ten."
    )
    with house_style():
        page.section("Every change in one figure", plots=_interval_plots(comparison), wide=True)
    page.section("All the measurements", folded=True, paragraphs=[text], tables=full_tables(comparison))
    page.provenance(comparison.details)
    return page.write()


def write_comparison(comparison: Comparison, folder: Path, with_page: bool) -> None:
    remove_report(folder)
    write_tables({"comparison": comparison.table}, folder)
    write_atomically(folder / "comparison.md", comparison.to_markdown())
    folders.write_manifest(
        folder,
        "comparison",
        comparison.details | {"problems": comparison.problems, "notes": comparison.notes},
    )
    if with_page:
        write_gate_page(comparison, folder)
