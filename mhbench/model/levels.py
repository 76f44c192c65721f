"""The one table of error rates, and of how each is shared among the tests that make up a verdict.

A *level* is the probability that a right sampler is called wrong. By Bonferroni's inequality, tests that each
keep their share of it keep the whole together, however they depend on each other.

Throughout mhbench, the comment of a constant that decides a verdict says where it comes from. It is *derived*
from a formula, *cited* from a source, or *calibrated*: chosen by us, and then measured on right and wrong
samplers by the script in `experiments/error_rates` that the comment names.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Level(NamedTuple):
    verdict: str  # what it is the level of, for the manual
    default: float
    weights: Mapping[str, float]

    def share(self, test: str, level: float | None = None) -> float:
        """One test's part of the default level, or of another that the user gave."""
        whole = self.default if level is None else level
        return whole * self.weights[test] / sum(self.weights.values())


# Calibrated by verdicts.py. At this level, a suite of a hundred tests fails by chance once in a hundred runs.
VERIFY = Level("`verify`", 1e-4, {"short runs": 2, "long runs": 1, "no hidden state": 1})

# Calibrated by posterior.py. The first replicates choose the size of the main test, which cannot use them.
POSTERIOR = Level("`verify_posterior`", 1e-4, {"first replicates": 1, "main test": 9})

# Calibrated by posterior.py. A sweep of steps has been proved wrong already, and this only says where.
CULPRIT = Level("Naming a step of a wrong sweep", 2e-3, {"each step alike": 1})

# Calibrated by accuracy.py. An error in the spread is the hardest common one to see, so it gets the most.
ACCURACY = Level(
    "The test of accuracy",
    0.004,
    {
        "centre": 2,
        "spread": 6,
        "shape": 1,
        "tails": 3,
        "dependence": 3,
        "log density": 3,
        "sum": 1,
        "quantity": 1,
    },
)

# Calibrated by verdicts.py. It bounds the chance of excusing a miss by a cause that it does not have.
CAUSE = Level("The cause of a miss", 0.01, {"start": 1, "tails": 1})

# Calibrated by verdicts.py.
OVERSTATED = Level("`ESS overstated`", 0.006, {"spread of the chains": 5, "real error": 1})

# Calibrated by gate.py.
GATE = Level("The gate", 0.01, {"accuracy and each tested metric alike": 1})

# Calibrated by history.py.
HISTORY = Level("`history`", 0.05, {"each metric of each configuration alike": 1})

LEVELS = (VERIFY, POSTERIOR, CULPRIT, ACCURACY, CAUSE, OVERSTATED, GATE, HISTORY)

# Cited: the limit at which RStan's `Rhat` advises against using a sample.
RHAT_LIMIT = 1.05
# Cited: Vehtari et al. (2021, doi:10.1214/20-BA1221) ask for 100 in each chain; a run may have only one.
FEWEST_EFFECTIVE_DRAWS = 100
# Derived: thinning by twice the autocorrelation time then leaves ten draws to rank the truth among.
FEWEST_EFFECTIVE_DRAWS_OF_A_FIT = 20
# Calibrated by verdicts.py. Well-behaved posteriors, such as the non-centred eight schools, diverge less
# often.
MOST_DIVERGENT = 0.0025
