"""Figures that compare cells. Bands are 95% intervals for the mean over seeds; hollow markers are flagged."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from scipy import special
from scipy.interpolate import CubicSpline

from mhbench.model.levels import RHAT_LIMIT
from mhbench.model.truth import is_probability
from mhbench.report.figure import DASHES, GREY, SHADE, TRUTH, Canvas, Plot, clip
from mhbench.report.palette import MARKERS, Palette, hues
from mhbench.scoring.metric import Metric
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.ranking.settings import best_of
from mhbench.store.plot_data import PlotData
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.schema import EstimateRow, ProgressRow

MOST_LINES = 12
BAND = (0.15, 0.5)


@dataclass(frozen=True)
class Measure:
    label: str
    value: Callable[[CellSummary], tuple[float, float]]
    exact: str | None = None
    log: bool = True
    is_share: bool = False
    kind: str = ""  # of its figures


def measure_of(name: str, metric: Metric, exact: str | None = None) -> Measure:
    return Measure(
        metric.title or metric.label,
        lambda cell: (cell[name], cell[f"{name}_se"]),
        exact,
        log=metric.kind == "positive",
        is_share=metric.kind == "share",
        kind=name,
    )


ACCEPTANCE = measure_of("acceptance", METRICS["acceptance"], "acceptance_exact")
MOVE_RATE, PER_STEP, PER_EVALUATION, PER_SECOND, RHAT, ERROR = (
    measure_of(name, METRICS[name])
    for name in ("move_rate", "ess_per_step", "ess_per_evaluation", "ess_per_s", "rhat", "quantile_error")
)
# The columns of a stored exact curve, after the scale.
_CURVES = ("acceptance_exact", "iact_exact_mean", "iact_exact_median")
_LIMITING_ACCEPTANCE = 0.234
_TIMES = [
    Measure(
        f"autocorrelation time of the {of}",
        functools.partial(CellSummary.autocorrelation_time, of=of),
        f"iact_exact_{of}",
        kind="iact",
    )
    for of in ("mean", "median")
]


def _share_of(peak: float) -> Measure:
    return Measure("", lambda cell: (cell["ess_bulk"] / peak, cell["ess_bulk_se"] / peak), log=False)


def _along(cells: list[CellSummary], axis: str) -> dict[str, list[CellSummary]]:
    return {cell.shown(axis): [each for each in cells if each[axis] == cell[axis]] for cell in cells}


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _half_width(errors: np.ndarray, runs: int) -> np.ndarray:
    return np.nan_to_num(special.stdtrit(max(runs - 1, 1), 0.975) * errors)


def _band(canvas: Canvas, x: Any, y: np.ndarray, half: np.ndarray, colour: str, log: bool) -> None:
    # On a log axis a band that reaches zero would swallow the plot.
    canvas.axes.fill_between(
        x, np.maximum(y - half, y / 4) if log else y - half, y + half, color=colour, alpha=0.2, lw=0
    )


def _line(
    canvas: Canvas,
    cells: list[CellSummary],
    x: list[float],
    measure: Measure,
    label: str,
    palette: Palette | None = None,
    **look: Any,
) -> None:
    order = np.argsort(x)
    cells = [cells[k] for k in order]
    at = np.array(x, float)[order]
    y, errors = np.array([measure.value(cell) for cell in cells]).T
    if not np.isfinite(y + at).any():
        return
    half = _half_width(errors, cells[0].n_runs)
    axes = canvas.axes
    sizes: dict[str, Any] = {"markersize": 4.5 if len(cells) < 30 else 2}
    canvas.key(label, axes.plot(at, y, **look, **sizes)[0])
    if len(cells) > 1:
        _band(canvas, at, y, half, look["color"], measure.log)
    else:
        axes.vlines(at, np.maximum(y - half, y / 4) if measure.log else y - half, y + half, look["color"])
    flagged = np.array([bool(cell.flag_list) for cell in cells])
    if np.isfinite(y[flagged]).any():
        axes.plot(
            at[flagged], y[flagged], look["marker"], color=look["color"], markerfacecolor="white", **sizes
        )
        canvas.key("flagged", Line2D([], [], marker="o", color=GREY, markerfacecolor="white", ls=""))
    if palette and palette.is_by_cell:
        for cell, *place in zip(cells, at, y, strict=True):
            face = "white" if cell.flag_list else palette.of(cell)
            axes.plot(*place, look["marker"], color=palette.of(cell), markerfacecolor=face, markersize=6)
    exact = np.array([cell[measure.exact] if measure.exact else math.nan for cell in cells])
    if np.isfinite(exact).any():
        crosses = axes.plot(at, exact, "+", color=TRUTH, markersize=sizes["markersize"] * 1.8, mew=0.9)
        canvas.key("exact, once stationary", crosses[0])
        axes.vlines(at, np.fmin(y, exact), np.fmax(y, exact), look["color"], ":", lw=0.7)


def _finish(canvas: Canvas, measure: Measure, kind: str = "") -> Iterator[Plot]:
    if canvas.axes.lines:
        if measure.log and any((np.asarray(line.get_ydata()) == 0).any() for line in canvas.axes.lines):
            canvas.axes.set_ylim(bottom=-0.03 * canvas.axes.get_ylim()[1])  # a log axis would hide the zeros
        elif measure.log:
            canvas.log_scale("y")
        elif measure.is_share:
            canvas.axes.set_ylim(-0.03, 1.03)
        yield canvas.finish(kind or measure.kind)


class ComparisonFigures:
    def __init__(
        self,
        palette: Palette,
        progress: dict[str, list[ProgressRow]],
        quantities: dict[str, EstimateRow],
        plot_data: dict[str, PlotData],
        random_walks: list[str],
    ) -> None:
        self._random_walks = random_walks
        self._plot_data = plot_data
        self._palette = palette
        self._progress = progress
        self._quantities = quantities

    def _own_quantity(self, cells: list[CellSummary]) -> list[Measure]:
        """The error in what the target was set up to estimate, such as a tail probability."""

        def error(cell: CellSummary) -> tuple[float, float]:
            rmse = self._quantities[cell.cell_id].rmse if cell.cell_id in self._quantities else math.nan
            return rmse, rmse / math.sqrt(2 * cell.n_runs)

        known = [self._quantities[cell.cell_id] for cell in cells if cell.cell_id in self._quantities]
        if not known:
            return []
        statistic = known[0].statistic
        kind = "probability" if is_probability(statistic) else "quantity"
        return [Measure(f"error of {statistic}", error, kind=kind)]

    def _look(self, method: str) -> dict[str, Any]:
        return {
            "color": self._palette.colour(method),
            "marker": self._palette.marker(method),
            "palette": self._palette,
        }

    def _methods(self, cells: list[CellSummary]) -> list[tuple[str, list[CellSummary]]]:
        return list(grouped(cells, "method").items())[:MOST_LINES]

    def efficiency(self, cells: list[CellSummary]) -> Iterator[Plot]:
        """The one figure that shows which cell of a setting is best."""
        chains = [cell for cell in cells if not cell.is_direct]
        measure = (
            ERROR
            if not chains
            else PER_EVALUATION
            if all(cell["n_evaluations"] > 0 for cell in chains)
            else PER_STEP
        )
        return self.of_measure(cells, measure)

    def of_measure(self, cells: list[CellSummary], measure: Measure) -> Iterator[Plot]:
        """For cells of one setting."""
        several_scales = len({cell.scale for cell in cells if cell.scale > 0}) > 1
        return self._against_scale(cells, measure) if several_scales else self._side_by_side(cells, measure)

    def for_setting(self, cells: list[CellSummary], alone: bool, every: bool) -> Iterator[Plot]:
        """`alone` says that no figure over a further axis shows these cells.

        Unless `every`, only the main ones.
        """
        measures = [ACCEPTANCE, PER_STEP, *([PER_SECOND, ERROR] if every else [])]
        chains = [cell for cell in cells if not cell.is_direct]
        if any(cell["n_evaluations"] > 1.1 * cell.chains * cell.n_steps for cell in chains):
            measures.insert(2, PER_EVALUATION)
        if any(math.isnan(cell["acceptance"]) for cell in chains):
            measures.insert(1, MOVE_RATE)
        if every:
            exact = [time for time in _TIMES if any(math.isfinite(cell[str(time.exact)]) for cell in chains)]
            measures += exact[:1]
        if len({cell.scale for cell in cells if cell.scale > 0}) > 1:
            for measure in measures:
                yield from self._against_scale(cells, measure)
            if every:
                for measure in (PER_STEP, PER_SECOND):
                    yield from self._against_acceptance(cells, measure)
        elif len(cells) > 1 and alone:
            for measure in measures:
                yield from self._side_by_side(cells, measure)
        elif not every:
            yield from self._error_as_chains_grow(cells, by_time=False)
        if every:
            for by_time in (False, True):
                yield from self._error_as_chains_grow(cells, by_time)

    def rhat(self, cells: list[CellSummary]) -> Iterator[Plot]:
        """For cells of one setting."""
        return self.of_measure(cells, RHAT)

    def _against_scale(self, cells: list[CellSummary], measure: Measure) -> Iterator[Plot]:
        canvas = Canvas(f"{_capital(measure.label)} against scale", cells[0].setting, "scale", measure.label)
        scales = [cell.scale for cell in cells if cell.scale > 0]
        for method, members in self._methods(cells):
            if members[0].scale > 0:
                _line(
                    canvas, members, [cell.scale for cell in members], measure, method, **self._look(method)
                )
                self._exact_curve(canvas, members, measure)
            else:
                _line(
                    canvas,
                    members * 2,
                    [min(scales), max(scales)],
                    measure,
                    f"{method} (no scale)",
                    ls="--",
                    **self._look(method),
                )
        if measure is ACCEPTANCE:
            canvas.key(
                f"usual advice: {BAND[0]} to {BAND[1]}", canvas.axes.axhspan(*BAND, color=SHADE, zorder=0)
            )
        canvas.log_scale("x", scales)
        yield from _finish(canvas, measure)

    def _exact_curve(self, canvas: Canvas, cells: list[CellSummary], measure: Measure) -> None:
        """Drawn between the scales whose own exact values settled."""
        curves = [
            self._plot_data[cell.cell_id].get("curve") for cell in cells if cell.cell_id in self._plot_data
        ]
        curve = next((each for each in curves if each is not None), None)
        settled = [cell.scale for cell in cells if measure.exact and cell[measure.exact] > 0]
        if curve is None or len(settled) < 2:
            return
        known = curve[:, [0, 1 + _CURVES.index(str(measure.exact))]]
        known = np.log(known[(known > 0).all(axis=1) & np.isfinite(known).all(axis=1)])
        if len(known) > 3:
            scales = np.geomspace(min(settled), max(settled), 100)
            values = np.exp(CubicSpline(known[:, 0], known[:, 1], extrapolate=True)(np.log(scales)))
            canvas.key("exact curve", canvas.axes.plot(scales, values, color=TRUTH, lw=0.8, zorder=1)[0])

    def _against_acceptance(self, cells: list[CellSummary], measure: Measure) -> Iterator[Plot]:
        canvas = Canvas(f"{measure.label} against acceptance", cells[0].setting, "acceptance", measure.label)
        for method, members in self._methods(cells):
            _line(
                canvas,
                members,
                [cell["acceptance"] for cell in members],
                measure,
                method,
                **self._look(method),
            )
        canvas.key(f"usual advice: {BAND[0]} to {BAND[1]}", canvas.axes.axvspan(*BAND, color=SHADE, zorder=0))
        canvas.axes.set_xlim(-0.03, 1.03)
        yield from _finish(canvas, measure, f"{measure.kind}_by_acceptance")

    def _side_by_side(self, cells: list[CellSummary], measure: Measure) -> Iterator[Plot]:
        canvas = Canvas(_capital(measure.label), cells[0].setting, y=measure.label)
        methods = self._methods(cells)
        for position, (method, members) in enumerate(methods):
            _line(canvas, members[:1], [position], measure, members[0].contender, ls="", **self._look(method))
        names = [method for method, _ in methods]
        canvas.axes.set(
            xticks=range(len(methods)),
            xticklabels=names if max(map(len, names)) * len(names) <= 42 else [],
            xlim=(-0.5, len(methods) - 0.5),
        )
        yield from _finish(canvas, measure)

    def _error_as_chains_grow(self, cells: list[CellSummary], by_time: bool) -> Iterator[Plot]:
        title = "Error against time" if by_time else "Error against chain length"
        canvas = Canvas(
            title,
            cells[0].setting,
            "seconds, with burn-in" if by_time else "kept draws, all chains",
            "quantile error",
        )
        every_scale = len(cells) <= len(DASHES)
        for method, members in self._methods(cells):
            for cell, dash in zip(members if every_scale else [best_of(members)], DASHES, strict=False):
                rows = self._progress[cell.cell_id]
                x, y, errors = np.array(
                    [
                        (row.time_s if by_time else row.draws, row.quantile_error, row.quantile_error_se)
                        for row in rows
                    ]
                ).T
                if (y > 0).any():
                    face: dict[str, Any] = {"markerfacecolor": "white"} if cell.flag_list else {}
                    label = cell.contender + (" (flagged)" if cell.flag_list else "")
                    face |= {"color": self._palette.of(cell), "marker": self._palette.marker(method)}
                    canvas.key(label, canvas.axes.plot(x[y > 0], y[y > 0], ls=dash, **face)[0])
                    _band(
                        canvas,
                        x[y > 0],
                        y[y > 0],
                        _half_width(errors, cell.n_runs)[y > 0],
                        self._palette.of(cell),
                        True,
                    )
        if not any(np.size(line.get_xdata()) > 1 for line in canvas.axes.lines):
            return
        rows = [row for row in self._progress[cells[0].cell_id] if row.exact_quantile_error > 0]
        if rows and canvas.axes.lines:
            points = [
                (row.exact_time_s if by_time else row.exact_draws, row.exact_quantile_error) for row in rows
            ]
            canvas.key(
                "exact independent draws",
                canvas.axes.plot(*zip(*points, strict=True), "+-", color=TRUTH, lw=1)[0],
            )
        canvas.log_scale("x")
        yield from _finish(canvas, ERROR, "error_by_time" if by_time else "error")

    def for_axis(
        self, cells: list[CellSummary], axis: str, others: list[str], only: Measure | None = None
    ) -> Iterator[Plot]:
        """One target's cells along an axis, with any other axis held at its last value."""
        held = {other: cells[-1].shown(other) for other in others if cells[-1].shown(other)}
        cells = [c for c in cells if c.shown(axis) and all(c.shown(k) in (v, "") for k, v in held.items())]
        values = list(dict.fromkeys(cell.row[axis] for cell in cells))
        if len(values) < 2:
            return
        numeric = not isinstance(values[0], str)
        by_proposal = list(grouped(cells, "proposal").items())[:MOST_LINES]
        tuned = len(cells) > len(values) * len(by_proposal)
        subject = ", ".join([cells[0].target, *(f"{k} {v}" for k, v in held.items())])
        if tuned and not only:
            for _, members in by_proposal:
                if len(members) > len(_along(members, axis)):
                    yield from self._peaks(members, axis, subject)
        direct = all(cell.is_direct for cell in cells)
        measures = [*((ERROR, PER_STEP) if direct else (PER_STEP, ERROR)), ACCEPTANCE]
        if not direct and cells[0].chains > 1:
            measures.insert(0 if axis == "n_steps" else len(measures), RHAT)
        # A probability that the user asked for is the point of the sweep, and so comes first.
        for own in self._own_quantity(cells):
            measures.insert(0 if own.kind == "probability" else 1, own)
        for measure in [only] if only else measures:
            canvas = Canvas(
                f"{_capital(measure.label)} against {axis}",
                subject + (", at the best scale" if tuned else ""),
                axis,
                measure.label,
            )
            for proposal, members in by_proposal:
                best = [best_of(group) for group in _along(members, axis).values()]
                x = [cell[axis] if numeric else values.index(cell[axis]) for cell in best]
                _line(canvas, best, x, measure, proposal, **self._look(members[0].method))
            if measure is RHAT:
                canvas.key(
                    f"limit: {RHAT_LIMIT}", canvas.axes.axhline(RHAT_LIMIT, color=TRUTH, ls="--", lw=0.8)
                )
            if not numeric:
                canvas.axes.set(
                    xticks=range(len(values)),
                    xticklabels=[clip(value, max(39 // len(values), 4)) for value in values],
                )
            elif min(values) > 0 and max(values) >= 4 * min(values):
                canvas.log_scale("x", values)
            yield from _finish(canvas, measure)

    def _peaks(self, cells: list[CellSummary], axis: str, subject: str) -> Iterator[Plot]:
        groups = list(_along(cells, axis).items())
        shown_groups = groups[:: math.ceil(len(groups) / len(DASHES))]
        if len(shown_groups) < len(groups):
            subject += f", at {len(shown_groups)} of the {len(groups)} values of {axis}"
        canvas = Canvas(
            "Where efficiency peaks",
            f"{cells[0].proposal} on {subject}",
            "acceptance rate",
            "ESS, as a share of the peak",
        )
        tones = hues(len(DASHES))
        for (value, members), tone, dash, marker in zip(shown_groups, tones, DASHES, MARKERS, strict=False):
            peak = best_of(members)
            if peak["ess_bulk"] > 0:
                share = _share_of(peak["ess_bulk"])
                label = f"{axis} {value}: peak at {peak['acceptance']:.2f}"
                look: dict[str, Any] = {"color": tone, "marker": marker, "ls": dash}
                _line(canvas, members, [cell["acceptance"] for cell in members], share, label, **look)
        if canvas.axes.lines:
            if axis == "dim" and cells[0].proposal in self._random_walks:
                canvas.key(
                    f"theory for large dim: {_LIMITING_ACCEPTANCE}",
                    canvas.axes.axvline(_LIMITING_ACCEPTANCE, color=TRUTH, lw=0.8),
                )
            canvas.axes.set(xlim=(-0.03, 1.03), ylim=(0, 1.15))
            yield canvas.finish("peaks")
