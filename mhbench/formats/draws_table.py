"""Turns a table of draws, with or without chain and draw columns, into an array."""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mhbench.errors import InputError
from mhbench.formats.text_table import TextTable, is_row_index

log = logging.getLogger("mhbench")

_CHAIN = ("chain", "chains", "chainid", "chainindex", "chainnumber")
# In order of preference: R's `.draw` counts on across chains, and `.iteration` does not.
_DRAW = ("iteration", "iter", "draw", "draws", "drawid", "sample", "step")


@dataclass
class NamedDraws:
    values: np.ndarray  # (chain, draw, parameter)
    names: list[str]
    named: bool = True  # False if the names were made up


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _saved_warmup(table: TextTable) -> int:
    """How many leading rows of a CmdStan file are warm-up."""
    text = "\n".join(comment for _, comment in table.comments)
    for line, comment in table.comments:
        if "Adaptation terminated" in comment:
            return int(np.searchsorted(table.lines, line))
    if not re.search(r"save_warmup\s*=\s*(1|true)", text, re.IGNORECASE) or re.search(
        r"algorithm\s*=\s*fixed_param", text
    ):
        return 0
    warmup, thin = (re.search(rf"\b{key}\s*=\s*(\d+)", text) for key in ("(?:num_)?warmup", "thin"))
    return math.ceil(int(warmup[1]) / (int(thin[1]) if thin else 1)) if warmup else 0


def _chain_labels(table: TextTable, column: int) -> np.ndarray:
    if not table.is_text(column):
        return table.numbers(column, finite=True)
    if "" in table.columns[column]:
        raise InputError(
            f"{table.source}, row {table.lines[table.columns[column].index('')]}: the chain's cell is empty."
        )
    return np.array([cell.lower() for cell in table.columns[column]])


def _counts(table: TextTable, column: int) -> bool:
    """A parameter may be called `step` or `sample`; a counter holds whole numbers."""
    return _bare(table.names[column]) not in ("sample", "step") or all(
        cell.isdigit() for cell in table.columns[column]
    )


def draws_from_table(table: TextTable) -> NamedDraws:
    source, bare = table.source, [_bare(name) for name in table.names]
    if ".log_weight" in table.names:
        raise InputError(f"{source} holds weighted draws, to which chain diagnostics do not apply.")
    chain_columns = [j for j, name in enumerate(bare) if name in _CHAIN]
    draw_columns = [j for word in _DRAW for j, name in enumerate(bare) if name == word and _counts(table, j)]
    index = [0] if len(bare) > 1 and is_row_index(table.names[0], table.columns[0]) else []
    if len(chain_columns) > 1:
        raise InputError(f"{source} has {len(chain_columns)} chain columns. Keep one.")
    from_stan = "lp__" in map(str.lower, table.names)
    columns = []
    for j, name in enumerate(table.names):
        if j in (*chain_columns, *draw_columns, *index) or name.endswith("__"):
            continue
        if not name:
            raise InputError(f"{source}: column {j + 1} has no name. Name it or remove it.")
        if table.is_text(j):
            log.warning(f"{source}: column '{name}' holds no numbers and is left out")
        else:
            columns.append(j)
    names = [table.names[j] for j in columns]
    if not names:
        raise InputError(f"{source} has no column of draws.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{source} has {count} columns named '{name}'. Rename all but one.")
    if from_stan:
        names = [
            re.sub(r"\.(\d+(?:\.\d+)*)$", lambda found: f"[{found[1].replace('.', ',')}]", name)
            for name in names
        ]

    values = np.column_stack([table.numbers(j) for j in columns])
    chain = _chain_labels(table, chain_columns[0]) if chain_columns else np.zeros(len(values))
    # Without either column, a row index that starts over betrays chains stacked on each other.
    counters = draw_columns or (index if not chain_columns and index and not table.is_text(0) else [])
    position = table.numbers(counters[0], finite=True) if counters else np.arange(len(values))
    rows = np.arange(_saved_warmup(table), len(values))
    if not rows.size:
        raise InputError(f"{source} holds warm-up only.")
    if sum("Adaptation terminated" in comment for _, comment in table.comments) > 1:
        raise InputError(f"{source} holds several CmdStan runs. Give each as its own file.")
    rows = rows[np.lexsort((position[rows], chain[rows]))]
    repeats = np.flatnonzero((chain[rows][1:] == chain[rows][:-1]) & (np.diff(position[rows]) == 0))
    if repeats.size:
        first, second = (table.lines[rows[repeats[0] + k]] for k in (0, 1))
        cure = (
            "Keep one row for each draw"
            if chain_columns
            else "If these are several chains, add a chain column"
        )
        raise InputError(
            f"{source}, row {second}: draw {position[rows[repeats[0]]]:g} is also in row {first}. {cure}."
        )
    labels, lengths = np.unique(chain[rows], return_counts=True)
    if (lengths != lengths[0]).any():
        short, long = lengths.argmin(), lengths.argmax()
        shown = [f"{label:g}" if isinstance(label, float) else label for label in labels[[short, long]]]
        raise InputError(
            f"{source}, row {table.lines[rows[lengths[: short + 1].sum() - 1]]}: "
            f"chain {shown[0]} ends here with "
            f"{lengths[short]} draws, but chain {shown[1]} has {lengths[long]}. "
            "Chains must be of equal length."
        )
    return NamedDraws(values[rows].reshape(labels.size, lengths[0], len(names)), names, table.has_header)
