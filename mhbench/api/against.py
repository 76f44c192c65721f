"""The gate against a revision, with its files."""

import time
from collections.abc import Sequence
from pathlib import Path

from mhbench.basics import validate
from mhbench.basics.catalogue import Config, code_folders
from mhbench.basics.paths import cache_folder
from mhbench.checks.compare import DEFAULT_LEVEL, GateResult, Setting, run_gate
from mhbench.checks.revision.against import compare_with_revision
from mhbench.checks.revision.repository import Repository
from mhbench.config.compose import compose
from mhbench.config.settings import output_folder
from mhbench.report.gate import Comparison
from mhbench.report.gate_page import write_comparison
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.files import slug
from mhbench.store.results import Results, save
from mhbench.user_code.fingerprint import digest

TIME_LIMIT = 60  # seconds


def _default_folder(repository: Repository, name: object) -> Path | None:
    """Not in the working copy, which is left as it is."""
    cache = cache_folder()
    place = f"{slug(repository.root.name)}-{digest(str(repository.root), 3)}"
    return cache and cache / "comparisons" / place / slug(str(name))


def compare_against(
    revision: str,
    sweep: Config,
    config_dirs: Sequence[Path],
    command: str,
    *,
    level: Setting = DEFAULT_LEVEL,
    min_change: Setting | None = None,
    timing: bool = True,
    strict: bool = False,
    time_limit: float = TIME_LIMIT,
    out: object = None,
    report: bool = True,
) -> Comparison:
    """`sweep` has the sweep's name or file, and any overrides of its keys."""
    began = time.monotonic()
    time_limit = validate.positive("time_limit", time_limit)
    report = validate.switch("report", report)
    repository = Repository(Path.cwd())
    config = compose(sweep, config_dirs)
    folder = output_folder(out) or _default_folder(repository, config["name"])
    if folder is not None:
        folders.check(folder, "comparison")

    def gate(base: Results, new: Results, share: float) -> GateResult:
        return run_gate(base, new, level, min_change, timing, strict, share)

    folders_of_code = code_folders([sweep["sweep"]], config_dirs)
    found, base, new, doubts = compare_with_revision(
        repository, revision, config, folders_of_code, began + time_limit, gate
    )
    details = found.details
    details["weaknesses"] += doubts
    (found.problems if details["strict"] else found.notes).extend(doubts)
    details["command"] = command
    details["config"] |= {"base": str(folder and folder / "base"), "new": str(folder and folder / "new")}
    details["against"] = {
        "revision": revision,
        "commit": str(base.manifest["git_commit"]),
        "sweep": str(sweep["sweep"]),
        "seeds": new.cells[0].n_runs,
        "seconds": time.monotonic() - began,
        "time_limit": time_limit,
    }
    comparison = Comparison(found.table, found.problems, found.notes, details | environment(), folder)
    if folder is not None:
        with folders.claim(folder, "comparison"):
            for name, results in (("base", base), ("new", new)):
                save(results, folder / name)
            write_comparison(comparison, folder, report)
    return comparison
