"""Makes the runs that a sweep still lacks, and stores them as they come back."""

import contextlib
import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from mhbench.config.settings import Settings
from mhbench.model import findings
from mhbench.model.recording import MOST_POINTS
from mhbench.store.parts import Batch, PartStore
from mhbench.store.replay_data import GRID_SIDE
from mhbench.sweep.batches import BatchSpec, run_batch
from mhbench.sweep.dispatch import Dispatcher
from mhbench.sweep.grid import Cell
from mhbench.sweep.reuse import stored_runs
from mhbench.sweep.scheduling import Scheduler, compile_kernels
from mhbench.sweep.theory import Theory, tasks_for, theory_from
from mhbench.workers import executor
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


def _joined(cell: Cell, batches: list[Batch]) -> Batch:
    batch = Batch.join(batches)
    if cell.support_gap:
        batch.flags[:] = [
            findings.SEPARATOR.join([*findings.parse(text), findings.MISSES_SUPPORT]) for text in batch.flags
        ]
    return batch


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

        self._replayed = {cell.id: self._replayed_points(cell) for cell in cells[:_MOST_REPLAYED]}

    def _plotted_seed(self, index: int) -> int | None:
        cell = self._cells[index]
        is_plotted = index % math.ceil(len(self._cells) / _MOST_PLOTTED) == 0
        has_plot = any(batch.plot_data for batch in self.batches[cell.id])
        return self.pending[cell.id][0] if is_plotted and not has_plot else None

    def _replayed_points(self, cell: Cell) -> int:
        """A slow density gets a shorter replay, and a very slow one none."""
        if cell.is_direct or not self.pending[cell.id] or not (self._settings.report or self._settings.out):
            return 0
        will_be_seen = self._settings.out is not None or "ipykernel" in sys.modules
        most = MOST_POINTS if will_be_seen else _POINTS_IN_A_SCRIPT
        allowance = cell.allowance
        if math.isinf(allowance.remaining):
            return most
        grid = GRID_SIDE**2 if cell.target.built.dim == 2 else 0
        chains = cell.schedule.chains
        affordable = _REPLAYS_SHARE * allowance.remaining / min(len(self._cells), _MOST_REPLAYED) - grid
        points = int(min(affordable / chains, cell.schedule.n_steps, most))
        if points < _FEWEST_REPLAYED_POINTS:
            return 0
        return points if allowance.grant("the replay", grid + chains * points) else 0

    def _calls(self, scheduler: Scheduler, workers: int) -> Iterator[executor.Call]:
        """Each is labelled with the index of its cell."""
        for index, seeds in scheduler.batches(workers):
            cell = self._cells[index]
            spec = BatchSpec(
                cell_id=cell.id,
                scale=cell.scale,
                schedule=cell.schedule,
                start=cell.start,
                seeds=seeds,
                start_id=cell.start_id,
                plotted_seed=self._plotted_seed(index),
                replayed_points=self._replayed.get(cell.id, 0),
                keep_draws=self._settings.save_draws,
                fallback=cell.fallback,
            )
            yield index, run_batch, (*cell.entries, spec)

    def _keep(self, cell: Cell, batch: Batch) -> None:
        keys = self._dispatcher.keys
        batch.files = keys.files
        if self._store is not None:
            self._store.write(keys.of_runs(cell), cell.id, batch, cell.target.built.names)
            batch.draws = {}
        self.batches[cell.id].append(batch)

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
        work = itertools.chain(self._calls(scheduler, workers), tasks)
        total = sum(map(len, self.pending.values())) + len(tasks)
        with contextlib.closing(self._dispatcher.compute(work, workers, "sampling", total)) as results:
            for label, result in results:
                if isinstance(result, Batch):
                    scheduler.note_time(self._cells[label], result.seconds_per_run)
                    self._keep(self._cells[label], result)
                else:
                    self._dispatcher.keep(label, result)


def run_cells(cells: list[Cell], settings: Settings, dispatcher: Dispatcher) -> Runs:
    runner = _Runner(cells, settings, dispatcher)
    tasks = tasks_for(cells, settings)
    runner.complete(dispatcher.unanswered(each for own in tasks.values() for each in own.values()))
    return Runs(
        batches={cell.id: _joined(cell, runner.batches.pop(cell.id)) for cell in cells},
        theory={cell.id: theory_from(tasks[cell.id], dispatcher) for cell in cells},
        reused=len(cells) * len(settings.seeds) - sum(map(len, runner.pending.values())),
    )
