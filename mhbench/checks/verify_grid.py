"""Runs `verify` on every kernel of a config."""

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError
from mhbench.config.entries import Entry
from mhbench.config.settings import read_settings
from mhbench.model.verdict import Verdict
from mhbench.sweep.grid import expand
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.verification.verify import verify_kernel, why_unverifiable
from mhbench.workers import executor
from mhbench.workers.activity import Lost
from mhbench.workers.progress import begin_silence, progress

_SECONDS_EACH = 0.15


def verify_grid(config: Config, tune_scales: bool) -> list[tuple[str, str, Verdict]]:
    """Each target and proposal with its outcome. Keys that only shape a run, such as `start`, are ignored."""
    settings = read_settings(
        {**config, "start": "dispersed", "burn_in": 0} | ({"scales": 1e-300} if tune_scales else {})
    )
    kernels = {}
    for cell in expand(settings).cells:
        if not cell.is_direct:
            if reason := why_unverifiable(cell.target.built):
                raise InputError(f"target {cell.target.name}: {reason}")
            scale = None if tune_scales and cell.proposal.built.scaled else cell.scale
            kernels[cell.target, cell.proposal, str(scale)] = (cell.target, cell.proposal, scale)
    if not kernels:
        raise InputError("verify tests samplers that make chains, and these all make independent draws.")
    entries = {entry for target, proposal, _ in kernels.values() for entry in (target, proposal)}
    objects = {entry: (entry.built, Fingerprint(entry.built).user_modules) for entry in entries}
    seconds = _SECONDS_EACH * len(kernels)
    workers, sent = executor.plan_workers(
        settings.n_jobs, seconds, objects, settings.backend, settings.timeout
    )

    def label(entry: Entry) -> str:
        return entry.name + "".join(
            f" {key}={value}" for key, value in (entry.axes | entry.coordinates).items()
        )

    listed = list(kernels.values())
    calls = [
        (at, verify_kernel, (sent[target], sent[proposal], scale, settings.seed))
        for at, (target, proposal, scale) in enumerate(listed)
    ]
    found = {}
    begin_silence()
    with progress("Verifying", len(calls), forks=True) as meter:
        for at, result in executor.execute(
            calls, workers, settings.backend, settings.scheduler, settings.timeout, lambda _: meter.show()
        ):
            found[at] = Verdict.failure(result.message) if isinstance(result, Lost) else result
            meter.advance(1)
    return [(label(target), label(proposal), found[at]) for at, (target, proposal, _) in enumerate(listed)]
