"""How many evaluations of a slow density a sweep may spend beside its runs."""

import math
from dataclasses import dataclass, field

from mhbench.basics.wording import duration, joined, roughly
from mhbench.targets.base import Target, seconds_per_evaluation
from mhbench.targets.cost import FEW_SECONDS

# For starts, probes and the like, which cannot be left out.
_RESERVED = 200


@dataclass
class Allowance:
    """Of one target. It is unlimited for a quick density."""

    seconds_each: float = 0.0
    remaining: float = math.inf
    wanted: float = 0.0
    left_out: dict[str, None] = field(default_factory=dict)
    reduced: dict[str, None] = field(default_factory=dict)

    def grant(self, work: str, wanted: float, least: float | None = None, most: float = math.inf) -> float:
        """All that is `wanted`; or what remains, if the work can make do with its `least`; or else 0."""
        self.wanted += wanted
        granted = min(wanted, self.remaining, most)
        if granted < (wanted if least is None else least):
            self.left_out[work] = None
            return 0
        if granted < wanted:
            self.reduced[work] = None
        self.remaining -= granted
        return granted

    @property
    def note(self) -> str:
        changes = [
            f"{verb} {joined(works)}"
            for verb, works in (("reduced", self.reduced), ("left out", self.left_out))
            if works
        ]
        if not changes:
            return ""
        why = (
            f"the density takes {duration(self.seconds_each)} per call"
            if self.seconds_each
            else "extra_evaluations is limited"
        )
        return (
            f"{why}, so mhbench {', and '.join(changes)}. "
            f"For the full work, which is about {roughly(self.wanted)} further calls, give "
            "extra_evaluations=all"
        )


def allowance_for(target: Target, own_evaluations: float, asked: float | None) -> Allowance:
    """Half of the sweep's own evaluations, or a few seconds' worth if that is more.

    A number that is `asked` for takes their place.
    """
    if not target.is_custom:
        return Allowance()
    seconds = seconds_per_evaluation(target)
    if asked is None:
        asked = max(own_evaluations / 2, FEW_SECONDS / seconds) if seconds else math.inf
    return Allowance(seconds, max(asked - _RESERVED, 0))
