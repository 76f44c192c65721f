"""The cost of accuracy in pictures: a heat map, a performance profile, and the error as chains grow."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.patches import Rectangle

from mhbench.report.figure import DASHES, SHADE, TRUTH, Canvas, Plot, SlideFigure, clip
from mhbench.report.leaderboard import name_of, settings_of
from mhbench.report.palette import Palette
from mhbench.scoring.ranking.leaderboard import Entrant, Score
from mhbench.scoring.ranking.performance import BY_EVALUATIONS, performance_of
from mhbench.scoring.real_error import THRESHOLD
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary

_MOST_IN_HEAT_MAP = 30
_MOST_IN_LARGE_TYPE = 9
_MOST_LINES = 8
_MISSED = "#a63603"


def _shares_of_best(scores: list[Score], settings: list[str]) -> np.ndarray:
    """(entrant, setting), with NaN where nothing was measured."""
    values = np.array(
        [
            [score.performances[each].value if each in score.performances else math.nan for each in settings]
            for score in scores
        ]
    )
    values[[score.is_biased for score in scores]] = math.nan
    return values / np.fmax.reduce(values)


def _compact(count: float) -> str:
    rounded = float(f"{count:.2g}")
    if rounded >= 1e6:
        return f"{rounded / 1e6:g}M"
    return f"{rounded / 1e3:g}k" if rounded >= 1e3 else f"{rounded:g}"


def _entry(cell: CellSummary | None, share: float, shows_costs: bool) -> str:
    if cell is None:
        return "–"
    if math.isnan(share):
        return "×" if cell.flag_list else "–"
    if not shows_costs:
        return "<1" if share < 0.01 else f"{100 * share:.0f}"
    if math.isnan(cell["evaluations_to_accuracy"]):
        return "not\nreached"
    burn_in = cell["evaluations_in_burn_in"]
    return _compact(cell["evaluations_to_accuracy"]) + (f"\n+{_compact(burn_in)}" if burn_in > 0 else "")


def _with_dimension(cell: CellSummary) -> str:
    dimensions = cell["n_dimensions"]
    return clip(cell.setting, 40) + (f" ({dimensions}-D)" if dimensions > 0 else "")


def heat_map(results: Results, entrants: list[Entrant]) -> Plot:
    settings = settings_of(entrants)[:_MOST_IN_HEAT_MAP]
    entrants = entrants[:_MOST_IN_HEAT_MAP]
    by_time = not any(each.by_evaluations.value > 0 for each in entrants)
    scores = [each.by_time if by_time else each.by_evaluations for each in entrants]
    shares = _shares_of_best(scores, settings)
    missed = np.array(
        [
            [each in score.performances and not score.performances[each].reached for each in settings]
            for score in scores
        ]
    )
    with_curves = {setting for each in entrants for setting, cell in each.best.items() if cell.curve}
    shows_costs = not by_time and with_curves >= set(settings)

    # Targets are the rows, since their names are the longer.
    row_height = 0.38 if shows_costs else 0.27
    is_large_type = len(entrants) <= _MOST_IN_LARGE_TYPE or not shows_costs
    cells = {setting: cell for each in entrants for setting, cell in each.best.items()}
    labels = [_with_dimension(cells[each]) for each in settings]
    width = 0.3 + 0.08 * max(map(len, labels)) + max((0.62 if is_large_type else 0.46) * len(entrants), 4.8)
    figure = SlideFigure((width, 1.9 + row_height * len(settings)), layout="constrained")
    axes = figure.add_subplot()
    # Only what was reached has a colour. The palest ones are left out, so that none looks like white.
    blues = colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 1))).with_extremes(bad=SHADE)
    axes.imshow(np.where(missed, math.nan, shares).T, blues, colors.LogNorm(0.003, 1), aspect="auto")
    for (column, row), share in np.ndenumerate(shares):
        colour = "white" if share > 0.08 else "black"
        if missed[column, row]:
            colour = _MISSED
            corner = (column - 0.5, row - 0.5)
            axes.add_patch(
                Rectangle(corner, 1, 1, facecolor="white", edgecolor="#f0d0c4", hatch="////", lw=0)
            )
        text = _entry(entrants[column].best.get(settings[row]), share, shows_costs)
        size = 9 if is_large_type else 7.5
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=size, linespacing=1)
    classes = {setting: cell.shown("target_class") for setting, cell in cells.items()}
    for row in range(1, len(settings)):
        if classes[settings[row]] != classes[settings[row - 1]]:
            axes.axhline(row - 0.5, color="white", lw=4)
    axes.set_yticks(range(len(settings)), labels)
    names = [clip(name_of(results, each), 34) for each in entrants]
    axes.set_xticks(range(len(entrants)), names, rotation=35, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

    title = (
        f"Efficiency per {'second' if by_time else 'evaluation'}, as a percentage of the best on each target"
    )
    legend = "Hatched did not become accurate, × cannot be trusted, and – did not run or is not ranked"
    if shows_costs:
        title = "Evaluations that one chain needs to become accurate, + those of its burn-in"
        legend = f"Darker is nearer to the best.\n{legend}"
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=10)
    axes.set_title(legend, fontsize=8, color="#444444")
    return Plot("leaderboard", title, figure)


def performance_profile(entrants: list[Entrant], palette: Palette) -> Iterator[Plot]:
    """The profiles of Dolan and Moré (2002).

    A curve's left end shows how often it is best, and its right how often it reaches the accuracy at all.
    """
    settings = settings_of(entrants)
    scores = [each.by_evaluations for each in entrants if each.by_evaluations.value > 0]
    if not any(score.reached for score in scores):
        return
    factors = 1 / _shares_of_best(scores, settings)
    for row, score in enumerate(scores):
        reached = [each in score.performances and score.performances[each].reached for each in settings]
        factors[row, np.logical_not(reached)] = math.inf
    end = 2 * factors[np.isfinite(factors)].max()
    methods = [each.method for each in entrants if each.by_evaluations.value > 0][:_MOST_LINES]
    subject = f"The first {len(methods)} proposals" if len(scores) > len(methods) else "All proposals"
    canvas = Canvas(
        "Performance profile",
        subject,
        "cost, as a multiple of the best on the target",
        "share of targets reached at this cost",
    )
    for place, (method, own, colour) in enumerate(
        zip(methods, factors, map(palette.colour, methods), strict=False)
    ):
        steps = np.r_[1, np.sort(own[np.isfinite(own)]), end]
        reached = [np.mean(own <= step) for step in steps]
        (line,) = canvas.axes.step(steps, reached, where="post", color=colour, ls=DASHES[place % len(DASHES)])
        canvas.key(method, line)
    canvas.axes.set_ylim(-0.02, 1.02)
    canvas.log_scale("x")
    yield canvas.finish("profile")


def error_against_evaluations(cells: list[CellSummary], palette: Palette) -> Iterator[Plot]:
    """For the best few cells of one setting."""
    values = {}
    for cell in cells:
        performance = performance_of(cell, BY_EVALUATIONS)
        if cell.curve and performance and performance.value > 0:
            values[cell] = performance.value
    shown = sorted(values, key=lambda cell: -values[cell])[:_MOST_LINES]
    if not shown:
        return
    subject = cells[0].setting + (
        f": the best {len(shown)} of {len(values)}" if len(values) > len(shown) else ""
    )
    canvas = Canvas(
        "Error against evaluations",
        subject,
        "evaluations of one chain, after burn-in",
        "squared error over variance",
    )
    for place, (cell, colour) in enumerate(zip(shown, map(palette.of, shown), strict=True)):
        x, y, low, high = np.array(
            [(row.evaluations, row.error, row.error_low, row.error_high) for row in cell.curve]
        ).T
        (line,) = canvas.axes.plot(x, y, color=colour, ls=DASHES[place % len(DASHES)])
        canvas.axes.fill_between(x, low, high, color=colour, alpha=0.1, lw=0)
        canvas.key(
            cell.method if len({each.method for each in shown}) == len(shown) else cell.contender, line
        )
    canvas.key("accurate", canvas.axes.axhline(THRESHOLD, color=TRUTH, lw=0.8))
    canvas.log_scale("x")
    canvas.log_scale("y")
    yield canvas.finish("real_error")
