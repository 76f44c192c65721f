"""A sweep's results, with their figures, page and notebook display."""

import itertools
import math
import os
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import paragraphs_html
from mhbench.report.labels import opening
from mhbench.report.markup import to_html
from mhbench.report.overview import overview
from mhbench.report.replay import replay_html
from mhbench.report.text import as_text, wrapped
from mhbench.scoring.ranking.leaderboard import Entrant, leaderboard, leaderboards_by_class
from mhbench.scoring.ranking.settings import best_of
from mhbench.store import folder as folders
from mhbench.store import results as stored
from mhbench.store.files import slug, write_atomically
from mhbench.store.rows import CellSummary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mhbench.report.figure import Plot

_OF_A_SETTING = ("acceptance", "error", "distance", "law")
_OF_A_RUN = ("histogram", "qq", "autocorrelation", "running_mean", "ranks", "pairs")
KINDS = (
    "answer",
    "trace",
    "efficiency",
    "leaderboard",
    "profile",
    "real_error",
    "rhat",
    *_OF_A_SETTING,
    *_OF_A_RUN,
)


class Results(stored.Results):
    """What `run` and `load` return. `print` shows the answer and the main table.

    The tables `summary`, `runs`, `estimates`, `cell_estimates`, `accuracy`, `progress`, `error_curves`,
    `timing` and `leaderboard` are DataFrames.

    Args:
        tables: The same tables in Arrow's form, by name.
        manifest: A dict that says how the results were made.
        folder: Where they are stored, if they are.
        portraits: The arrays from which figures are drawn, for each configuration.
        draws: The draws of each run, if they were kept in memory.

    Example:
        >>> results = mhbench.run(scales=[1, 2])
        >>> results.summary.scale.tolist()
        [1.0, 2.0]
    """

    @classmethod
    def of(cls, results: stored.Results) -> "Results":
        """The same stored tables, as results that can rank and plot themselves."""
        return cls(results.tables, results.manifest, results.folder, results.portraits, results._draws)

    def _leaderboard_rows(self, entrants: list[Entrant]) -> Iterator[dict[str, object]]:
        targets = len({setting for each in entrants for setting in each.best})
        for each in entrants:
            row: dict[str, object] = {"proposal": each.proposal, "method": each.method}
            for ending, score in (("", each.by_evaluations), ("_by_time", each.by_time)):
                row |= {
                    f"rank{ending}": score.rank,
                    f"score{ending}": score.value,
                    f"score{ending}_low": score.low,
                    f"score{ending}_high": score.high,
                }
            yield row | {
                "n_trusted": len(each.trusted),
                "n_targets": targets,
                "uses_truth": self.uses_truth(each.proposal),
                "n_reached": each.by_evaluations.reached,
                "rank_low": each.by_evaluations.rank_low,
                "rank_high": each.by_evaluations.rank_high,
                "tied": each.by_evaluations.is_tied,
                "biased": each.by_evaluations.is_biased,
            }

    @cached_property
    def leaderboard(self) -> "pd.DataFrame":
        """The proposals over all targets, best first. A score of 1 is as good as independent draws."""
        import pandas as pd

        return pd.DataFrame(self._leaderboard_rows(leaderboard(self.cells)))

    @cached_property
    def leaderboard_by_class(self) -> "pd.DataFrame":
        """The same for each class of target, such as high dimensions."""
        import pandas as pd

        return pd.DataFrame(
            {"target_class": name} | row
            for name, entrants in leaderboards_by_class(self.cells).items()
            for row in self._leaderboard_rows(entrants)
        )

    def _plots(self, kind: str, cells: list[CellSummary], parameter: str | None) -> Iterator["Plot"]:
        from mhbench.report.sweep_figures import SweepFigures  # matplotlib is slow to import

        figures = SweepFigures(self)
        best = best_of(cells)
        alike = [cell for cell in cells if cell.setting == cells[0].setting]
        if kind in _OF_A_RUN or parameter is not None:
            names = self.parameters(best.cell_id)
            if parameter not in (None, *names):
                raise unknown("parameter", str(parameter), names)
            j = names.index(parameter or names[0])
            return (plot for plot in figures.inside(best, range(j, j + 1)) if plot.kind == kind)
        if kind in _OF_A_SETTING:
            plots = itertools.chain(
                figures.burn_in(alike), figures.comparisons.for_setting(alike, True, True)
            )
            return (plot for plot in plots if plot.kind == kind)
        if kind == "efficiency":
            return figures.comparisons.efficiency(alike)
        if kind == "rhat":
            along = (plot for axis in self.manifest["axes"] for plot in figures.along(axis, cells))
            return itertools.chain(
                (plot for plot in along if plot.kind == kind), figures.comparisons.rhat(alike)
            )
        if kind == "real_error":
            return figures.real_error(alike)
        of_all = {
            "answer": figures.key,
            "trace": figures.traces,
            "leaderboard": figures.leaderboard,
            "profile": figures.profile,
        }
        return of_all[kind](cells)

    def plot(
        self,
        kind: str = "answer",
        *,
        target: str | None = None,
        proposal: str | None = None,
        scale: float | None = None,
        parameter: str | None = None,
    ) -> "Figure":
        """A matplotlib figure: by default, the one that opens the report. `KINDS` lists the others.

        `target`, `proposal` and `scale` narrow down what is shown. A figure of one target shows the first
        that is left, and a figure of one run shows the best.
        """
        from mhbench.report.figure import house_style

        if kind not in KINDS:
            raise unknown("kind of figure", kind, KINDS)
        cells = [
            cell
            for cell in self.cells
            if target in (None, cell.target)
            and proposal in (None, cell.proposal)
            and (scale is None or math.isclose(cell.scale, scale, rel_tol=5e-3))
        ]
        if not cells:
            raise InputError("no configuration has that target, proposal and scale; see results.summary.")
        with house_style():
            for plot in self._plots(kind, cells, parameter):
                return plot.figure
        raise InputError(f"these results hold nothing for a figure of the kind '{kind}'.")

    def report(self, out: str | os.PathLike[str] | None = None, format: str = "png") -> Path:
        """Write the page with every figure, and return its path.

        `out` is a folder, or the name of one HTML file.

        By default it goes into the results' own folder, or `results/<name>` if they have none.
        """
        from mhbench.report.sweep_page import write_report

        place = Path(out or self.folder or Path("results", slug(self.manifest["name"]))).expanduser()
        if place.suffix.lower() == ".html":
            with tempfile.TemporaryDirectory() as scratch:
                write_atomically(place, write_report(self, Path(scratch), format).read_bytes())
            return place
        is_own = self.folder is not None and place.resolve() == self.folder.resolve()
        if not is_own and "stamp" in (folders.read_manifest(place) or {}):
            raise InputError(
                f"{place} holds other results, whose page would be replaced. Give another folder."
            )
        with folders.claim(place, "sweep"):
            return write_report(self, place, format)

    def _repr_html_(self) -> str:
        shown = overview(self)
        about = (f"{label}: {text}" for label, text in opening(self))
        words = paragraphs_html(*about, *shown.headlines, *map(" ".join, shown.points))
        return words + "".join(map(to_html, shown.leaderboard + shown.tables)) + replay_html(self)

    def __str__(self) -> str:
        """The answer and the main tables, as the command line prints them."""
        shown = overview(self)
        words = [*shown.headlines, *(" ".join(filter(None, point)) for point in shown.points)]
        return "\n\n".join([*map(wrapped, words), *map(as_text, shown.tables or shown.leaderboard)])


def load(folder: str | os.PathLike[str]) -> Results:
    """Open the results that a sweep stored, in this release or any earlier one.

    Args:
        folder: The sweep's `out` folder.

    Returns:
        The `Results`.

    Example:
        >>> stored = mhbench.run(scales=[2], out="results/mine", report=False)
        >>> len(mhbench.load("results/mine").runs)
        8
    """
    return stored.read(folder, Results)
