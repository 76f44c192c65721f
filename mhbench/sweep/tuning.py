"""Settles what a config leaves open: the scales that are `auto`, and lengths under a budget."""

import math

from mhbench.basics.errors import InputError
from mhbench.model.draws import BudgetedSchedule
from mhbench.sweep import pilots
from mhbench.sweep.dispatch import Dispatcher, Task
from mhbench.sweep.grid import Cell

_SECONDS_TO_TUNE = 1.0
_EVALUATIONS_TO_TUNE = 160_000  # in full, roughly
_SECONDS_TO_FIND_COST = 0.2


def tune_scales(cells: list[Cell], seed: int, dispatcher: Dispatcher) -> list[str]:
    """Set the cells' scales, and return notes for the user."""
    cells = [cell for cell in cells if cell.is_auto and not cell.proposal.built.tunes_its_scale]
    tasks = {}
    for at, cell in enumerate(cells):
        # Each gets an equal part of what remains.
        waiting = sum(each.target is cell.target for each in cells[at:])
        granted = cell.allowance.grant(
            "tuning", _EVALUATIONS_TO_TUNE, least=0, most=cell.allowance.remaining / waiting
        )
        if granted < _EVALUATIONS_TO_TUNE:
            tasks[cell.id] = Task(pilots.tune_by_acceptance, *cell.entries, cell.start, seed, int(granted))
        else:
            tasks[cell.id] = Task(pilots.tune, *cell.entries, cell.start, seed)
    found = dispatcher.ask(tasks, _SECONDS_TO_TUNE, "tuning the scales")
    notes = []
    for cell in cells:
        cell.tuning = found[cell.id]
        cell.scale = 1.0 if cell.tuning.failed else cell.tuning.scale
        if cell.tuning.failed:
            notes.append(f"{cell.label} runs at scale 1, as tuning failed: {cell.tuning.message}")
    return notes


def fit_budgets(cells: list[Cell], seed: int, dispatcher: Dispatcher) -> list[str]:
    """Cut the cells' schedules to the steps that their budgets pay for, and return notes for the user."""
    cells = [cell for cell in cells if isinstance(cell.schedule, BudgetedSchedule) and not cell.fits_budget]
    tasks = {
        cell.id: Task(
            pilots.cost_per_step,
            *cell.entries,
            cell.scale,
            cell.start,
            cell.schedule,
            seed,
            bool(cell.allowance.seconds_each),
        )
        for cell in cells
    }
    found = dispatcher.ask(tasks, _SECONDS_TO_FIND_COST, "measuring the cost of a step")
    notes = []
    for cell in cells:
        cost = found[cell.id].evaluations
        if math.isnan(cost):
            cost = 1.0
            if not cell.is_direct:
                notes.append(
                    f"{cell.label} does not count its evaluations, so the budget assumes one per step"
                )
        plan = cell.schedule.with_length(int(cell.schedule.n_steps / cost))
        if plan.kept < 1:
            raise InputError(
                f"the budget pays for only {plan.n_steps} steps per chain of {cell.label}, "
                "so burn_in and thin would keep none."
            )
        cell.schedule = plan
        cell.fits_budget = True
    return notes
