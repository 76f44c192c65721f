"""Runs one sweep on a revision and on the working copy, and compares the two."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError
from mhbench.basics.paths import PACKAGE
from mhbench.basics.wording import joined
from mhbench.checks.compare import GateResult
from mhbench.checks.revision.repository import BY_HAND, Repository
from mhbench.checks.revision.rounds import Decided, decide
from mhbench.checks.revision.side import Side, UnprovedError
from mhbench.config.settings import read_settings
from mhbench.store.results import Results

log = logging.getLogger("mhbench")

# Each side runs alone in one process, and only what the gate reads is made.
_FIXED: Config = {
    "n_jobs": 1,
    "backend": "loky",
    "scheduler": None,
    "timeout": None,  # which would move the runs to a worker, whose imports are not watched
    "out": None,
    "save_draws": False,
    "report": False,
    "exact": False,
}


def _await_both(old: Side, new: Side) -> None:
    """If both fail, the cause lies in the sweep, and the working copy's error says it best."""
    errors: list[InputError] = []
    try:
        if failure := old.receive()["failure"]:
            errors.append(old.failed(failure))
    except InputError as error:
        errors.append(error)
    try:
        new.receive()
    except InputError as error:
        errors.insert(0, error)
    if errors:
        raise next((error for error in errors if isinstance(error, UnprovedError)), errors[0])


def _provenance(old: Side, new: Side) -> str:
    """Which of the user's code each side ran."""
    if not (new.modules or new.opened):
        raise InputError(
            "this sweep imports no module and reads no file of this repository, so both sides would run the "
            f"same code. Name your sampler in it, as in 'proposals: {{mine: mypackage.proposal}}'. {BY_HAND}"
        )

    def used(side: Side) -> str:
        tops = [
            path.removesuffix("/__init__.py")
            for name, path in side.modules.items()
            if name.rpartition(".")[0] not in side.modules
        ]
        return joined(sorted({*tops, *set(side.opened) - set(side.modules.values())}), 4) or "nothing"

    if used(old) == used(new):
        return f"Each side took {used(new)} from its own tree."
    return f"From their own trees, {old.words} took {used(old)}, and {new.words} took {used(new)}."


def compare_with_revision(
    repository: Repository,
    revision: str,
    config: Config,
    code_folders: Sequence[Path],
    deadline: float,
    gate: Callable[[Results, Results, float], GateResult],
) -> Decided:
    commit = repository.commit_of(revision)
    settings = read_settings(config)
    is_given = {"n_jobs": settings.n_jobs not in (None, 1), "backend": settings.backend != "loky"}
    is_given |= {"out": settings.out is not None, "save_draws": settings.save_draws}
    is_given |= {"timeout": settings.timeout is not None}
    if unused := [key for key, given in is_given.items() if given]:
        log.warning(f"the sweep's {joined(unused)} is not used, since the two sides take turns on one core")
    here = Path.cwd().resolve()
    with (
        tempfile.TemporaryDirectory(prefix="mhbench-", ignore_cleanup_errors=True) as name,
        contextlib.ExitStack() as stack,
    ):
        scratch = Path(name).resolve()
        old_tree = scratch / "tree" / repository.root.name
        repository.export(commit, old_tree, scratch / "index")
        files = repository.files()

        def start(name: str, words: str, tree: Path) -> Side:
            side = Side(
                name,
                words,
                {
                    "config": config | _FIXED,
                    "root": str(repository.root),
                    "tree": str(tree),
                    "old": str(old_tree),
                    "files": files,
                    "code_folders": [str(folder) for folder in (here, *code_folders)],
                },
                tree / here.relative_to(repository.root),
                scratch,
            )
            return stack.enter_context(contextlib.closing(side))

        old = start("base", f"{revision} ({commit[:7]})", old_tree)
        new = start("new", "the working copy", repository.root)
        _await_both(old, new)
        _provenance(old, new)
        decided = decide(old, new, settings.seeds, deadline, gate)
    for warning in old.warnings | new.warnings:
        is_shared = warning in old.warnings and warning in new.warnings
        log.warning(
            warning if is_shared else f"on {(new if warning in new.warnings else old).words}, {warning}"
        )
    decided.base.manifest["git_commit"] = commit
    decided.gate.notes.insert(0, _provenance(old, new))
    if (
        PACKAGE.is_relative_to(repository.root)
        and f"{PACKAGE.relative_to(repository.root).as_posix()}/__init__.py" in files
    ):
        decided.gate.notes.append("mhbench itself is the working copy's on both sides.")
    return decided
