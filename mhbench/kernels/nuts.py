"""The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

The tree is built without recursion, as in Phan, Pradhan and Jankowiak (2019), so all chains step together.
"""

import math
from typing import NamedTuple

import numpy as np

from mhbench.kernels.hamiltonian import (
    DIVERGENCE,
    Dynamics,
    energy,
    finish_leap,
    launch,
    leap,
    note_divergence,
    tune,
)
from mhbench.kernels.protocol import Points, Run, rng_of, tally_of
from mhbench.kernels.unconstrained import (
    Position,
    catch_up,
    constrain_row,
    copy_position,
    move_to_trial_x,
    new_position,
)
from mhbench.native import variates
from mhbench.native.blocks import blocks_of, copy_row, full, load, padded, store, total
from mhbench.native.cache import jitable
from mhbench.native.pointers import choose, count_ones

_TOTALS = np.dtype(
    [
        (name, float)
        for name in ("log_unit", "weight", "new_weight", "acceptance", "leaves", "pick_log_p", "has_moved")
    ]
)
# Weights are in units of the first state's, until one is so much larger that it becomes the unit.
_MOST_LOG_WEIGHT = 300.0


class Tree(NamedTuple):
    """One end of the trajectory is the trial position. "New" is the half that is being added."""

    dynamics: Dynamics
    max_depth: int
    totals: np.ndarray
    far_end: Position
    far_momentum: np.ndarray
    momentum_sum: np.ndarray
    new_momentum_sum: np.ndarray
    pick: Position  # the state drawn from the new half
    first_momenta: np.ndarray  # at each unfinished subtree's first leaf: a row for each chain and level
    first_sums: np.ndarray  # the new half's sum of momenta before that leaf


def new_tree(dynamics: Dynamics, max_depth: int) -> Tree:
    rows, dim = dynamics.momentum.shape
    return Tree(
        dynamics,
        max_depth,
        totals=np.zeros(rows, _TOTALS),
        far_end=new_position(rows, dim),
        far_momentum=padded(rows, dim),
        momentum_sum=padded(rows, dim),
        new_momentum_sum=padded(rows, dim),
        pick=new_position(rows, dim),
        first_momenta=padded(rows * max_depth, dim),
        first_sums=padded(rows * max_depth, dim),
    )


@jitable
def _turns(
    dynamics: Dynamics, row: int, sums: np.ndarray, ends: np.ndarray, at: int, before: np.ndarray | None
) -> bool:
    """Whether the stretch from the trial position to the momentum `ends[at]` has made a U-turn.

    Its momenta add up to `sums[row]`, less `before[at]`.
    """
    at_this_end = at_other_end = full(0.0)
    for block in blocks_of(sums):
        this_end = load(dynamics.momentum, row, block)
        other_end = load(ends, at, block)
        span = load(sums, row, block) - (this_end + other_end) * full(0.5)
        if before is not None:
            span = span - load(before, at, block)
        span = span * load(dynamics.variance, row, block)
        at_this_end = at_this_end + span * this_end
        at_other_end = at_other_end + span * other_end
    return not ((total(at_this_end) > 0) & (total(at_other_end) > 0))


@jitable
def _swap_rows(first: np.ndarray, second: np.ndarray, row: int) -> None:
    for block in blocks_of(first):
        kept = load(first, row, block)
        store(first, row, block, load(second, row, block))
        store(second, row, block, kept)


@jitable
def _begin_half(run: Run, tree: Tree, row: int) -> None:
    dynamics = tree.dynamics
    if variates.uniform(rng_of(run, row)) < 0.5:
        dynamics.step_size[row] *= -1
        _swap_rows(dynamics.space.trial.u, tree.far_end.u, row)
        _swap_rows(dynamics.space.trial.gradient, tree.far_end.gradient, row)
        _swap_rows(dynamics.momentum, tree.far_momentum, row)
    for block in blocks_of(dynamics.momentum):
        store(tree.new_momentum_sum, row, block, full(0.0))


@jitable
def _add_leaf(run: Run, tree: Tree, row: int, leaf: int) -> bool:
    """Take in the trial position, and say whether the new half may go on."""
    dynamics = tree.dynamics
    totals = tree.totals[row]
    finish_leap(dynamics, row)
    log_weight = dynamics.first_energy[row] - energy(dynamics, row)
    totals.leaves += 1
    if not log_weight > -DIVERGENCE:
        note_divergence(run, row)
        return False
    if log_weight - totals.log_unit > _MOST_LOG_WEIGHT:
        factor = math.exp(totals.log_unit - log_weight)
        totals.log_unit = log_weight
        totals.weight = factor * totals.weight
        totals.new_weight = factor * totals.new_weight
    weight = math.exp(log_weight - totals.log_unit)
    ratio = math.exp(log_weight) if totals.log_unit else weight
    totals.acceptance += choose(ratio < 1, ratio, 1.0)
    totals.new_weight = totals.new_weight + weight if leaf else weight
    if leaf == 0 or variates.uniform(rng_of(run, row)) * totals.new_weight < weight:
        copy_position(dynamics.space.trial, tree.pick, row)
        totals.pick_log_p = run.trial.log_p[row]

    level = row * tree.max_depth + count_ones(np.uint64(leaf >> 1))
    sums = tree.new_momentum_sum
    for block in blocks_of(sums):
        momentum = load(dynamics.momentum, row, block)
        before = load(sums, row, block)
        store(sums, row, block, before + momentum)
        if not leaf & 1:
            store(tree.first_momenta, level, block, momentum)
            store(tree.first_sums, level, block, before)
    # Each trailing one of the leaf's number closes a subtree.
    while leaf & 1:
        if _turns(dynamics, row, sums, tree.first_momenta, level, tree.first_sums):
            return False
        leaf = leaf >> 1
        level = level - 1
    return True


@jitable
def _join_half(run: Run, now: Points, tree: Tree, row: int) -> bool:
    """Merge the new half into the trajectory, and say whether that may be doubled again."""
    space = tree.dynamics.space
    totals = tree.totals[row]
    if variates.uniform(rng_of(run, row)) * totals.weight < totals.new_weight:
        copy_position(tree.pick, space.current, row)
        now.log_p[row] = totals.pick_log_p
        totals.has_moved = 1.0
    totals.weight += totals.new_weight
    sums = tree.momentum_sum
    for block in blocks_of(sums):
        store(sums, row, block, load(sums, row, block) + load(tree.new_momentum_sum, row, block))
    return not _turns(tree.dynamics, row, sums, tree.far_momentum, row, None)


@jitable
def nuts_step(run: Run, now: Points, tree: Tree, active: np.ndarray) -> None:
    dynamics = tree.dynamics
    moving = tree.dynamics.moving
    count = 0
    catch_up(run, now, dynamics.space, active)
    for row in range(active.size):
        moving[row] = active[row]
        count += active[row]
        if active[row]:
            launch(run, dynamics, row)
            copy_position(dynamics.space.current, tree.far_end, row)
            copy_row(dynamics.momentum, tree.far_momentum, row)
            copy_row(dynamics.momentum, tree.momentum_sum, row)
            totals = tree.totals[row]
            totals.log_unit = totals.acceptance = totals.leaves = totals.has_moved = 0.0
            totals.weight = 1.0
    depth = 0
    leaf = 0
    while count and depth < tree.max_depth and not tally_of(run).failed:
        if leaf == 0:
            for row in range(active.size):
                if moving[row]:
                    _begin_half(run, tree, row)
        leap(run, dynamics, 0.5)
        is_last = leaf + 1 == 1 << depth
        for row in range(active.size):
            if moving[row] and not (
                _add_leaf(run, tree, row, leaf) and (not is_last or _join_half(run, now, tree, row))
            ):
                moving[row] = 0
                count = count - 1
        depth, leaf = (depth + 1, 0) if is_last else (depth, leaf + 1)
    for row in range(active.size):
        if active[row]:
            if tree.totals[row].has_moved:
                constrain_row(dynamics.space, dynamics.space.current.u, row)
                move_to_trial_x(now, dynamics.space, row)
            # NUTS has no single accept or reject, so its rate is the mean probability over the trajectory.
            acceptance = tree.totals[row].acceptance / tree.totals[row].leaves
            run.proposed[row] += 1
            run.accepted[row] += acceptance
            tune(run, dynamics, row, acceptance)
