"""The published experiments, with their table and page."""

import os
from typing import Any

from mhbench.api.sweeps import write_report
from mhbench.checks.reproduce import Reproduction, run_experiments
from mhbench.report.reproduction import write_reproduction


def reproduce(*names: str, out: str | os.PathLike[str] | None = None, **overrides: Any) -> Reproduction:
    """Run the textbook experiments, and judge each published figure.

    Args:
        *names: The experiments; by default, all.
        out: A folder for the table and the page.
        **overrides: Config keys, which override those of the sweeps. `level` is the overall level of the
            tests, and `published` another file of figures.

    Returns:
        A reproduction, with `passed` and a `table` that has a row for each figure.

    Example:
        >>> mhbench.reproduce("investment").passed
        True
    """
    return run_experiments(names, overrides, out, (), None, write_report, write_reproduction)
