"""Brings tables that an earlier release wrote up to date, in memory."""

import pyarrow as pa


def add_mixes_beyond_run(summary: pa.Table) -> pa.Table:
    """An earlier release recorded this fact only as a sentence, whose wording is therefore part of its
    format.
    """
    if "mixing_note" not in summary.column_names or "mixes_beyond_run" in summary.column_names:
        return summary
    notes = summary["mixing_note"].to_pylist()
    beyond = ["mixing takes longer than the run" in (note or "") for note in notes]
    return summary.append_column("mixes_beyond_run", pa.array(beyond, pa.bool_()))
