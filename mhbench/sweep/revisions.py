"""What finished runs can show to have been wrong all along, so that runs must be made again."""

import logging
from collections import defaultdict

import numpy as np

from mhbench.config.entries import Entry
from mhbench.native.user_callbacks import DIFFERS
from mhbench.proposals.base import MHProposal
from mhbench.sweep.grid import Cell
from mhbench.sweep.notes import owner_of
from mhbench.sweep.work import Work
from mhbench.targets.starts import read_start

log = logging.getLogger("mhbench")


def revise_truths(cells: list[Cell], work: Work, give_up: bool) -> bool:
    """Where chains found mass that a quadrature had missed, find the truth again. Says whether any had."""
    missed: dict[Entry, list[float]] = defaultdict(list)
    for cell in cells:
        missed[cell.target] += [x for batch in work.batches[cell.id] for x in batch.missed.tolist() if x == x]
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


def distrust_compiled_code(cells: list[Cell], work: Work) -> bool:
    """A function that differed from Python in one run is trusted in none. Says if runs must be redone."""
    notes = {cell.id: {note for batch in work.batches[cell.id] for note in batch.notes} for cell in cells}
    differing = {
        owner_of(note, cell): note for cell in cells for note in sorted(notes[cell.id]) if DIFFERS in note
    }
    again = False
    for cell in cells:
        note = differing.get(cell.target) or differing.get(cell.proposal)
        trusted = any(DIFFERS not in each for each in notes[cell.id]) and not cell.why_interpreted
        if note and trusted and isinstance(cell.proposal.built, MHProposal):
            cell.why_interpreted, again = note, True
    return again
