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

# These mean nothing for independent draws.
OF_CHAINS = (STUCK, NOT_CONVERGED)

# These say that the draws are, or may be, from the wrong distribution.
INACCURATE = (WRONG_KERNEL, MISSES_TRUTH, DISAGREES, MISSES_SUPPORT)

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
    ESS_OVERSTATED: "the runs miss the true mean by far more than their ESS implies",
    MISSES_TRUTH: "the draws differ from the true distribution by more than chance explains",
    DISAGREES: "no truth is known, and another sampler gives a different distribution, so one is wrong",
}


def parse(text: object) -> list[str]:
    return text.split(SEPARATOR) if isinstance(text, str) and text else []
