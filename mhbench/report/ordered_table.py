"""A table to order: chosen columns of chosen rows, perhaps with one column spread across the top."""

from collections.abc import Callable

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import MISSING, joined, listing
from mhbench.report.answer import short_name
from mhbench.report.columns import main_flag
from mhbench.report.latex import to_latex
from mhbench.report.markup import to_csv, to_markdown
from mhbench.report.sweep_tables import SweepTables
from mhbench.report.table import Table, TableCell
from mhbench.report.text import as_text
from mhbench.report.truth_tables import PROBABILITIES, QUANTILES, TruthTables
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped
from mhbench.store.selection import Where

SUMMARY = "summary"
KINDS = (SUMMARY, QUANTILES, PROBABILITIES)
FORMATS: dict[str, Callable[[Table], str]] = {
    "text": lambda table: f"{as_text(table)}\n",
    "markdown": to_markdown,
    "csv": to_csv,
    "latex": to_latex,
}


def flags_note(cells: list[CellSummary]) -> str:
    """A table that is taken away must still say which of its figures cannot be trusted."""
    by_flag: dict[str, list[str]] = {}
    is_one_setting = len(grouped(cells, "setting")) == 1
    for cell in cells:
        if cell.flag_list:
            by_flag.setdefault(main_flag(cell), []).append(
                short_name(cell, cells) if is_one_setting else cell.label
            )
    return " ".join(f"Flagged as {flag}: {joined(names)}." for flag, names in by_flag.items())


def _spread(table: Table, across: str, cells: list[CellSummary], labels: list[str]) -> Table:
    """A column for each value of `across`. If nothing else tells the rows apart, each measure gets a row."""
    keys = list(table.keys)
    is_tuned = all(not cell.scale > 0 for cell in cells)
    naming = [j for j, key in enumerate(keys) if key in labels and key != across]
    # A tuned scale differs everywhere, so it is one more measure.
    naming = [j for j in naming if not (keys[j] == "scale" and is_tuned)]
    top = keys.index(across)
    measures = [j for j in range(len(keys)) if j not in naming and j != top]
    if not measures:
        raise InputError(f"across={across} needs a column of figures to spread, such as acceptance.")
    values = list(dict.fromkeys(str(row[top]) for row in table.rows))
    groups: dict[tuple[str, ...], dict[str, list[TableCell]]] = {}
    for row in table.rows:
        groups.setdefault(tuple(str(row[j]) for j in naming), {})[str(row[top])] = list(row)
    is_named = len(measures) > 1 or not naming
    rows: list[list[TableCell]] = []
    for found in groups.values():
        first = next(iter(found.values()))
        for measure in measures:
            spread = [found[value][measure] if value in found else MISSING for value in values]
            rows.append([*(first[j] for j in naming), *[table.columns[measure]] * is_named, *spread])
    tops = [value if across in ("target", "proposal") else f"{across} {value or 'none'}" for value in values]
    headings = [*(table.columns[j] for j in naming), *["measure"] * is_named, *tops]
    return Table(table.name, table.title, headings, rows, table.note)


def _summary(tables: SweepTables, cells: list[CellSummary], columns: object, across: str | None) -> Table:
    names = (
        tables.chosen_columns or tables.usual_columns(cells)
        if columns is None
        else tables.columns.read(columns)
    )
    measures = [tables.columns[name].heading for name in names if name not in tables.labels]
    title = joined(measures) if 0 < len(measures) < 4 else "results"
    title = title[0].upper() + title[1:] if title[0].isascii() else title
    if across is not None:
        if across not in tables.labels:
            raise unknown("column to spread across the top", across, tables.labels)
        names = names if across in names else [across, *names]
    table = (tables.filled if columns is None else tables.by_cell)(SUMMARY, title, cells, names)
    if not {"flags", "main_flag"} & set(names):
        table.note = f"{table.note} {flags_note(cells)}".strip()
    if across is None:
        return table
    if across not in table.keys:
        raise InputError(f"across={across} cannot be spread, since these configurations have no {across}.")
    return _spread(table, across, cells, tables.labels)


def _distribution(tables: SweepTables, cells: list[CellSummary], kind: str, parameter: str | None) -> Table:
    if len(distributions := grouped(cells, "distribution")) > 1:
        raise InputError(
            f"a table of {kind} is for one distribution, and these results have: {listing(distributions)}. "
            f"Choose one with where, as in where.target={cells[0].target}."
        )
    parameter = parameter or tables.results.parameters(cells[0].cell_id)[0]
    table = TruthTables(tables).distribution(kind, cells, parameter)
    if not table.rows:
        raise InputError(f"these results hold no {kind} of {parameter}.")
    table.note = f"{table.note} {flags_note(cells)}".strip()
    return table


def ordered_table(
    results: Results, kind: str, columns: object, where: Where, across: str | None, parameter: str | None
) -> Table:
    if kind not in KINDS:
        raise unknown("kind of table", kind, KINDS)
    cells = results.cells_where(where)
    known = [
        name for own in grouped(cells, "distribution").values() for name in results.parameters(own[0].cell_id)
    ]
    if parameter not in (None, *known):
        raise unknown("parameter", parameter, known)
    tables = SweepTables(results, parameter)
    if kind == SUMMARY:
        return _summary(tables, cells, columns, across)
    if columns is not None or across is not None:
        raise InputError(
            f"a table of {kind} has a column for each configuration, so it takes no columns or across."
        )
    return _distribution(tables, cells, kind, parameter)
