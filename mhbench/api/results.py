"""A sweep's results, with their figures, page and notebook display."""

import html
import os
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import listing, paragraphs_html
from mhbench.model.shape import Tuned
from mhbench.report.labels import opening
from mhbench.report.markup import to_html
from mhbench.report.overview import overview_of
from mhbench.report.replay import replay_html
from mhbench.scoring.ranking.leaderboard import Entrant, leaderboard, leaderboards_by_class
from mhbench.scoring.ranking.settings import best_of
from mhbench.scoring.run_length import steps_needed
from mhbench.store import folder as folders
from mhbench.store import results as stored
from mhbench.store.files import slug, write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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

    def tuned(
        self,
        target: str | None = None,
        proposal: str | None = None,
        scale: float | None = None,
        **axes: object,
    ) -> Tuned:
        """What a configuration learnt in its warm-up, or by its own adaptation, pooled over its chains.

        Args:
            target: The target's name, which may be left out if there is only one.
            proposal: Likewise, the proposal's.
            scale: One of its scales; by default the best.
            **axes: The value of any further axis.

        Returns:
            A `Tuned`, with `scale`, `mean` and `covariance`. It is also a value for `precondition=`.

        Example:
            >>> first = mhbench.run(targets=["correlated_normal"], scales=[1.7], precondition="dense")
            >>> later = mhbench.run(targets=["correlated_normal"], precondition=first.tuned(), burn_in=100)
        """
        for axis in axes:
            if axis not in self.manifest["axes"]:
                raise unknown("axis", axis, self.manifest["axes"])
        cells = self.cells_where({"target": target, "proposal": proposal, "scale": scale} | axes)
        if len(names := {f"{cell.method} on {cell.setting}": None for cell in cells}) > 1:
            raise InputError(f"say which you mean, with target=, proposal= or an axis: {listing(names)}.")
        cell = best_of(cells)
        used = cell.used_scale
        for row in self.learnt[self.learnt.cell_id == cell.cell_id].itertuples():
            size = len(row.mean)
            covariance = row.covariance if len(row.covariance) == size else row.covariance.reshape(size, size)
            return Tuned(
                row.scale_learnt if row.scale_learnt > 0 else used, row.mean, covariance, row.is_unconstrained
            )
        if not cell["scale_tuned"] > 0:
            raise InputError(
                f"these results hold nothing that {cell.method} learnt on {cell.setting}. "
                "Run the sweep with precondition=dense or scales=auto, and with a burn-in."
            )
        return Tuned(used)

    def steps_needed(self, statistic: str, error: float) -> "pd.DataFrame":
        """How long the chains must be for an estimate to have a given Monte Carlo standard error.

        It needs no truth. A configuration that is flagged gets no figure, and its `note` says why.

        Args:
            statistic: `mean`, `sd`, a quantile such as `q0.95`, or another statistic of `estimates`.
            error: The standard error that one run's estimate should have, over all its chains together.

        Returns:
            A DataFrame with a row for each configuration and parameter. `steps` is the number of steps of
            each chain after burn-in, and `steps_low` and `steps_high` are its 95% interval.

        Example:
            >>> results = mhbench.run(targets=["normal"], scales=[2.4])
            >>> bool(10_000 < results.steps_needed("mean", 0.01).steps[0] < 12_000)
            True
        """
        return steps_needed(self, statistic, error)

    def plot(
        self,
        kind: str = "answer",
        *,
        target: str | None = None,
        proposal: str | None = None,
        scale: float | None = None,
        parameter: str | None = None,
    ) -> "Figure":
        """Draw one figure.

        Args:
            kind: The figure's name, as the manual's page on reports lists them, or that of any metric. By
                default it is the figure that opens the report.
            target: Narrows down what is shown. A figure of one target shows the first that is left.
            proposal: Likewise.
            scale: Likewise. A figure of one run shows the best configuration that is left.
            parameter: The one that a figure of one run shows; by default the first.

        Returns:
            A matplotlib figure.

        Example:
            >>> mhbench.run(scales=[0.2]).plot("rhat").savefig("rhat.pdf")
        """
        from mhbench.report.named_figures import named_figure  # matplotlib is slow to import

        cells = self.cells_where({"target": target, "proposal": proposal, "scale": scale})
        return named_figure(self, kind, cells, parameter).figure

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
        outline = overview_of(self)
        about = (f"{label}: {text}" for label, text in opening(self))
        words = paragraphs_html(*about, *outline.headlines, *map(" ".join, outline.points))
        tables = "".join(map(to_html, outline.leaderboard + outline.tables))
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in outline.remarks)
        return words + tables + remarks + replay_html(self)

    def __str__(self) -> str:
        """The answer and the main tables, as the command line prints them."""
        return str(overview_of(self))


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
