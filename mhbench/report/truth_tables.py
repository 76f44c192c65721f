"""The tables that set a sweep's estimates beside their true values."""

import math

from mhbench.basics import validate
from mhbench.basics.wording import Number, measured, number
from mhbench.config.settings import FORMULA_KEYS
from mhbench.diagnostics.parameter import quantile_level, quantile_name
from mhbench.model.truth import is_own_quantity
from mhbench.report.columns import Column, with_median
from mhbench.report.sweep_tables import SweepTables, errors_note
from mhbench.report.table import Table
from mhbench.scoring.ranking.settings import best_of
from mhbench.store.plot_data import MOST_PARAMETERS
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.schema import EstimateRow
from mhbench.targets.descriptions import USERS_TARGETS

QUANTILES = "quantiles"
PROBABILITIES = "probabilities"
_MOST_ASKED_QUANTILES = 4
_MOST_CELLS_WITH_MEANS = 8
_MOST_CELLS_ACROSS = 6


def _true(row: EstimateRow, digits: int) -> Number:
    """A true value, with its own error if it has one, and with at least the digits of its estimate."""
    if row.truth_mcse > 0:
        return measured(row.truth, row.truth_mcse)
    if row.estimate_se > 0 and abs(row.truth) > row.estimate_se:
        digits = min(max(digits, math.ceil(math.log10(abs(row.truth) / row.estimate_se)) + 1), 12)
    return number(0.0 if abs(row.truth) < 1e-9 * row.estimate_se else row.truth, digits)


def _against_truth(rows: dict[str, EstimateRow]) -> list[Column]:
    """Columns from each cell's row of `cell_estimates` for one statistic."""

    def sampled(cell: CellSummary) -> Number:
        row = rows[cell.cell_id]
        return with_median(row.estimate, row.estimate_se, row.estimate_median, row.rmse / 2)

    claimed = "The claimed error is the Monte Carlo standard error that a run reports."
    return [
        Column("estimate", "sampled", sampled),
        Column("truth", "true", lambda cell: _true(rows[cell.cell_id], 6)),
        Column("rmse", "typical error of a run", lambda cell: number(rows[cell.cell_id].rmse, 2)),
        Column("mcse", "claimed error", lambda cell: number(rows[cell.cell_id].mcse, 2), claimed),
    ]


def _most_telling(cells: list[CellSummary]) -> list[CellSummary]:
    """The winner, each proposal's best, and then the most efficient others, in their own order."""
    champions = [best_of(group) for group in grouped(cells, "method").values()]
    others = sorted(cells, key=lambda cell: -cell["ess_per_step"] if cell["ess_per_step"] > 0 else 0)
    first = list(dict.fromkeys([best_of(cells), *champions, *others]))[:_MOST_CELLS_ACROSS]
    return [cell for cell in cells if cell in first]


class TruthTables:
    def __init__(self, tables: SweepTables) -> None:
        self._tables = tables
        self._results = tables.results

    def _estimates(self, cells: list[CellSummary]) -> dict[tuple[str, str, str], EstimateRow]:
        wanted = {cell.cell_id for cell in cells}
        rows = self._results.estimate_rows
        return {(row.cell_id, row.parameter, row.statistic): row for row in rows if row.cell_id in wanted}

    def asked_for(self) -> list[Table]:
        """The estimates that the sweep was set up for. The page has the rest."""
        cells = self._tables.main_cells
        tables = []
        if len(cells) <= _MOST_CELLS_WITH_MEANS and len(grouped(cells, "target")) == 1:
            # For a user's own posterior, the mean is what was asked for.
            config = self._results.manifest["config"]
            is_users = cells[0].shown("target_class") == USERS_TARGETS or any(map(config.get, FORMULA_KEYS))
            tables += self.expectations(cells, most_parameters=MOST_PARAMETERS if is_users else 0)
        return tables + self._asked_quantiles(cells)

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
            tables.append(
                self._tables.filled(f"{statistic}-{parameter}-{cells[0].target}", title, members, columns)
            )
        return tables

    def _asked_quantiles(self, cells: list[CellSummary]) -> list[Table]:
        """Those that the sweep names, for its first distribution's first parameter. The page has the rest."""
        given = self._results.manifest["config"].get("quantiles")
        levels = [float(each) for each in validate.as_list(given)] if given else []
        if not levels:
            return []
        members = next(iter(grouped(cells, "distribution").values()))
        rows = self._estimates(members)
        parameter = self._results.parameters(members[0].cell_id)[0]
        tables = []
        for level in sorted(levels):
            name = quantile_name(level)
            found = {cell.cell_id: rows[cell.cell_id, parameter, name] for cell in members}
            title = f"The {name[1:]} quantile of {parameter}"
            tables.append(self._tables.filled(f"{name}-{parameter}", title, members, _against_truth(found)))
        return tables[:_MOST_ASKED_QUANTILES]

    def _has_truth(self, cells: list[CellSummary]) -> bool:
        return bool(self._results.manifest["targets"][cells[0].target]["truth"])

    def _heading(self, cell: CellSummary, varying: list[str]) -> str:
        values = {name: cell.scale_words if name == "scale" else cell.shown(name) for name in varying}
        return ", ".join(
            value if name == "proposal" else f"{name} {value}" for name, value in values.items() if value
        )

    def distribution(self, kind: str, cells: list[CellSummary], parameter: str) -> Table:
        """True against sampled `QUANTILES` or `PROBABILITIES`, for cells of one distribution."""
        rows = self._estimates(cells)
        names = [key[2] for key in rows if key[:2] == (cells[0].cell_id, parameter)]
        # A cell that could not afford the truth has no states.
        names = [name for name in names if all((cell.cell_id, parameter, name) in rows for cell in cells)]
        if kind == QUANTILES:
            places = {name: level for name in names if (level := quantile_level(name))}
        else:
            places = {name: float(name[4:-1]) for name in names if name.startswith("P(X=")}
        body = []
        for statistic, place in places.items():
            found = [rows[cell.cell_id, parameter, statistic] for cell in cells]
            sampled = [measured(row.estimate, row.estimate_se) for row in found]
            body.append([number(float(place), 8), _true(found[0], 4), *sampled])
        varying = self._tables.varying(cells)
        headings = [
            "p" if kind == QUANTILES else parameter,
            "true",
            *(self._heading(cell, varying) for cell in cells),
        ]
        name = f"{kind}-{parameter}-{cells[0].distribution}"
        title = f"True and sampled {kind} of {parameter}: {self._tables.subject(cells)}"
        return Table(name, title, headings, body, errors_note(cells, body)).without_empty_columns()

    def distributions(self, cells: list[CellSummary], most_parameters: int) -> list[Table]:
        """Those of the first parameters, for a few of the cells of one distribution."""
        chosen = _most_telling(cells)
        parameters = self._results.parameters(chosen[0].cell_id)[:most_parameters]
        tables = [
            self.distribution(kind, chosen, each)
            for each in parameters
            for kind in (QUANTILES, PROBABILITIES)
        ]
        for table in tables if len(chosen) < len(cells) else ():
            table.note += (
                f" These are {len(chosen)} of {len(cells)} configurations; cell_estimates.csv has all."
            )
        return [table for table in tables if table.rows]
