"""Experiments and benchmarks for Metropolis-Hastings samplers, measured against exact answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `mhbench list` and `--help` import nothing heavy.
_HOMES = {
    "InputError": "basics.errors",
    "Target": "targets.base",
    "Quantity": "model.truth",
    "from_scipy": "targets.adapters.scipy_adapter",
    "from_pymc": "targets.adapters.pymc_model",
    "from_numpyro": "targets.adapters.numpyro_model",
    "from_stan": "targets.adapters.stan_model",
    "from_posteriordb": "targets.adapters.posteriordb",
    "Chain": "kernels.chain_view",
    "Proposal": "proposals.user",
    "Sampler": "samplers.outside",
    "from_r": "samplers.foreign.r_function",
    "from_command": "samplers.foreign.command",
    "Draws": "model.draws",
    "Metric": "scoring.metric",
    "Tuned": "model.shape",
    "MarkovChain": "exact.markov",
    "exact_answers": "api.exact",
    "best_scale": "api.exact",
    "diagnose": "scoring.diagnose",
    "Results": "api.results",
    "load": "api.results",
    "table": "api.table",
    "read_draws": "formats.draws_files",
    "run": "api.sweeps",
    "compare": "api.gate",
    "history": "api.history",
    "add_to_benchmark": "api.benchmark",
    "WeakGateWarning": "basics.errors",
    "verify": "api.verify",
    "verify_posterior": "api.posterior",
    "score": "api.score",
    "reproduce": "api.reproduce",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from mhbench.api.benchmark import add_to_benchmark as add_to_benchmark
    from mhbench.api.exact import best_scale as best_scale
    from mhbench.api.exact import exact_answers as exact_answers
    from mhbench.api.gate import compare as compare
    from mhbench.api.history import history as history
    from mhbench.api.posterior import verify_posterior as verify_posterior
    from mhbench.api.reproduce import reproduce as reproduce
    from mhbench.api.results import Results as Results
    from mhbench.api.results import load as load
    from mhbench.api.score import score as score
    from mhbench.api.sweeps import run as run
    from mhbench.api.table import table as table
    from mhbench.api.verify import verify as verify
    from mhbench.basics.errors import InputError as InputError
    from mhbench.basics.errors import WeakGateWarning as WeakGateWarning
    from mhbench.exact.markov import MarkovChain as MarkovChain
    from mhbench.formats.draws_files import read_draws as read_draws
    from mhbench.kernels.chain_view import Chain as Chain
    from mhbench.model.draws import Draws as Draws
    from mhbench.model.shape import Tuned as Tuned
    from mhbench.model.truth import Quantity as Quantity
    from mhbench.proposals.user import Proposal as Proposal
    from mhbench.samplers.foreign.command import from_command as from_command
    from mhbench.samplers.foreign.r_function import from_r as from_r
    from mhbench.samplers.outside import Sampler as Sampler
    from mhbench.scoring.diagnose import diagnose as diagnose
    from mhbench.scoring.metric import Metric as Metric
    from mhbench.targets.adapters.numpyro_model import from_numpyro as from_numpyro
    from mhbench.targets.adapters.posteriordb import from_posteriordb as from_posteriordb
    from mhbench.targets.adapters.pymc_model import from_pymc as from_pymc
    from mhbench.targets.adapters.scipy_adapter import from_scipy as from_scipy
    from mhbench.targets.adapters.stan_model import from_stan as from_stan
    from mhbench.targets.base import Target as Target


def __getattr__(name: str) -> Any:
    if name in ("targets", "proposals", "samplers"):
        return import_module(f"mhbench.{name}")
    if name in _HOMES:
        return getattr(import_module(f"mhbench.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mhbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "proposals", "samplers", "targets"]
