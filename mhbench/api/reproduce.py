"""The published experiments, with their table and page."""

import os
from typing import Any

from mhbench.api.sweeps import write_report
from mhbench.checks.reproduce import Reproduction, run_experiments
from mhbench.report.reproduction import write_reproduction


def reproduce(*names: str, out: str | os.PathLike[str] | None = None, **overrides: Any) -> Reproduction:
    """Run all experiments, or those named, and judge each published figure.

    Keywords override the sweeps' config keys. `level` is the overall level of the tests, and `published`
    another file of figures.
    """
    return run_experiments(names, overrides, out, (), None, write_report, write_reproduction)
