"""Works out what a sweep still has to compute, hands it out in batches, and keeps what comes back."""

import collections
import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.errors import InputError
from mhbench.fingerprint import Fingerprint, digest, package_digest
from mhbench.proposals.base import MHProposal
from mhbench.samplers.direct import Exact
from mhbench.sampling.streams import Stream
from mhbench.store.parts import Batch, PartStore
from mhbench.sweep import executor, facts, memory
from mhbench.sweep.grid import Cell
from mhbench.sweep.worker import Order, run_batch

log = logging.getLogger("mhbench")

MOST_PORTRAITS = 1200
_BATCH_SECONDS = 0.25
_BATCH_RUNS = 500
_CELLS_IN_TURN, _TURNS, _SHORTEST_TURN_SECONDS = 24, 8, 0.05
_BATCH_DRAW_BYTES = 2**26
# Below this much estimated work, starting workers costs more than it saves.
_WORTH_WORKERS_SECONDS = 6.0


class Work:
    def __init__(self, cells: list[Cell], settings: Settings, store: PartStore | None) -> None:
        self._cells, self._settings, self._store = cells, settings, store
        entries = {id(entry): entry for cell in cells for entry in (cell.target, cell.proposal)}
        self.prints = {key: Fingerprint(entry.built) for key, entry in entries.items()}
        self._cargo: dict[int, Any] = {key: entry.built for key, entry in entries.items()}
        self._run_seconds: dict[Any, float] = {}
        self._portrayed = {cell.id for cell in cells[:: math.ceil(len(cells) / MOST_PORTRAITS)]}
        self.batches: dict[str, list[Batch]] = {cell.id: [] for cell in cells}
        self.facts: dict[str, dict[str, Any]] = {}
        self.pending = {cell.id: self._reuse(cell) for cell in cells}
        self.reused = len(cells) * len(settings.seeds) - sum(map(len, self.pending.values()))

    def _key(self, *parts: Any) -> str:
        return digest(
            repr([package_digest(), *(self.prints[id(p)].hex if isinstance(p, Entry) else p for p in parts)]),
            12,
        )

    def _runs_key(self, cell: Cell) -> str:
        return self._key(cell.id, cell.target, cell.proposal)

    def exact_key(self, cell: Cell) -> str:
        return self._key("exact", cell.target, cell.proposal, cell.scale)

    def _yardstick_size(self, cell: Cell) -> int:
        return facts.yardstick_size(cell.target.built, cell.schedule.chains * cell.schedule.kept)

    def yardstick_key(self, cell: Cell) -> str:
        return self._key("yardstick", cell.target, self._yardstick_size(cell))

    def _reuse(self, cell: Cell) -> list[int]:
        """Take up the cell's stored runs, and return the seeds that remain."""
        wanted = set(self._settings.seeds)
        if self._store is not None and self._settings.fresh:
            self._store.discard(self._runs_key(cell))
        elif self._store is not None:
            for stored in self._store.read(
                self._runs_key(cell), cell.id, with_draws=self._settings.save_draws
            ):
                batch = stored.only(wanted)
                wanted -= set(batch.seeds.tolist())
                self.batches[cell.id].append(batch)
        return sorted(wanted)

    def _cost_key(self, cell: Cell) -> Any:
        return id(cell.target), id(cell.proposal), cell.schedule

    def _estimate_seconds(self) -> float:
        """A rough cost for each run. Compiling on the way spares the workers from each doing it."""
        total, compiled = 0.0, {}
        for cell in self._cells:
            if not self.pending[cell.id]:
                continue
            target, method, plan = cell.target.built, cell.proposal.built, cell.schedule
            pair = self._cost_key(cell)[:2]
            if pair not in compiled:
                compiled[pair] = getattr(method, "engine", "") == "direct"
                if isinstance(method, MHProposal):
                    with contextlib.suppress(Exception):
                        compiled[pair] = method.runner(target, cell.scale, [Stream()]).engine == "compiled"
            step = 2e-8 * (1 + target.dim) if compiled[pair] else 2e-5
            seconds = plan.chains * plan.n_steps * step + (3e-4 + plan.chains * plan.kept * 8e-8) * len(
                target.names
            )
            self._run_seconds[self._cost_key(cell)] = seconds
            total += seconds * len(self.pending[cell.id])
        return total

    def _missing_facts(self) -> list[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
        wanted: dict[str, tuple[Callable[..., Any], tuple[Any, ...]]] = {}
        for cell in self._cells:
            if self._settings.exact:
                wanted[self.exact_key(cell)] = facts.exact_fact, (cell.target, cell.proposal, cell.scale)
            if not Exact().objection(cell.target.built, math.nan):
                wanted[self.yardstick_key(cell)] = (
                    facts.yardstick_fact,
                    (cell.target, self._yardstick_size(cell)),
                )
        self.facts |= {key: fact for key in wanted if (fact := facts.recall(key))}
        return [(key, *call) for key, call in wanted.items() if key not in self.facts]

    def _batch_size(self, cell: Cell, share: int) -> int:
        seconds = self._run_seconds[self._cost_key(cell)]
        size = min(_BATCH_SECONDS / seconds, _BATCH_RUNS, share)
        # An outside sampler may compile again for each batch, so its batches stay large.
        if isinstance(cell.proposal.built, MHProposal):
            size = min(size, max(len(self.pending[cell.id]) / _TURNS, _SHORTEST_TURN_SECONDS / seconds))
        if self._settings.save_draws:
            size = min(size, _BATCH_DRAW_BYTES / memory.kept_bytes(cell))
        return max(int(size), 1)

    def _orders_of(self, cell: Cell, share: int) -> Iterator[Order]:
        """Read lazily, so that each batch is sized by the time that earlier ones really took."""
        seeds, done = self.pending[cell.id], 0
        needs_portrait = cell.id in self._portrayed and not any(
            batch.portrait for batch in self.batches[cell.id]
        )
        while done < len(seeds):
            chosen = seeds[done : done + self._batch_size(cell, share)]
            done += len(chosen)
            portrait = seeds[0] if needs_portrait else None
            yield Order(
                cell.id, cell.scale, cell.schedule, cell.start, chosen, portrait, self._settings.save_draws
            )

    def _orders(self, workers: int) -> Iterator[tuple[int, Callable[..., Any], tuple[Any, ...]]]:
        """Cells take turns, so that a slow spell of the machine does not fall on one cell's timings."""
        share = math.ceil(sum(map(len, self.pending.values())) / workers)
        waiting = ((index, self._orders_of(cell, share)) for index, cell in enumerate(self._cells))
        turns = collections.deque(itertools.islice(waiting, _CELLS_IN_TURN))
        while turns:
            index, orders = turns.popleft()
            if order := next(orders, None):
                yield index, run_batch, (self._cells[index].target, self._cells[index].proposal, order)
                turns.append((index, orders))
            else:
                turns.extend(itertools.islice(waiting, 1))

    def _choose_workers(self, seconds: float, affordable: int) -> int:
        asked = self._settings.n_jobs
        if asked is None:
            worthwhile = seconds > _WORTH_WORKERS_SECONDS or self._settings.backend == "dask"
            asked = -1 if worthwhile else 1
        workers = executor.worker_count(asked)
        if workers > affordable and self._settings.scheduler is None:
            log.warning(f"memory allows {affordable} runs at once, so only that many workers are used")
            workers = affordable
        if workers > 1 or self._settings.backend == "dask":
            try:
                self._cargo = {
                    key: executor.pack(value, self.prints[key].user_modules)
                    for key, value in self._cargo.items()
                }
            except InputError:
                if self._settings.n_jobs is not None or self._settings.backend == "dask":
                    raise
                return 1
        return workers

    def complete(self, affordable_workers: int, advance: Callable[[int], None]) -> None:
        missing = self._missing_facts()
        if not missing and not any(self.pending.values()):
            return
        workers = self._choose_workers(self._estimate_seconds() + 0.05 * len(missing), affordable_workers)

        def calls() -> Iterator[executor.Call]:
            for source in (self._orders(workers), missing):
                for label, function, arguments in source:
                    yield (
                        label,
                        function,
                        tuple(self._cargo[id(a)] if isinstance(a, Entry) else a for a in arguments),
                    )

        with contextlib.closing(
            executor.execute(calls(), workers, self._settings.backend, self._settings.scheduler)
        ) as results:
            for label, result in results:
                if isinstance(label, str):
                    self.facts[label] = result
                    facts.remember(label, result)
                    continue
                cell = self._cells[label]
                if result.seconds_per_run > 0:
                    self._run_seconds[self._cost_key(cell)] = result.seconds_per_run
                if self._store is not None:
                    self._store.write(self._runs_key(cell), cell.id, result, cell.target.built.names)
                    result.draws = {}
                self.batches[cell.id].append(result)
                advance(len(result.seeds))
