"""Reads the observations for a posterior from a user's table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing
from mhbench.formats.tables import read_table
from mhbench.formats.text_table import TextTable, is_row_index


class Observations(NamedTuple):
    labels: list[str]
    columns: list[np.ndarray]
    account: str  # what was read, and what was left out


def _choose(table: TextTable, wanted: Sequence[str | None]) -> list[int]:
    chosen = [None if name is None else table.position(name) for name in wanted]
    spare = [j for j in range(len(table.names)) if j not in chosen and not table.is_text(j)]
    if len(spare) > chosen.count(None) and spare[0] == 0 and is_row_index(table.names[0], table.columns[0]):
        spare.pop(0)
    if None in chosen and len(spare) != chosen.count(None):
        cure = "column=" if len(wanted) == 1 else "x= and y="
        found = ", ".join(table.names[j] for j in spare) or "none"
        raise InputError(
            f"{table.source} must give {counted(len(wanted), 'column')} of numbers, "
            f"and has: {found}. Choose with {cure}."
        )
    return [spare.pop(0) if j is None else j for j in chosen]


def read_observations(data: object, wanted: Sequence[str | None], drop_missing: bool = False) -> Observations:
    """Columns by name, in any letter case. Unnamed ones are taken in order, if that leaves no choice."""
    table = read_table(data)
    columns = _choose(table, wanted)
    missing = {row: j for j in columns for row in table.missing_rows(j)}
    if missing:
        named = listing(
            f"row {table.lines[row]} ('{table.columns[j][row]}' in {table.names[j]})"
            for row, j in sorted(missing.items())
        )
        if not drop_missing or len(missing) == len(table.lines):
            raise InputError(
                f"{table.source} has missing values in {named}. Mend them, or give drop_missing=true."
            )
        table.left_out.append(f"{counted(len(missing), 'row')} with a missing value: {named}")
        table.keep_rows(row for row in range(len(table.lines)) if row not in missing)
    labels = [table.names[j] for j in columns]
    values = [table.numbers(j, finite=True) for j in columns]
    account = f"{table.source}: read {counted(len(table.lines), 'observation')} of {' and '.join(labels)}"
    if len(table.lines) > 3 and all(
        each[-1] != 0 and np.isclose(each[:-1].sum(), each[-1], rtol=1e-9) for each in values
    ):
        account += f". Row {table.lines[-1]} is the sum of the others; remove it if it is a total"
    if others := [name for j, name in enumerate(table.names) if j not in columns and name]:
        table.left_out.append(f"the columns that are not used: {', '.join(others[:8])}")
    return Observations(
        labels, values, account + (f". Left out: {listing(table.left_out)}" if table.left_out else "")
    )
