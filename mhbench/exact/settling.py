"""An exact value is given only if it settles as the computation widens and refines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# A value must be steady to a part of what is promised (1e-4 and 1%), to leave a margin.
ACCEPTANCE_TOLERANCE = 3e-5
TIME_TOLERANCE = 3e-3
LONGEST_TIME = 1e11

UNREACHABLE = "it is infinite, or above 1e11, as part of the target is all but out of reach"
GROWS = "it does not settle as the range widens, so it is infinite or ruled by extreme tails"
ROUGH = "it does not settle as the grid is refined"


@dataclass(frozen=True)
class Answer:
    """A value, or NaN and the reason."""

    value: float = math.nan
    reason: str = ""


def settle_widening(times: Sequence[float]) -> Answer:
    """The limit of autocorrelation times computed on ever wider ranges."""
    if not abs(times[0]) < LONGEST_TIME:
        return Answer(reason=UNREACHABLE)
    if not all(abs(time) < LONGEST_TIME for time in times):
        return Answer(reason=GROWS)
    earlier = abs(times[-2] - times[-3])
    later = abs(times[-1] - times[-2])
    size = max(abs(times[-1]), 0.01)
    # Either the last widening changed nothing, or changes shrink geometrically and their remainder is small.
    remainder = later * later / (earlier - later) if later < 0.7 * earlier else math.inf
    steady = later < 1e-6 * size or remainder < TIME_TOLERANCE * size
    return Answer(float(max(times[-1], 0))) if steady else Answer(reason=GROWS)
