"""Matches the parameters of some draws to those of a truth. A doubtful match is refused."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

from mhbench.basics.errors import InputError
from mhbench.basics.wording import listing
from mhbench.formats.named_draws import NamedDraws, made_up_names

log = logging.getLogger("mhbench")

Index = tuple[int | str, ...]


class MismatchError(InputError):
    """The cause is kept apart from the cure, which depends on who asked."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(f"{cause}. {cure}")
        self.cause = cause


def _arrays(names: Sequence[str]) -> dict[str, dict[Index, int]]:
    """For each variable, the position of each of its elements. `b.1.2` is `b[1, 2]`."""
    arrays: dict[str, dict[Index, int]] = defaultdict(dict)
    caseless = len({name.lower() for name in names}) == len(names)
    for at, name in enumerate(names):
        found = re.fullmatch(
            r"(.+?)(?:\[(.*)\]|((?:\.\d+)+))?", name.lower() if caseless else name, re.DOTALL
        )
        assert found is not None
        labels = found[2].split(",") if found[2] else (found[3] or "").split(".")[1:]
        arrays[found[1]][
            tuple(int(each) if each.strip().isdecimal() else each.strip() for each in labels)
        ] = at
    return arrays


def _origins(indices: Sequence[Index]) -> list[int | None]:
    """For each axis, whether it counts from 0 or from 1 and beyond; None if its labels are words."""
    return [
        int(min(axis) > 0) if all(isinstance(each, int) for each in axis) else None
        for axis in zip(*indices, strict=False)
    ]


def _match_elements(name: str, ours: dict[Index, int], theirs: dict[Index, int], what: str) -> dict[int, int]:
    origins = _origins(list(ours)), _origins(list(theirs))
    if origins[0] == origins[1] and (ours.keys() <= theirs.keys() or theirs.keys() <= ours.keys()):
        return {theirs[index]: ours[index] for index in theirs if index in ours}
    if len(origins[0]) == len(origins[1]):
        shifts = [0 if None in pair else pair[1] - pair[0] for pair in zip(*origins, strict=True)]  # type: ignore[operator]
        moved = {
            tuple(
                each + shift if isinstance(each, int) else each
                for each, shift in zip(index, shifts, strict=False)
            ): at
            for index, at in ours.items()
        }
        if moved.keys() == theirs.keys():
            log.warning(
                f"{name} is numbered from {int(sum(shifts) < 0)} in the draws and from "
                f"{int(sum(shifts) > 0)} in the {what}; they are matched in order"
            )
            return {theirs[index]: moved[index] for index in theirs}
    elif len(ours) == len(theirs) == 1:
        return dict(zip(theirs.values(), ours.values(), strict=True))
    ours_shown, theirs_shown = (
        listing((",".join(map(str, index)) or "no index" for index in side), 4) for side in (ours, theirs)
    )
    raise MismatchError(
        f"the elements of {name} cannot be matched: the draws have {ours_shown}, "
        f"and the {what} has {theirs_shown}",
        "Label them alike, or list the draws' parameters in the right order with columns=.",
    )


def match(
    found: NamedDraws, names: Sequence[str], what: str, need_all: bool, in_order: bool = False
) -> dict[int, int]:
    """For each of `names` that the draws have, by its position, its column in the draws.

    `in_order` says that the user has listed the columns in the order of `names`.
    """
    by_position = dict(enumerate(range(len(names)))) if len(names) == len(found.names) else {}
    if by_position and (not found.named or len(names) == 1):
        return by_position
    ours = _arrays(found.names if found.named else [])
    theirs = _arrays(names)
    matched: dict[int, int] = {}
    try:
        for name in theirs.keys() & ours.keys():
            matched |= _match_elements(name, ours[name], theirs[name], what)
    except InputError:
        if not (in_order and by_position):
            raise
        matched = {}
    if len(matched) == len(names) or (matched and not need_all and list(names) != made_up_names(len(names))):
        return dict(sorted(matched.items()))
    if by_position and (in_order or matched.items() <= by_position.items()):
        pairs = (f"{own} as {name}" for own, name in zip(found.names, names, strict=True))
        log.warning(f"matched by position: {listing(pairs, 8)}")
        return by_position
    raise MismatchError(
        f"the draws have {', '.join(found.names[:8])}, but the {what} has {', '.join(names[:8])}",
        "Name the columns alike, or list them in the right order with columns=.",
    )
