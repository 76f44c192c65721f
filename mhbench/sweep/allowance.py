"""How many evaluations of a slow density one configuration may spend beside its runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mhbench.basics.wording import duration, joined, roughly
from mhbench.targets.cost import FEW_SECONDS

# For starts, probes and the like, which cannot be left out.
_RESERVED = 200


@dataclass(frozen=True)
class Allowance:
    """Each cell has its own, so that no other cell decides what it gets. A quick density's is unlimited."""

    seconds_each: float = 0.0
    remaining: float = math.inf
    is_by_speed: bool = False  # whether the speed of this machine had a say in it
    wanted: float = 0.0
    left_out: tuple[str, ...] = ()
    reduced: tuple[str, ...] = ()

    def grant(self, work: str, wanted: float, least: float | None = None) -> tuple[float, "Allowance"]:
        """All that is `wanted`; or what remains, if the work can make do with its `least`; or else 0.

        The second result is the allowance that this leaves.
        """
        asked = replace(self, wanted=self.wanted + wanted)
        granted = min(wanted, self.remaining)
        if granted < (wanted if least is None else least):
            return 0, replace(asked, left_out=(*self.left_out, work))
        reduced = (*self.reduced, work) if granted < wanted else self.reduced
        return granted, replace(asked, remaining=self.remaining - granted, reduced=reduced)

    def hurried(self, work: str) -> "Allowance":
        """With a record that some work was cut short because the density is slow."""
        return replace(self, is_by_speed=True, reduced=(*self.reduced, work))


def allowance_for(seconds_each: float, own_evaluations: float, asked: float | None) -> Allowance:
    """Half of the cell's own evaluations, or a few seconds' worth if that is more.

    A number that is `asked` for takes their place.
    """
    limit = asked
    if limit is None:
        limit = max(own_evaluations / 2, FEW_SECONDS / seconds_each) if seconds_each else math.inf
    return Allowance(seconds_each, max(limit - _RESERVED, 0), is_by_speed=asked is None)


def cuts_in_words(allowances: Sequence[Allowance]) -> str:
    """What was cut from the cells of one target, if anything, and whether the machine decided that."""
    reduced = dict.fromkeys(work for each in allowances for work in each.reduced)
    left_out = dict.fromkeys(work for each in allowances for work in each.left_out)
    cuts = [
        f"{verb} {joined(works)}" for verb, works in (("reduced", reduced), ("left out", left_out)) if works
    ]
    if not cuts:
        return ""
    words = f"extra_evaluations is limited, so mhbench {', and '.join(cuts)}."
    if any(each.is_by_speed for each in allowances):
        words = (
            f"the density takes {duration(allowances[0].seconds_each)} per call, so mhbench "
            f"{', and '.join(cuts)}. "
            "The speed of this machine decided that, so another may give other tables."
        )
    return (
        f"{words} For the full work, which is up to about {roughly(max(each.wanted for each in allowances))} "
        "further calls for a configuration, give extra_evaluations=all"
    )
