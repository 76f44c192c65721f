"""Runs `verify` on every kernel of a config."""

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError
from mhbench.config.entries import Entry
from mhbench.config.settings import read_settings
from mhbench.sweep.grid import expand
from mhbench.sweep.progress import progress_bar
from mhbench.sweep.workers import executor
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.verification.outcome import Verification
from mhbench.verification.verify import obstacle, verify_kernel

_WORTH_WORKERS = 40


def verify_grid(config: Config, tune_scales: bool) -> list[tuple[str, str, Verification]]:
    """Each target and proposal with its outcome. Keys that only shape a run, such as `start`, are ignored."""
    settings = read_settings(
        {**config, "start": "dispersed", "burn_in": 0} | ({"scales": 1e-300} if tune_scales else {})
    )
    kernels = {}
    for cell in expand(settings).cells:
        if not cell.is_direct:
            if reason := obstacle(cell.target.built):
                raise InputError(f"target {cell.target.name}: {reason}")
            scale = None if tune_scales and cell.proposal.built.scaled else cell.scale
            kernels[cell.target, cell.proposal, str(scale)] = (cell.target, cell.proposal, scale)
    if not kernels:
        raise InputError("verify tests samplers that make chains, and these all make independent draws.")
    asked = settings.n_jobs or (-1 if len(kernels) > _WORTH_WORKERS else 1)
    workers = executor.worker_count(asked)

    def sendable(entry: Entry) -> object:
        in_process = workers == 1 and settings.backend == "loky"
        return (
            entry.built if in_process else executor.pack(entry.built, Fingerprint(entry.built).user_modules)
        )

    def label(entry: Entry) -> str:
        return entry.name + "".join(f" {key}={value}" for key, value in entry.axes.items())

    listed = list(kernels.values())
    calls = [
        (at, verify_kernel, (sendable(target), sendable(proposal), scale, settings.seed))
        for at, (target, proposal, scale) in enumerate(listed)
    ]
    found = {}
    with progress_bar("verify", len(calls)) as advance:
        for at, result in executor.execute(calls, workers, settings.backend, settings.scheduler):
            found[at] = result
            advance(1)
    return [(label(target), label(proposal), found[at]) for at, (target, proposal, _) in enumerate(listed)]
