"""Rebuilds the page of a sweep, a comparison, a history or a reproduction from its folder."""

from pathlib import Path

import pandas as pd

from mhbench.basics.errors import InputError
from mhbench.store import folder as folders
from mhbench.store.results import load
from mhbench.store.tabular import read_parquet


def _stored(folder: Path, name: str) -> "pd.DataFrame":
    try:
        return read_parquet(folder / f"{name}.parquet").to_pandas()
    except (OSError, ValueError):
        raise InputError(
            f"{folder / name}.parquet is missing or damaged. Run the same command again."
        ) from None


def rebuild(folder: Path, figure_format: str) -> Path:
    manifest = folders.read_manifest(folder) or {}
    kind = manifest.get("kind", "sweep")
    if kind == "comparison":
        from mhbench.report.gate import Comparison, write_gate_page

        comparison = Comparison(
            _stored(folder, "comparison"), manifest["problems"], manifest["notes"], manifest
        )
        with folders.claim(folder, kind):
            return write_gate_page(comparison, folder, figure_format)
    if kind == "history":
        from mhbench.checks.history import History
        from mhbench.report.history import write_history_page

        history = History(_stored(folder, "history"), _stored(folder, "changes"), manifest)
        with folders.claim(folder, kind):
            return write_history_page(history, folder, figure_format)
    if kind == "reproduction":
        from mhbench.checks.reproduce import Reproduction
        from mhbench.report.reproduction import write_reproduction_page

        with folders.claim(folder, kind):
            return write_reproduction_page(
                Reproduction(_stored(folder, "reproduce"), manifest), folder, figure_format
            )
    from mhbench.report.sweep_page import write_report

    results = load(folder)
    with folders.claim(folder, kind):
        return write_report(results, folder, figure_format)
