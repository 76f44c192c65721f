"""Reads the observations for a posterior from a user's table."""

import os
from collections.abc import Sequence

import numpy as np

from mhbench.errors import InputError, unknown
from mhbench.formats.draws_files import read_table
from mhbench.formats.text_table import is_row_index


def read_labelled_columns(
    path: str | os.PathLike[str], wanted: Sequence[str | None]
) -> tuple[list[str], list[np.ndarray]]:
    """Columns by name, in any letter case. Unnamed ones are taken in order, if that leaves no choice."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"data must be the path of a CSV or Parquet file, not {str(path)[:60]}.")
    table = read_table(path)
    chosen: list[int | None] = []
    for name in wanted:
        matches = [j for j, label in enumerate(table.names) if label == str(name)]
        matches = matches or [j for j, label in enumerate(table.names) if label.lower() == str(name).lower()]
        if name is not None and not matches:
            raise unknown(f"column of {path}", name, table.names)
        if name is not None and len(matches) > 1:
            raise InputError(f"{path} has {len(matches)} columns named '{name}'. Rename all but one.")
        chosen.append(None if name is None else matches[0])
    spare = [j for j in range(len(table.names)) if j not in chosen and not table.is_text(j)]
    if len(spare) > chosen.count(None) and spare[0] == 0 and is_row_index(table.names[0], table.columns[0]):
        spare.pop(0)
    if None in chosen and len(spare) != chosen.count(None):
        cure = "column=" if len(wanted) == 1 else "x= and y="
        found = ", ".join(table.names[j] for j in spare) or "none"
        raise InputError(
            f"{path} must give {len(wanted)} columns of numbers, and has: {found}. Choose with {cure}."
        )
    columns = [spare.pop(0) if j is None else j for j in chosen]
    return [table.names[j] for j in columns], [table.numbers(j, finite=True) for j in columns]
