"""The step of a sweep that finds its targets' truths."""

from mhbench.sweep.allowance import Allowance
from mhbench.targets.base import Target
from mhbench.targets.cost import QUADRATURE_EVALUATIONS

# The test of accuracy evaluates the density at so many draws of the truth in each worker, and of each chain.
_FOR_THE_TRUTH = 2 * 2000
_FOR_A_CHAIN = 64
_FOR_THE_BASELINE = 16 * _FOR_A_CHAIN


def find_truth(target: Target, allowance: Allowance, chains: int) -> None:
    """As far as the allowance for a slow density goes. `chains` are those of all the target's runs."""
    search = target.truth_search
    if not target.is_custom:
        return
    if target.dim == 1 and not search.is_done:
        # Without quadrature, exact draws may still give a truth.
        search.integrates = bool(allowance.grant("finding the truth by quadrature", QUADRATURE_EVALUATIONS))
    if search.result(target) is not None:
        wanted = _FOR_THE_TRUTH + _FOR_THE_BASELINE + _FOR_A_CHAIN * chains
        target.checks_log_density = bool(allowance.grant("the accuracy check of the log density", wanted))
