"""Names for cells, and for the groups in which they are compared."""

import math
from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from mhbench.measure import flags
from mhbench.store.results import Results


def shown(value: Any) -> str:
    if isinstance(value, float):
        return (
            ""
            if math.isnan(value)
            else str(int(value))
            if value % 1 == 0 and abs(value) < 1e15
            else f"{value:.6g}"
        )
    return "" if value is None else str(value)


def rows_of(table: Any) -> list[Any]:
    """An Arrow table's rows as objects, with NaN for missing numbers."""
    import pyarrow as pa

    gaps = {field.name: math.nan if pa.types.is_floating(field.type) else None for field in table.schema}
    return [
        SimpleNamespace(**{k: gaps[k] if v is None else v for k, v in row.items()})
        for row in table.to_pylist()
    ]


def labelled_cells(results: Results) -> list[Any]:
    """The summary's rows, each with these added.

    `distribution`: the target with its own axes. `setting`: that, with the axes that all proposals share.
    `method`: the proposal with its own axes. `contender`: that, with the scale. `label`: all of it.
    """
    axes = results.manifest["axes"]
    cells = rows_of(results.tables["summary"])

    def name(base: str, cell: Any, *owners: str) -> str:
        values = {axis: shown(getattr(cell, axis)) for axis, owner in axes.items() if owner in owners}
        listed = ", ".join(f"{axis} {value}" for axis, value in values.items() if value)
        return f"{base} ({listed})" if listed else base

    for cell in cells:
        cell.distribution = name(cell.target, cell, "target")
        cell.setting = name(cell.target, cell, "target", "run")
        cell.method = name(cell.proposal, cell, "proposal")
        cell.contender = cell.method + ("" if math.isnan(cell.scale) else f" at {shown(cell.scale)}")
        cell.label = f"{cell.setting}: {cell.contender}"
        cell.flag_list = flags.parse(cell.flags)
        cell.steps_kept = cell.chains * (cell.n_steps - cell.burn_in)
    return cells


def grouped(cells: Iterable[Any], attribute: str) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[getattr(cell, attribute)].append(cell)
    return dict(groups)


def listing(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    return "; ".join(names[:most]) + (f"; and {len(names) - most} more" if len(names) > most else "")


def list_cells(found: list[Any], name_settings: bool, most: int) -> str:
    """Cells in few words: those of one setting, or else of one contender, are named together."""
    if not name_settings:
        return listing((cell.contender for cell in found), most)

    def together(members: list[Any], attribute: str) -> str:
        return listing((getattr(cell, attribute) for cell in members), most // 2 + 1).replace("; ", ", ")

    by_setting, by_contender = grouped(found, "setting"), grouped(found, "contender")
    if len(by_contender) < len(by_setting):
        return listing(
            (f"{name} on {together(cells, 'setting')}" for name, cells in by_contender.items()), most
        )
    return listing((f"{together(cells, 'contender')} on {name}" for name, cells in by_setting.items()), most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_sweep(results: Results, cells: list[Any]) -> str:
    def values(name: str) -> str:
        return "/".join(list(dict.fromkeys(f"{getattr(cell, name):,}" for cell in cells))[:6])

    start = results.manifest["config"]["start"]
    text = f"{counted(len(cells), 'cell')} × {counted(cells[0].n_runs, 'seed')}; a run is {values('chains')} "
    text += (
        f"chain{'' if values('chains') == '1' else 's'} of {values('n_steps')} steps, "
        f"burn-in {values('burn_in')}"
    )
    text += f", thinned by {values('thin')}" if values("thin") != "1" else ""
    if "start" not in results.manifest["axes"]:
        text += (
            f", start {'drawn from ' + start['distribution'] if isinstance(start, dict) else str(start)[:40]}"
        )
    return text + "."
