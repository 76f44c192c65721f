"""The regression gate, with its files."""

import os
import warnings
from collections.abc import Mapping

from mhbench.basics import validate
from mhbench.basics.errors import WeakGateWarning
from mhbench.checks import compare as gate
from mhbench.checks.compare import DEFAULT_LEVEL
from mhbench.config.settings import output_folder
from mhbench.report.gate import Comparison, write_comparison
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.results import Results, load


def compare(
    base: Results | str | os.PathLike[str],
    new: Results | str | os.PathLike[str],
    *,
    level: float | Mapping[str, float] = DEFAULT_LEVEL,
    min_change: float | Mapping[str, float] | None = None,
    timing: bool = True,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    command: str | None = None,
    strict: bool = False,
) -> Comparison:
    """Test each cell's accuracy, acceptance, ESS, quantile error and time for a change, across seeds.

    Args:
        base, new: Results, or their folders.
        level: The false-alarm rate of the whole comparison, or of each metric over all cells by name
            (`accuracy`, `acceptance`, `ess`, `quantile_error`, `time`).
        min_change: The smallest change that matters, by metric: absolute for acceptance, otherwise a share.
        timing: Whether to compare time.
        out: A folder for the table, the Markdown and, if `report`, the page.
        strict: Whether to fail, and not just warn, if a serious change could have gone unseen.
    """
    folder = output_folder(out)
    base, new = (side if isinstance(side, Results) else load(side) for side in (base, new))
    comparison = Comparison(*gate.run_gate(base, new, level, min_change, timing, strict))
    comparison.details["command"] = command
    if folder is not None:
        comparison.details |= environment()
        with folders.claim(folder, "comparison"):
            write_comparison(comparison, folder, validate.switch("report", report))
    if comparison.passed and comparison.weaknesses:
        warnings.warn(
            " ".join(["The gate passed on weak evidence.", *comparison.weaknesses]), WeakGateWarning, 2
        )
    return comparison
