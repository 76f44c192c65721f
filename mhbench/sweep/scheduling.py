"""Cuts the pending runs into batches, sized by how long a run takes."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator

from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.proposals.base import MHProposal
from mhbench.sweep.grid import Cell
from mhbench.sweep.workers import memory

_BATCH_SECONDS = 0.25
_BATCH_RUNS = 500
_CELLS_IN_TURN, _TURNS, _SHORTEST_TURN_SECONDS = 24, 8, 0.05
_BATCH_DRAW_BYTES = 2**26


class Scheduler:
    def __init__(self, cells: list[Cell], pending: dict[str, list[int]], save_draws: bool) -> None:
        self._cells, self.pending, self._save_draws = cells, pending, save_draws
        self._run_seconds: dict[tuple[int, int, Schedule], float] = {}

    def _cost_key(self, cell: Cell) -> tuple[int, int, Schedule]:
        return id(cell.target), id(cell.proposal), cell.schedule

    def estimate_seconds(self) -> float:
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

    def _batch_size(self, cell: Cell, share: int) -> int:
        seconds = self._run_seconds[self._cost_key(cell)]
        size = min(_BATCH_SECONDS / seconds, _BATCH_RUNS, share)
        # An outside sampler may compile again for each batch, so its batches stay large.
        if isinstance(cell.proposal.built, MHProposal):
            size = min(size, max(len(self.pending[cell.id]) / _TURNS, _SHORTEST_TURN_SECONDS / seconds))
        if self._save_draws:
            size = min(size, _BATCH_DRAW_BYTES / memory.kept_bytes(cell))
        return max(int(size), 1)

    def note_time(self, cell: Cell, seconds_per_run: float) -> None:
        if seconds_per_run > 0:
            self._run_seconds[self._cost_key(cell)] = seconds_per_run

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
