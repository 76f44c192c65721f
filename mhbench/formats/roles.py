"""Gives each column of a table its role, from the format's rules or from its name and content."""

import re
from dataclasses import dataclass, field

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.formats.named_draws import Column, Options, Remark
from mhbench.formats.text_table import TextTable, is_row_index

_CHAIN = (
    "chain",
    "chains",
    "chainid",
    "chainindex",
    "chainnumber",
    "chainno",
    "replicate",
    "replicateid",
    "walker",
)
# In order of preference: R's `.draw` counts on across chains, and `.iteration` does not.
_COUNTER = (
    "iteration",
    "iter",
    "draw",
    "draws",
    "drawid",
    "sample",
    "step",
    "gen",
    "generation",
    "state",
    "cycle",
)
_WEIGHT = ("weight", "weights", "multiplicity", "mult")
_GETDIST_OWN = re.compile(r"minuslog(post|prior|like)\w*|chi2(__.*)?|-?log(like|lkl|post)", re.IGNORECASE)
# Turing writes these beside the parameters. The first few are names that no model would use.
_TURING_MARKS = ("hamiltonian_energy", "nom_step_size", "is_accept", "numerical_error", "logjoint")
_TURING_OWN = (
    *_TURING_MARKS,
    "lp",
    "logprior",
    "loglikelihood",
    "log_density",
    "n_steps",
    "acceptance_rate",
    "accepted",
    "hamiltonian_energy_error",
    "max_hamiltonian_energy_error",
    "tree_depth",
    "step_size",
    "is_adapt",
)
_TEXT = "left out as text"
# A pattern in fewer rows than this could be chance.
_TELLING_ROWS = 12


@dataclass
class Roles:
    chain: int | None = None
    weight: int | None = None
    counters: list[int] = field(default_factory=list)
    parameter: int | None = None  # in long form, the column that names each row's parameter
    values: list[int] = field(default_factory=list)
    words: list[Remark] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def may_have_role(name: str) -> bool:
    """Whether a variable of this name may be a chain's label or a counter, which its content then decides."""
    return bare(name) in _CHAIN + _COUNTER


def _whole_numbers(table: TextTable, column: int) -> np.ndarray | None:
    try:
        float(table.columns[column][0].replace(",", "."))
        values = table.numbers(column, finite=True)
    except ValueError:
        return None
    return None if (values % 1).any() else values


def labels_of(table: TextTable, column: int | None) -> np.ndarray:
    if column is None:
        return np.zeros(len(table.lines))
    if not table.is_text(column):
        return table.numbers(column, finite=True)
    if "" in table.columns[column]:
        raise InputError(
            f"{table.source}, row {table.lines[table.columns[column].index('')]}: "
            f"the cell of '{table.names[column]}' is empty."
        )
    return np.array([cell.lower() for cell in table.columns[column]])


def _counts(values: np.ndarray, groups: np.ndarray, named: bool) -> bool:
    """Whether whole numbers go up in even steps within each group.

    A counter by name may be shuffled or repeat.
    """
    order = np.argsort(groups, kind="stable")
    steps = np.diff(values[order])[groups[order][1:] == groups[order][:-1]]
    step = np.median(steps) if steps.size else 1
    if step > 0 and np.mean(steps == step if steps.size else 1) >= (0.8 if named else 0.95):
        return named or values.size >= _TELLING_ROWS
    distinct = len(set(zip(groups.tolist(), values.tolist(), strict=True)))
    return named and (
        distinct >= 0.98 * values.size or ((steps >= 0).all() and distinct > values.size / 64 + 4)
    )


def _looks_like_chains(cells: list[str]) -> bool:
    """Whether labels come in equal blocks, or in strict turns."""
    labels = list(dict.fromkeys(cells))
    length = len(cells) // len(labels)
    if len(labels) < 2 or length < _TELLING_ROWS or any("." in label.removesuffix(".0") for label in labels):
        return False
    return cells in (labels * length, [label for label in labels for _ in range(length)])


class _Assignment:
    def __init__(self, table: TextTable, options: Options, from_cmdstan: bool) -> None:
        self.table = table
        self.options = options
        self.roles = Roles()
        self.names = [bare(name) for name in table.names]
        named = {str(each).lower() for each in options.columns or ()}
        # CmdStan's own columns all end in __, so any other is a variable, whatever it is called.
        self.open = [
            j
            for j, name in enumerate(table.names)
            if name.lower() not in named and (not from_cmdstan or name.endswith("__") or name.startswith("."))
        ]
        self.taken: set[int] = set()
        lower = set(map(str.lower, table.names))
        self._is_from_turing = not lower.isdisjoint(_TURING_MARKS) or {"iteration", "chain", "lp"} <= lower
        self._columns_by_role: dict[str, list[str]] = {}

    def take(self, column: int, role: str) -> int:
        self.taken.add(column)
        self._columns_by_role.setdefault(role, []).append(self.table.names[column] or f"column {column + 1}")
        return column

    def candidates(self, words: tuple[str, ...]) -> list[int]:
        return [j for word in words for j in self.open if self.names[j] == word and j not in self.taken]

    def given(self, column: Column, role: str) -> int | None:
        return self.take(self.table.position(column), role) if column else None

    def _is_fractional(self, column: int) -> bool:
        return any(
            re.search(r"^[^a-z]*\d[.,]\d*[1-9]", cell.lower()) for cell in self.table.columns[column][:50]
        )

    def chain(self) -> int | None:
        if self.options.chain is not None:
            return self.given(self.options.chain, "chain labels")
        found = [j for j in self.candidates(_CHAIN) if not self._is_fractional(j)]
        if len(found) > 1:
            raise InputError(f"{self.table.source} has {len(found)} chain columns. Choose one with chain=.")
        return self.take(found[0], "chain labels") if found else None

    def weight(self) -> int | None:
        role = "weights, read as repeats of each row"
        if self.options.weight is not None:
            return self.given(self.options.weight, role)
        from_getdist = any(map(_GETDIST_OWN.fullmatch, self.table.names))
        for j in self.candidates(_WEIGHT):
            counts = _whole_numbers(self.table, j)
            if from_getdist or (counts is not None and counts.min() == 1):
                return self.take(j, role)
            self.roles.doubts.append(
                f"'{self.table.names[j]}' is read as a parameter. "
                f"If it weights the rows, say weight={self.table.names[j]}"
            )
        counts = None if self.table.has_header or len(self.names) < 2 else _whole_numbers(self.table, 0)
        if (
            counts is not None
            and counts.size >= _TELLING_ROWS
            and counts.min() == 1
            and np.mean(counts == 1) > 0.05
            and not _looks_like_chains(list(self.table.columns[0]))
            and np.ptp(counts)
        ):
            self.roles.doubts.append(
                "the first column looks like weights, as GetDist writes them, "
                "but is read as a parameter. If it is weights, say weight=1"
            )
        return None

    def _is_samplers_own(self, name: str) -> bool:
        from_getdist = self.roles.weight is not None and _GETDIST_OWN.fullmatch(name) is not None
        return name.endswith("__") or from_getdist or (self._is_from_turing and name.lower() in _TURING_OWN)

    def assign(self) -> Roles:
        table = self.table
        roles = self.roles
        roles.chain = self.chain()
        roles.weight = self.weight()
        naming = [
            j
            for j in self.candidates(("parameter", "variable", "param", "name", "key", "term"))
            if table.is_text(j)
        ]
        if naming and self.candidates(("value",)):
            roles.parameter = self.take(naming[0], "parameter names")
        groups = np.char.add(
            *(labels_of(table, column).astype(str) for column in (roles.chain, roles.parameter))
        )
        by_name = self.candidates(_COUNTER)
        for j in [*by_name, *(j for j in self.open if j not in (*by_name, *self.taken))]:
            is_index = j == 0 and len(self.names) > 1 and is_row_index(table.names[0], table.columns[0])
            numbers = _whole_numbers(table, j)
            if is_index and (numbers is not None or table.is_text(0)):
                self.take(j, "row names")
                # Without another column to say so, an index that starts over betrays stacked chains.
                if numbers is not None and roles.chain is None and not roles.counters:
                    roles.counters.append(j)
            elif numbers is not None and len(self.names) > 1 and _counts(numbers, groups, j in by_name):
                roles.counters.append(self.take(j, "draw counter"))
        for j, name in enumerate(table.names):
            if j in self.taken:
                continue
            if j in self.open and self._is_samplers_own(name):
                self.take(j, "left out as the sampler's own")
                continue
            if (
                roles.chain is None
                and self.options.chain is None
                and j in self.open
                and _looks_like_chains(list(table.columns[j]))
            ):
                raise InputError(
                    f"{table.source}: the column '{name}' looks like chain labels. "
                    f"Say chain={name if table.has_header else j + 1}, or chain=false if it is not."
                )
            if table.is_text(j):
                self.take(j, _TEXT)
            else:
                roles.values.append(j)
        for role, names in self._columns_by_role.items():
            listed = ", ".join(names[:10])
            roles.words.append(Remark(f"{role}: {listed}", listed if role == _TEXT else ""))
        return roles


def assign_roles(table: TextTable, options: Options, from_cmdstan: bool) -> Roles:
    return _Assignment(table, options, from_cmdstan).assign()
