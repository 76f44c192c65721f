"""One figure of a sweep, by its name."""

import itertools
from collections.abc import Iterator

from mhbench.basics.errors import InputError, unknown
from mhbench.report.figure import Plot, house_style
from mhbench.report.sweep_figures import SweepFigures
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.ranking.settings import best_of
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary

_OF_A_SWEEP = ("answer", "trace", "efficiency", "leaderboard", "profile", "real_error", "rhat", "peaks")
_OF_A_SETTING = (
    "acceptance",
    "error",
    "error_by_time",
    "distance",
    "law",
    "iact",
    "ess_per_step_by_acceptance",
    "ess_per_s_by_acceptance",
)
_OF_A_RUN = (
    "histogram",
    "qq",
    "autocorrelation",
    "running_mean",
    "running_variance",
    "running_rhat",
    "ranks",
    "pairs",
    "curves",
)
KINDS = (*_OF_A_SWEEP, *_OF_A_SETTING, *_OF_A_RUN)


class _Finder:
    def __init__(self, results: Results, cells: list[CellSummary], parameter: str | None) -> None:
        self._results = results
        self._figures = SweepFigures(results)
        self._cells = cells
        self._alike = [cell for cell in cells if cell.setting == cells[0].setting]
        self._parameter = parameter

    def _of_a_run(self, kind: str) -> Iterator[Plot]:
        best = best_of(self._cells)
        names = self._results.parameters(best.cell_id)
        if self._parameter not in (None, *names):
            raise unknown("parameter", str(self._parameter), names)
        j = names.index(self._parameter or names[0])
        return (plot for plot in self._figures.inside(best, range(j, j + 1)) if plot.kind == kind)

    def _along_an_axis(self, kind: str) -> Iterator[Plot]:
        axes = self._results.manifest["axes"]
        return (plot for axis in axes for plot in self._figures.along(axis, self._cells) if plot.kind == kind)

    def _rhat(self) -> Iterator[Plot]:
        """Along an axis or against the scale where there is one, and else as one run grows."""
        if self._parameter is None:
            yield from self._along_an_axis("rhat")
        if self._parameter is not None or len({cell.scale for cell in self._alike if cell.scale > 0}) < 2:
            yield from self._of_a_run("running_rhat")
        if self._parameter is None:
            yield from self._figures.comparisons.rhat(self._alike)

    def plots(self, kind: str) -> Iterator[Plot]:
        figures = self._figures
        if kind == "rhat":
            return self._rhat()
        if kind in _OF_A_RUN or self._parameter is not None:
            return self._of_a_run(kind)
        if kind not in KINDS:
            return figures.of_metric(kind, self._cells)
        if kind in _OF_A_SETTING:
            plots = itertools.chain(
                figures.burn_in(self._alike), figures.comparisons.for_setting(self._alike, True, True)
            )
            return (plot for plot in plots if plot.kind == kind)
        if kind == "peaks":
            return self._along_an_axis(kind)
        if kind == "efficiency":
            return figures.comparisons.efficiency(self._alike)
        if kind == "real_error":
            return figures.real_error(self._alike)
        of_all = {
            "answer": figures.key,
            "trace": figures.traces,
            "leaderboard": figures.leaderboard,
            "profile": figures.profile,
        }
        return of_all[kind](self._cells)


def named_figure(results: Results, kind: str, cells: list[CellSummary], parameter: str | None) -> Plot:
    kinds = [*KINDS, *METRICS, *results.manifest.get("metrics", {})]
    if kind not in kinds:
        raise unknown("kind of figure", kind, kinds, most=80)
    with house_style():
        for plot in _Finder(results, cells, parameter).plots(kind):
            return plot
    raise InputError(f"these results hold nothing for a figure of the kind '{kind}'.")
