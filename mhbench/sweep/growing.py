"""A sweep to which seeds are added in turns, and which can be judged at any point."""

import dataclasses
from collections.abc import Sequence

from mhbench.model import findings
from mhbench.store.batch import Batch
from mhbench.store.results import Results
from mhbench.sweep.pipeline import Plan, conclude, tune_and_run
from mhbench.sweep.revisions import distrust_compiled_code, revise_truths
from mhbench.sweep.running import Runs, run_cells


class GrowingSweep:
    def __init__(self, plan: Plan) -> None:
        """Tunes and compiles. Its one run of each cell is dropped, since a first run is always slow."""
        self._plan = plan
        self._seeds: list[int] = []
        self._passed: list[str] = []
        first = self._with_seeds(plan.settings.seeds[:1])
        self._cells, runs, self._dispatcher = tune_and_run(first, plan.grid.cells)
        self._theory = runs.theory
        self._batches: dict[str, list[Batch]] = {cell.id: [] for cell in self._cells}
        self.failure = next((text for batch in runs.batches.values() for text in batch.messages if text), "")

    def _with_seeds(self, seeds: Sequence[int]) -> Plan:
        return dataclasses.replace(self._plan, settings=dataclasses.replace(self._plan.settings, seeds=seeds))

    def add(self, seeds: Sequence[int]) -> None:
        settings = dataclasses.replace(self._plan.settings, seeds=seeds, exact=False)
        for cell_id, batch in run_cells(self._cells, settings, self._dispatcher).batches.items():
            self._batches[cell_id].append(batch)
        self._seeds += seeds

    def results(self) -> Results:
        plan = self._with_seeds(sorted(self._seeds))
        batches = {cell_id: Batch.join(parts) for cell_id, parts in self._batches.items()}
        if distrust_compiled_code(self._cells, batches) or revise_truths(self._cells, batches, give_up=False):
            self._cells, runs, self._dispatcher = tune_and_run(plan, plan.grid.cells)
            self._theory = runs.theory
            batches = runs.batches
        self._batches = {cell_id: [batch] for cell_id, batch in batches.items()}
        runs = Runs(batches, self._theory, reused=0)
        results = conclude(plan, self._cells, runs, self._dispatcher, Results, None, self._passed)
        self._passed = [cell.cell_id for cell in results.cells if cell.shown("verify") == findings.PASS]
        results.manifest["config"]["seeds"] = len(self._seeds)
        return results
