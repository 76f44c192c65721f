"""The one sequential test, of `verify`, `verify_posterior`, the search for causes and the gate's rounds.

It has up to k *stages*, each with fresh data (Gandy and Scott 2020, arXiv:2001.06465, algorithm 3). Let α be
the level, and γ = (α/k)^(1/k). Stage i rejects at the level αᵢ = α / (k·γ^(i−1)). It passes if its last
p-value is above γ, and a result in between brings the next stage. A true hypothesis reaches stage i with
probability at most γ^(i−1), so it is rejected with probability at most Σ γ^(i−1)·αᵢ = α.

Within a stage, the data are *looked* at after each of several growing blocks, so a gross fault is found from
little data. When a share t of them is in, the looks so far have spent αᵢ·t² (Lan and DeMets 1983,
doi:10.1093/biomet/70.3.659). By Bonferroni's inequality, that keeps αᵢ however often the test looks.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Evidence(NamedTuple):
    """What all of one stage's data so far say."""

    p_value: float  # corrected for the number of things that were compared
    clause: str = ""  # what is most clearly off
    is_conclusive: bool = True  # if not, it can bring a further stage, but cannot reject


class Design(NamedTuple):
    size: int  # of the first stage, in whatever the caller counts
    first_block: int
    stages: int = 6  # calibrated by verdicts.py and posterior.py, as is the next
    growth: int = 3  # a later stage has this many blocks, each as large as the whole first stage

    def doubtful(self, level: float) -> float:
        """The p-value at or below which a stage brings the next: γ above."""
        return float((level / self.stages) ** (1 / self.stages))

    def blocks(self, stage: int) -> list[int]:
        """In the first stage, each block doubles the data."""
        if stage > 1:
            return [self.size] * self.growth
        doublings = max(math.ceil(math.log2(self.size / self.first_block) - 0.5), 0)
        ends = [0, *(self.first_block * 2**k for k in range(doublings)), self.size]
        return [end - start for start, end in itertools.pairwise(ends)]


def share_spent(before: int, after: int, total: int) -> float:
    """The part of a stage's level that a look may spend, as the data grow from `before` to `after`."""
    return (after**2 - before**2) / total**2


class Decision(NamedTuple):
    rejected: bool
    evidence: Evidence  # the last; the p-value of a rejection is corrected for the looks too
    stages: int
    size: int  # of the last stage's data


# (the stage's number, its blocks) -> the evidence after each block. Ending early leaves the test undecided.
Stage = Callable[[int, list[int]], Iterator[Evidence]]


def sequential_test(stage: Stage, design: Design, level: float) -> Decision:
    """Rejects a true hypothesis with probability at most `level`."""
    stage_level = level / design.stages
    doubtful = design.doubtful(level)
    for number in range(1, design.stages + 1):
        blocks = design.blocks(number)
        evidence = Evidence(math.nan)
        size = 0
        for block, evidence in zip(blocks, stage(number, blocks), strict=False):
            share = share_spent(size, size + block, sum(blocks))
            size += block
            if evidence.is_conclusive and evidence.p_value <= share * stage_level:
                return Decision(True, evidence._replace(p_value=evidence.p_value / share), number, size)
        if size < sum(blocks) or not evidence.p_value <= doubtful:
            break
        stage_level /= doubtful
    return Decision(False, evidence._replace(p_value=min(evidence.p_value, 1)), number, size)
