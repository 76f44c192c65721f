"""A test in stages: a clear result ends it, and a doubtful one brings more data.

The method is that of Gandy and Scott (2020, arXiv:2001.06465, algorithm 3).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mhbench.verification.invariance import Finding

STAGES = 6
# A later stage is three times the first, and is looked at after each third. The looks share its level so.
_LOOKS = (0.1, 0.1, 0.8)


class Decision(NamedTuple):
    rejected: bool
    p_value: float  # of the last stage, corrected for the number of tests and looks
    text: str
    stages: int


def sequential_test(stage: Callable[[], Iterator[Finding]], level: float, stages: int = STAGES) -> Decision:
    """Rejects a true hypothesis with probability at most `level`.

    `stage()` starts afresh, and yields the finding of all its data so far each time that it has drawn more.
    """
    threshold = level / stages
    continuation = threshold ** (1 / stages)
    for number in range(1, stages + 1):
        p_value = 1.0
        for share, finding in zip((1.0,) if number == 1 else _LOOKS, stage(), strict=False):
            p_value = min(p_value, finding.p_value / share)
            if p_value <= threshold:
                return Decision(True, p_value, finding.text, number)
        if p_value > continuation + threshold:
            break
        threshold /= continuation
    return Decision(False, p_value, "", number)
