"""Finds the same configuration in two results, and says how the two were made differently."""

import json
import math
from typing import Any

import pandas as pd

from mhbench.basics.catalogue import Config
from mhbench.config.coordinates import KEYS as COORDINATE_KEYS
from mhbench.config.coordinates import Choice
from mhbench.config.entries import plain
from mhbench.config.settings import LOGISTICS, flatten
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary


def _config_of(results: Results) -> Config:
    """A key that an older release lacked had its default."""
    return Choice()._asdict() | results.manifest["config"]


def by_identity(results: Results, axes: list[str]) -> dict[str, CellSummary]:
    """Cells by their names, scale and axes. An axis that only one side has may be a setting on the other."""
    config = _config_of(results)
    found = {}
    for cell in results.cells:
        values = {key: config[key] for key in ("start", *COORDINATE_KEYS)}
        for group, name in (("proposal", cell.proposal), ("target", cell.target)):
            definition = config[f"{group}s"][name]
            if isinstance(definition, dict):
                for parameter, value in definition.items():
                    values |= {parameter: value, f"{group}_{parameter}": value}
        values |= {axis: cell.row[axis] for axis in axes if axis in cell.row}
        texts = [
            each if isinstance(each := plain(values.get(axis)), str) else json.dumps(each) for axis in axes
        ]
        found[repr([cell.target, cell.proposal, f"{cell.scale:.15g}", texts])] = cell
    return found


def config_differences(base: Results, new: Results) -> list[list[str]]:
    def settings(results: Results) -> dict[str, Any]:
        config = {key: value for key, value in _config_of(results).items() if key not in LOGISTICS}
        return flatten(config) | {
            f"{name} (its code)": code[:8] for name, code in results.manifest["user_code"].items()
        }

    before = settings(base)
    after = settings(new)
    changed = [key for key in before | after if before.get(key) != after.get(key)]
    return [[key, *(str(side.get(key, "(not set)"))[:80] for side in (before, after))] for key in changed]


def runs_by_cell(results: Results, typical_calibration: float) -> dict[str, pd.DataFrame]:
    """Their times are as if the machine had had its typical speed throughout."""
    calibration = results.runs.run_id.map(results.timing.set_index("run_id").calibration_s)
    runs = results.runs.assign(wall_time_s=results.runs.wall_time_s * typical_calibration / calibration)
    return dict(list(runs.groupby("cell_id", sort=False)))


def typical_calibration(results: Results) -> float:
    """The time of a fixed piece of work, which shows how fast the machine was."""
    seconds = results.timing.calibration_s.dropna()
    return float(seconds.median()) if len(seconds) else math.nan


def changed_versions(base: Results, new: Results) -> list[str]:
    """Such as "pints 0.6.1 → 0.3.0"."""
    before, after = (side.manifest.get("versions", {}) for side in (base, new))
    return [
        f"{name} {before[name]} → {after[name]}"
        for name in after
        if before.get(name) not in (None, after[name])
    ]
