"""Chooses the figures of a sweep, or of some of its cells. Each is built only when it is asked for."""

import itertools
from collections.abc import Iterator

from mhbench.report import run_figures
from mhbench.report.cell_figures import CellFigures
from mhbench.report.comparison_figures import ComparisonFigures, Measure, measure_of
from mhbench.report.figure import DASHES, Plot
from mhbench.report.leaderboard_figures import error_against_evaluations, heat_map, performance_profile
from mhbench.report.palette import Palette
from mhbench.scoring.metrics import METRICS, added_metrics
from mhbench.scoring.ranking.leaderboard import is_tournament, leaderboard
from mhbench.scoring.ranking.settings import best_of, quantity_errors
from mhbench.store.plot_data import MOST_PARAMETERS
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped, rows_of
from mhbench.store.schema import ProgressRow


class SweepFigures:
    def __init__(self, results: Results) -> None:
        self._results = results
        self._plot_data = results.portraits
        self._palette = Palette(results.cells)
        proposals = results.manifest.get("proposals", {})
        self.comparisons = ComparisonFigures(
            self._palette,
            grouped(rows_of(results.tables["progress"], ProgressRow), "cell_id"),
            quantity_errors(results.estimate_rows),
            self._plot_data,
            [name for name, about in proposals.items() if about.get("is_random_walk")],
        )

    def _having(self, item: str, cells: list[CellSummary]) -> list[CellSummary]:
        return [cell for cell in cells if item in self._plot_data.get(cell.cell_id, {})]

    def key(self, cells: list[CellSummary]) -> Iterator[Plot]:
        """Candidates for the one figure that shows the answer, the best first."""
        if is_tournament(cells):
            yield from self.leaderboard(cells)
        if len(cells) <= run_figures.MOST_TRACES and not any(cell.is_direct for cell in cells):
            yield from self.traces(cells)
        for axis in self._results.manifest["axes"]:
            yield from self.along(axis, cells)
        first = next(iter(grouped(cells, "setting").values()))
        if len(first) > 1:
            yield from self.comparisons.efficiency(first)
        yield from self.traces(cells)

    def leaderboard(self, cells: list[CellSummary]) -> Iterator[Plot]:
        yield heat_map(self._results, leaderboard(cells))

    def profile(self, cells: list[CellSummary]) -> Iterator[Plot]:
        return performance_profile(leaderboard(cells), self._palette)

    def real_error(self, cells: list[CellSummary]) -> Iterator[Plot]:
        """For cells of one setting."""
        return error_against_evaluations(cells, self._palette)

    def traces(self, cells: list[CellSummary]) -> Iterator[Plot]:
        shown = self._having("trace/0", cells)
        shown = [cell for cell in shown if cell.target == shown[0].target][: run_figures.MOST_TRACES]
        if shown:
            yield run_figures.traces(
                shown, self._plot_data, self._palette, self._results.parameters(shown[0].cell_id)[0]
            )

    def of_metric(self, name: str, cells: list[CellSummary]) -> Iterator[Plot]:
        """Against the scale for each setting, or else along the further axes."""
        measure = measure_of(name, (METRICS | added_metrics(self._results.manifest))[name])
        if len({cell.scale for cell in cells if cell.scale > 0}) < 2:
            axes = self._results.manifest["axes"]
            along = (plot for axis in axes for plot in self.along(axis, cells, measure))
            if first := next(along, None):
                return itertools.chain([first], along)
        settings = grouped(cells, "setting").values()
        return (plot for members in settings for plot in self.comparisons.of_measure(members, measure))

    def along(self, axis: str, cells: list[CellSummary], only: Measure | None = None) -> Iterator[Plot]:
        others = [other for other in self._results.manifest["axes"] if other != axis]
        for members in grouped(cells, "target").values():
            yield from self.comparisons.for_axis(members, axis, others, only)

    def burn_in(self, cells: list[CellSummary]) -> Iterator[Plot]:
        """For cells of one setting."""
        known = [cell for cell in self._having("distance", cells) if cell["mixing_steps"] != 0]
        if known:
            yield run_figures.distances(known[: len(DASHES)], self._plot_data, self._palette, cells)
        if known := self._having("laws", known):
            best = best_of(known)
            discrete = self._results.manifest["targets"][best.target]["discrete"]
            yield run_figures.moving_law(
                best,
                self._plot_data[best.cell_id],
                self._palette.of(best),
                self._results.parameters(best.cell_id)[0],
                discrete,
            )

    def inside(self, cell: CellSummary, parameters: range, every: bool = True) -> Iterator[Plot]:
        """The diagnostic plots of one run."""
        names = self._results.parameters(cell.cell_id)
        data = self._plot_data.get(cell.cell_id, {})
        figures = CellFigures(cell.label, cell.burn_in, data, names, self._palette.of(cell))
        yield from figures.joint(
            MOST_PARAMETERS, self._results.manifest["targets"][cell.target]["data_labels"]
        )
        yield from itertools.chain.from_iterable(
            figures.for_parameter(j, every) for j in parameters if f"trace/{j}" in data
        )
