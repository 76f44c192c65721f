"""Exact answers, for targets and proposals given in any form."""

from mhbench.config.entries import resolve_pair
from mhbench.exact.answers import ExactAnswers, solve
from mhbench.method import Method
from mhbench.native.cache import require_jit
from mhbench.targets.base import Target


def exact_answers(target: Target | str, proposal: Method | str, scale: float = 1.0) -> ExactAnswers:
    """The exact acceptance rate and autocorrelation times of one target, proposal and scale."""
    require_jit()
    return solve(*resolve_pair(target, proposal, scale))
