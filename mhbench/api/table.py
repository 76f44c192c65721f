"""A table to order, from stored results."""

import logging
import os
from collections.abc import Mapping, Sequence

from mhbench.basics.errors import unknown
from mhbench.report.ordered_table import FORMATS, SUMMARY, flags_note, ordered_table
from mhbench.store.results import Results, load

log = logging.getLogger("mhbench")

_SHORT_FORMATS = {"txt": "text", "md": "markdown", "tex": "latex"}


def table(
    results: Results | str | os.PathLike[str],
    kind: str = SUMMARY,
    *,
    columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    across: str | None = None,
    parameter: str | None = None,
    format: str = "text",
) -> str:
    """Make a table of a sweep's results, ready to paste into a handout or a paper.

    Args:
        results: What `run` returned, or the sweep's folder.
        kind: `summary` has a row for each configuration. `quantiles` and `probabilities` set the sampled
            ones beside the true ones.
        columns: Names of columns of `summary`, or of statistics such as `mean`; by default the sweep's own.
            Those that tell the rows apart are added.
        where: Keeps the rows that have these values, as in `{"proposal": "mala", "scale": [1, 2]}`.
        across: `target`, `proposal`, `scale` or a further axis, whose values go across the top.
        parameter: The one whose statistics are shown; by default the first.
        format: `text`, `markdown`, `csv` or `latex`.

    Returns:
        The table as text in that format.

    Example:
        >>> results = mhbench.run(scales=[1, 2])
        >>> mhbench.table(results, columns=["scale", "rejection"], format="csv").splitlines()[0]
        'scale,rejection,rejection_se'
    """
    name = str(format).lower()
    name = _SHORT_FORMATS.get(name, name)
    if name not in FORMATS:
        raise unknown("format", format, FORMATS)
    stored = results if isinstance(results, Results) else load(results)
    where = {} if where is None else where
    found = ordered_table(stored, kind, columns, where, across, parameter)
    # A CSV file has no place for a note.
    if name == "csv" and (flagged := flags_note(stored.cells_where(where))):
        log.warning(flagged)
    return FORMATS[name](found)
