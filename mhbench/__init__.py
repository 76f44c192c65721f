"""Experiments and benchmarks for Metropolis-Hastings samplers, measured against exact answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `mhbench list` and `--help` import nothing heavy.
_HOMES = {
    "InputError": "errors",
    "Target": "targets.base",
    "Quantity": "targets.base",
    "from_scipy": "targets.scipy_adapter",
    "Proposal": "proposals.user",
    "Sampler": "samplers.outside",
    "Draws": "sampling.draws",
    "MarkovChain": "exact.markov",
    "exact_answers": "exact.answers",
    "diagnose": "measure.diagnose",
    "Results": "store.results",
    "load": "store.results",
    "read_draws": "store.draws_files",
    "run": "api",
    "compare": "checks.compare",
    "verify": "checks.verify",
    "score": "checks.score",
    "reproduce": "checks.reproduce",
}
__all__ = [
    "Draws",
    "InputError",
    "MarkovChain",
    "Proposal",
    "Quantity",
    "Results",
    "Sampler",
    "Target",
    "compare",
    "diagnose",
    "exact_answers",
    "from_scipy",
    "load",
    "read_draws",
    "reproduce",
    "run",
    "score",
    "verify",
]

if TYPE_CHECKING:
    from mhbench.api import run
    from mhbench.checks.compare import compare
    from mhbench.checks.reproduce import reproduce
    from mhbench.checks.score import score
    from mhbench.checks.verify import verify
    from mhbench.errors import InputError
    from mhbench.exact.answers import exact_answers
    from mhbench.exact.markov import MarkovChain
    from mhbench.measure.diagnose import diagnose
    from mhbench.proposals.user import Proposal
    from mhbench.samplers.outside import Sampler
    from mhbench.sampling.draws import Draws
    from mhbench.store.draws_files import read_draws
    from mhbench.store.results import Results, load
    from mhbench.targets.base import Quantity, Target
    from mhbench.targets.scipy_adapter import from_scipy


def __getattr__(name: str) -> Any:
    if name in ("targets", "proposals", "samplers"):
        return import_module(f"mhbench.{name}")
    if name in _HOMES:
        return getattr(import_module(f"mhbench.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mhbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "proposals", "samplers", "targets"]
