"""Decides what a sweep can reuse: only what is shown to be unchanged."""

from mhbench.basics.wording import listing
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.native.cache import machine_digest
from mhbench.store.parts import Batch, PartStore
from mhbench.sweep.grid import Cell
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code import opened_files, packages
from mhbench.user_code.fingerprint import Fingerprint, digest, package_digest


class Keys:
    """A key changes with mhbench, the machine, and the targets and proposals.

    Their code, data, packages and behaviour all count.

    `files` are those that users' code has read so far. A file may be read once and then remembered, so every
    later result is taken to depend on it.
    """

    def __init__(self, cells: list[Cell], is_stored: bool) -> None:
        """What users' code gives is kept only if the sweep `is_stored`, and only then are files recorded."""
        pairs = dict.fromkeys(cell.entries for cell in cells)
        entries = dict.fromkeys(each for pair in pairs for each in pair)
        self.fingerprints = {entry: Fingerprint(entry.built) for entry in entries}
        self.records_files = is_stored and any(map(self.runs_users_code, entries))
        with opened_files.recording(self.records_files) as self.files:
            self._probes: dict[object, object] = {
                target: target.built.probe() for target in {pair[0] for pair in pairs}
            }
            self._probes |= {pair: pair[1].built.probe(pair[0].built) for pair in pairs}
        # Again, since a first call may have filled a cache in the user's code.
        self.fingerprints = {entry: Fingerprint(entry.built) for entry in entries}
        self.packages = {entry: self._packages_of(entry) for entry in entries}
        self._package_states = packages.states(set().union(*self.packages.values()) if is_stored else ())
        self._on_disk: opened_files.Files = {}

    def why_not_reused(self) -> list[str]:
        return [
            f"the runs of {entry.name} are never reused, because mhbench cannot see all of its code: "
            f"{listing(fingerprint.unseen, 3)}"
            for entry, fingerprint in self.fingerprints.items()
            if fingerprint.unseen
        ]

    def runs_users_code(self, entry: Entry) -> bool:
        built = entry.built
        is_users = built.is_custom if isinstance(built, Target) else built.is_users
        return is_users or bool(self.fingerprints[entry].user_modules)

    def _packages_of(self, entry: Entry) -> set[str]:
        built = entry.built
        declared = () if isinstance(built, Target) else built.packages
        return self.fingerprints[entry].packages | set(declared)

    def _key_of(self, part: object) -> object:
        if isinstance(part, Entry):
            return self.fingerprints[part].hex, [
                self._package_states.get(name) for name in sorted(self.packages[part])
            ]
        return part.key if isinstance(part, Start) else part

    def of(self, *parts: object) -> str:
        entries = tuple(part for part in parts if isinstance(part, Entry))
        codes = list(map(self._key_of, parts))
        probes = [self._probes.get(entries[0]), self._probes.get(entries)]
        return digest(repr([package_digest(), machine_digest(), codes, probes]), 12)

    def of_runs(self, cell: Cell) -> str:
        return self.of(cell.id, cell.scale, cell.schedule, cell.fallback is not None, *cell.entries)

    def unchanged(self, files: opened_files.Files) -> bool:
        return opened_files.unchanged(files, self._on_disk)


def stored_runs(
    store: PartStore | None, keys: Keys, cell: Cell, settings: Settings
) -> tuple[list[Batch], list[int]]:
    """A cell's stored batches, and the seeds that remain to be run."""
    wanted = set(settings.seeds)
    batches = []
    key = keys.of_runs(cell)
    found = (
        list(store.read(key, cell.id, with_draws=settings.save_draws)) if store and not settings.fresh else []
    )
    if store and (settings.fresh or not all(keys.unchanged(batch.files) for batch in found)):
        store.discard(key)
        found = []
    for stored in found:
        batches.append(stored.only(wanted))
        wanted -= set(batches[-1].seeds.tolist())
    return batches, sorted(wanted)
