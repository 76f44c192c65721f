"""Matches the parameters of some draws to those of a truth. A doubtful match is refused."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mhbench.basics.errors import InputError
from mhbench.basics.wording import joined, listing
from mhbench.formats.element_names import with_brackets
from mhbench.formats.named_draws import NamedDraws, made_up_names

log = logging.getLogger("mhbench")

Index = tuple[int | str, ...]


class MismatchError(InputError):
    """The cause is kept apart from the cure, which depends on who asked."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(f"{cause}. {cure}")
        self.cause = cause


def _arrays(names: Sequence[str]) -> dict[str, dict[Index, int]]:
    """For each variable, the position of each of its elements."""
    arrays: dict[str, dict[Index, int]] = defaultdict(dict)
    for at, name in enumerate(with_brackets(names)):
        found = re.fullmatch(r"(.+?)(?:\[(.*)\])?", name, re.DOTALL)
        assert found is not None
        labels = [each.strip() for each in found[2].split(",")] if found[2] else []
        index = tuple(int(each) if each.isdecimal() else each for each in labels)
        arrays[found[1]][index] = at
    return arrays


def _paired(
    ours: Collection[str], theirs: Collection[str], what: str, taken: Collection[str] = ()
) -> dict[str, str]:
    """For each of their names that we have, ours. Letter case is ignored only where that leaves no doubt.

    A name that is `taken` belongs to something else of theirs.
    """
    pairs = {name: name for name in theirs if name in ours}
    for name in [each for each in theirs if each not in pairs]:
        candidates = [each for each in ours if each.lower() == name.lower() and each not in (*theirs, *taken)]
        rivals = [each for each in theirs if each.lower() == name.lower() and each not in ours]
        if len(candidates) * len(rivals) > 1:
            raise MismatchError(
                f"the draws have {joined(candidates)}, and the {what} has {joined(rivals)}, "
                "which differ only in letter case",
                "Name them alike, or list the draws' parameters in the right order with columns=.",
            )
        if candidates:
            pairs[name] = candidates[0]
    return pairs


def _with_their_labels(ours: dict[Index, int], theirs: dict[Index, int], what: str) -> dict[Index, int]:
    """Our elements, with labels that differ from theirs only in letter case written as theirs are."""
    spelt = {",".join(map(str, index)): index for index in theirs}
    own = {",".join(map(str, index)): index for index in ours}
    renamed = {own[name]: spelt[their] for their, name in _paired(own, spelt, what).items()}
    return {renamed.get(index, index): at for index, at in ours.items()}


def _origins(indices: Sequence[Index]) -> list[int | None]:
    """For each axis, whether it counts from 0 or from 1 and beyond; None if its labels are words."""
    return [
        int(min(axis) > 0) if all(isinstance(each, int) for each in axis) else None
        for axis in zip(*indices, strict=False)
    ]


def _match_elements(name: str, ours: dict[Index, int], theirs: dict[Index, int], what: str) -> dict[int, int]:
    if any(isinstance(label, str) for index in ours for label in index):
        ours = _with_their_labels(ours, theirs, what)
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


def _by_position(ours: dict[Index, int], positions: dict[Index, int]) -> dict[int, int] | None:
    """None unless the indices of the draws fill the model's array, counting from 0 or from 1."""
    for origin in (0, 1):
        shifted = {
            tuple(each - origin if isinstance(each, int) else each for each in index): at
            for index, at in ours.items()
        }
        if shifted.keys() == positions.keys():
            return {at: shifted[index] for index, at in positions.items()}
    return None


def with_labels(found: NamedDraws, labels: Mapping[str, str]) -> NamedDraws:
    """The draws, with elements that are known by position renamed as a model labels them.

    `labels` maps a name by position to the model's own, such as `b[0]` to `b[north]`. Labels that are
    numbers can be read either way, so the draws must say which they hold.
    """
    if not found.named:
        return found
    own_names = list(labels.values())
    positions = _arrays(list(labels))
    labelled = _arrays(own_names)
    arrays = _arrays(found.names)
    names = list(found.names)
    for variable, own in _paired(arrays, positions, "model").items():
        ours = _with_their_labels(arrays[own], labelled[variable], "model")
        by_position = _by_position(ours, positions[variable])
        if by_position is None:
            continue
        by_label = {at: ours.get(index) for index, at in labelled[variable].items()}
        known = found.has_labels.get(own)
        is_ambiguous = None not in by_label.values() and by_label != by_position
        if is_ambiguous and known is None and list(by_label.values()) != sorted(ours.values()):
            raise MismatchError(
                f"the indices of {variable} could be the model's labels or positions in its array",
                "Give the draws as an ArviZ object with the model's coords, or as a dict of arrays.",
            )
        if known is False or None in by_label.values():
            if known and list(by_position.values()) != sorted(ours.values()):
                raise MismatchError(
                    f"the draws label {variable} otherwise than the model", "Label them alike."
                )
            for at, column in by_position.items():
                names[column] = own_names[at]
    return replace(found, names=names)


def match(
    found: NamedDraws,
    names: Sequence[str],
    what: str,
    need_all: bool,
    in_order: bool = False,
    taken: Collection[str] = (),
) -> dict[int, int]:
    """For each of `names` that the draws have, by its position, its column in the draws.

    `in_order` says that the user has listed the columns in the order of `names`. A column whose name is
    `taken` is matched only exactly.
    """
    by_position = dict(enumerate(range(len(names)))) if len(names) == len(found.names) else {}
    if by_position and (not found.named or len(names) == 1):
        return by_position
    ours = _arrays(found.names if found.named else [])
    theirs = _arrays(names)
    matched: dict[int, int] = {}
    try:
        for name, own in _paired(ours, theirs, what, taken).items():
            matched |= _match_elements(name, ours[own], theirs[name], what)
    except InputError:
        if not (in_order and by_position):
            raise
        matched = {}
    if len(matched) == len(names) or (matched and not need_all and list(names) != made_up_names(len(names))):
        return dict(sorted(matched.items()))
    is_misplaced = any(
        own in (*names, *taken) and own != name for own, name in zip(found.names, names, strict=False)
    )
    if by_position and (in_order or (matched.items() <= by_position.items() and not is_misplaced)):
        pairs = (f"{own} as {name}" for own, name in zip(found.names, names, strict=True))
        log.warning(f"matched by position: {listing(pairs, 8)}")
        return by_position
    raise MismatchError(
        f"the draws have {', '.join(found.names[:8])}, but the {what} has {', '.join(names[:8])}",
        found.layout_note or "Name the columns alike, or list them in the right order with columns=.",
    )
