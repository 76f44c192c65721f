"""Draws as they were read, with an account of what was left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import counted, listing, sentence

_AXES = ("chain", "draw", "parameter")
Column = str | int | bool | None


@dataclass(frozen=True)
class Options:
    """What a user says about a file. A column is a name, a number from 1, or False for none."""

    layout: str | None = None
    chain: Column = None
    weight: Column = None
    columns: Sequence[str | int] | None = None
    width: int | None = None  # the number of parameters expected, which settles a bare array's shape
    walkers: int | None = None  # in an ensemble; 1 if there is none
    ordered: bool | None = None  # whether the rows are in the order of a chain


class Remark(NamedTuple):
    """How some rows or columns were used, or why they were not."""

    words: str
    left_out: str = ""  # what the user may have wanted, and did not get


def omission(what: str, why: str = "") -> Remark:
    return Remark(f"left out{why}: {what}", what)


class WeightedRows(NamedTuple):
    """Draws whose order means nothing."""

    values: np.ndarray  # (row, parameter)
    weights: np.ndarray  # which sum to 1

    @property
    def ess(self) -> float:
        """1 / Σw², the number of independent draws that they are worth (Kish 1965, Survey Sampling)."""
        return float(1 / (self.weights**2).sum())


@dataclass
class NamedDraws:
    values: np.ndarray  # (chain, draw, parameter)
    names: list[str]
    named: bool = True  # False if the names were made up
    roles: list[Remark] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # readings that the user should confirm
    was_weighted: bool = False
    chain_axis: str | None = None  # the named axis that gave the chains, if the user chose one
    walkers: int = 1  # consecutive chains that form one ensemble
    suspected_walkers: int = 0  # what the rows of a single chain look like, unconfirmed
    # For each variable of which it is known: whether its indices are labels, and not positions in an array.
    has_labels: dict[str, bool] = field(default_factory=dict)

    layout_note: str = ""  # another way to read a bare array, if this one is a guess
    weights: np.ndarray | None = None  # while rows without an order are being read
    unordered: WeightedRows | None = None  # those rows, of which `values` is then an equally weighted sample

    @property
    def account(self) -> str:
        chains, draws, count = self.values.shape
        within = "" if self.unordered else f"{counted(chains, 'chain')} of "
        text = (
            f"Read {within}{counted(draws, 'draw')}, "
            f"for {counted(count, 'parameter')}: {listing(self.names, 8).replace('; ', ', ')}."
        )
        return " ".join([text, *(sentence(each.words) for each in dict.fromkeys(self.roles))])

    def _named(self, name: str) -> list[int]:
        """Letter case is ignored if no name is the very same, and that leaves no doubt."""
        forms = [(own, own.partition("[")[0]) for own in self.names]
        if exact := [j for j, own in enumerate(self.names) if own == name]:
            return exact
        alike = {form for pair in forms for form in pair if form.lower() == name.lower()}
        if len(alike) > 1 and name not in alike:
            raise InputError(
                f"'{name}' under columns could be {listing(sorted(alike))}. Mind the letter case."
            )
        return [j for j, pair in enumerate(forms) if ({name} if name in alike else alike) & set(pair)]

    def select(self, wanted: Sequence[str | int]) -> "NamedDraws":
        """The parameters with these names or numbers, in this order. `beta` stands for all of `beta[…]`."""
        chosen: list[int] = []
        for name in wanted:
            found = self._named(str(name))
            if not found and not (isinstance(name, int) and 1 <= name <= len(self.names)):
                raise unknown("parameter under columns", name, self.names)
            chosen += [j for j in found or [int(name) - 1] if j not in chosen]
        others = [name for j, name in enumerate(self.names) if j not in chosen]
        roles = list(self.roles)
        if others:
            roles.append(omission(listing(others), ", as columns= does not name them"))
        rows = self.unordered and self.unordered._replace(values=self.unordered.values[:, chosen])
        names = [self.names[j] for j in chosen]
        return replace(self, values=self.values[:, :, chosen], names=names, roles=roles, unordered=rows)


def made_up_names(count: int) -> list[str]:
    return ["x"] if count == 1 else [f"x[{j}]" for j in range(count)]


def axes_of(layout: str) -> list[str]:
    order = [word.rstrip("s") for word in re.findall(r"\w+", layout.lower())]
    if len(set(order) & set(_AXES)) != len(order) or "draw" not in order:
        raise InputError(
            f"layout must name the axes once each, from {', '.join(_AXES)}, "
            f"with draw among them; not '{layout}'."
        )
    return order


def from_array(array: np.ndarray, source: str, options: Options) -> NamedDraws:
    if options.layout is not None:
        order = axes_of(options.layout)
        if len(order) != array.ndim:
            raise InputError(
                f"layout must name the {array.ndim} axes of {source}, whose shape is {array.shape}."
            )
    elif array.ndim == 1:
        order = ["draw"]
    elif array.ndim == 2 and (array.shape[1] in (options.width, 1) or options.chain or options.weight):
        order = ["draw", "parameter"]
    elif array.ndim in (2, 3) and array.shape[0] <= array.shape[1]:
        order = list(_AXES[: array.ndim])
    else:
        guess = "draw,parameter" if array.ndim == 2 else "draw,chain,parameter"
        raise InputError(
            f"{source} has the shape {array.shape}, which does not look like (chain, draw[, parameter]). "
            f"Say what its axes are, such as layout={guess}."
        )
    roles = [Remark(f"its axes are taken as {', '.join(order)}")] if array.ndim > 1 else []
    note = ""
    if options.layout is None and order == ["chain", "draw"] and len(array) > 1:
        note = (
            f"The {len(array)} rows were read as chains. If they are parameters, give layout=parameter,draw."
        )
    order += [axis for axis in _AXES if axis not in order]
    padded: np.ndarray = array.reshape(array.shape + (1,) * (3 - array.ndim))
    values = padded.transpose([order.index(axis) for axis in _AXES])
    return NamedDraws(values, made_up_names(values.shape[2]), named=False, roles=roles, layout_note=note)
