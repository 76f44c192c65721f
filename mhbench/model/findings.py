"""The one table of what mhbench can find wrong: its names, what it means, and what to do next.

A finding may have two names, because sweeps and `verify` were released with words of their own for it. The
terminal, the pages, notebooks and docs/findings.md all take their words from here.
"""

from typing import NamedTuple

from mhbench.model import levels

# The flags of a sweep or of `score`.
FAILED = "failed"
WRONG_KERNEL = "wrong kernel"
STUCK = "stuck"
NAN_DENSITY = "NaN density"
MISSES_SUPPORT = "misses support"
DIVERGENT = "divergent"
NOT_CONVERGED = "not converged"
TOO_SHORT = "too short"
DEPENDENT_CHAINS = "dependent chains"
INTERLEAVED = "interleaved walkers"
ESS_OVERSTATED = "ESS overstated"
MISSES_TRUTH = "misses truth"
TAILS_UNEXPLORED = "tails unexplored"
DISAGREES = "disagrees"
WRONG_ACCEPTANCE = "wrong acceptance"

# The verdicts of `verify` and `verify_posterior`.
PASS = "pass"
ERROR = "error"
NOT_INVARIANT = "not invariant"
DOES_NOT_MOVE = "does not move"
NAN_RATIO = "NaN ratio"
CANNOT_REACH = "cannot reach"
NOT_SETTLED = "not settled"
ESS_TOO_LOW = "ESS too low"
BIASED = "biased"
TOO_NARROW = "too narrow"
TOO_WIDE = "too wide"
WRONG_SHAPE = "wrong shape"
WRONG_DENSITY = "wrong density"
NOT_TESTED = "not tested"

# The verdict on a published true value that our runs are too few to judge.
UNDECIDED = "undecided"


class Kind(NamedTuple):
    flag: str  # its name in a sweep, if it has one
    verdict: str  # ... and as the verdict of a test
    meaning: str
    advice: str
    rule: str  # when it is given, for the manual


# The gravest come first.
KINDS = (
    Kind(
        FAILED,
        ERROR,
        "the code stopped with an error, or gave a value that is not a number",
        "Mend the line that the message names.",
        "One failed run or replicate is enough.",
    ),
    Kind(
        WRONG_KERNEL,
        NOT_INVARIANT,
        "the sampler itself leads away from the target, so longer runs would not help",
        "Check the acceptance ratio, the density and each conditional distribution.",
        "Chains that start from exact draws must stay exact draws. The flag needs a proof.",
    ),
    Kind(
        STUCK,
        DOES_NOT_MOVE,
        "a chain hardly moves, so it says little about the target",
        "Try another scale, and check the proposal.",
        "A run is flagged if a chain stays at one point for half of its kept draws, unless that point "
        "holds nearly all the mass.",
    ),
    Kind(
        NAN_DENSITY,
        NAN_RATIO,
        "the density or the Hastings ratio was NaN at some candidates, which were rejected",
        "Give the target its support, or mend the formula.",
        "One such candidate is enough. In a Stan program, so is an index out of range, "
        "or a size that does not match.",
    ),
    Kind(
        MISSES_SUPPORT,
        CANNOT_REACH,
        "the sampler can never reach part of the target",
        "Use a proposal that can go everywhere, or mix it with one.",
        "It needs an exact sign, such as a quantity that no step changes.",
    ),
    Kind(
        DIVERGENT,
        "",
        "some trajectories broke down (diverged), so the sampler may miss part of the target",
        "Raise the proposal's acceptance, or use another parameterisation.",
        f"More than {levels.MOST_DIVERGENT:.2%} of a run's trajectories diverged.",
    ),
    Kind(
        NOT_CONVERGED,
        NOT_SETTLED,
        "the chains have not been seen to settle, which is no proof of a fault",
        "Run longer chains with a longer burn-in, or try another scale.",
        f"A run is flagged if its R-hat is above {levels.RHAT_LIMIT}. `verify` says it of a sampler that "
        "left the target and was not seen to come back.",
    ),
    Kind(
        TOO_SHORT,
        ESS_TOO_LOW,
        "the draws are worth too few independent ones for their error bars to be trusted",
        "Run longer chains.",
        f"A run is flagged if its bulk ESS is below {levels.FEWEST_EFFECTIVE_DRAWS}. A `fit` needs an ESS "
        f"of {levels.FEWEST_EFFECTIVE_DRAWS_OF_A_FIT}.",
    ),
    Kind(
        DEPENDENT_CHAINS,
        DEPENDENT_CHAINS,
        "some chains are copies or move together, so their accuracy cannot be tested",
        "Give each chain random numbers of its own.",
        "Two chains step up and down together far more often than chance explains.",
    ),
    Kind(
        INTERLEAVED,
        "",
        "the rows of a file look like the walkers of an ensemble, "
        "so its ESS and R-hat as one chain are wrong",
        "Say how many walkers there are.",
        "In `score`, the rows repeat their pattern at a fixed lag.",
    ),
    Kind(
        ESS_OVERSTATED,
        "",
        "the chains lie much farther from each other, or from the truth, than their ESS implies",
        "Do not rely on the ESS; run longer chains, and check that the draws are in order.",
        "The spread of the chains, or the runs' real error, contradicts the ESS beyond chance.",
    ),
    Kind(
        MISSES_TRUTH,
        BIASED,
        "the draws differ from the true distribution by more than chance explains",
        "Try a longer burn-in, and if the difference stays, look for a fault in the sampler.",
        "The test of accuracy fails. Of a `fit`, the draws are shifted.",
    ),
    Kind(
        TAILS_UNEXPLORED,
        "",
        "the kernel is right, but it visits part of the target too rarely for runs of this length",
        "Try another kernel, or a parameterisation with lighter tails.",
        "The test of accuracy fails, and a test with the power to see that miss clears the kernel.",
    ),
    Kind(
        DISAGREES,
        "",
        "no truth is known, and another sampler gives a different distribution, so one is wrong",
        "Give the target a reference, or use verify_posterior.",
        "Two otherwise unflagged configurations differ beyond chance.",
    ),
    Kind(
        WRONG_ACCEPTANCE,
        "",
        "the acceptance rate that a sampler reports is not the share of its steps that moved",
        "Count the accepted proposals of all the chains, and divide by the number of all proposals.",
        "The two differ by more than 0.02 and chance, on a continuous target, where they must agree.",
    ),
    Kind(
        "",
        TOO_NARROW,
        "a fit is surer of itself than the posterior is",
        "Look for a variance that is too small, or data that are counted twice.",
        "The true values rank at the ends of the draws too often.",
    ),
    Kind(
        "",
        TOO_WIDE,
        "a fit is less sure of itself than the posterior is",
        "Look for a variance that is too large, or data that are left out.",
        "The true values rank in the middle of the draws too often.",
    ),
    Kind(
        "",
        WRONG_SHAPE,
        "a fit's parameters depend wrongly on each other or on the data",
        "Test one update at a time, with step=.",
        "The ranks of a function of several parameters, or of the data, are not uniform.",
    ),
    Kind(
        "",
        WRONG_DENSITY,
        "the log density is not the posterior of this prior and these data",
        "Look for a lost Jacobian, or a term of the prior or the likelihood.",
        "A Metropolis step on that density is not invariant.",
    ),
    Kind(
        "",
        NOT_TESTED,
        "the test could not be made, or could have missed a gross fault, so nothing is known",
        "Do what the message asks, or call mhbench.verify yourself.",
        "In a sweep, `verify` would have cost too much, or the draws are weighted. Under "
        "`strict=True`, a pass of `verify_posterior` was weak.",
    ),
)
BY_NAME = {name: kind for kind in KINDS for name in (kind.flag, kind.verdict) if name}
FLAGS = [kind.flag for kind in KINDS if kind.flag]

# These mean nothing for independent draws.
OF_CHAINS = (STUCK, NOT_CONVERGED)
# These say that the draws are, or may be, from the wrong distribution.
INACCURATE = (WRONG_KERNEL, MISSES_TRUTH, TAILS_UNEXPLORED, DISAGREES, MISSES_SUPPORT)
# A configuration that fails the test of accuracy has one of these.
MISSES = (MISSES_TRUTH, TAILS_UNEXPLORED)
# These verdicts of `verify` say that the sampler itself is at fault.
FAULTS = (NOT_INVARIANT, CANNOT_REACH, NAN_RATIO)

# Why a configuration missed the truth, as the column `accuracy_cause` has it.
CAUSE_START = "start"
CAUSE_TAILS = "tails"
CAUSE_SAMPLER = "sampler"
CAUSE_UNKNOWN = "unknown"

SEPARATOR = "; "


def parse(text: object) -> list[str]:
    """The flags in an entry of the column `flags`."""
    return text.split(SEPARATOR) if isinstance(text, str) and text else []


def explanation(name: str) -> str:
    """Two sentences: what a finding means, and what to do next."""
    kind = BY_NAME[name]
    return f"This means that {kind.meaning}. {kind.advice}"
