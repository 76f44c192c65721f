"""Computes what a sweep still lacks, and keeps what comes back."""

import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Generator, Iterable, Iterator

from mhbench import opened_files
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
from mhbench.verification.verify import Verification

log = logging.getLogger("mhbench")

_MOST_PLOTTED = 1200
# Below this much estimated work, starting workers costs more than it saves.
_WORTH_WORKERS_SECONDS = 6.0
_SECONDS_TO_VERIFY = 0.7


def _recorded(function: Callable[..., object], *arguments: object) -> tuple[object, opened_files.Files]:
    with opened_files.recording() as files:
        result = function(*arguments)
    return result, files


class Work:
    def __init__(
        self, cells: list[Cell], settings: Settings, store: PartStore | None, affordable: int
    ) -> None:
        self._affordable_workers = affordable
        self._cells, self._settings, self._store, self.keys = cells, settings, store, Keys(cells)
        self.batches: dict[str, list[Batch]] = {}
        self.pending: dict[str, list[int]] = {}
        for cell in cells:
            self.batches[cell.id], self.pending[cell.id] = stored_runs(store, self.keys, cell, settings)
        self.reused = len(cells) * len(settings.seeds) - sum(map(len, self.pending.values()))
        self._answers: dict[str, Answer] = {}
        self._sent: dict[Entry, object] = {}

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

    def _choose_workers(self, seconds: float) -> int:
        affordable = self._affordable_workers
        self._sent = {entry: entry.built for entry in self.keys.fingerprints}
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

    def _compute(self, calls: Iterable[executor.Call], workers: int) -> Generator[tuple[int, Batch]]:
        """Yields the batches of runs, and keeps the answers."""
        sent = (
            (
                label,
                _recorded,
                (function, *(self._sent[each] if isinstance(each, Entry) else each for each in arguments)),
            )
            for label, function, arguments in calls
        )
        results = executor.execute(sent, workers, self._settings.backend, self._settings.scheduler)
        with contextlib.closing(results):
            for label, (result, files) in results:
                self.keys.files |= files
                if isinstance(label, str):
                    self._answers[label] = result
                    cached_answers.write(label, result, self.keys.files)
                else:
                    result.files = self.keys.files
                    yield label, result

    def _unanswered(self, questions: Iterable[executor.Call]) -> list[executor.Call]:
        by_key = {call[0]: call for call in questions}
        for key in () if self._settings.fresh else by_key:
            if (stored := cached_answers.read(key)) and self.keys.unchanged(stored["files"]):
                self._answers[key] = stored["answer"]
        return [call for key, call in by_key.items() if key not in self._answers]

    def complete(self, advance: Callable[[int], None]) -> None:
        missing = self._unanswered(call for cell in self._cells for call in self._questions(cell))
        if not missing and not any(self.pending.values()):
            return
        scheduler = Scheduler(self._cells, self.pending, self._settings.save_draws)
        workers = self._choose_workers(scheduler.estimate_seconds() + 0.05 * len(missing))
        with contextlib.closing(
            self._compute(itertools.chain(self._runs(scheduler, workers), missing), workers)
        ) as batches:
            for index, batch in batches:
                cell = self._cells[index]
                scheduler.note_time(cell, batch.seconds_per_run)
                if self._store is not None:
                    self._store.write(self.keys.of_runs(cell), cell.id, batch, cell.target.built.names)
                    batch.draws = {}
                self.batches[cell.id].append(batch)
                advance(len(batch.seeds))

    def verify(self, cells: list[Cell]) -> dict[str, Verification]:
        """The verdict on each cell's kernel, by the cell's id. Cells that share a kernel share the work."""
        questions = {}
        for cell in cells:
            # Rounded, so that cells of about one size share their verdict.
            steps = 10 ** int(math.log10(cell.schedule.chains * cell.schedule.n_steps * 8))
            arguments = (*cell.entries, cell.scale, self._settings.seed, min(steps, 10**5))
            questions[cell.id] = self.keys.of("verify", *arguments), cached_answers.verification, arguments
        if missing := self._unanswered(questions.values()):
            list(self._compute(missing, self._choose_workers(_SECONDS_TO_VERIFY * (len(missing) - 1))))
        return {
            cell_id: Verification(self._answers[call[0]]["verdict"], self._answers[call[0]]["message"])
            for cell_id, call in questions.items()
        }
