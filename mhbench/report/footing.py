"""Says where the proposals of one table did not compete on equal terms."""

from mhbench.basics.wording import joined
from mhbench.methods.protocol import MIXED, ORIGINAL, UNCONSTRAINED
from mhbench.store.rows import CellSummary, grouped

_SPACES = {
    UNCONSTRAINED: "on the unconstrained scale (where a positive parameter is its logarithm)",
    ORIGINAL: "on the original scale",
    MIXED: "on both",
}
_WARM_UPS = {
    "dense": "mhbench's dense one",
    "diagonal": "mhbench's diagonal one",
    "given": "a shape that was given",
    "own": "the sampler's own",
    "none": "none",
}


def _differing(cells: list[CellSummary], column: str, words: dict[str, str]) -> dict[str, str]:
    """The proposals with each value of a column, over the settings in which it differs between proposals."""
    names: dict[str, dict[str, None]] = {value: {} for value in words}
    for members in grouped(
        [cell for cell in cells if cell.shown(column) and not cell.is_direct], "setting"
    ).values():
        by_proposal = {
            frozenset(cell.shown(column) for cell in own) for own in grouped(members, "proposal").values()
        }
        for cell in members if len(by_proposal) > 1 else ():
            names[cell.shown(column)][cell.method] = None
    return {value: joined(methods, 4) for value, methods in names.items() if methods}


def footing_note(cells: list[CellSummary]) -> str:
    sentences = []
    if spaces := _differing(cells, "moves_in", _SPACES):
        parts = "; ".join(f"{names} {_SPACES[space]}" for space, names in spaces.items())
        sentences.append(
            f"The proposals move in different spaces: {parts}. The setting unconstrained gives them the same."
        )
    warm_ups = _differing(cells, "warm_up_kind", _WARM_UPS)
    # That an adaptive kernel adapts needs no remark.
    if warm_ups.keys() - {"own", "none"}:
        parts = "; ".join(f"{_WARM_UPS[kind]} for {names}" for kind, names in warm_ups.items())
        sentences.append(f"The warm-ups differ: {parts}.")
    return " ".join(sentences)
