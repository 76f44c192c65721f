"""The keys under which runs and answers are stored, and the stored runs that a sweep can take up."""

from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.fingerprint import Fingerprint, digest, package_digest
from mhbench.store.parts import Batch, PartStore
from mhbench.sweep.grid import Cell


class Keys:
    """A key changes with mhbench's code, and with the code and data of the targets and proposals in it."""

    def __init__(self, cells: list[Cell]) -> None:
        entries = dict.fromkeys(entry for cell in cells for entry in cell.entries)
        self.fingerprints = {entry: Fingerprint(entry.built) for entry in entries}

    def of(self, *parts: object) -> str:
        codes = [self.fingerprints[part].hex if isinstance(part, Entry) else part for part in parts]
        return digest(repr([package_digest(), *codes]), 12)

    def of_runs(self, cell: Cell) -> str:
        return self.of(cell.id, *cell.entries)


def stored_runs(
    store: PartStore | None, key: str, cell: Cell, settings: Settings
) -> tuple[list[Batch], list[int]]:
    """A cell's stored batches, and the seeds that remain to be run."""
    wanted, batches = set(settings.seeds), []
    if store is not None and settings.fresh:
        store.discard(key)
    for stored in store.read(key, cell.id, with_draws=settings.save_draws) if store else ():
        batches.append(stored.only(wanted))
        wanted -= set(batches[-1].seeds.tolist())
    return batches, sorted(wanted)
