"""The shapes in which R's packages write draws: chains side by side, and tidybayes's long form."""

import re
from dataclasses import replace

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.formats.element_names import unmangled
from mhbench.formats.named_draws import NamedDraws, Remark
from mhbench.formats.text_table import TextTable

# NIMBLE's list of chains, rstan's array and coda's named list; then the same, the other way round.
_NAMED_CHAINS = (
    re.compile(r"(?:samples\.)?chain[\W_]?(?P<chain>\d+)[\W_](?P<name>.+)", re.IGNORECASE),
    re.compile(r"(?P<name>.+?)[\W_]chain[\W_]?(?P<chain>\d+)", re.IGNORECASE),
)
# An array of the package `posterior` numbers its chains, and `make.names` puts an X before a digit.
_NUMBERED_CHAINS = re.compile(r"X?(?P<chain>\d+)\.(?P<name>[^\d\W].*)")


def _by_pattern(names: list[str], pattern: re.Pattern[str]) -> dict[str, dict[str, int]]:
    """For each chain, the column of each of its parameters."""
    chains: dict[str, dict[str, int]] = {}
    for column, name in enumerate(names):
        if found := pattern.fullmatch(name):
            chains.setdefault(found["chain"], {})[found["name"]] = column
    return chains


def _by_repeats(names: list[str]) -> dict[str, dict[str, int]]:
    """R makes the names of a list without names unique: `mu, tau, mu.1, tau.1`."""
    for count in range(2, len(names) + 1):
        own = names[: len(names) // count]
        if names == [f"{name}.{k}" if k else name for k in range(count) for name in own]:
            return {str(k): {name: k * len(own) + j for j, name in enumerate(own)} for k in range(count)}
    return {}


def _is_whole(chains: dict[str, dict[str, int]], columns: int) -> bool:
    same_names = len({frozenset(each) for each in chains.values()}) == 1
    return same_names and sum(map(len, chains.values())) == columns


def with_chains_side_by_side(found: NamedDraws, source: str) -> NamedDraws:
    """One chain whose columns are named like `chain1.mu`, as the several chains that it holds."""
    names = found.names
    named = next(filter(None, (_by_pattern(names, pattern) for pattern in _NAMED_CHAINS)), {})
    if len(named) > 1 and not _is_whole(named, len(names)):
        raise InputError(
            f"{source} seems to hold chains side by side, but they do not have the same columns, or some "
            "columns belong to no chain. Remove those, or say chain=false if each column is a parameter."
        )
    guessed = _by_pattern(names, _NUMBERED_CHAINS) or _by_repeats(names)
    chains = named or (guessed if len(guessed) > 1 else {})
    if not chains or not _is_whole(chains, len(names)):
        return found
    own = list(next(iter(chains.values())))
    values = np.stack([found.values[0][:, [each[name] for name in own]] for each in chains.values()])
    doubt = f"the columns of {source} are read as {len(chains)} chains. If they are not, say chain=false"
    return replace(
        found,
        values=values,
        names=list(map(unmangled, own)),
        roles=[*found.roles, Remark("its chains stand side by side")],
        doubts=found.doubts if named else [*found.doubts, doubt],
    )


def fold_tidybayes_indices(table: TextTable) -> None:
    """`gather_draws` gives each index of an array a column, which is missing for a scalar."""
    if not {".variable", ".value"} <= set(table.names):
        return
    others = [j for j, name in enumerate(table.names) if name and not name.startswith(".")]
    indices = [j for j in others if len(set(table.columns[j])) > 1 or not table.is_text(j)]
    variable = table.names.index(".variable")
    labels = []
    for name, *cells in zip(*(table.columns[j] for j in (variable, *indices)), strict=True):
        index = ",".join(cell for cell in cells if cell not in ("", "NA"))
        labels.append(f"{name}[{index}]" if index else name)
    table.columns[variable] = labels
    table.columns = [column for j, column in enumerate(table.columns) if j not in indices]
    table.names = [name for j, name in enumerate(table.names) if j not in indices]
