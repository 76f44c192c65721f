"""The page and files of `history`."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mhbench.checks.gate_metrics import WORSE, GateMetric, gate_metrics
from mhbench.checks.history import History
from mhbench.checks.trend import STEP
from mhbench.report.page import Page
from mhbench.report.table import Table
from mhbench.store import folder as folders
from mhbench.store.report_files import remove_report
from mhbench.store.tabular import write_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mhbench.report.figure import Plot

_MOST_FIGURES = 24
_MOST_TICKS = 30


def _draw_metric(axes: "Axes", metric: GateMetric, rows: pd.DataFrame, changes: pd.DataFrame) -> None:
    from mhbench.report.figure import GREY

    unit = metric.unit
    axes.vlines(rows.position, unit * rows.low, unit * rows.high, GREY)
    axes.plot(rows.position, unit * rows.value, "o", color="black")
    positions = dict(zip(rows.version, rows.position, strict=True))
    for change in changes.itertuples():
        colour = "#D55E00" if change.verdict == WORSE else "#0072B2"
        if change.kind == STEP:
            axes.axvline(change.position - 0.5, color=colour, lw=2)
        else:
            ends = [positions[change.since], change.position]
            axes.plot(ends, [unit * change.base, unit * change.new], color=colour, lw=2)
    axes.set_title(metric.title, fontsize=10)


def _plots(history: History) -> Iterator["Plot"]:
    """A figure for each configuration, first those that changed."""
    from mhbench.report.figure import Plot, SlideFigure, clip

    labels = [textwrap.fill(clip(label, 90), 46) for label in history.details["labels"]]
    metrics = gate_metrics(history.details)
    ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    cells = [
        cell
        for cell in dict.fromkeys([*history.changes.cell, *history.table.cell])
        if cell in set(history.table.cell)
    ]
    for cell in cells[:_MOST_FIGURES]:
        by_metric = history.table[history.table.cell == cell].groupby("metric", sort=False)
        changes = history.changes[history.changes.cell == cell]
        figure = SlideFigure((9, 2 + 1.4 * len(by_metric)), layout="constrained")
        panels = figure.subplots(len(by_metric), sharex=True, squeeze=False)[:, 0]
        for axes, (metric, rows) in zip(panels, by_metric, strict=True):
            _draw_metric(axes, metrics[metric], rows, changes[changes.metric == metric])
        panels[-1].set_xticks(
            ticks, [labels[at] for at in ticks], rotation=40, ha="right", rotation_mode="anchor"
        )
        panels[-1].set_xlim(-0.7, len(labels) - 0.3)
        figure.suptitle(clip(cell, 100), x=0.01, ha="left", fontweight="bold", fontsize=11)
        yield Plot(cell, f"The metrics of {cell} against the version", figure)


def write_history_page(history: History, folder: Path, figure_format: str = "png") -> Path:
    from mhbench.report.figure import house_style

    page = Page("History of the results", "", folder, figure_format)
    points = [
        ("", "", row.words) if row.verdict == WORSE else ("", row.words, "")
        for row in history.changes.itertuples()
    ]
    page.section("The answer", paragraphs=[history.headline], points=points)
    if history.notes:
        page.section("What this history cannot see", paragraphs=history.notes)
    text = (
        "Each point is the mean over seeds, with its 95% interval. An upright line marks a step and a "
        "sloping "
        "line a drift, in orange if it is for the worse and in blue if it is for the better."
    )
    if history.table.cell.nunique() > _MOST_FIGURES:
        text += f" Only {_MOST_FIGURES} configurations are drawn; history.csv has them all."
    with house_style():
        page.section("Each metric against the version", plots=_plots(history), paragraphs=[text], wide=True)
    versions = Table(
        "versions", "Versions, oldest first", ["version"], [[each] for each in history.details["labels"]]
    )
    page.section("Versions", folded=True, tables=[versions])
    page.provenance(history.details)
    return page.write()


def write_history(history: History, folder: Path) -> None:
    remove_report(folder)
    write_tables({"history": history.table, "changes": history.changes}, folder)
    folders.write_manifest(folder, "history", history.details)
    write_history_page(history, folder)
