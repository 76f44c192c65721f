"""Rebuilds the page of a sweep, a comparison, a history or a reproduction from its folder."""

from pathlib import Path

import pandas as pd

from mhbench.basics.errors import InputError, unknown
from mhbench.report.page import FIGURE_FORMATS
from mhbench.store import folder as folders
from mhbench.store.files import slug, write_atomically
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
        from mhbench.report.gate import Comparison
        from mhbench.report.gate_page import write_gate_page

        comparison = Comparison(
            _stored(folder, "comparison"), manifest["problems"], manifest["notes"], manifest, folder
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


def write_figure(
    folder: Path,
    figure: object,
    format: object = None,
    out: object = None,
    parameter: str | None = None,
    **where: object,
) -> Path:
    """By default into the folder's `figures`. The ending of `out` gives the format."""
    from mhbench.report.figure import house_style
    from mhbench.report.named_figures import named_figure

    file = None if out is None else Path(str(out)).expanduser()
    ending = file.suffix[1:].lower() if file else ""
    kind = str(format or ending or "png").lower()
    if kind not in FIGURE_FORMATS:
        raise unknown("format", kind, FIGURE_FORMATS)
    if file and ending != kind:
        raise InputError(f"out must be the name of a file that ends in .{kind}, not {out}.")
    results = load(folder)
    plot = named_figure(results, str(figure), results.cells_where(where), parameter)
    words = [figure, *where.values(), *filter(None, [parameter])]
    file = file or folder / "figures" / f"{slug('-'.join(map(str, words)))}.{kind}"
    with house_style():
        picture = plot.render(kind)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, picture)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}.") from None
    return file
