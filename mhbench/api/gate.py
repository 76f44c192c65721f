"""The regression gate, with its files."""

import os
import warnings
from collections.abc import Mapping

from mhbench.basics import validate
from mhbench.basics.errors import WeakGateWarning
from mhbench.checks import compare as gate
from mhbench.checks.compare import DEFAULT_LEVEL
from mhbench.config.settings import output_folder
from mhbench.report.gate import Comparison
from mhbench.report.gate_page import write_comparison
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
    """Test each configuration's accuracy, acceptance, ESS, efficiency, quantile error and time for a change.

    A metric of your own is tested too, if the new results give it a direction.

    Args:
        base: The baseline's results, or their folder.
        new: The new results, or their folder.
        level: The false-alarm rate of the whole comparison, or a dict with that of each metric: `accuracy`,
            `acceptance`, `ess`, `efficiency`, `quantile_error`, `time` and your own.
        min_change: The smallest change that matters, by metric. It is absolute for acceptance and for your
            own metrics, and otherwise a share. One number is for all the built-in metrics.
        timing: Whether to compare time.
        out: A folder for the table, the Markdown and the page.
        report: Whether to write that page.
        command: The command to record in it.
        strict: Whether to fail also if the sampler got better, or if a serious change could have gone unseen.

    Returns:
        A comparison, with `passed`, `better` and `identical`, its `problems` and `weaknesses` in words, and a
        `table`.

    Example:
        >>> base, new = (mhbench.run(scales=[2], seeds=48, seed=seed) for seed in (1, 2))
        >>> mhbench.compare(base, new, timing=False).passed
        True
    """
    folder = output_folder(out)
    base, new = (side if isinstance(side, Results) else load(side) for side in (base, new))
    found = gate.run_gate(base, new, level, min_change, timing, strict)
    comparison = Comparison(found.table, found.problems, found.notes, found.details, folder)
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
