"""Picks configurations by their values, such as `{"proposal": "mala", "scale": [1, 2]}`."""

import json
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import listing, shown

Item = TypeVar("Item")
Where = Mapping[str, object]
# A scale may be given with the three digits that tables show.
_SCALE_TOLERANCE = 5e-3


def _comparable(value: object) -> float | str:
    """A value as a table stores it, in which an axis of mixed values is text."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    try:
        return float(text)
    except ValueError:
        return text


def _having(values: list[float | str], key: str, wanted: object) -> set[int]:
    one = _comparable(wanted)
    if exact := {at for at, value in enumerate(values) if value == one}:
        return exact
    if key == "scale" and isinstance(one, float):
        scales = {at: value for at, value in enumerate(values) if isinstance(value, float)}
        return {at for at, scale in scales.items() if math.isclose(scale, one, rel_tol=_SCALE_TOLERANCE)}
    return set()


def select(items: Sequence[Item], values_of: Callable[[Item], Where], where: object) -> list[Item]:
    """The items that have each of these values. A list of values stands for any of them."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must map columns to values, as in {{scale: 2}}; not {where!r}.")
    known = {key: None for item in items for key in values_of(item)}
    chosen = list(items)
    for key, wanted in where.items():
        if key not in known:
            raise unknown("column to choose by", key, known)
        values = [_comparable(values_of(item).get(key)) for item in chosen]
        # The value of an axis may itself be a list, as a start is.
        alternatives = [wanted] if _having(values, key, wanted) else validate.as_list(wanted)
        places = [_having(values, key, each) for each in alternatives]
        if not places or not all(places):
            missing = alternatives[places.index(set())] if places else wanted
            there = dict.fromkeys(shown(value, 4) or "none" for value in values)
            others = " such" * (len(chosen) < len(items))
            raise InputError(
                f"no{others} configuration has {key}={missing}. They have: {listing(there, 12)}."
            )
        chosen = [chosen[at] for at in sorted(set().union(*places))]
    return chosen
