"""The tables of a sweep that have a row for each configuration, for the terminal and the page alike."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

from mhbench.basics.wording import Number, joined, number
from mhbench.report.columns import FOUR_MEASURES, Column, Columns, with_median
from mhbench.report.footing import footing_note
from mhbench.report.table import Flag, Table, TableCell, is_filled
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.ranking.leaderboard import is_tournament
from mhbench.scoring.ranking.performance import BY_TIME
from mhbench.scoring.ranking.settings import Ranking, best_of, rank
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped

MOST_ROWS = 20  # of a main table that shows every configuration
_MOST_BEST_ROWS = 32
_CLEAR_GAP = 3  # standard errors
_ROUNDING = 0.001


def _why_not_exact(cells: list[CellSummary]) -> str:
    """For a measured acceptance rate that is clearly not the exact one beside it."""
    for cell in cells:
        is_expected = cell["acceptance_expected"] >= 0
        exact = cell["acceptance_expected" if is_expected else "acceptance_exact"]
        if abs(cell["acceptance"] - exact) > _CLEAR_GAP * cell["acceptance_se"] + _ROUNDING:
            start = "" if is_expected else " It also assumes that the start has been forgotten."
            return (
                f"For {cell.contender}, the measured rate is not the exact {exact:.4f}. The exact rate is an "
                "average over all possible runs, including rare ones that are stuck for very long. "
                "Seeds that "
                f"miss those give a higher rate, and too small a standard error.{start}"
            )
    return ""


def _move_rate(cells: list[CellSummary]) -> list[str]:
    """Its column, if it stands in for the acceptance rate of some chain."""
    is_needed = any(cell["move_rate"] >= 0 and math.isnan(cell["acceptance"]) for cell in cells)
    return ["move_rate"] if is_needed else []


def _with_median(name: str) -> Column:
    def value(cell: CellSummary) -> Number:
        return with_median(cell[name], cell[f"{name}_se"], cell[f"{name}_median"])

    return Column(name, METRICS[name].label, value, METRICS[name].meaning)


def errors_note(cells: list[CellSummary], rows: Sequence[Sequence[TableCell]]) -> str:
    has_errors = any(isinstance(each, Number) and each.error > 0 for row in rows for each in row)
    if not has_errors:
        return ""
    if cells[0].n_runs == 1:
        return "Figures are from one run, ± its Monte Carlo standard error."
    return "Figures are means over seeds ± one standard error."


class SweepTables:
    def __init__(self, results: Results, parameter: str | None = None) -> None:
        self.results = results
        self.columns = Columns(results, parameter)
        self.labels = list(dict.fromkeys(["target", "proposal", *results.manifest["axes"], "scale"]))

    @cached_property
    def rankings(self) -> list[Ranking]:
        return rank(self.results.cells, self.results.estimate_rows)

    def varying(self, cells: list[CellSummary]) -> list[str]:
        """The columns that tell these cells apart."""
        varying = [name for name in self.labels if len({cell.shown(name) for cell in cells}) > 1]
        if "scale" not in varying and any(cell["scale_tuned"] > 0 for cell in cells):
            varying.append("scale")
        return varying or ["proposal" if math.isnan(cells[0].scale) else "scale"]

    def subject(self, cells: list[CellSummary]) -> str:
        """What all these cells share."""
        varying = self.varying(cells)
        first = cells[0]
        words = [first.shown(name) for name in ("proposal", "target") if name not in varying]
        details = [
            f"{name} {first.shown(name)}"
            for name in self.labels[2:]
            if name not in varying and first.shown(name)
        ]
        return ", ".join(filter(None, [" on ".join(words), *details]))

    def by_cell(
        self, name: str, title: str, cells: list[CellSummary], wanted: Iterable[str | Column], note: str = ""
    ) -> Table:
        """The columns that tell the rows apart come first, unless they have their places among the others."""
        given = [self.columns[each] if isinstance(each, str) else each for each in wanted]
        keys = [column.key for column in given]
        columns = [self.columns[key] for key in self.varying(cells) if key not in keys] + given
        headings = [column.heading for column in columns]
        # Such as the exact rates of both acceptance and rejection.
        headings = [each.key if headings.count(each.heading) > 1 else each.heading for each in columns]
        rows = [[column.value(cell) for column in columns] for cell in cells]
        filled = [column for j, column in enumerate(columns) if any(is_filled(row[j]) for row in rows)]
        meanings = dict.fromkeys([errors_note(cells, rows), *(column.meaning for column in filled), note])
        full_title = ": ".join(filter(None, [title, self.subject(cells)]))
        keys = [column.key for column in columns]
        return Table(name, full_title, headings, rows, " ".join(filter(None, meanings)), keys)

    def filled(
        self, name: str, title: str, cells: list[CellSummary], wanted: Iterable[str | Column], note: str = ""
    ) -> Table:
        return self.by_cell(name, title, cells, wanted, note).without_empty_columns()

    @cached_property
    def main_cells(self) -> list[CellSummary]:
        """All of them, or each proposal's best in each setting if they are many."""
        cells = self.results.cells
        if len(cells) <= MOST_ROWS:
            return cells
        settings = grouped(cells, "setting").values()
        groups = (group for members in settings for group in grouped(members, "method").values())
        return [best_of(group) for group in groups][:_MOST_BEST_ROWS]

    def _rows_left_out(self, shown: list[CellSummary]) -> str:
        total = len(self.results.cells)
        if len(shown) == total:
            return ""
        return (
            f"Only the best scales are shown, {len(shown)} of {total:,} rows; "
            "the command 'table' prints them all."
        )

    def added_metrics(self) -> list[Table]:
        """For where the main table, which has them too, is not shown."""
        if not self.columns.added:
            return []
        cells = self.main_cells
        columns = [*self.columns.added, "main_flag"]
        return [self.filled("metrics", "Your metrics", cells, columns, self._rows_left_out(cells))]

    @cached_property
    def chosen_columns(self) -> list[str]:
        """Those that the sweep names, if any."""
        given = self.results.manifest["config"].get("columns")
        return [] if given is None else self.columns.read(given)

    def usual_columns(self, cells: list[CellSummary]) -> list[str]:
        acceptance, ess, *others = FOUR_MEASURES
        varying = self.varying(cells)
        exact = []
        if len(varying) == 1:
            is_expected = any(cell["acceptance_expected"] >= 0 for cell in cells)
            exact = ["acceptance_expected" if is_expected else "acceptance_exact"]
        rhat = ["rhat"] if "n_steps" in varying and cells[0].chains > 1 else []
        return [acceptance, *exact, *_move_rate(cells), ess, *rhat, *others, *self.columns.added]

    def _deciding_columns(self) -> list[str]:
        """Those that the answer's sentences rest on."""
        contests = [each for each in self.rankings if len(each.standings) > 1]
        by_clock = any(each.uncounted or each.fastest() for each in self.rankings if each.standings)
        return [*(each.column for each in contests), *[BY_TIME] * by_clock]

    def main_table(self) -> Table:
        cells = self.main_cells
        # A sentence may name a runner-up, which is then in the table too.
        if len(self.rankings) == 1:
            named = [each.cell for each in self.rankings[0].standings[:2]]
            cells = [cell for cell in self.results.cells if cell in cells or cell in named]
        wanted = self.chosen_columns or self.usual_columns(cells)
        columns = dict.fromkeys([*wanted, *self._deciding_columns(), "verify", "main_flag"])
        is_exact_shown = any(name.endswith(("_expected", "_exact")) for name in columns)
        notes = [
            footing_note(cells),
            _why_not_exact(cells) if is_exact_shown else "",
            self._rows_left_out(cells),
        ]
        title = (
            "Acceptance and efficiency" if any(cell["acceptance"] >= 0 for cell in cells) else "Efficiency"
        )
        return self.filled("overview", title, cells, columns, " ".join(filter(None, notes)))

    def winners(self) -> Table:
        """A row for each target, at each value of any further axis."""
        deciding = [each.column for each in self.rankings if each.best]
        columns = [self.columns[name] for name in dict.fromkeys([*FOUR_MEASURES, *deciding, "main_flag"])]
        rows: list[list[TableCell]] = []
        for each in self.rankings:
            if each.best is None:
                rows.append([each.setting, Flag("none can be trusted"), *[""] * (len(columns) + 1)])
                continue
            tied = dict.fromkeys(
                cell.method for cell in each.within_noise() if cell.method != each.best.method
            )
            values = [column.value(each.best) for column in columns]
            rows.append([each.setting, each.best.contender, *values, joined(tied, 3)])
        meanings = dict.fromkeys([errors_note(self.results.cells, rows), *(each.meaning for each in columns)])
        note = " ".join(filter(None, meanings))
        if is_tournament(self.results.cells):
            note += (
                " The winner is the first to become accurate, as in the heat map, or else the most efficient."
            )
        headings = ["target", "winner", *(column.heading for column in columns), "tied with"]
        keys = ["target", "winner", *(column.key for column in columns), "tied_with"]
        return Table(
            "winners", "The winner on each target", headings, rows, note, keys
        ).without_empty_columns()

    def acceptance(self, cells: list[CellSummary]) -> Table:
        has_burn_in = any(cell.burn_in for cell in cells)
        columns = [
            "acceptance",
            "acceptance_expected",
            *["acceptance_kept"] * has_burn_in,
            "acceptance_exact",
        ]
        columns += ["rejection", *_move_rate(cells), "mixing_steps", "flags"]
        is_estimated = any(cell["mixing_steps_estimate"] > 0 for cell in cells)
        note = (
            "A burn-in of 'at least' is the step from which the chains together look settled. "
            "The true need is often two or three times that, and more where a tail is slow to fill."
        )
        return self.filled("acceptance", "Acceptance", cells, columns, note if is_estimated else "")

    def cost_of_accuracy(self, cells: list[CellSummary]) -> Table:
        columns = ["evaluations_to_accuracy", "evaluations_in_burn_in", "tuning_evaluations"]
        note = "The evaluations to accuracy and in burn-in are for one chain, and the interval is a 95% one."
        return self.filled("cost_of_accuracy", "The cost of accuracy", cells, columns, note)

    def efficiency(self, cells: list[CellSummary]) -> Table:
        def divergences(cell: CellSummary) -> TableCell:
            return number(cell["n_divergent"], 3) if cell["n_divergent"] > 0 else ""

        columns: list[str | Column] = ["ess_bulk", "ess_tail", "efficiency", "ess_per_s", "rhat"]
        columns += [_with_median("quantile_error"), _with_median("sliced_wasserstein")]
        columns += [
            "sliced_wasserstein_exact",
            "wall_time_s",
            Column("n_divergent", "divergences", divergences),
        ]
        columns += ["tuning_evaluations", "tuning_time_s"]
        if any(cell.engine != "compiled" for cell in cells):
            columns.append("engine")
        columns += [*self.columns.added, "verify", "main_flag"]
        return self.filled("efficiency", "Efficiency of one run", cells, columns)

    def autocorrelation(self, cells: list[CellSummary]) -> Table:
        columns = [
            "iact_mean",
            "iact_exact_mean",
            "iact_median",
            "iact_exact_median",
            "ess_mean",
            "ess_realised",
        ]
        notes = dict.fromkeys(
            cell.shown("exact_note") for cell in cells if cell.shown("exact_note") and not cell.is_direct
        )
        reasons = dict.fromkeys(part for text in notes if text != "exact=false" for part in text.split("; "))
        note = " ".join(f"No exact {text}." for text in list(reasons)[:4])
        if any(cell.thin > 1 for cell in cells):
            note += " Exact times are for the chain before thinning."
        return self.filled("autocorrelation", "Autocorrelation time in steps", cells, columns, note.strip())
