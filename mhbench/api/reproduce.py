"""The published experiments, with their table and page."""

import os
from typing import Any

from mhbench.api.sweeps import write_report
from mhbench.basics.catalogue import code_folders
from mhbench.basics.paths import importable
from mhbench.checks.reproduce import Reproduction, run_experiments
from mhbench.report.reproduction import write_reproduction


def reproduce(
    *names: str | os.PathLike[str], out: str | os.PathLike[str] | None = None, **overrides: Any
) -> Reproduction:
    """Run some experiments, and judge each figure that their sources publish.

    Args:
        *names: Our textbook experiments, or sweep files that hold `claims`; by default, all of ours.
        out: A folder for the table and the page.
        **overrides: Config keys, which override those of the sweeps. `level` is the overall level of the
            tests, `published` another file of figures, and `time_limit` the seconds that may be spent on
            the true values of one configuration.

    Returns:
        A reproduction, with `passed` and a `table` that has a row for each figure.

    Example:
        >>> mhbench.reproduce("investment").passed
        True
    """
    sweeps = list(map(str, names))
    with importable(code_folders(sweeps)):
        return run_experiments(sweeps, overrides, out, (), None, write_report, write_reproduction)
