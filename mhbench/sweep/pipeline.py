"""One sweep, from config to results: plan, tune, run, judge, store."""

import contextlib
import functools
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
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
from mhbench.scoring.ranking.settings import cells_worth_showing
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.plot_data import PlotData
from mhbench.store.replay_data import replay_items
from mhbench.store.results import Kind, Results, load, save
from mhbench.store.schema import Manifest, TargetFacts
from mhbench.sweep import memory
from mhbench.sweep.dispatch import Dispatcher
from mhbench.sweep.grid import Grid, expand
from mhbench.sweep.judgement import Judgement
from mhbench.sweep.notes import (
    caveats,
    describe_models,
    likely_mistakes,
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
    density_calls: Counter[str]  # of users' densities, by purpose

    @functools.cached_property
    def mistakes(self) -> list[str]:
        return likely_mistakes(self.grid)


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
    with calls.counting(density_calls):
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
    return plain(config)


def _manifest(plan: Plan, keys: Keys, reused: int, command: str | None, notes: list[str]) -> Manifest:
    targets: dict[str, TargetFacts] = {}
    code = {}
    by_proposal = {cell.proposal.name: cell for cell in plan.grid.cells}
    starts: dict[str, dict[str, None]] = defaultdict(dict)
    for cell in plan.grid.cells:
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
                "is_random_walk": cell.proposal.built.is_random_walk,
            }
            for name, cell in by_proposal.items()
        },
        "starts": {words: list(names) for words, names in starts.items()},
        "user_code": code,
        "skipped": plan.grid.skipped,
        "notes": plan.mistakes + caveats(plan.grid) + notes,
        "runs_reused": reused,
        "density_calls": dict(plan.density_calls.most_common()),
        **environment(packages.versions(set().union(*keys.packages.values()))),
    }


def _tabulate(
    plan: Plan, runs: Runs, judgements: dict[str, Judgement], manifest: Manifest, kind: type[Kind]
) -> Kind:
    builder = TableBuilder(list(plan.grid.axes))
    plots: dict[str, PlotData] = {}
    draws: dict[str, np.ndarray] = {}
    for cell in plan.grid.cells:
        batch = runs.batches.pop(cell.id)  # its memory is freed as the tables grow
        builder.add(cell, batch, runs.theory[cell.id], judgements[cell.id])
        if batch.plot_data:
            plots[cell.id] = batch.plot_data | runs.theory[cell.id].plot_data
        draws |= {f"{cell.id}-{seed}": each.values for seed, each in batch.draws.items()}
    results = kind(builder.finish(), manifest, plan.settings.out, plots, draws)
    if len(plots) > _MOST_PLOTS_KEPT:
        shown = [cell for cell in cells_worth_showing(results.cells, results.estimate_rows) if cell in plots]
        replayed = [cell for cell, data in plots.items() if replay_items(data)]
        results.portraits = {cell: plots[cell] for cell in (*shown[:_MOST_PLOTS_KEPT], *replayed)}
    return results


def _tune_and_run(plan: Plan) -> tuple[Runs, Dispatcher, list[str]]:
    """The runs are made again if they show that compiled code or a numerical truth was wrong."""
    cells = plan.grid.cells
    settings = plan.settings
    revisions = 0
    while True:
        dispatcher = Dispatcher(cells, settings, plan.affordable_workers, plan.density_calls)
        notes = tune_scales(cells, settings.seed, dispatcher)
        notes += fit_budgets(cells, settings.seed, dispatcher)
        runs = run_cells(cells, settings, dispatcher)
        if distrust_compiled_code(cells, runs.batches):
            continue
        if revisions > _MOST_REVISIONS or not revise_truths(
            cells, runs.batches, revisions == _MOST_REVISIONS
        ):
            return runs, dispatcher, notes + why_interpreted(cells, runs.batches)
        revisions += 1


def _warn(notes: Iterable[str]) -> None:
    for note in filter(None, notes):
        log.warning(note)


def run_plan(
    plan: Plan,
    kind: type[Kind],
    command: str | None,
    report: Callable[[Results, Path], object],
    annotate: Callable[[Plan, Results], None] | None = None,
) -> Kind:
    """Gives results of this `kind`, to whose manifest `annotate` may add.

    `report` writes the page, if one is wanted, while the folder is still ours.
    """
    settings = plan.settings
    claim = folders.claim(settings.out, "sweep") if settings.out else contextlib.nullcontext()
    with claim, calls.counting(plan.density_calls):
        if settings.out:
            _warn([_replaced(settings.out, plan)])
        _warn([*plan.mistakes, *caveats(plan.grid)])

        runs, dispatcher, notes = _tune_and_run(plan)
        if settings.out and not settings.fresh:
            notes += dict.fromkeys(dispatcher.keys.why_not_reused())
        _warn(notes)
        judgements = judge_cells(plan.grid.cells, runs, settings, dispatcher)
        cuts = work_left_out(plan.grid.cells, plan.density_calls)
        _warn(cuts)
        notes += cuts
        results = _tabulate(
            plan, runs, judgements, _manifest(plan, dispatcher.keys, runs.reused, command, notes), kind
        )
        for message, count in results.failures().items():
            log.warning(f"{count} of {len(plan.grid.cells) * len(settings.seeds)} runs failed: {message}")
        if annotate:
            annotate(plan, results)
        if settings.out:
            save(results, settings.out)
            if settings.report:
                report(results, settings.out)
    return results
