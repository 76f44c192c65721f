"""What finished runs can show to have been wrong all along, so that runs must be made again.

Evidence from one cell counts for all that share its target or proposal, since their numbers are wrong too.
"""

import copy
import dataclasses
import math
from collections import defaultdict

import numpy as np

from mhbench.config.entries import Entry
from mhbench.store.batch import Batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.notes import owner_of
from mhbench.targets.base import Target
from mhbench.targets.starts import read_start


def _revised(entry: Entry[Target], missed: list[float], give_up: bool) -> Entry[Target]:
    target = copy.copy(entry.built)
    target.revise_truth(np.quantile(missed, np.linspace(0, 1, 5), method="lower").tolist(), give_up)
    return dataclasses.replace(entry, built=target)


def revise_truths(cells: list[Cell], batches: dict[str, Batch], give_up: bool) -> dict[str, Cell]:
    """New cells, by id, for the targets whose chains found mass that a quadrature had missed."""
    missed: dict[Entry, list[float]] = defaultdict(list)
    for cell in cells:
        missed[cell.target] += [x for x in batches[cell.id].missed.tolist() if not math.isnan(x)]
    targets = {entry: _revised(entry, points, give_up) for entry, points in missed.items() if points}
    revised = {}
    for cell in cells:
        if target := targets.get(cell.target):
            note = (
                f"{target.name} has mass near {missed[cell.target][0]:.6g} that its quadrature missed, "
                "so all its runs were repeated"
            )
            start = read_start(cell.start_setting, target.built, cell.schedule.chains)
            revised[cell.id] = dataclasses.replace(
                cell, target=target, start=start, notes=(*cell.notes, note)
            )
    return revised


def distrust_compiled_code(cells: list[Cell], batches: dict[str, Batch]) -> dict[str, Cell]:
    """New cells, by id, that run in Python: compiled code that differed in one run is trusted in none."""
    differing = {
        owner_of(fallback, cell): fallback
        for cell in cells
        for fallback in sorted(batches[cell.id].fallbacks, key=lambda each: each.words)
        if fallback.differs
    }
    revised = {}
    for cell in cells:
        fallback = differing.get(cell.target) or differing.get(cell.proposal)
        was_trusted = not batches[cell.id].differed.all() and cell.fallback is None
        if fallback and was_trusted and cell.proposal.built.is_stepwise:
            revised[cell.id] = dataclasses.replace(cell, fallback=fallback)
    return revised
