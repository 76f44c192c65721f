"""Computes what a sweep still lacks, and keeps what comes back."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator

from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.errors import InputError
from mhbench.samplers.direct import Exact
from mhbench.store.parts import Batch, PartStore
from mhbench.sweep import cached_answers, executor
from mhbench.sweep.cached_answers import Answer
from mhbench.sweep.grid import Cell
from mhbench.sweep.reuse import Keys, stored_runs
from mhbench.sweep.scheduling import Scheduler
from mhbench.sweep.worker import BatchSpec, run_batch

log = logging.getLogger("mhbench")

_MOST_PLOTTED = 1200
# Below this much estimated work, starting workers costs more than it saves.
_WORTH_WORKERS_SECONDS = 6.0


class Work:
    def __init__(self, cells: list[Cell], settings: Settings, store: PartStore | None) -> None:
        self._cells, self._settings, self._store, self.keys = cells, settings, store, Keys(cells)
        self.batches: dict[str, list[Batch]] = {}
        self.pending: dict[str, list[int]] = {}
        for cell in cells:
            self.batches[cell.id], self.pending[cell.id] = stored_runs(
                store, self.keys.of_runs(cell), cell, settings
            )
        self.reused = len(cells) * len(settings.seeds) - sum(map(len, self.pending.values()))
        self._answers: dict[str, Answer] = {}
        self._sent: dict[Entry, object] = {entry: entry.built for entry in self.keys.fingerprints}

    def _questions(self, cell: Cell) -> Iterator[executor.Call]:
        """The calls that give a cell's cached answers, each labelled with its key."""
        target, plan = cell.target.built, cell.schedule
        wanted: list[tuple[Callable[..., Answer], tuple[object, ...]]] = []
        if self._settings.exact:
            wanted.append((cached_answers.exact, (*cell.entries, cell.scale)))
        if not Exact().objection(target, math.nan):
            size = cached_answers.baseline_size(target, plan.chains * plan.kept)
            wanted.append((cached_answers.independent_baseline, (cell.target, size)))
        for function, arguments in wanted:
            yield self.keys.of(function.__name__, *arguments), function, arguments

    def answers(self, cell: Cell) -> Answer:
        return {
            name: value for key, _, _ in self._questions(cell) for name, value in self._answers[key].items()
        }

    def _runs(self, scheduler: Scheduler, workers: int) -> Iterator[executor.Call]:
        for index, seeds in scheduler.batches(workers):
            cell = self._cells[index]
            is_plotted = index % math.ceil(len(self._cells) / _MOST_PLOTTED) == 0
            has_plot = any(batch.plot_data for batch in self.batches[cell.id])
            plotted = self.pending[cell.id][0] if is_plotted and not has_plot else None
            spec = BatchSpec(
                cell.id, cell.scale, cell.schedule, cell.start, seeds, plotted, self._settings.save_draws
            )
            yield index, run_batch, (*cell.entries, spec)

    def _choose_workers(self, seconds: float, affordable: int) -> int:
        asked, on_dask = self._settings.n_jobs, self._settings.backend == "dask"
        workers = executor.worker_count(asked or (-1 if seconds > _WORTH_WORKERS_SECONDS or on_dask else 1))
        if workers > affordable and self._settings.scheduler is None:
            log.warning(f"memory allows {affordable} runs at once, so only that many workers are used")
            workers = affordable
        if workers > 1 or on_dask:
            try:
                self._sent = {
                    entry: executor.pack(entry.built, fingerprint.user_modules)
                    for entry, fingerprint in self.keys.fingerprints.items()
                }
            except InputError:
                if asked is not None or on_dask:
                    raise
                return 1
        return workers

    def complete(self, affordable_workers: int, advance: Callable[[int], None]) -> None:
        questions = {call[0]: call for cell in self._cells for call in self._questions(cell)}
        self._answers |= {key: answer for key in questions if (answer := cached_answers.read(key))}
        missing = [call for key, call in questions.items() if key not in self._answers]
        if not missing and not any(self.pending.values()):
            return
        scheduler = Scheduler(self._cells, self.pending, self._settings.save_draws)
        workers = self._choose_workers(scheduler.estimate_seconds() + 0.05 * len(missing), affordable_workers)
        calls = (
            (
                label,
                function,
                tuple(self._sent[each] if isinstance(each, Entry) else each for each in arguments),
            )
            for source in (self._runs(scheduler, workers), missing)
            for label, function, arguments in source
        )
        results = executor.execute(calls, workers, self._settings.backend, self._settings.scheduler)
        with contextlib.closing(results):
            for label, result in results:
                if isinstance(label, str):
                    self._answers[label] = result
                    cached_answers.write(label, result)
                    continue
                cell = self._cells[label]
                scheduler.note_time(cell, result.seconds_per_run)
                if self._store is not None:
                    self._store.write(self.keys.of_runs(cell), cell.id, result, cell.target.built.names)
                    result.draws = {}
                self.batches[cell.id].append(result)
                advance(len(result.seeds))
