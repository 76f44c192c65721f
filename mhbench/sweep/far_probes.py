"""Looks for a likely mistake in each user's density, by calling it far from its centre."""

from mhbench.config.settings import Settings
from mhbench.sweep.grid import Grid
from mhbench.targets.adapters.stan_program import StanProgram
from mhbench.targets.base import Target
from mhbench.targets.mistakes import likely_mistake
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.workers import activity, executor
from mhbench.workers.progress import progress

_SECONDS_IN_A_WORKER = 10.0


def _as_a_run(target: Target) -> str:
    with activity.run(0):
        return likely_mistake(target)


def likely_mistakes(grid: Grid, settings: Settings) -> list[str]:
    """Code is most likely to crash or hang far out. So if workers were asked for, one of them goes there."""
    targets = dict.fromkeys(cell.target for cell in grid.cells)
    # Stan's own statements give it a log density of the right sign.
    entries = [each for each in targets if each.built.is_custom and not each.built.find(StanProgram)]
    wants_workers = settings.timeout is not None or executor.worker_count(settings.n_jobs or 1) > 1
    if entries and wants_workers and settings.backend == "loky":
        objects = {each: (each.built, Fingerprint(each.built).user_modules) for each in entries}
        _, sent = executor.plan_workers(settings.n_jobs, 0, objects, timeout=settings.timeout)
        calls = [(at, _as_a_run, (sent[each],)) for at, each in enumerate(entries)]
        found = dict(executor.execute(calls, 1, "loky", None, _SECONDS_IN_A_WORKER))
    else:
        with progress("Trying each density far from its centre"):
            found = {at: likely_mistake(each.built) for at, each in enumerate(entries)}
    return [
        f"{each.name}: {found[at]}"
        for at, each in enumerate(entries)
        if found[at] and not isinstance(found[at], activity.Lost)
    ]
