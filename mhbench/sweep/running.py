"""Makes the runs that a sweep still lacks, and stores them as they come back."""

import contextlib
import dataclasses
import functools
import itertools
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.model import findings
from mhbench.model.recording import MOST_POINTS
from mhbench.store.batch import Batch
from mhbench.store.parts import PartStore
from mhbench.store.replay_data import GRID_SIDE
from mhbench.sweep.batches import failed_runs, run_batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.dispatch import Dispatcher
from mhbench.sweep.overdue import Work
from mhbench.sweep.reuse import stored_runs
from mhbench.sweep.scheduling import Scheduler, compile_kernels
from mhbench.sweep.theory import Theory, tasks_for, theory_from
from mhbench.workers import executor
from mhbench.workers.activity import Activity, Lost
from mhbench.workers.progress import progress

_MOST_PLOTTED = 1200
_MOST_REPLAYED = 32
_FEWEST_REPLAYED_POINTS = 50
_POINTS_IN_A_SCRIPT = 250  # a whole replay would slow a small sweep by a fifth
_REPLAYS_SHARE = 0.1  # of what a slow density may spend beside its runs
_SECONDS_PER_EXACT_ANSWER = 0.1


@dataclass
class Runs:
    """All of a sweep's runs, and what is known of each cell beside them, by the cells' ids."""

    batches: dict[str, Batch]
    theory: dict[str, Theory]
    reused: int


class _Label(NamedTuple):
    cell: int  # its index
    seeds: tuple[int, ...]


def _joined(cell: Cell, batches: list[Batch]) -> Batch:
    batch = Batch.join(batches)
    if cell.support_gap:
        batch.flags[:] = [flags | {findings.MISSES_SUPPORT: []} for flags in batch.flags]
    return batch


def _worth_replaying(cells: list[Cell]) -> list[Cell]:
    """If not all can be, each target comes first, then each of its proposals, and then further scales."""
    pairs: dict[Entry, dict[Entry, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        if not cell.is_direct:
            pairs[cell.target][cell.proposal].append(cell)
    order = {}
    for proposals in pairs.values():
        for place, own in enumerate(proposals.values()):
            for at, cell in enumerate(own):
                order[cell.id] = abs(at - len(own) // 2), place
    return sorted((cell for cell in cells if cell.id in order), key=lambda cell: order[cell.id])[
        :_MOST_REPLAYED
    ]


class _Runner:
    def __init__(self, cells: list[Cell], settings: Settings, dispatcher: Dispatcher) -> None:
        self._cells = cells
        self._settings = settings
        self._dispatcher = dispatcher
        self._store = PartStore(settings.out) if settings.out else None
        self.batches: dict[str, list[Batch]] = {}
        self.pending: dict[str, list[int]] = {}
        for cell in cells:
            self.batches[cell.id], self.pending[cell.id] = stored_runs(
                self._store, dispatcher.keys, cell, settings
            )

        self._replayed = {cell.id: self._replayed_points(cell) for cell in _worth_replaying(cells)}

    def _plotted_seed(self, index: int) -> int | None:
        cell = self._cells[index]
        is_plotted = index % math.ceil(len(self._cells) / _MOST_PLOTTED) == 0
        has_plot = any(batch.plot_data for batch in self.batches[cell.id])
        return self.pending[cell.id][0] if is_plotted and not has_plot else None

    def _replayed_points(self, cell: Cell) -> int:
        """A slow density gets a shorter replay, and a very slow one none.

        It is not charged to the allowance, or the tables would depend on whether the runs were stored.
        """
        if not self.pending[cell.id] or not (self._settings.report or self._settings.out):
            return 0
        will_be_seen = self._settings.out is not None or "ipykernel" in sys.modules
        most = MOST_POINTS if will_be_seen else _POINTS_IN_A_SCRIPT
        allowance = self._dispatcher.allowances[cell.id]
        if math.isinf(allowance.remaining):
            return most
        grid = GRID_SIDE**2 if cell.target.built.dim == 2 else 0
        chains = cell.schedule.chains
        affordable = _REPLAYS_SHARE * allowance.remaining / min(len(self._cells), _MOST_REPLAYED) - grid
        points = int(min(affordable / chains, cell.schedule.n_steps, most))
        return points if points >= _FEWEST_REPLAYED_POINTS else 0

    def _calls(self, batches: Iterable[tuple[int, list[int]]]) -> Iterator[executor.Call]:
        for index, seeds in batches:
            cell = self._cells[index]
            spec = dataclasses.replace(
                cell.spec,
                seeds=seeds,
                plotted_seed=self._plotted_seed(index),
                replayed_points=self._replayed.get(cell.id, 0),
                keep_draws=self._settings.save_draws,
            )
            yield _Label(index, tuple(seeds)), run_batch, (*cell.entries, spec, *cell.metrics)

    def _keep(self, cell: Cell, batch: Batch) -> None:
        keys = self._dispatcher.keys
        batch.files = keys.files
        if self._store is not None:
            self._store.write(keys.of_runs(cell), cell.id, batch, cell.target.built.names)
            batch.draws = {}
        self.batches[cell.id].append(batch)

    def _after_loss(self, label: _Label, lost: Lost) -> list[int]:
        """Fails the run that was to blame, if that is known, and gives the seeds that must be run again."""
        if lost.run is None and len(label.seeds) > 1:
            return list(label.seeds)
        cell = self._cells[label.cell]
        blamed = label.seeds[lost.run or 0]
        self._keep(cell, failed_runs(cell.spec, [blamed], lost.message, lost.stack))
        return [seed for seed in label.seeds if seed != blamed]

    def _work_of(self, scheduler: Scheduler, activity: Activity) -> Work:
        assert isinstance(activity.label, _Label)
        cell = self._cells[activity.label.cell]
        name = cell.label_with_scale
        if activity.run is None:
            return Work(f"Preparing or measuring the runs of {name}")
        return Work(f"Seed {activity.label.seeds[activity.run]} of {name}", scheduler.usual_seconds(cell))

    def _compute(
        self, work: Iterable[executor.Call], total: int, workers: int, scheduler: Scheduler
    ) -> list[tuple[int, list[int]]]:
        """Gives the runs that were lost with another, each as a batch of its own."""
        again = []
        work_of = functools.partial(self._work_of, scheduler)
        with contextlib.closing(
            self._dispatcher.compute(work, workers, "sampling", total, work_of)
        ) as results:
            for label, result in results:
                if not isinstance(label, _Label):
                    self._dispatcher.keep(label, result)
                elif isinstance(result, Lost):
                    again += [(label.cell, [seed]) for seed in self._after_loss(label, result)]
                else:
                    scheduler.note_time(self._cells[label.cell], result.seconds_per_run)
                    self._keep(self._cells[label.cell], result)
        return again

    def complete(self, tasks: list[executor.Call]) -> None:
        """The tasks share the runs' workers, which are slow to start."""
        unfinished = [cell for cell in self._cells if self.pending[cell.id]]
        if not unfinished and not tasks:
            return
        # Compiling here spares each worker from doing it.
        with progress("Compiling", in_logs=any(cell.target.built.is_custom for cell in unfinished)):
            compiled = compile_kernels(unfinished)
        scheduler = Scheduler(self._cells, self.pending, compiled, self._settings.save_draws)
        seconds = scheduler.estimate_seconds() + _SECONDS_PER_EXACT_ANSWER * len(tasks)
        workers = self._dispatcher.choose_workers(seconds)
        work = itertools.chain(self._calls(scheduler.batches(workers)), tasks)
        total = sum(map(len, self.pending.values())) + len(tasks)
        if again := self._compute(work, total, workers, scheduler):
            self._compute(self._calls(again), len(again), workers, scheduler)


def run_cells(cells: list[Cell], settings: Settings, dispatcher: Dispatcher) -> Runs:
    runner = _Runner(cells, settings, dispatcher)
    tasks = tasks_for(cells, settings, dispatcher)
    runner.complete(dispatcher.unanswered(each for own in tasks.values() for each in own.values()))
    return Runs(
        batches={cell.id: _joined(cell, runner.batches.pop(cell.id)) for cell in cells},
        theory={cell.id: theory_from(tasks[cell.id], dispatcher) for cell in cells},
        reused=len(cells) * len(settings.seeds) - sum(map(len, runner.pending.values())),
    )
