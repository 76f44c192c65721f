"""The names of what can be wrong with a run or a cell."""

STUCK = "stuck"
NOT_CONVERGED = "not converged"
TOO_SHORT = "too short"
NAN_DENSITY = "NaN density"
MISSES_SUPPORT = "misses support"
FAILED = "failed"
ESS_OVERSTATED = "ESS overstated"
MISSES_TRUTH = "misses truth"
WRONG_KERNEL = "wrong kernel"
DISAGREES = "disagrees"
DIVERGENT = "divergent"
TAILS_UNEXPLORED = "tails unexplored"
DEPENDENT_CHAINS = "dependent chains"
INTERLEAVED = "interleaved walkers"

# These mean nothing for independent draws.
OF_CHAINS = (STUCK, NOT_CONVERGED)

# These say that the draws are, or may be, from the wrong distribution.
INACCURATE = (WRONG_KERNEL, MISSES_TRUTH, TAILS_UNEXPLORED, DISAGREES, MISSES_SUPPORT)
# A configuration that fails the test of accuracy has one of these.
MISSES = (MISSES_TRUTH, TAILS_UNEXPLORED)

# Why it failed, as the column `accuracy_cause` has it.
CAUSE_START = "start"
CAUSE_TAILS = "tails"
CAUSE_SAMPLER = "sampler"
CAUSE_UNKNOWN = "unknown"

RHAT_LIMIT = 1.05
FEWEST_EFFECTIVE_DRAWS = 100
# Well-behaved posteriors have a stray divergence now and then, as the non-centred eight schools does.
MOST_DIVERGENT = 0.0025
SEPARATOR = "; "

MEANINGS = {
    FAILED: "a run stopped with an error",
    WRONG_KERNEL: "verify found the sampler itself at fault, so longer runs would not help",
    STUCK: "a chain stayed at one point for half of its kept draws or more",
    NAN_DENSITY: "the density or the Hastings ratio was NaN at some candidate, which was rejected",
    MISSES_SUPPORT: "the proposal cannot reach all of the target",
    DIVERGENT: f"more than {MOST_DIVERGENT:.2%} of the trajectories broke down (diverged), "
    "so the sampler may miss part of the target",
    NOT_CONVERGED: f"the chains, or their halves, disagree (R-hat is above {RHAT_LIMIT})",
    TOO_SHORT: f"a run had an ESS below {FEWEST_EFFECTIVE_DRAWS}, so its error bars are unreliable",
    DEPENDENT_CHAINS: "some chains are copies or move together, so they are worth fewer than their number",
    INTERLEAVED: "the rows of a file look like the walkers of an ensemble, "
    "so its ESS and R-hat as one chain are wrong",
    ESS_OVERSTATED: "the chains lie much farther from each other, or from the truth, than their ESS implies",
    MISSES_TRUTH: "the draws differ from the true distribution by more than chance explains",
    TAILS_UNEXPLORED: "no fault was found in the kernel, but it visits "
    "part of the target too rarely for runs of this length",
    DISAGREES: "no truth is known, and another sampler gives a different distribution, so one is wrong",
}


def parse(text: object) -> list[str]:
    return text.split(SEPARATOR) if isinstance(text, str) and text else []
