"""The No-U-Turn sampler, with multinomial sampling.

See Hoffman and Gelman (2014, arXiv:1111.4246) and Betancourt (2017, arXiv:1701.02434).
The tree is built without recursion, so all chains step together: each leaf goes on a stack of subtrees, and
two subtrees of equal size are merged. The tests for a U-turn are Stan's.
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
    set_moving,
    tune,
)
from mhbench.kernels.protocol import Points, Run, rng_of, tally_of
from mhbench.kernels.space import (
    Position,
    copy_position,
    move_to_current,
    new_position,
)
from mhbench.native import variates
from mhbench.native.blocks import blocks_of, full, load, padded, store, total
from mhbench.native.cache import jitable
from mhbench.native.pointers import choose

_TOTALS = np.dtype(
    [
        (name, float)
        for name in ("log_unit", "weight", "new_weight", "acceptance", "leaves", "pick_log_p", "has_moved")
    ]
)
# Weights are in units of the first state's, until one is so much larger that it becomes the unit.
_MOST_LOG_WEIGHT = 300.0


class Subtrees(NamedTuple):
    """A stack for each chain, as consecutive rows. Its bottom is the trajectory before the new half."""

    top: np.ndarray  # the row of each chain's newest subtree
    first: np.ndarray  # the momentum at the end that is farther from the trial position
    last: np.ndarray
    sums: np.ndarray  # of all its momenta


class Tree(NamedTuple):
    """One end of the trajectory is the trial position. "New" is the half that is being added."""

    dynamics: Dynamics
    max_depth: int
    totals: np.ndarray
    far_end: Position
    pick: Position  # the state drawn from the new half
    subtrees: Subtrees


def new_tree(dynamics: Dynamics, max_depth: int) -> Tree:
    rows, dim = dynamics.momentum.shape
    stacks = rows * (max_depth + 1)
    return Tree(
        dynamics,
        max_depth,
        totals=np.zeros(rows, _TOTALS),
        far_end=new_position(rows, dim),
        pick=new_position(rows, dim),
        subtrees=Subtrees(
            np.zeros(rows, np.int64), padded(stacks, dim), padded(stacks, dim), padded(stacks, dim)
        ),
    )


@jitable
def _push_leaf(tree: Tree, row: int, at: int) -> None:
    """Put the trial position on the stack, as a subtree of one leaf."""
    subtrees = tree.subtrees
    subtrees.top[row] = at
    for block in blocks_of(subtrees.sums):
        momentum = load(tree.dynamics.momentum, row, block)
        store(subtrees.first, at, block, momentum)
        store(subtrees.last, at, block, momentum)
        store(subtrees.sums, at, block, momentum)


@jitable
def _merge(tree: Tree, row: int) -> bool:
    """Merge the two newest subtrees, and say whether they are free of a U-turn.

    A stretch is free of one if the velocities at both its ends point along the sum of its momenta. Three
    stretches are tested: the whole, and each subtree with the nearest leaf of the other. The last two find a
    turn where the subtrees meet, which the whole can miss when its length is near a multiple of the period.
    """
    subtrees = tree.subtrees
    right = subtrees.top[row]
    left = right - 1
    whole_at_start = whole_at_end = full(0.0)
    left_at_start = left_at_end = full(0.0)
    right_at_start = right_at_end = full(0.0)
    for block in blocks_of(subtrees.sums):
        variance = load(tree.dynamics.variance, row, block)
        left_first = load(subtrees.first, left, block)
        left_last = load(subtrees.last, left, block)
        left_sum = load(subtrees.sums, left, block)
        right_first = load(subtrees.first, right, block)
        right_last = load(subtrees.last, right, block)
        right_sum = load(subtrees.sums, right, block)

        span = variance * (left_sum + right_sum)
        whole_at_start = whole_at_start + span * left_first
        whole_at_end = whole_at_end + span * right_last
        span = variance * (left_sum + right_first)
        left_at_start = left_at_start + span * left_first
        left_at_end = left_at_end + span * right_first
        span = variance * (left_last + right_sum)
        right_at_start = right_at_start + span * left_last
        right_at_end = right_at_end + span * right_last

        store(subtrees.sums, left, block, left_sum + right_sum)
        store(subtrees.last, left, block, right_last)
    subtrees.top[row] = left
    is_free = (total(whole_at_start) > 0) & (total(whole_at_end) > 0)
    is_free &= (total(left_at_start) > 0) & (total(left_at_end) > 0)
    is_free &= (total(right_at_start) > 0) & (total(right_at_end) > 0)
    return is_free


@jitable
def _swap_rows(first: np.ndarray, second: np.ndarray, row: int) -> None:
    for block in blocks_of(first):
        kept = load(first, row, block)
        store(first, row, block, load(second, row, block))
        store(second, row, block, kept)


@jitable
def _choose_direction(run: Run, tree: Tree, row: int) -> None:
    """Half of the time, the trajectory grows from its other end."""
    dynamics = tree.dynamics
    subtrees = tree.subtrees
    if variates.uniform(rng_of(run, row)) < 0.5:
        dynamics.step_size[row] *= -1
        _swap_rows(dynamics.space.trial.u, tree.far_end.u, row)
        _swap_rows(dynamics.space.trial.gradient, tree.far_end.gradient, row)
        bottom = subtrees.top[row]
        _swap_rows(subtrees.first, subtrees.last, bottom)
        for block in blocks_of(dynamics.momentum):
            store(dynamics.momentum, row, block, load(subtrees.last, bottom, block))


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

    _push_leaf(tree, row, tree.subtrees.top[row] + 1)
    # Each trailing one of the leaf's number closes a subtree.
    while leaf & 1:
        if not _merge(tree, row):
            return False
        leaf = leaf >> 1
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
    return _merge(tree, row)


@jitable
def nuts_step(run: Run, now: Points, tree: Tree, active: np.ndarray) -> None:
    dynamics = tree.dynamics
    moving = tree.dynamics.moving
    count = set_moving(run, now, dynamics, active)
    for row in range(active.size):
        if active[row]:
            launch(run, dynamics, row)
            copy_position(dynamics.space.current, tree.far_end, row)
            _push_leaf(tree, row, row * (tree.max_depth + 1))
            totals = tree.totals[row]
            totals.log_unit = totals.acceptance = totals.leaves = totals.has_moved = 0.0
            totals.weight = 1.0
    depth = 0
    leaf = 0
    while count and depth < tree.max_depth and not tally_of(run).failed:
        if leaf == 0:
            for row in range(active.size):
                if moving[row]:
                    _choose_direction(run, tree, row)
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
                move_to_current(now, dynamics.space, row)
            # NUTS has no single accept or reject, so its rate is the mean probability over the trajectory.
            acceptance = tree.totals[row].acceptance / tree.totals[row].leaves
            run.proposed[row] += 1
            run.accepted[row] += acceptance
            tune(run, dynamics, row, acceptance)
