"""The step of a sweep that finds its targets' truths, as far as a cell's allowance goes."""

import copy
import dataclasses
import functools

from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.model.draws import Schedule
from mhbench.sweep.allowance import Allowance, allowance_for
from mhbench.targets.base import Target, seconds_per_evaluation
from mhbench.targets.cost import QUADRATURE_EVALUATIONS

# The test of accuracy evaluates the density at so many draws of the truth in each worker, and of each chain.
_FOR_THE_TRUTH = 2 * 2000
_FOR_A_CHAIN = 64
_FOR_THE_BASELINE = 16 * _FOR_A_CHAIN


def with_truths(
    entry: Entry[Target], schedules: list[Schedule], settings: Settings
) -> list[tuple[Entry[Target], Allowance]]:
    """For each schedule, the target with as much of its truth as one cell can afford, and what that leaves.

    The work is done once, but each cell is charged in full, as it would be if it ran alone.
    """
    target = entry.built
    if not target.is_custom:
        return [(entry, Allowance())] * len(schedules)
    seconds = seconds_per_evaluation(target)
    asked = settings.extra_evaluations_of(entry.name)
    # A quadrature that is quick on this machine has been done already.
    awaits_quadrature = target.dim == 1 and not target.truth_search.is_done

    @functools.cache
    def searched(integrates: bool) -> Target:
        twin = copy.copy(target)
        twin.truth_search.integrates = integrates  # without quadrature, exact draws may still give a truth
        twin.truth_search.result(twin)
        return twin

    @functools.cache
    def variant(integrates: bool, checks_log_density: bool) -> Entry[Target]:
        twin = copy.copy(searched(integrates))
        twin.checks_log_density = checks_log_density
        return dataclasses.replace(entry, built=twin)

    def afford(plan: Schedule) -> tuple[Entry[Target], Allowance]:
        chains = len(settings.seeds) * plan.chains
        allowance = allowance_for(seconds, chains * plan.n_steps, asked)
        integrates = checks_log_density = True
        if awaits_quadrature:
            allowance = dataclasses.replace(allowance, is_by_speed=allowance.is_by_speed or seconds > 0)
            granted, allowance = allowance.grant("finding the truth by quadrature", QUADRATURE_EVALUATIONS)
            integrates = granted > 0
        if searched(integrates).truth is not None:
            wanted = _FOR_THE_TRUTH + _FOR_THE_BASELINE + _FOR_A_CHAIN * chains
            granted, allowance = allowance.grant("the accuracy check of the log density", wanted)
            checks_log_density = granted > 0
        return variant(integrates, checks_log_density), allowance

    return [afford(plan) for plan in schedules]
