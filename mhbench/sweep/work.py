"""Computes what a sweep still lacks, and keeps what comes back."""

import contextlib
import dataclasses
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator

from mhbench.basics.errors import InputError
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.model.draws import BudgetedSchedule
from mhbench.samplers.direct import Exact
from mhbench.store.parts import Batch, PartStore
from mhbench.sweep import cached_answers, pilots
from mhbench.sweep.batches import BatchSpec, run_batch
from mhbench.sweep.cached_answers import Answer
from mhbench.sweep.grid import Cell
from mhbench.sweep.reuse import Keys, stored_runs
from mhbench.sweep.scheduling import Scheduler
from mhbench.sweep.workers import executor
from mhbench.user_code import opened_files
from mhbench.verification.verify import Verification

log = logging.getLogger("mhbench")

_MOST_PLOTTED = 1200
# Below this much estimated work, starting workers costs more than it saves.
_WORTH_WORKERS_SECONDS = 6.0
_SECONDS_TO_VERIFY, _SECONDS_TO_TUNE = 0.7, 1.0
_MOST_CURVES = 12


def _recorded(function: Callable[..., object], *arguments: object) -> tuple[object, opened_files.Files]:
    with opened_files.recording() as files:
        result = function(*arguments)
    return result, files


def _scale_ranges(cells: list[Cell]) -> dict[tuple[Entry, Entry], tuple[float, float]]:
    """The pairs for which figures draw exact curves, with their lowest and highest scales."""
    scales = defaultdict(set)
    for cell in cells:
        if cell.scale > 0 and cell.target.built.dim == 1:
            scales[cell.entries].add(cell.scale)
    ranges = ((pair, (min(each), max(each))) for pair, each in scales.items() if len(each) > 1)
    return dict(itertools.islice(ranges, _MOST_CURVES))


class Work:
    def __init__(
        self, cells: list[Cell], settings: Settings, store: PartStore | None, affordable: int
    ) -> None:
        self._affordable_workers = affordable
        self._cells, self._settings, self._store, self.keys = cells, settings, store, Keys(cells)
        self._answers: dict[str, Answer] = {}
        self._sent: dict[Entry, object] = {}
        self.notes: list[str] = []
        self._tune_scales()
        self._fit_budgets()
        self._scale_ranges = _scale_ranges(cells) if settings.report else {}
        self.batches: dict[str, list[Batch]] = {}
        self.pending: dict[str, list[int]] = {}
        for cell in cells:
            self.batches[cell.id], self.pending[cell.id] = stored_runs(store, self.keys, cell, settings)
        self.reused = len(cells) * len(settings.seeds) - sum(map(len, self.pending.values()))

    def _call(self, function: Callable[..., Answer], *arguments: object) -> executor.Call:
        """A call that gives a cached answer, labelled with its key."""
        return self.keys.of(function.__name__, *arguments), function, arguments

    def _ask(self, questions: dict[str, executor.Call], seconds_each: float) -> dict[str, Answer]:
        if missing := self._unanswered(questions.values()):
            list(self._compute(missing, self._choose_workers(seconds_each * (len(missing) - 1))))
        return {cell_id: self._answers[call[0]] for cell_id, call in questions.items()}

    def _tune_scales(self) -> None:
        cells = [cell for cell in self._cells if cell.is_auto and not cell.proposal.built.tunes_its_scale]
        found = self._ask(
            {
                cell.id: self._call(pilots.tune, *cell.entries, cell.start, self._settings.seed)
                for cell in cells
            },
            _SECONDS_TO_TUNE,
        )
        for cell in cells:
            if found[cell.id]["failed"]:
                self.notes.append(
                    f"{cell.proposal.name} on {cell.target.name} runs at scale 1, "
                    f"as tuning failed: {found[cell.id]['message']}"
                )
            cell.pilots = found[cell.id].get("columns", {})
            cell.scale = cell.pilots.get("scale_tuned", 1.0)

    def _fit_budgets(self) -> None:
        cells = [
            cell
            for cell in self._cells
            if isinstance(cell.schedule, BudgetedSchedule) and not cell.fits_budget
        ]
        questions = {
            cell.id: self._call(
                pilots.cost_per_step,
                *cell.entries,
                cell.scale,
                cell.start,
                cell.schedule,
                self._settings.seed,
            )
            for cell in cells
        }
        found = self._ask(questions, _SECONDS_TO_TUNE / 5)
        for cell in cells:
            plan, cost = cell.schedule, found[cell.id].get("cost", 1.0)
            pair = f"{cell.proposal.name} on {cell.target.name}"
            if math.isnan(cost):
                cost = 1.0
                if getattr(cell.proposal.built, "engine", "") != "direct":
                    self.notes.append(
                        f"{pair} does not count its evaluations, so the budget assumes one per step"
                    )
            steps = int(plan.n_steps / cost)
            burn_in = int(cell.burn_in_share * steps) if cell.burn_in_share else plan.burn_in
            if steps - burn_in < plan.thin:
                raise InputError(
                    f"the budget pays for only {steps} steps per chain of {pair}, "
                    "so burn_in and thin would keep none."
                )
            cell.schedule = dataclasses.replace(plan, n_steps=steps, burn_in=burn_in)
            cell.fits_budget = True

    def _questions(self, cell: Cell) -> Iterator[executor.Call]:
        """The calls that give a cell's cached answers, each labelled with its key."""
        target, plan = cell.target.built, cell.schedule
        wanted: list[tuple[Callable[..., Answer], tuple[object, ...]]] = []
        if self._settings.exact:
            wanted.append((cached_answers.exact, (*cell.entries, cell.scale)))
            wanted.append((cached_answers.finite_run, (*cell.entries, cell.scale, cell.start, plan)))
            if cell.entries in self._scale_ranges:
                wanted.append(
                    (cached_answers.exact_curve, (*cell.entries, *self._scale_ranges[cell.entries]))
                )
        if not Exact().objection(target, math.nan):
            size = cached_answers.baseline_size(target, plan.chains * plan.kept)
            wanted.append((cached_answers.independent_baseline, (cell.target, size)))
        for function, arguments in wanted:
            yield self._call(function, *arguments)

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
                cell.id,
                cell.scale,
                cell.schedule,
                cell.start,
                seeds,
                plotted,
                self._settings.save_draws,
                cell.why_interpreted,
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
        workers = self._choose_workers(scheduler.estimate_seconds() + 0.1 * len(missing))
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
            questions[cell.id] = self._call(cached_answers.verification, *arguments)
        found = self._ask(questions, _SECONDS_TO_VERIFY)
        return {
            cell_id: Verification(answer["verdict"], answer["message"]) for cell_id, answer in found.items()
        }
