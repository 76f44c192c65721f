"""The history of many versions' results, with its files."""

import os

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.checks.history import DEFAULT_LEVEL, History, find_history
from mhbench.config.settings import output_folder
from mhbench.report.history import write_history
from mhbench.store.environment import environment
from mhbench.store.folder import claim
from mhbench.store.results import Results, load


def history(
    *folders: Results | str | os.PathLike[str],
    level: float = DEFAULT_LEVEL,
    timing: bool = True,
    out: str | os.PathLike[str] | None = None,
    command: str | None = None,
) -> History:
    """Look for steps and steady drift in the gate's metrics, over the results of many versions.

    Args:
        *folders: Results, or their folders, oldest first.
        level: The chance of reporting any change if there is none.
        timing: Whether to look at time.
        out: A folder for the tables and the page.
        command: The command to record there.

    Returns:
        A history, with a `table` of each metric in each version, and the `changes` that were found.

    Example:
        >>> versions = [mhbench.run(scales=[2], seeds=16, seed=seed) for seed in range(3)]
        >>> mhbench.history(*versions, timing=False).changes.empty
        True
    """
    if len(folders) < 2:
        raise InputError(
            "history takes the results of at least two versions, oldest first, each as an argument."
        )
    level = validate.between("level", level, 0, 1)
    folder = output_folder(out)
    results = [each if isinstance(each, Results) else load(each) for each in folders]
    found = find_history(results, level, validate.switch("timing", timing))
    if folder is not None:
        found.details |= {"command": command} | environment()
        with claim(folder, "history"):
            write_history(found, folder)
    return found
