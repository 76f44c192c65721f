"""The names of what can be wrong with a run or a cell."""

STUCK = "stuck"
NOT_CONVERGED = "not converged"
TOO_SHORT = "too short"
NAN_DENSITY = "NaN density"
MISSES_SUPPORT = "misses support"
FAILED = "failed"
ESS_OVERSTATED = "ESS overstated"
MISSES_TRUTH = "misses truth"

# These mean nothing for independent draws.
OF_CHAINS = (STUCK, NOT_CONVERGED)

RHAT_LIMIT = 1.05
FEWEST_EFFECTIVE_DRAWS = 100
SEPARATOR = "; "

MEANINGS = {
    FAILED: "a run stopped with an error",
    STUCK: "a chain stayed at one point for half of its kept draws or more",
    NAN_DENSITY: "the density or the Hastings ratio was NaN at some candidate, which was rejected",
    MISSES_SUPPORT: "the proposal cannot reach all of the target",
    NOT_CONVERGED: f"R-hat is above {RHAT_LIMIT}: the chains, or their halves, disagree",
    TOO_SHORT: f"fewer than {FEWEST_EFFECTIVE_DRAWS} effective draws, so the error bars are unreliable",
    ESS_OVERSTATED: "the estimated ESS is far above the ESS realised against the true mean",
    MISSES_TRUTH: "estimates lie much farther from the truth than their error bars allow",
}


def parse(text: object) -> list[str]:
    return text.split(SEPARATOR) if isinstance(text, str) and text else []
