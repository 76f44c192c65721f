"""What `verify_posterior` concludes, and how failed replicates enter into that."""

import math
from dataclasses import dataclass, field

import numpy as np

from mhbench.basics.wording import counted
from mhbench.posterior.model import SIMULATION, Failure, Troubles
from mhbench.posterior.parameters import in_words
from mhbench.verification.outcome import ERROR, PASS

WRONG_DENSITY = "wrong density"
BIASED = "biased"
TOO_NARROW = "too narrow"
TOO_WIDE = "too wide"
WRONG_SHAPE = "wrong shape"
ESS_TOO_LOW = "ESS too low"

# The test is still valid for the data sets that could be simulated, but beyond this share it says too little.
_MOST_FAILED_SIMULATIONS = 0.1
_USUAL = 0.02
_EXTREME = 1e6
_VAGUE_PRIOR = (
    "The prior seems so vague that it often gives values too extreme to compute with. "
    "For this test, use a narrower one in both the prior and your sampler."
)


@dataclass(repr=False)
class PosteriorVerification:
    verdict: str
    message: str
    p_value: float = math.nan  # of the last stage, corrected for the number of tests
    replicates: int = 0
    wrong_steps: list[str] = field(default_factory=list)  # of a dict of steps
    unmoved: list[str] = field(default_factory=list)  # the parameters that no step ever changed
    # Of `fit`: for each quantity, the share of the draws that lay below the truth in each replicate.
    ranks: dict[str, np.ndarray] = field(default_factory=dict)
    n_failed: int = 0
    failures: list[Failure] = field(default_factory=list)  # the first 200 of each function

    @property
    def passed(self) -> bool:
        return self.verdict == PASS

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self.message}>"


def _is_extreme(failure: Failure) -> bool:
    if failure.parameters is None:
        return False
    sizes = np.abs(np.concatenate([np.ravel(each) for each in failure.parameters.values()]).astype(float))
    return bool((~(sizes < _EXTREME) | ((sizes > 0) & (sizes < 1 / _EXTREME))).any())


def _prior_is_too_vague(troubles: Troubles) -> bool:
    share = sum(troubles.counts.values()) / troubles.replicates
    suggestive = [each.function in SIMULATION or _is_extreme(each) for each in troubles.failures]
    return _USUAL <= share < 1 and sum(suggestive) > len(suggestive) / 2


def add_troubles(result: PosteriorVerification, troubles: Troubles) -> None:
    """A failure of the sampler depends on the parameters, so it could hide a departure or make one."""
    result.failures = troubles.failures
    result.n_failed = sum(troubles.counts.values())
    sentences = []
    for function, count in troubles.counts.items():
        first = next(each for each in troubles.failures if each.function == function)
        sentences.append(
            f"{function} failed in {counted(count, 'replicate')}, first at {in_words(first.parameters)}, "
            f"with {first.message}."
        )
    if troubles.failures and _prior_is_too_vague(troubles):
        sentences.append(_VAGUE_PRIOR)
    if troubles.overflows:
        sentences.append(
            f"NumPy overflowed in {counted(troubles.overflows, 'replicate')} whose results were still "
            "finite, "
            f"first at {in_words(troubles.first_overflow)}."
        )
    is_tolerable = (
        set(troubles.counts) <= set(SIMULATION)
        and result.n_failed <= _MOST_FAILED_SIMULATIONS * troubles.replicates
    )
    if is_tolerable:
        result.message = " ".join([result.message, *sentences]).strip()
        return
    if result.verdict not in (PASS, ERROR):
        sentences.append(
            f"The other replicates suggest this, though the failures may be its cause: {result.message}"
        )
    result.verdict = ERROR
    result.message = " ".join(sentences)
