"""The regression gate's tables, Markdown and page."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mhbench.basics.wording import MISSING, Number, counted, fixed, number, paragraphs_html
from mhbench.checks.gate_metrics import BETTER, GATE_METRICS, WORSE
from mhbench.report.markup import markdown_text, to_html, to_markdown
from mhbench.report.page import Page
from mhbench.report.table import Table
from mhbench.store import folder as folders
from mhbench.store.files import write_atomically
from mhbench.store.report_files import remove_report
from mhbench.store.schema import Manifest
from mhbench.store.tabular import write_tables

if TYPE_CHECKING:
    from mhbench.report.figure import Plot

_MOST_IN_FIGURE = 30


@dataclass(repr=False)
class Comparison:
    """`table` has a row for each cell and metric. `problems` fail the gate; `notes` do not."""

    table: pd.DataFrame
    problems: list[str]
    notes: list[str]
    details: Manifest

    @property
    def weaknesses(self) -> list[str]:
        """Serious changes that this comparison might have missed. With `strict`, they are problems."""
        return self.details.get("weaknesses", [])

    @property
    def accuracy(self) -> pd.DataFrame:
        """Each cell's verdict on accuracy, with what is off."""
        return pd.DataFrame(self.details.get("accuracy", []), columns=["cell", "verdict", "finding"])

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def headline(self) -> str:
        scope = (
            f"{counted(len({*self.table.cell, *self.accuracy.cell}), 'configuration')} compared, "
            f"at a false-alarm rate of at most {100 * self.details['level']:.3g}%"
        )
        return (
            f"PASSED: no regression detected; {scope}."
            if self.passed
            else f"FAILED: {counted(len(self.problems), 'problem')}; {scope}."
        )

    def to_markdown(self) -> str:
        return gate_markdown(self)

    def _repr_html_(self) -> str:
        tables = "".join(map(to_html, gate_tables(self.table, self.details)))
        return paragraphs_html(self.headline, *self.problems, *self.notes) + tables

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return " ".join([*self.problems, self.headline])


def _change(metric: str, value: float) -> str:
    if not abs(value) < 1000:
        return MISSING if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:+z.4f}" if metric == "acceptance" else f"{value:+z.1%}"


def gate_tables(table: pd.DataFrame, details: Manifest) -> list[Table]:
    tables = []
    if details["config_differences"]:
        tables.append(
            Table(
                "config", "What differs in the config", ["key", "base", "new"], details["config_differences"]
            )
        )
    if details.get("accuracy"):
        columns = ["configuration", "verdict", "what is off"]
        tables.append(Table("accuracy", "Accuracy", columns, details["accuracy"]).without_empty_columns())
    for metric, rows in table.groupby("metric", sort=False):
        level = {"acceptance": fixed, "time": lambda seconds: number(seconds * 1e9, 3)}.get(
            metric, lambda value: number(value, 3)
        )
        body = [
            [
                row.cell,
                *(level(value) for value in (row.base, row.new)),
                Number(_change(metric, row.change), row.change),
                Number(f"{_change(metric, row.low)} to {_change(metric, row.high)}", row.low),
                Number(
                    _change(metric, row.detectable).replace("+", "±" if metric == "acceptance" else "+"),
                    row.detectable,
                ),
                row.verdict + ("" if row.counts else " (other CPU)"),
            ]
            for row in rows.itertuples()
        ]
        tables.append(
            Table(
                metric,
                GATE_METRICS[metric].title,
                ["configuration", "base", "new", "change", "interval", "detectable change", "verdict"],
                body,
            )
        )
    return tables


def gate_markdown(comparison: Comparison) -> str:
    points = [f"- **{markdown_text(line)}**" for line in comparison.problems] + [
        f"- {markdown_text(line)}" for line in comparison.notes
    ]
    parts = [f"### mhbench: {markdown_text(comparison.headline)}", "\n".join(points)]
    return (
        "\n\n".join(
            parts
            + [to_markdown(table).rstrip() for table in gate_tables(comparison.table, comparison.details)]
        )
        + "\n"
    )


def _interval_plots(table: pd.DataFrame) -> Iterator["Plot"]:
    """One figure, with a row for each configuration and a panel for each metric."""
    import numpy as np

    from mhbench.report.figure import GREY, TRUTH, Plot, SlideFigure, clip

    if table.empty:
        return
    looks = {WORSE: ("#D55E00", "X"), BETTER: ("#0072B2", "D")}
    gravest = table.assign(worse=table.verdict == WORSE, size=table.change.abs())
    chosen = gravest.sort_values(["worse", "size"], ascending=False).cell.unique()[:_MOST_IN_FIGURE]
    cells = list(table.cell[table.cell.isin(chosen)].unique())
    metrics = [name for name in GATE_METRICS if name in set(table.metric)]
    figure = SlideFigure((3.2 + 1.6 * max(len(metrics), 2), 1.6 + 0.36 * len(cells)), layout="constrained")
    (panels,) = figure.subplots(1, len(metrics), sharey=True, squeeze=False)
    legend = {}
    for metric, axes in zip(metrics, panels, strict=True):
        unit = 1 if metric == "acceptance" else 100
        axes.axvline(0, color=TRUTH, lw=0.7)
        for row in table[(table.metric == metric) & table.cell.isin(cells)].itertuples():
            colour, marker = looks.get(row.verdict, (GREY, "o"))
            position = cells.index(row.cell)
            if np.isfinite([row.low, row.high]).all():
                axes.hlines(position, unit * row.low, unit * row.high, colour, lw=2)
            (legend[row.verdict],) = axes.plot(unit * row.change, position, marker, color=colour, ms=7)
        axes.set_title(GATE_METRICS[metric].words, fontsize=11)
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

    page = Page("Regression gate", "", folder, figure_format)
    problems = [("", "", line) for line in comparison.problems]
    page.section("The answer", points=[("", comparison.headline, ""), *problems])
    if comparison.notes:
        page.section("What this comparison can and cannot see", paragraphs=comparison.notes)
    text = (
        "Intervals hold jointly over all configurations and metrics. "
        "The detectable change is the one that would be caught nine times in ten."
    )
    with house_style():
        page.section("Changes", plots=_interval_plots(comparison.table), paragraphs=[text], wide=True)
    page.section("Tables", tables=gate_tables(comparison.table, comparison.details))
    page.provenance(comparison.details)
    return page.write()


def write_comparison(comparison: Comparison, folder: Path, with_page: bool) -> None:
    remove_report(folder)
    write_tables({"comparison": comparison.table}, folder)
    write_atomically(folder / "comparison.md", gate_markdown(comparison))
    folders.write_manifest(
        folder,
        "comparison",
        comparison.details | {"problems": comparison.problems, "notes": comparison.notes},
    )
    if with_page:
        write_gate_page(comparison, folder)
