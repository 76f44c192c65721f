"""Cuts the pending runs into batches, sized by how long a run takes."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator

from mhbench.basics.errors import USER_ERRORS
from mhbench.config.entries import Entry
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.sweep import memory
from mhbench.sweep.cell import Cell

_BATCH_SECONDS = 0.25
_BATCH_RUNS = 500
_CELLS_IN_TURN = 24
_TURNS = 8
_SHORTEST_TURN_SECONDS = 0.05
_BATCH_DRAW_BYTES = 2**26


def compile_kernels(cells: list[Cell]) -> set[tuple[Entry, Entry]]:
    """Compile each pair of target and proposal, and return those that then run wholly in compiled code."""
    compiled = set()
    for pair, cell in {cell.entries: cell for cell in cells}.items():
        if cell.proposal.built.is_stepwise:
            with contextlib.suppress(*USER_ERRORS):  # the runs will fail too, and say why
                if cell.proposal.built.runner(cell.target.built, cell.scale, [Stream()]).engine == "compiled":
                    compiled.add(pair)
    return compiled


def _rough_seconds(cell: Cell, is_compiled: bool) -> float:
    """A first guess at the time of one run."""
    target = cell.target.built
    plan = cell.schedule
    per_step = 2e-8 * (1 + target.dim) if is_compiled or cell.is_direct else 2e-5
    per_step += cell.allowance.seconds_each
    measuring_a_parameter = 3e-4 + 8e-8 * plan.chains * plan.kept
    return plan.chains * plan.n_steps * per_step + measuring_a_parameter * len(target.names)


class Scheduler:
    def __init__(
        self,
        cells: list[Cell],
        pending: dict[str, list[int]],
        compiled: set[tuple[Entry, Entry]],
        save_draws: bool,
    ) -> None:
        self._cells = cells
        self.pending = pending
        self._save_draws = save_draws
        self._measured: set[tuple[int, int, Schedule]] = set()
        self._run_seconds = {
            self._cost_key(cell): _rough_seconds(cell, cell.entries in compiled) for cell in cells
        }

    def _cost_key(self, cell: Cell) -> tuple[int, int, Schedule]:
        return id(cell.target), id(cell.proposal), cell.schedule

    def estimate_seconds(self) -> float:
        """Of all the pending runs."""
        return sum(
            self._run_seconds[self._cost_key(cell)] * len(self.pending[cell.id]) for cell in self._cells
        )

    def _batch_size(self, cell: Cell, share: int) -> int:
        seconds = self._run_seconds[self._cost_key(cell)]
        size = min(_BATCH_SECONDS / seconds, _BATCH_RUNS, share)
        # An outside sampler may compile again for each batch, so its batches stay large.
        if cell.proposal.built.is_stepwise:
            size = min(size, max(len(self.pending[cell.id]) / _TURNS, _SHORTEST_TURN_SECONDS / seconds))
        if self._save_draws:
            size = min(size, _BATCH_DRAW_BYTES / memory.kept_bytes(cell))
        return max(int(size), 1)

    def note_time(self, cell: Cell, seconds_per_run: float) -> None:
        if seconds_per_run > 0:
            self._run_seconds[self._cost_key(cell)] = seconds_per_run
            self._measured.add(self._cost_key(cell))

    def usual_seconds(self, cell: Cell) -> float | None:
        """Of a finished run that differs from this cell's at most in its scale and its start."""
        key = self._cost_key(cell)
        return self._run_seconds[key] if key in self._measured else None

    def batches(self, workers: int) -> Iterator[tuple[int, list[int]]]:
        """A cell's index with some of its seeds. Read lazily, so that each is sized by the time of the last.

        Cells take turns, so that a slow spell of the machine does not fall on one cell's timings.
        """
        share = math.ceil(sum(map(len, self.pending.values())) / workers)
        waiting = ((index, 0) for index, cell in enumerate(self._cells) if self.pending[cell.id])
        turns = collections.deque(itertools.islice(waiting, _CELLS_IN_TURN))
        while turns:
            index, done = turns.popleft()
            cell = self._cells[index]
            if seeds := self.pending[cell.id][done : done + self._batch_size(cell, share)]:
                yield index, seeds
                turns.append((index, done + len(seeds)))
            else:
                turns.extend(itertools.islice(waiting, 1))
