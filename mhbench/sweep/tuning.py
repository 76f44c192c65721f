"""Settles what a config leaves open: the scales that are `auto`, and lengths under a budget."""

import dataclasses
import logging
import math

from mhbench.basics.errors import InputError
from mhbench.basics.wording import joined, roughly, roughly_long
from mhbench.methods.protocol import LEARNT_SHAPES
from mhbench.model.draws import BudgetedSchedule
from mhbench.sweep import pilots
from mhbench.sweep.cell import Cell
from mhbench.sweep.dispatch import Dispatcher, Task
from mhbench.sweep.scale_search import FULL_EVALUATIONS, Tuning, tune
from mhbench.targets.cost import FEW_SECONDS

log = logging.getLogger("mhbench")

_SECONDS_TO_TUNE = 1.0
_SECONDS_TO_FIND_COST = 0.2


def _tuned(cell: Cell, tuning: Tuning) -> Cell:
    if not tuning.failed:
        return dataclasses.replace(cell, tuning=tuning, scale=tuning.scale)
    note = f"{cell.label} runs at scale 1, as tuning failed: {tuning.message}"
    return dataclasses.replace(cell, tuning=tuning, scale=1.0, notes=(*cell.notes, note))


def _announce(grants: list[tuple[Cell, float]]) -> None:
    """Say what tuning on slow densities will cost, while there is still time to stop it."""
    slow = [(cell, granted) for cell, granted in grants if cell.allowance.seconds_each]
    seconds = sum(cell.allowance.seconds_each * granted for cell, granted in slow)
    if seconds > FEW_SECONDS:
        calls = roughly(sum(granted for _, granted in slow))
        names = joined(dict.fromkeys(cell.target.name for cell, _ in slow), 3)
        log.warning(
            f"scales=auto will now call the density of {names} "
            f"about {calls} times, which takes {roughly_long(seconds)} on one core. "
            "To spend less, list the scales or lower extra_evaluations"
        )


def tune_scales(cells: list[Cell], seed: int, dispatcher: Dispatcher) -> list[Cell]:
    """The cells, each with its scale."""
    tasks = {}
    grants = {}
    for cell in cells:
        if not cell.is_auto or cell.proposal.built.tunes_its_scale:
            continue
        grants[cell.id] = granted = dispatcher.grant(cell, "tuning", FULL_EVALUATIONS, least=0)
        limit = int(granted) if granted < FULL_EVALUATIONS else None
        tasks[cell.id] = Task(tune, *cell.entries, cell.start, seed, limit)
    _announce(
        [
            (cell, grants[cell.id])
            for cell in cells
            if cell.id in tasks and dispatcher.unanswered([tasks[cell.id]])
        ]
    )
    found = dispatcher.ask(tasks, _SECONDS_TO_TUNE, "tuning the scales")
    return [_tuned(cell, found[cell.id]) if cell.id in found else cell for cell in cells]


def _fitted(cell: Cell, cost: float) -> Cell:
    notes = cell.notes
    if math.isnan(cost):
        cost = 1.0
        if not cell.is_direct:
            notes += (f"{cell.label} does not count its evaluations, so the budget assumes one per step",)
    plan = cell.schedule.with_length(int(cell.schedule.n_steps / cost))
    if plan.kept < 1:
        raise InputError(
            f"the budget pays for only {plan.n_steps} steps per chain of {cell.label}, "
            "so burn_in and thin would keep none."
        )
    return dataclasses.replace(cell, schedule=plan, notes=notes)


def fit_budgets(cells: list[Cell], seed: int, dispatcher: Dispatcher) -> list[Cell]:
    """The cells, with their schedules cut to the steps that their budgets pay for."""
    tasks = {}
    hurried = set()
    for cell in cells:
        if isinstance(cell.schedule, BudgetedSchedule):
            allowance = dispatcher.allowances[cell.id]
            is_slow = allowance.seconds_each > 0 and math.isfinite(allowance.remaining)
            is_slow &= cell.proposal.built.warm_up not in LEARNT_SHAPES  # which need no pilot
            arguments = cell.scale, cell.start, cell.schedule, seed, is_slow
            tasks[cell.id] = Task(pilots.cost_per_step, *cell.entries, *arguments)
            if is_slow:
                hurried.add(cell.id)
    found = dispatcher.ask(tasks, _SECONDS_TO_FIND_COST, "measuring the cost of a step")
    for cell_id in hurried:
        # A longer pilot would have found the same for a step that costs one evaluation.
        if found[cell_id].evaluations > 1:
            dispatcher.allowances[cell_id] = dispatcher.allowances[cell_id].hurried(
                "measuring the cost of a step"
            )
    return [_fitted(cell, found[cell.id].evaluations) if cell.id in found else cell for cell in cells]
