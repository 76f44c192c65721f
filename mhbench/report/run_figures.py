"""Figures of whole runs: traces side by side, and the exact law on its way to the target."""

import textwrap

import numpy as np

from mhbench.exact.propagation import MIXED
from mhbench.report.answer import short_name
from mhbench.report.figure import DASHES, GREY, SHADE, TRUTH, Canvas, Plot, SlideFigure, clip, shades
from mhbench.report.palette import Palette
from mhbench.store.plot_data import PlotData
from mhbench.store.rows import CellSummary

MOST_TRACES = 4


def _name(cell: CellSummary, cells: list[CellSummary]) -> str:
    """What sets a cell apart from others of the same target."""
    if all(each.setting == cell.setting for each in cells):
        return short_name(cell, cells)
    setting = cell.setting.removeprefix(cell.target).strip(" ()")
    return (
        setting
        if all(each.contender == cell.contender for each in cells)
        else f"{setting}, {short_name(cell, cells)}"
    )


def traces(
    cells: list[CellSummary], plot_data: dict[str, PlotData], palette: Palette, parameter: str
) -> Plot:
    """The first chain of one run of each cell, above a zoom in which rejections show as flat steps."""
    zoomed = all("zoom/0" in plot_data[cell.cell_id] for cell in cells)
    figure = SlideFigure((max(2.3 * len(cells) + 0.6, 6.4), 5 if zoomed else 3.2))
    width = figure.get_figwidth()
    margins = {
        "left": 0.75 / width,
        "right": 1 - 0.2 / width,
        "top": 0.8 if zoomed else 0.7,
        "bottom": 0.1 if zoomed else 0.16,
    }
    grid = figure.subplots(
        1 + zoomed, len(cells), squeeze=False, gridspec_kw=margins | {"hspace": 0.6, "wspace": 0.3}
    )
    letters = int(11 * (width - 0.6) / len(cells))
    names = {
        cell.cell_id: textwrap.fill(clip(_name(cell, cells), 3 * letters - 10), letters) for cell in cells
    }
    further_lines = max(name.count("\n") for name in names.values())
    grid[0, 0].get_gridspec().update(top=margins["top"] - 0.15 * further_lines / figure.get_figheight())
    for cell, colour, column in zip(cells, map(palette.of, cells), grid.T, strict=True):
        data = plot_data[cell.cell_id]
        whole = column[0]
        whole.plot(data["steps"], data["trace/0"][0], color=colour, lw=0.7)
        whole.axvspan(0, cell.burn_in, color=SHADE, zorder=0, lw=0)
        for value in data.get("truth/0", [])[:2]:
            whole.axhline(value, color=TRUTH, ls="--", lw=0.8)
        accepts = f"\naccepts {100 * cell['acceptance']:.3g}%" if cell["acceptance"] >= 0 else ""
        whole.set_title(names[cell.cell_id] + accepts, y=1)
        if zoomed:
            steps = cell.burn_in + cell.thin * np.arange(1, data["zoom/0"].size + 1)
            column[1].step(steps, data["zoom/0"], where="post", color=colour, lw=1.1)
            column[1].set_title(f"zoom: {steps.size} draws", y=1)
        for axes in column:
            axes.set(xlabel="step", ylabel=clip(parameter, 24) if cell is cells[0] else "")
            axes.locator_params(nbins=4)
    low = min(axes.get_ylim()[0] for axes in grid[0])
    high = max(axes.get_ylim()[1] for axes in grid[0])
    if high - low < 30 * min(np.ptp(axes.get_ylim()) for axes in grid[0]):
        for axes in grid[0]:
            axes.set_ylim(low, high)
    key = ["Grey is burn-in."] * any(cell.burn_in for cell in cells)
    key += ["Dashes mark the true 2.5% and 97.5% quantiles."] * ("truth/0" in plot_data[cells[0].cell_id])
    key += ["A flat stretch is a rejection."] * (zoomed and not cells[0].is_direct)
    title = f"Traces of {clip(parameter, 24)} on {clip(cells[0].target, 30)}"
    figure.text(0.01, 0.985, title, va="top", fontweight="bold", fontsize=11)
    figure.text(
        0.01, 0.985 - 0.23 / figure.get_figheight(), " ".join(key), va="top", color="#444444", fontsize=8.5
    )
    return Plot("traces", f"{title}. {' '.join(key)}", figure)


def distances(
    cells: list[CellSummary], plot_data: dict[str, PlotData], palette: Palette, among: list[CellSummary]
) -> Plot:
    canvas = Canvas(
        "Distance to the target against steps",
        f"{cells[0].setting}, computed exactly",
        "step",
        "total variation distance",
    )
    for cell, colour, dash in zip(cells, map(palette.of, cells), DASHES, strict=False):
        steps, values = plot_data[cell.cell_id]["distance"][:, 1:]
        canvas.key(
            short_name(cell, among),
            canvas.axes.plot(steps, np.maximum(values, 1e-5), color=colour, ls=dash)[0],
        )
    canvas.key(f"mixed: below {MIXED}", canvas.axes.axhline(MIXED, color=TRUTH, lw=0.8))
    if cells[0].burn_in:
        canvas.key("end of burn-in", canvas.axes.axvline(cells[0].burn_in, color=GREY, lw=0.8))
    canvas.axes.set_xlim(1, max(cells[0].n_steps, 2))
    canvas.axes.set_ylim(MIXED / 5, 1.3)
    canvas.log_scale("x")
    canvas.log_scale("y")
    return canvas.finish("distance")


def moving_law(cell: CellSummary, data: PlotData, colour: str, parameter: str, discrete: bool) -> Plot:
    canvas = Canvas(
        "The chain's distribution on its way to the target",
        cell.label,
        parameter,
        "probability" if discrete else "density",
    )
    x, true, *laws = data["laws"]
    marker = "." if discrete else ""
    for step, law, shade in zip(data["law_steps"], laws, shades(colour, len(laws)), strict=False):
        canvas.key(f"step {step:,.0f}", canvas.axes.plot(x, law, color=shade, marker=marker, lw=1.2)[0])
    canvas.key("target", canvas.axes.plot(x, true, color=TRUTH, ls="--", marker=marker, lw=1.1)[0])
    seen = x[np.any([each > 0.01 * each.max() for each in (true, *laws)], axis=0)]
    if seen.size > 1:
        canvas.axes.set_xlim(seen[0] - 0.05 * np.ptp(seen), seen[-1] + 0.05 * np.ptp(seen))
    canvas.axes.set_ylim(0, 1.05 * min(np.max([true, *laws]), 3 * true.max()))
    return canvas.finish("law")
