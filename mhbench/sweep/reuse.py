"""Decides what a sweep can reuse: only what is shown to be unchanged."""

import dataclasses
from collections import defaultdict

import numpy as np

from mhbench.basics.wording import joined, listing
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.methods.protocol import Method
from mhbench.native.cache import machine_digest
from mhbench.native.fallback import Fallback
from mhbench.scoring.metric import Metric
from mhbench.store.batch import Batch
from mhbench.store.parts import PartStore
from mhbench.sweep.cell import Cell
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code import opened_files, packages
from mhbench.user_code.fingerprint import Fingerprint, digest, package_digest


class Keys:
    """A key changes with mhbench, the machine, and the targets, proposals and metrics.

    Their code, data, packages and behaviour all count.

    `files` are those that users' code has read so far. A file may be read once and then remembered, so every
    later result is taken to depend on it.
    """

    def __init__(self, cells: list[Cell], is_stored: bool) -> None:
        """What users' code gives is kept only if the sweep `is_stored`, and only then are files recorded."""
        pairs = dict.fromkeys(cell.entries for cell in cells)
        entries: dict[Entry, None] = dict.fromkeys(each for pair in pairs for each in pair)
        entries |= dict.fromkeys(each for cell in cells for each in cell.metrics)
        self.fingerprints = {entry: Fingerprint(entry.built) for entry in entries}
        self.records_files = is_stored and any(map(self.runs_users_code, entries))
        with opened_files.recording(self.records_files) as self.files:
            self._probes: dict[object, object] = {
                target: target.built.probe() for target in {pair[0] for pair in pairs}
            }
            self._probes |= {pair: pair[1].built.probe(pair[0].built) for pair in pairs}
            if is_stored:
                for metric, width in {
                    (each, len(cell.target.built.names)) for cell in cells for each in cell.metrics
                }:
                    self._probes[metric, width] = metric.built.probe(width)
        # Again, since a first call may have filled a cache in the user's code.
        self.fingerprints = {entry: Fingerprint(entry.built) for entry in entries}
        self.packages = {entry: self._packages_of(entry) for entry in entries}
        self._package_states = packages.states(set().union(*self.packages.values()) if is_stored else ())
        self._on_disk: opened_files.Files = {}

    def why_not_reused(self) -> list[str]:
        names: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for entry, fingerprint in self.fingerprints.items():
            if fingerprint.unseen:
                which = "with the metric" if isinstance(entry.built, Metric) else "of"
                names[which, listing(fingerprint.unseen, 3)][entry.name] = None
        return [
            f"the runs {which} {joined(own, 3)} are never reused, "
            f"because mhbench cannot see all of its code: {reasons}"
            for (which, reasons), own in names.items()
        ]

    def runs_users_code(self, entry: Entry) -> bool:
        built = entry.built
        if isinstance(built, Metric):
            return True
        is_foreign = built.is_custom if isinstance(built, Target) else not built.is_tested
        return is_foreign or bool(self.fingerprints[entry].user_modules)

    def _packages_of(self, entry: Entry) -> set[str]:
        built = entry.built
        declared = built.packages if isinstance(built, Method) else ()
        return self.fingerprints[entry].packages | set(declared)

    def _key_of(self, part: object) -> object:
        """All of a part, field by field. A `repr` may leave some out, so an unknown kind is refused."""
        if part is None or isinstance(part, str | int | float | np.generic):
            return part
        if isinstance(part, Entry):
            states = [self._package_states.get(name) for name in sorted(self.packages[part])]
            return self.fingerprints[part].hex, states
        if isinstance(part, Start):
            return part.key
        if isinstance(part, Fallback):
            return "in Python"  # for whatever reason
        if isinstance(part, list | tuple):
            return list(map(self._key_of, part))
        if dataclasses.is_dataclass(part):
            return type(part).__name__, [
                self._key_of(getattr(part, each.name)) for each in dataclasses.fields(part)
            ]
        raise TypeError(f"a {type(part).__name__} cannot be part of a key")

    def of(self, *parts: object) -> str:
        entries = tuple(part for part in parts if isinstance(part, Entry))
        codes = list(map(self._key_of, parts))
        probes = [self._probes.get(entries[0]), self._probes.get(entries[:2])]
        return digest(repr([package_digest(), machine_digest(), codes, probes]), 12)

    def of_runs(self, cell: Cell) -> str:
        probes = [self._probes.get((each, len(cell.target.built.names))) for each in cell.metrics]
        return self.of(cell.spec, *cell.entries, *cell.metrics, probes)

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
