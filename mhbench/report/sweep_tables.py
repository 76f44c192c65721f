"""The tables of a sweep, for the terminal and the page alike."""

import math
from collections.abc import Callable

from mhbench.basics.wording import MISSING, Number, duration, fixed, measured, number, roughly
from mhbench.config.settings import FORMULA_KEYS
from mhbench.diagnostics.parameter import PROBABILITIES, QUANTILES
from mhbench.model.truth import is_own_quantity
from mhbench.report.leaderboard import ACCURACY_MEANS, cost_words
from mhbench.report.table import Table, TableCell
from mhbench.scoring.ranking.settings import best_of
from mhbench.store.plot_data import MOST_PARAMETERS
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.schema import EstimateRow
from mhbench.targets.descriptions import USERS_TARGETS

BAND = (0.15, 0.5)
_CLEAR_GAP = 3  # standard errors
_ROUNDING = 0.001
Column = tuple[str, Callable[[CellSummary], TableCell]]


def metric(name: str) -> Callable[[CellSummary], Number]:
    return lambda cell: with_median(cell[name], cell[f"{name}_se"], cell[f"{name}_median"])


def with_median(mean: float, error: float, median: float, unit: float | None = None) -> Number:
    """The median is added where a few runs rule the mean: where they differ by a third of `unit` or more."""
    shown = measured(mean, error)
    if abs(mean - median) > max(abs(mean if unit is None else unit) / 3, 2 * error):
        return Number(f"{shown} (median {number(median, 2)})", mean)
    return shown


def autocorrelation_time(cell: CellSummary, of: str) -> tuple[float, float]:
    """Steps for each effective draw of the mean or the median, with its standard error."""
    ess = cell[f"ess_{of}"]
    error = cell[f"ess_{of}_se"]
    return (cell.kept_steps / ess, cell.kept_steps * error / ess**2) if ess > 0 else (math.nan, math.nan)


def _gravest_flag(cell: CellSummary) -> str:
    return "".join(map(cell.flag_words, cell.flag_list[:1]))


def _burn_in_needed(cell: CellSummary) -> Number:
    if cell.mixing_steps >= 0:
        return Number(cell.mixing_words, cell.mixing_steps)
    estimate = cell["mixing_steps_estimate"]
    return Number(f"at least {roughly(estimate)}" if estimate >= 0 else MISSING, estimate)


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


_TERMS = {
    "acceptance": "Figures are means over seeds ± one standard error.",
    "expected": "Expected is the exact acceptance rate of this very run, from its start.",
    "stationary": "Stationary is the exact rate once the start is forgotten.",
    "ESS": "ESS, the effective sample size, is the number of independent draws that a run is worth.",
    "burn-in needed": "Burn-in needed is the number of steps to come "
    "within 1% of the target (total variation).",
    "quantile error": "Quantile error is the typical error of a run's quantiles, in interquartile ranges.",
    "efficiency": "Efficiency is the ESS of the centre or of the spread, "
    "whichever is worse, per density evaluation.",
    "R-hat": "R-hat, the Gelman-Rubin statistic, is near 1 when the chains agree. "
    "It and the ESS are those of the worst parameter.",
    "joint distance": "Joint distance is the sliced Wasserstein distance from the true distribution.",
    "τ of mean": "τ is the number of steps that are worth one independent draw.",
    "ESS from actual errors": "The ESS from actual errors is what the runs' errors in the true mean imply.",
    "tuning evaluations": "Tuning is done once, on separate pilot runs, "
    "and is not counted in the efficiency.",
    "claimed error": "The claimed error is the Monte Carlo standard error that a run reports.",
}


def _label(attribute: str) -> Callable[[CellSummary], TableCell]:
    def cell_of(cell: CellSummary) -> TableCell:
        value = cell.row[attribute]
        text = cell.shown(attribute)
        if attribute == "scale" and cell["scale_tuned"] > 0:
            value = cell["scale_tuned"]
            text = cell.scale_words
        return Number(text, value) if isinstance(value, int | float) else text

    return cell_of


class SweepTables:
    MOST_IN_OVERVIEW = 16

    def __init__(self, results: Results) -> None:
        self._results = results
        self._axes = list(results.manifest["axes"])

    def _estimates(self, cells: list[CellSummary]) -> dict[tuple[str, str, str], EstimateRow]:
        wanted = {cell.cell_id for cell in cells}
        rows = self._results.estimate_rows
        return {(row.cell_id, row.parameter, row.statistic): row for row in rows if row.cell_id in wanted}

    def _varying(self, cells: list[CellSummary]) -> list[str]:
        names = ["target", "proposal", *self._axes, "scale"]
        varying = [name for name in names if len({cell.shown(name) for cell in cells}) > 1]
        if "scale" not in varying and any(cell["scale_tuned"] > 0 for cell in cells):
            varying.append("scale")
        return varying or ["proposal" if math.isnan(cells[0].scale) else "scale"]

    def subject(self, cells: list[CellSummary]) -> str:
        """What all these cells share."""
        varying = self._varying(cells)
        first = cells[0]
        words = [first.shown(name) for name in ("proposal", "target") if name not in varying]
        details = [
            f"{name} {first.shown(name)}"
            for name in (*self._axes, "scale")
            if name not in varying and first.shown(name)
        ]
        return ", ".join(filter(None, [" on ".join(words), *details]))

    def by_cell(
        self, name: str, title: str, cells: list[CellSummary], columns: list[Column], note: str = ""
    ) -> Table:
        every = [(attribute, _label(attribute)) for attribute in self._varying(cells)] + columns
        rows = [[value(cell) for _, value in every] for cell in cells]
        full_title = ": ".join(filter(None, [title, self.subject(cells)]))
        table = Table(name, full_title, [heading for heading, _ in every], rows).without_empty_columns()
        table.note = " ".join([*(_TERMS[each] for each in table.columns if each in _TERMS), note]).strip()
        return table

    def main_tables(self) -> list[Table]:
        """The overview, cut down to the best of each group if it is long, and any published figures."""
        every = cells = self._results.cells
        if len(cells) > self.MOST_IN_OVERVIEW:
            groups = (
                group
                for members in grouped(cells, "setting").values()
                for group in grouped(members, "method").values()
            )
            cells = [best_of(group) for group in groups][: 2 * self.MOST_IN_OVERVIEW]
        tables = [self.overview(cells)]
        if len(cells) < len(every):
            tables[0].note += (
                f" Only the best scales are shown, {len(cells)} of {len(every):,} rows; "
                "summary.csv has them all."
            )
        if len(cells) <= 8 and len(grouped(cells, "target")) == 1:
            # For a user's own posterior, the mean is what was asked for.
            config = self._results.manifest["config"]
            is_users = cells[0].shown("target_class") == USERS_TARGETS or any(map(config.get, FORMULA_KEYS))
            tables += self.expectations(cells, most_parameters=MOST_PARAMETERS if is_users else 0)
        if published := self._results.manifest.get("published"):
            note = (
                "Ours is the mean over seeds ± the spread of single runs, "
                "since a published figure is one run. A claim in words is given as the range that it implies."
            )
            tables.append(
                Table(
                    "published",
                    "The source's figures and claims beside our results",
                    ["figure or claim", "published", "ours"],
                    published,
                    note,
                )
            )
        return tables

    def overview(self, cells: list[CellSummary]) -> Table:
        varying = self._varying(cells)
        expected = any(cell["acceptance_expected"] >= 0 for cell in cells)
        columns: list[Column] = [
            ("acceptance", metric("acceptance")),
            ("expected", lambda cell: fixed(cell["acceptance_expected"])),
        ]
        if len(varying) == 1 or not expected:
            columns.append(("stationary", lambda cell: fixed(cell["acceptance_exact"])))
        columns.append(("ESS", metric("ess_bulk")))
        if "n_steps" in varying and cells[0].chains > 1:
            columns.append(("R-hat", metric("rhat")))
        if (
            len(grouped(cells, "method")) > 1
            and (len(varying) == 1 or not expected)
            and any(cell.engine != "direct" for cell in cells)
        ):
            columns.append(
                (
                    "ESS per second",
                    lambda cell: Number(
                        roughly(cell["ess_per_s"]) if cell["ess_per_s"] > 0 else MISSING, cell["ess_per_s"]
                    ),
                )
            )
        if all(cell.engine == "direct" for cell in cells):
            columns.append(("quantile error", metric("quantile_error")))
        elif len(varying) < 3:
            columns.append(("burn-in needed", _burn_in_needed))
        columns.append(("main flag", _gravest_flag))
        title = (
            "Acceptance and efficiency" if any(cell["acceptance"] >= 0 for cell in cells) else "Efficiency"
        )
        return self.by_cell("overview", title, cells, columns, _why_not_exact(cells))

    def acceptance(self, cells: list[CellSummary]) -> Table:
        columns: list[Column] = [
            ("acceptance", metric("acceptance")),
            ("expected", lambda cell: fixed(cell["acceptance_expected"])),
            ("after burn-in", lambda cell: metric("acceptance_kept")(cell) if cell.burn_in else ""),
            ("stationary", lambda cell: fixed(cell["acceptance_exact"])),
            ("rejection", metric("rejection")),
            ("burn-in needed", _burn_in_needed),
            ("flags", lambda cell: ", ".join(map(cell.flag_words, cell.flag_list))),
        ]
        estimated = any(cell["mixing_steps_estimate"] >= 0 for cell in cells)
        note = (
            "A burn-in of 'at least' is the step from which the chains together look settled. "
            "The true need is often two or three times that, and more where a tail is slow to fill."
        )
        return self.by_cell("acceptance", "Acceptance", cells, columns, note if estimated else "")

    def cost_of_accuracy(self, cells: list[CellSummary]) -> Table:
        columns: list[Column] = [
            ("evaluations to accuracy", cost_words),
            ("evaluations in burn-in", lambda cell: number(cell["evaluations_in_burn_in"], 3)),
            ("evaluations to find the scale", lambda cell: number(cell["tuning_evaluations"], 3)),
        ]
        note = f"{ACCURACY_MEANS} The first two columns are for one chain, and the interval is a 95% one."
        return self.by_cell("cost_of_accuracy", "The cost of accuracy", cells, columns, note)

    def efficiency(self, cells: list[CellSummary]) -> Table:
        columns: list[Column] = [
            ("ESS", metric("ess_bulk")),
            ("tail ESS", metric("ess_tail")),
            ("efficiency", metric("efficiency")),
            ("ESS per second", metric("ess_per_s")),
            ("R-hat", metric("rhat")),
            ("quantile error", metric("quantile_error")),
            ("joint distance", metric("sliced_wasserstein")),
            ("joint distance of exact draws", lambda cell: number(cell["sliced_wasserstein_exact"], 2)),
            ("time", lambda cell: duration(cell["wall_time_s"])),
            ("divergences", lambda cell: number(cell["n_divergent"], 3) if cell["n_divergent"] > 0 else ""),
            ("tuning evaluations", lambda cell: number(cell["tuning_evaluations"])),
            ("tuning time", lambda cell: duration(cell["tuning_time_s"])),
        ]
        if any(cell.engine != "compiled" for cell in cells):
            columns.append(("engine", lambda cell: cell.engine))
        return self.by_cell(
            "efficiency", "Efficiency of one run", cells, [*columns, ("main flag", _gravest_flag)]
        )

    def autocorrelation(self, cells: list[CellSummary]) -> Table:
        def times(of: str) -> list[Column]:
            return [
                (f"τ of {of}", lambda cell: measured(*autocorrelation_time(cell, of))),
                (f"exact τ of {of}", lambda cell: number(cell[f"iact_exact_{of}"])),
            ]

        columns = times("mean") + times("median")
        columns += [("ESS of mean", metric("ess_mean")), ("ESS from actual errors", metric("ess_realised"))]
        notes = dict.fromkeys(
            cell.shown("exact_note") for cell in cells if cell.shown("exact_note") and cell.engine != "direct"
        )
        reasons = dict.fromkeys(part for text in notes if text != "exact=false" for part in text.split("; "))
        note = " ".join(f"No exact {text}." for text in list(reasons)[:4])
        if any(cell.thin > 1 for cell in cells):
            note += " Exact times are for the chain before thinning."
        return self.by_cell("autocorrelation", "Autocorrelation time in steps", cells, columns, note.strip())

    def expectations(self, cells: list[CellSummary], most_parameters: int) -> list[Table]:
        """A table for each of the target's own quantities and its first parameters' means."""
        rows = self._estimates(cells)
        keys = list(dict.fromkeys(key[1:] for key in rows))
        means = [key for key in keys if key[1] == "mean"][:most_parameters]
        tables = []
        for parameter, statistic in [key for key in keys if is_own_quantity(key[1])] + means:
            found = {
                cell.cell_id: row for cell in cells if (row := rows.get((cell.cell_id, parameter, statistic)))
            }
            if (
                statistic == "mean"
                and all(math.isnan(row.truth) for row in found.values())
                and self._has_truth(cells)
            ):
                continue  # the target has no mean
            columns = _against_truth(found)
            title = f"Mean of {parameter}" if statistic == "mean" else statistic[0].upper() + statistic[1:]
            members = [cell for cell in cells if cell.cell_id in found]
            tables.append(self.by_cell(f"{statistic}-{parameter}-{cells[0].target}", title, members, columns))
        return tables

    def _has_truth(self, cells: list[CellSummary]) -> bool:
        return bool(self._results.manifest["targets"][cells[0].target]["truth"])

    def _headings(self, cells: list[CellSummary]) -> list[str]:
        def part(cell: CellSummary, name: str) -> str:
            value = cell.shown(name)
            return value if name == "proposal" or not value else f"{name} {value}"

        return [
            ", ".join(filter(None, (part(cell, name) for name in self._varying(cells)))) for cell in cells
        ]

    def distributions(self, cells: list[CellSummary], most_cells: int, most_parameters: int) -> list[Table]:
        """True against sampled quantiles, and probabilities if discrete, for cells of one distribution."""
        chosen = cells
        if len(cells) > most_cells:
            champions = [best_of(group) for group in grouped(cells, "method").values()]
            others = sorted(cells, key=lambda cell: -cell["ess_per_step"] if cell["ess_per_step"] > 0 else 0)
            first = list(dict.fromkeys(cell.cell_id for cell in [best_of(cells), *champions, *others]))[
                :most_cells
            ]
            chosen = [cell for cell in cells if cell.cell_id in first]
        note = (
            f"{len(chosen)} of {len(cells)} configurations; cell_estimates.csv has them all."
            if chosen is not cells
            else ""
        )
        rows = self._estimates(chosen)
        first_id = chosen[0].cell_id
        tables = []
        parameters = list(dict.fromkeys(key[1] for key in rows))
        for parameter in parameters[:most_parameters]:
            states = [
                key[2] for key in rows if key[:2] == (first_id, parameter) and key[2].startswith("P(X=")
            ]
            kinds = {
                "quantiles": ("p", dict(zip(QUANTILES, PROBABILITIES, strict=True))),
                "probabilities": (parameter, {state: float(state[4:-1]) for state in states}),
            }
            for kind, (heading, statistics) in kinds.items():
                body = []
                for statistic, at in statistics.items():
                    found = [rows[cell.cell_id, parameter, statistic] for cell in chosen]
                    sampled = [_sampled(row) for row in found]
                    body.append([number(float(at), 8), _true(found[0], 4), *sampled])
                title = f"True and sampled {kind} of {parameter}: {self.subject(chosen)}"
                table = Table(
                    f"{kind}-{parameter}-{cells[0].distribution}",
                    title,
                    [heading, "true", *self._headings(chosen)],
                    body,
                    note,
                )
                if body:
                    tables.append(table.without_empty_columns())
        return tables


def _against_truth(rows: dict[str, EstimateRow]) -> list[Column]:
    """Columns from each cell's row of `cell_estimates` for one statistic."""
    return [
        ("sampled", lambda cell: _sampled(rows[cell.cell_id])),
        ("true", lambda cell: _true(rows[cell.cell_id], 6)),
        ("typical error of a run", lambda cell: number(rows[cell.cell_id].rmse, 2)),
        ("claimed error", lambda cell: number(rows[cell.cell_id].mcse, 2)),
    ]


def _sampled(row: EstimateRow) -> Number:
    return with_median(row.estimate, row.estimate_se, row.estimate_median, row.rmse / 2)


def _true(row: EstimateRow, digits: int) -> Number:
    """A true value, with its own error if it has one, and with at least the digits of its estimate."""
    if row.truth_mcse > 0:
        return measured(row.truth, row.truth_mcse)
    if row.estimate_se > 0 and abs(row.truth) > row.estimate_se:
        digits = min(max(digits, math.ceil(math.log10(abs(row.truth) / row.estimate_se)) + 1), 12)
    return number(0.0 if abs(row.truth) < 1e-9 * row.estimate_se else row.truth, digits)
