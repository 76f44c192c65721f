"""What finished runs can show to have been wrong all along, so that runs must be made again."""

import logging
import math
from collections import defaultdict

import numpy as np

from mhbench.config.entries import Entry
from mhbench.store.parts import Batch
from mhbench.sweep.grid import Cell
from mhbench.sweep.notes import owner_of
from mhbench.targets.starts import read_start

log = logging.getLogger("mhbench")


def revise_truths(cells: list[Cell], batches: dict[str, Batch], give_up: bool) -> bool:
    """Where chains found mass that a quadrature had missed, find the truth again. Says whether any had."""
    missed: dict[Entry, list[float]] = defaultdict(list)
    for cell in cells:
        missed[cell.target] += [x for x in batches[cell.id].missed.tolist() if not math.isnan(x)]
    for entry, points in missed.items():
        if points:
            log.warning(
                f"{entry.name} has mass near {points[0]:.6g} that its quadrature missed; "
                "its runs are repeated"
            )
            entry.built.revise_truth(
                np.quantile(points, np.linspace(0, 1, 5), method="lower").tolist(), give_up
            )
    for cell in cells:
        if missed[cell.target]:
            cell.start = read_start(cell.start_setting, cell.target.built, cell.schedule.chains)
    return any(missed.values())


def distrust_compiled_code(cells: list[Cell], batches: dict[str, Batch]) -> bool:
    """A function that differed from Python in one run is trusted in none. Says if runs must be redone."""
    differing = {
        owner_of(fallback, cell): fallback
        for cell in cells
        for fallback in sorted(batches[cell.id].fallbacks, key=lambda each: each.words)
        if fallback.differs
    }
    again = False
    for cell in cells:
        fallback = differing.get(cell.target) or differing.get(cell.proposal)
        was_trusted = not batches[cell.id].differed.all() and cell.fallback is None
        if fallback and was_trusted and cell.proposal.built.is_stepwise:
            cell.fallback = fallback
            again = True
    return again
