"""Turns a table of draws into an array, once each column has its role."""

import math
import re
from collections import Counter

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing
from mhbench.formats import nested
from mhbench.formats.element_names import unmangled, with_brackets
from mhbench.formats.named_draws import NamedDraws, Options, Remark, axes_of, from_array, omission
from mhbench.formats.r_tables import fold_tidybayes_indices, with_chains_side_by_side
from mhbench.formats.roles import Roles, assign_roles, bare, labels_of
from mhbench.formats.text_table import TextTable

_IF_INDEPENDENT = "If the rows are independent, say ordered=false to use the weights"
_MOST_REPEATED_VALUES = 5 * 10**8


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


def _is_from_cmdstan(table: TextTable) -> bool:
    text = "\n".join(comment for _, comment in table.comments)
    method = re.search(r"^#\s*method\s*=\s*(\w+)", text, re.MULTILINE)
    if method and method[1] in ("optimize", "variational", "pathfinder", "laplace", "diagnose", "log_prob"):
        raise InputError(
            f"{table.source} is the output of CmdStan's {method[1]}, "
            "which is no Markov chain. Give that of its method sample."
        )
    if text.count("Adaptation terminated") > 1:
        raise InputError(f"{table.source} holds several CmdStan runs. Give each as its own file.")
    return bool(table.comments) and table.names[0].lower() == "lp__"


def _names(table: TextTable, roles: Roles) -> list[str]:
    names = [
        table.names[j] if table.has_header and table.names[j] else f"x[{k}]"
        for k, j in enumerate(roles.values)
    ]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{table.source} has {count} columns named '{name}'. Rename all but one.")
    has_stans_columns = "lp__" in map(str.lower, table.names)
    if not has_stans_columns or any("[" in name or name.endswith(".") for name in names):
        return names
    return with_brackets(names, dots_are_indices=_is_from_cmdstan(table))


def _repeats(table: TextTable, column: int) -> np.ndarray:
    weights = table.numbers(column, finite=True)
    is_bad = (weights % 1 != 0) | (weights < 0)
    if is_bad.any():
        row = is_bad.argmax()
        raise InputError(
            f"{table.source}, row {table.lines[row]}: the weight {weights[row]:g} is no number of repeats. "
            f"Chain diagnostics do not apply to importance weights. {_IF_INDEPENDENT}; "
            "if this column is a parameter, say weight=false."
        )
    if not 0 < weights.sum() * len(table.names) < _MOST_REPEATED_VALUES:
        raise InputError(
            f"{table.source}: its weights sum to {weights.sum():.3g} draws, which cannot be held."
        )
    return weights.astype(np.int64)


def _by_chain(table: TextTable, roles: Roles, rows: np.ndarray) -> np.ndarray:
    """These rows' numbers, as (chain, draw)."""
    source = table.source
    chain = labels_of(table, roles.chain)
    position = table.numbers(roles.counters[0]) if roles.counters else np.arange(len(chain))
    rows = rows[np.lexsort((position[rows], chain[rows]))]
    is_repeated = (chain[rows][1:] == chain[rows][:-1]) & (np.diff(position[rows]) == 0)
    if is_repeated.any():
        at = is_repeated.argmax()
        first, second = (table.lines[rows[at + k]] for k in (0, 1))
        cure = "Keep one row for each draw"
        if roles.chain is None:
            cure = (
                "If these are several chains, add a chain column; "
                "if they are JAGS's variables, put CODAindex.txt beside the file"
            )
        raise InputError(
            f"{source}, row {second}: draw {position[rows[at]]:g} is also in row {first}. {cure}."
        )
    if roles.weight is not None:
        rows = np.repeat(rows, _repeats(table, roles.weight)[rows])
    labels, firsts, lengths = np.unique(chain[rows], return_index=True, return_counts=True)
    if np.ptp(lengths) and roles.weight is not None:
        roles.words.append(
            Remark(f"the chains are cut to the length of the shortest, from up to {lengths.max():,} draws")
        )
    elif np.ptp(lengths):
        short = lengths.argmin()
        long = lengths.argmax()
        shown = [f"{label:g}" if isinstance(label, float) else label for label in labels[[short, long]]]
        raise InputError(
            f"{source}, row {table.lines[rows[firsts[short] + lengths[short] - 1]]}: "
            f"chain {shown[0]} ends here with "
            f"{lengths[short]} draws, but chain {shown[1]} has {lengths[long]}. "
            "Chains must be of equal length."
        )
    return rows[firsts[:, None] + np.arange(lengths.min())]


def _from_long_form(table: TextTable, roles: Roles, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    assert roles.parameter is not None
    cells = np.array(table.columns[roles.parameter])
    column = next(j for j, name in enumerate(table.names) if bare(name) == "value")
    values = table.numbers(column)
    names = list(dict.fromkeys(cells[rows].tolist()))
    blocks = [values[_by_chain(table, roles, rows[cells[rows] == name])] for name in names]
    for name, block in zip(names, blocks, strict=True):
        if block.shape != blocks[0].shape:
            raise InputError(
                f"{table.source}: '{name}' has {block.shape} chains and draws, unlike '{names[0]}'."
            )
    if others := [table.names[j] for j in roles.values if j != column]:
        raise InputError(
            f"{table.source} is in long form, but also has the columns {', '.join(others)}. "
            "Remove them, or name the chain with chain=."
        )
    return np.stack(blocks, axis=2), names


def draws_from_table(table: TextTable, options: Options | None = None) -> NamedDraws:
    source = table.source
    options = options or Options()
    if nested.is_unordered(table, options):
        return nested.unordered_draws(table, options)
    if {".log_weight", "log_weight"} & set(table.names) and options.weight is not False:
        raise InputError(
            f"{source} holds weighted draws, to which chain diagnostics do not apply. {_IF_INDEPENDENT}."
        )
    fold_tidybayes_indices(table)
    roles = assign_roles(table, options, _is_from_cmdstan(table))
    warmup = _saved_warmup(table)
    rows = np.arange(warmup, len(table.lines))
    if not roles.values:
        raise InputError(
            f"{source} has no column of draws ({'; '.join(each.words for each in roles.words)})."
        )
    if not rows.size:
        raise InputError(f"{source} holds warm-up only.")
    left_out = [*table.left_out, *([f"{counted(warmup, 'row')} of warm-up"] if warmup else [])]
    if roles.parameter is not None:
        values, names = _from_long_form(table, roles, rows)
    else:
        names = _names(table, roles)
        values = np.column_stack([table.numbers(j) for j in roles.values])[_by_chain(table, roles, rows)]
    words = roles.words + ([omission(listing(left_out))] if left_out else [])
    found = NamedDraws(values, names, table.has_header, words, roles.doubts, roles.weight is not None)
    if len(values) == 1 and options.chain is None and options.layout is None:
        found = with_chains_side_by_side(found, source)
    found.names = list(map(unmangled, found.names))

    if roles.chain is not None and bare(table.names[roles.chain]) == "walker":
        found.walkers = len(values)
    layout = options.layout
    if (
        layout is None
        and len(names) > 1
        and all(re.fullmatch(r"chain[\W_]*\d+\W?", name.lower()) for name in names)
    ):
        layout = "draw,chain"
    if layout is None and not table.has_header and len(names) > max(values.shape[1], 20):
        raise InputError(
            f"{source} has {values.shape[1]} rows of {len(names)} numbers. "
            "Say what they are, such as layout=chain,draw."
        )
    if layout is None or axes_of(layout) in (["draw", "parameter"], ["draw"] * len(names)):
        return found
    if len(values) > 1:
        raise InputError(f"{source} has a chain column, so layout={layout} cannot apply to it.")
    arranged = from_array(values[0], source, Options(layout))
    arranged.roles = words + arranged.roles
    return arranged
