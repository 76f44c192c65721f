"""One sweep, from config to results."""

import contextlib
import functools
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing
from mhbench.config.entries import definitions, plain
from mhbench.config.settings import LOGISTICS, Settings, flatten, read_settings
from mhbench.model import flags
from mhbench.native import user_callbacks
from mhbench.native.cache import require_jit
from mhbench.scoring.ranking.settings import cells_worth_showing
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.parts import Batch, PartStore
from mhbench.store.plot_data import PlotData
from mhbench.store.results import Results, load, save
from mhbench.sweep import verdicts
from mhbench.sweep.grid import Cell, Grid, expand
from mhbench.sweep.notes import caveats, describe_models, likely_mistakes, unused_settings, why_interpreted
from mhbench.sweep.progress import progress_bar
from mhbench.sweep.revisions import distrust_compiled_code, revise_truths
from mhbench.sweep.tables import TableBuilder
from mhbench.sweep.work import Work
from mhbench.sweep.workers import executor, memory
from mhbench.targets.base import Target
from mhbench.targets.builtin.polynomial import Fit

log = logging.getLogger("mhbench")

# Plot data is kept in the results for at most this many cells.
_MOST_PLOTS_KEPT = 24
_MOST_REVISIONS = 3


@dataclass
class Plan:
    """A sweep that has passed every check of its input."""

    settings: Settings
    grid: Grid
    affordable_workers: int

    @functools.cached_property
    def mistakes(self) -> list[str]:
        return likely_mistakes(self.grid)


def _replaced(folder: Path, plan: Plan) -> str:
    """A warning, if the folder holds the tables of runs that this sweep does not repeat."""
    try:
        old = load(folder)
    except InputError:
        return ""
    cells, seeds = {cell.id for cell in plan.grid.cells}, set(plan.settings.seeds)
    runs = old.tables["runs"]
    lost = sum(
        cell not in cells or seed not in seeds
        for cell, seed in zip(runs["cell_id"].to_pylist(), runs["seed"].to_pylist(), strict=True)
    )
    before, after = flatten(old.manifest["config"]), flatten(_resolved_config(plan))
    changes = [
        f"{key} was {before[key]}"
        for key in before
        if key in after and before[key] != after[key] and key not in LOGISTICS
    ]
    why = f" ({listing(changes, 3)})" if changes else ""
    return (
        f"{folder} holds {counted(lost, 'run')} of another sweep{why}, "
        "whose tables and report are now replaced. Give another out= to keep both"
        if lost
        else ""
    )


def plan_sweep(config: Mapping[str, Any]) -> Plan:
    require_jit()
    settings = read_settings(config)
    if settings.fresh:
        user_callbacks.forget()
        for target in definitions("targets", settings.config["targets"]).values():
            if isinstance(target, Target):
                target.snapshot(fresh=True)
    if settings.backend == "dask":
        executor.require_dask()
    grid = expand(settings)
    for note in unused_settings(config, settings, grid):
        log.warning(note)
    if settings.out is not None:
        folders.check(settings.out, "sweep")
    in_memory = settings.save_draws and settings.out is None
    return Plan(settings, grid, memory.affordable_workers(grid.cells, len(settings.seeds), in_memory))


def _resolved_config(plan: Plan) -> dict[str, Any]:
    config = plan.settings.config | {"name": plan.settings.name}
    for group in ("targets", "proposals"):
        entries = definitions(group, config[group]).items()
        config[group] = {name: getattr(entry, "settings", None) or entry for name, entry in entries}
    return plain(config)


def _manifest(plan: Plan, work: Work, command: str | None, notes: list[str]) -> dict[str, Any]:
    targets, code, by_proposal = {}, {}, {cell.proposal.name: cell for cell in plan.grid.cells}
    starts: dict[str, dict[str, None]] = defaultdict(dict)
    for cell in plan.grid.cells:
        target = cell.target.built
        starts[cell.start.words][cell.target.name] = None
        targets[cell.target.name] = {
            "discrete": target.discrete,
            "truth": target.truth.source if target.truth else None,
            "data_labels": fit.labels if (fit := target.find(Fit)) else None,
        }
        for group, entry in (("targets", cell.target), ("proposals", cell.proposal)):
            if work.keys.fingerprints[entry].user_modules:
                code[f"{group}.{entry.name}"] = work.keys.fingerprints[entry].hex
    return {
        "name": plan.settings.name,
        "command": command,
        "config": _resolved_config(plan),
        "axes": plan.grid.axes,
        "targets": targets,
        "models": describe_models(plan.grid.cells),
        "proposals": {
            name: {
                "adapts": cell.proposal.built.adapts(cell.target.built, cell.scale),
                "uses_truth": cell.proposal.built.uses_truth,
            }
            for name, cell in by_proposal.items()
        },
        "starts": {words: list(names) for words, names in starts.items()},
        "user_code": code,
        "skipped": plan.grid.skipped,
        "notes": plan.mistakes + caveats(plan.grid) + notes,
        "runs_reused": work.reused,
        **environment(),
    }


def _joined(cell: Cell, batches: list[Batch]) -> Batch:
    batch = Batch.join(batches)
    if cell.support_gap:
        batch.flags[:] = [
            flags.SEPARATOR.join([*flags.parse(text), flags.MISSES_SUPPORT]) for text in batch.flags
        ]
    return batch


def _gather(plan: Plan, work: Work, command: str | None) -> Results:
    builder = TableBuilder(list(plan.grid.axes))
    plots: dict[str, PlotData] = {}
    draws: dict[str, Any] = {}
    cells = plan.grid.cells
    batches = {cell.id: _joined(cell, work.batches.pop(cell.id)) for cell in cells}
    notes = work.notes + why_interpreted(cells, batches)
    for note in notes:
        log.warning(note)
    judged = {cell.id: verdicts.judge(cell, batches[cell.id]) for cell in cells}
    doubtful = [
        cell for cell in cells if plan.settings.verify and verdicts.wants_verifying(cell, judged[cell.id])
    ]
    verifications = work.verify(doubtful)
    for cell in doubtful:
        verdicts.add_verification(cell, judged[cell.id], verifications[cell.id])
    verdicts.compare_cells(cells, judged, len(plan.settings.seeds))
    for cell in cells:
        batch = batches.pop(cell.id)
        answers = work.answers(cell)
        builder.add(cell, batch, answers, judged[cell.id])
        if batch.plot_data:
            exact = answers.get("figures", {}) | {
                name: answers[name] for name in ["curve"] if name in answers
            }
            plots[cell.id] = batch.plot_data | {name: np.array(value, float) for name, value in exact.items()}
        draws |= {f"{cell.id}-{seed}": each.values for seed, each in batch.draws.items()}
    results = Results(
        builder.finish(), _manifest(plan, work, command, notes), plan.settings.out, plots, draws
    )
    if len(plots) > _MOST_PLOTS_KEPT:
        shown = [cell for cell in cells_worth_showing(results.cells, results.estimate_rows) if cell in plots][
            :_MOST_PLOTS_KEPT
        ]
        results.portraits = {cell: plots[cell] for cell in shown}
    return results


def run_plan(
    plan: Plan,
    command: str | None,
    report: Callable[[Results, Path], object],
    annotate: Callable[[Plan, Results], None] | None = None,
) -> Results:
    """`annotate` may add to the manifest.

    `report` writes the page, if one is wanted, while the folder is still ours.
    """
    settings = plan.settings
    with folders.claim(settings.out, "sweep") if settings.out else contextlib.nullcontext():
        for note in filter(
            None, [settings.out and _replaced(settings.out, plan), *plan.mistakes, *caveats(plan.grid)]
        ):
            log.warning(note)
        revisions = 0
        while revisions < _MOST_REVISIONS + 2:
            store = PartStore(settings.out) if settings.out else None
            work = Work(plan.grid.cells, settings, store, plan.affordable_workers)
            with progress_bar(settings.name, sum(map(len, work.pending.values()))) as advance:
                work.complete(advance)
            if distrust_compiled_code(plan.grid.cells, work):
                continue
            if not revise_truths(plan.grid.cells, work, give_up=revisions == _MOST_REVISIONS):
                break
            revisions += 1
        results = _gather(plan, work, command)
        for message, count in results.failures().items():
            log.warning(f"{count} of {len(plan.grid.cells) * len(settings.seeds)} runs failed: {message}")
        if annotate:
            annotate(plan, results)
        if settings.out:
            save(results, settings.out)
            if settings.report:
                report(results, settings.out)
    return results
