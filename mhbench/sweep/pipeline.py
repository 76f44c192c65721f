"""One sweep, from config to results: plan, tune, run, judge, store."""

import contextlib
import dataclasses
import functools
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mhbench.basics import calls
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing
from mhbench.config.entries import definitions, plain
from mhbench.config.settings import LOGISTICS, Settings, flatten, read_settings
from mhbench.native import user_callbacks
from mhbench.native.cache import require_jit
from mhbench.scoring.judgement import Judgement
from mhbench.scoring.metrics import METRICS, facts_of
from mhbench.scoring.ranking.settings import cells_worth_showing
from mhbench.store import folder as folders
from mhbench.store.batch import Batch
from mhbench.store.environment import environment
from mhbench.store.plot_data import PlotData
from mhbench.store.replay_data import replay_items
from mhbench.store.results import Kind, Results, load, save
from mhbench.store.schema import Manifest, TargetFacts
from mhbench.sweep import memory
from mhbench.sweep.advice import advice_for
from mhbench.sweep.cell import Cell
from mhbench.sweep.dispatch import Dispatcher
from mhbench.sweep.far_probes import likely_mistakes
from mhbench.sweep.grid import Grid, expand
from mhbench.sweep.notes import (
    caveats,
    describe_models,
    failed_metrics,
    observations,
    reduced_checks,
    short_warm_ups,
    unused_settings,
    why_interpreted,
    work_left_out,
)
from mhbench.sweep.reuse import Keys
from mhbench.sweep.revisions import distrust_compiled_code, revise_truths
from mhbench.sweep.running import Runs, run_cells
from mhbench.sweep.tables import TableBuilder
from mhbench.sweep.tuning import fit_budgets, tune_scales
from mhbench.sweep.verdicts import judge_cells
from mhbench.targets.base import Target
from mhbench.targets.builtin.polynomial import Fit
from mhbench.user_code import packages
from mhbench.workers import executor
from mhbench.workers.progress import begin_silence, counted_through, progress

log = logging.getLogger("mhbench")

# Plot data is kept in the results for at most this many cells.
_MOST_PLOTS_KEPT = 24
_MOST_REVISIONS = 3
_MOST_CUTS_SHOWN = 2


@dataclass
class Plan:
    """A sweep that has passed every check of its input."""

    settings: Settings
    grid: Grid
    affordable_workers: int
    density_calls: Counter[str]  # of users' densities, by purpose

    @functools.cached_property
    def mistakes(self) -> list[str]:
        return likely_mistakes(self.grid, self.settings)


def _replaced(folder: Path, plan: Plan) -> str:
    """A warning, if the folder holds the tables of runs that this sweep does not repeat."""
    try:
        old = load(folder)
    except InputError:
        return ""
    cells = {cell.id for cell in plan.grid.cells}
    seeds = set(plan.settings.seeds)
    runs = old.tables["runs"]
    lost = sum(
        cell not in cells or seed not in seeds
        for cell, seed in zip(runs["cell_id"].to_pylist(), runs["seed"].to_pylist(), strict=True)
    )
    before = flatten(old.manifest["config"])
    after = flatten(_resolved_config(plan))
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


def plan_sweep(config: Config) -> Plan:
    density_calls: Counter[str] = Counter()
    begin_silence()
    with calls.counting(density_calls), progress("Checking the targets and proposals"):
        return _plan(config, density_calls)


def _plan(config: Config, density_calls: Counter[str]) -> Plan:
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
    return Plan(
        settings, grid, memory.affordable_workers(grid.cells, len(settings.seeds), in_memory), density_calls
    )


def _resolved_config(plan: Plan) -> Config:
    config = plan.settings.config | {"name": plan.settings.name}
    for group in ("targets", "proposals"):
        entries = definitions(group, config[group]).items()
        config[group] = {name: getattr(entry, "settings", None) or entry for name, entry in entries}
    config["metrics"] = {entry.name: entry.built.function for entry in plan.grid.cells[0].metrics}
    return plain(config)


def _manifest(
    plan: Plan, grid: Grid, keys: Keys, reused: int, command: str | None, notes: list[str]
) -> Manifest:
    targets: dict[str, TargetFacts] = {}
    code = {}
    by_proposal = {cell.proposal.name: cell for cell in grid.cells}
    starts: dict[str, dict[str, None]] = defaultdict(dict)
    for cell in grid.cells:
        target = cell.target.built
        starts[cell.start.words][cell.target.name] = None
        targets[cell.target.name] = {
            "discrete": bool(target.whole.any()),
            "truth": target.truth.source if target.truth else None,
            "data_labels": list(fit.labels) if (fit := target.find(Fit)) else None,
        }
        for group, entry in (("targets", cell.target), ("proposals", cell.proposal)):
            if keys.fingerprints[entry].user_modules:
                code[f"{group}.{entry.name}"] = keys.fingerprints[entry].hex
    metrics = grid.cells[0].metrics
    code |= {f"metrics.{entry.name}": keys.fingerprints[entry].hex for entry in metrics}
    return {
        "name": plan.settings.name,
        "command": command,
        "config": _resolved_config(plan),
        "axes": grid.axes,
        "metrics": {entry.name: facts_of(entry.built) for entry in metrics},
        "targets": targets,
        "models": describe_models(grid.cells),
        "proposals": {
            name: {
                "adapts": cell.proposal.built.adapts(cell.target.built, cell.scale),
                "uses_truth": cell.proposal.built.uses_truth,
                "is_random_walk": cell.proposal.built.is_random_walk,
            }
            for name, cell in by_proposal.items()
        },
        "starts": {words: list(names) for words, names in starts.items()},
        "user_code": code,
        "skipped": grid.skipped,
        "notes": plan.mistakes + caveats(grid) + notes,
        "runs_reused": reused,
        "density_calls": dict(plan.density_calls.most_common()),
        **environment(packages.versions(set().union(*keys.packages.values()))),
    }


def _tabulate(
    grid: Grid,
    out: Path | None,
    runs: Runs,
    judgements: dict[str, Judgement],
    manifest: Manifest,
    kind: type[Kind],
) -> Kind:
    added = {entry.name: entry.built for entry in grid.cells[0].metrics}
    builder = TableBuilder(list(grid.axes), METRICS | added)
    plots: dict[str, PlotData] = {}
    draws: dict[str, np.ndarray] = {}
    for cell in counted_through("Making the tables", grid.cells):
        batch = runs.batches.pop(cell.id)  # its memory is freed as the tables grow
        builder.add(cell, batch, runs.theory[cell.id], judgements[cell.id])
        if batch.plot_data:
            plots[cell.id] = batch.plot_data | runs.theory[cell.id].plot_data
        draws |= {f"{cell.id}-{seed}": each.values for seed, each in batch.draws.items()}
    results = kind(builder.finish(), manifest, out, plots, draws)
    if len(plots) > _MOST_PLOTS_KEPT:
        shown = [cell for cell in cells_worth_showing(results.cells, results.estimate_rows) if cell in plots]
        replayed = [cell for cell, data in plots.items() if replay_items(data)]
        results.portraits = {cell: plots[cell] for cell in (*shown[:_MOST_PLOTS_KEPT], *replayed)}
    return results


def tune_and_run(plan: Plan, planned: list[Cell], revisions: int = 0) -> tuple[list[Cell], Runs, Dispatcher]:
    """The cells as they ran. All is done again if the runs show that compiled code or a truth was wrong."""
    settings = plan.settings
    dispatcher = Dispatcher(planned, settings, plan.affordable_workers, plan.density_calls)
    cells = tune_scales(planned, settings.seed, dispatcher)
    cells = fit_budgets(cells, settings.seed, dispatcher)
    runs = run_cells(cells, settings, dispatcher)
    revised = distrust_compiled_code(planned, runs.batches)
    if not revised and revisions <= _MOST_REVISIONS:
        revised = revise_truths(planned, runs.batches, give_up=revisions == _MOST_REVISIONS)
        revisions += 1
    if revised:
        return tune_and_run(plan, [revised.get(cell.id, cell) for cell in planned], revisions)
    return cells, runs, dispatcher


def further_runs(plan: Plan, cell: Cell, seeds: Sequence[int]) -> Batch:
    """More runs of one cell as it ran, which are neither judged nor stored."""
    settings = dataclasses.replace(
        plan.settings, seeds=seeds, out=None, exact=False, report=False, save_draws=False
    )
    workers = memory.affordable_workers([cell], len(seeds), False)
    dispatcher = Dispatcher([cell], settings, workers, plan.density_calls)
    return run_cells([cell], settings, dispatcher).batches[cell.id]


def _warn(notes: Iterable[str]) -> None:
    for note in filter(None, notes):
        log.warning(note)


def conclude(
    plan: Plan,
    cells: list[Cell],
    runs: Runs,
    dispatcher: Dispatcher,
    kind: type[Kind],
    command: str | None,
    passed: Collection[str] = (),
) -> Kind:
    """Judges and tabulates the runs. The cells with the ids in `passed` have passed `verify` already."""
    settings = plan.settings
    grid = dataclasses.replace(plan.grid, cells=cells)
    notes = list(dict.fromkeys(note for cell in cells for note in cell.notes))
    notes += why_interpreted(cells, runs.batches) + failed_metrics(runs.batches.values())
    notes += short_warm_ups(cells, runs.batches) + observations(cells, runs.batches)
    if settings.out and not settings.fresh:
        notes += dict.fromkeys(dispatcher.keys.why_not_reused())
    _warn(notes)
    judgements = judge_cells(cells, runs, settings, dispatcher, passed)
    reduced = reduced_checks(cells, judgements)
    _warn(reduced)
    advice = advice_for(cells, judgements)
    if any(each.flags for each in judgements.values()):
        advice[:0] = [f"The likely cause, on {mistake}." for mistake in plan.mistakes]
    cuts = work_left_out(cells, dispatcher.allowances, plan.density_calls)
    others = len(cuts) - 1 - _MOST_CUTS_SHOWN
    if others > 1:
        _warn([*cuts[:_MOST_CUTS_SHOWN], f"work was left out on {others} more targets, as the report says"])
    else:
        _warn(cuts)
    manifest = _manifest(plan, grid, dispatcher.keys, runs.reused, command, notes + reduced + cuts)
    manifest["advice"] = advice
    results = _tabulate(grid, settings.out, runs, judgements, manifest, kind)
    for message, count in results.failures().items():
        log.warning(f"{count} of {len(plan.grid.cells) * len(settings.seeds)} runs failed: {message}")
    return results


def run_plan(
    plan: Plan,
    kind: type[Kind],
    command: str | None,
    report: Callable[[Results, Path], object],
    annotate: Callable[[Settings, list[Cell], Results], None] | None = None,
) -> Kind:
    """Gives results of this `kind`, to whose manifest `annotate` may add, given the cells as they ran.

    `report` writes the page, if one is wanted, while the folder is still ours.
    """
    settings = plan.settings
    claim = folders.claim(settings.out, "sweep") if settings.out else contextlib.nullcontext()
    with claim, calls.counting(plan.density_calls):
        if settings.out:
            _warn([_replaced(settings.out, plan)])
        _warn([*plan.mistakes, *caveats(plan.grid)])

        cells, runs, dispatcher = tune_and_run(plan, plan.grid.cells)
        results = conclude(plan, cells, runs, dispatcher, kind, command)
        if annotate:
            annotate(settings, cells, results)
        if settings.out:
            with progress("Storing the tables"):
                save(results, settings.out)
            if settings.report:
                with progress("Drawing the report"):
                    report(results, settings.out)
    return results
