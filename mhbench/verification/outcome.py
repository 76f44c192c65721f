"""What `verify` can conclude."""

import math
from dataclasses import dataclass

from mhbench.basics.wording import paragraphs_html

LEVEL = 1e-4
PASS = "pass"
NOT_INVARIANT = "not invariant"
STILL = "does not move"
CONFINED = "cannot reach"
NAN_RATIO = "NaN ratio"
NOT_SETTLED = "not settled"
DEPENDENT_CHAINS = "dependent chains"
NOT_TESTED = "not tested"
ERROR = "error"
# These say that the sampler's draws do not follow the target.
FAULTS = (NOT_INVARIANT, CONFINED, NAN_RATIO)


@dataclass(repr=False)
class Verification:
    verdict: str
    message: str
    scale: float = math.nan
    p_value: float = math.nan  # of the last stage, corrected for the number of tests
    acceptance: float = math.nan
    stages: int = 0
    proved: bool = False  # whether a fault is that of a Markov kernel, which no longer run could mend
    settling_steps: float = math.nan  # by when an early departure had died away, if there was one
    detectable_variance_error: float = math.nan  # the share that a pass would have caught nine times in ten
    traceback: str = ""  # of an `error`

    @property
    def passed(self) -> bool:
        return self.verdict == PASS

    @property
    def failed(self) -> bool:
        """Whether the test itself could not be made."""
        return self.verdict == ERROR

    def _repr_html_(self) -> str:
        return paragraphs_html(f"Verdict: {self.verdict}", f"At scale {self.scale:.3g}, {self.message}")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self.message}>"
