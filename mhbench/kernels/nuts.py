"""The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

The tree is built without recursion, as in Phan, Pradhan and Jankowiak (2019), so all chains step together.
"""

import math
from typing import NamedTuple

import numpy as np

from mhbench.kernels.hamiltonian import DIVERGENCE, Dynamics, energy, launch, leapfrog, note_divergence, tune
from mhbench.kernels.protocol import Points, Run, rng_of, tally_of
from mhbench.kernels.unconstrained import Position, catch_up, copy_position, copy_row, new_position
from mhbench.native import variates
from mhbench.native.cache import jitable, summing
from mhbench.native.pointers import choose, count_ones

_TOTALS = np.dtype([(name, float) for name in ("log_unit", "weight", "new_weight", "acceptance", "leaves")])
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
    pick_point: Points
    first_momenta: np.ndarray  # (row, level, coordinate): at the first leaf of each unfinished subtree
    first_sums: np.ndarray  # the new half's sum of momenta before that leaf


def new_tree(dynamics: Dynamics, max_depth: int) -> Tree:
    rows, dim = dynamics.momentum.shape
    return Tree(
        dynamics,
        max_depth,
        totals=np.zeros(rows, _TOTALS),
        far_end=new_position(rows, dim),
        far_momentum=np.zeros((rows, dim)),
        momentum_sum=np.zeros((rows, dim)),
        new_momentum_sum=np.zeros((rows, dim)),
        pick=new_position(rows, dim),
        pick_point=Points(np.zeros((rows, dim)), np.zeros(rows)),
        first_momenta=np.zeros((rows, max_depth, dim)),
        first_sums=np.zeros((rows, max_depth, dim)),
    )


@summing
def _turns(
    dynamics: Dynamics, row: int, other_end: np.ndarray, total: np.ndarray, before: np.ndarray | None
) -> bool:
    """Whether a stretch of trajectory, whose momenta sum to `total` less `before`, has made a U-turn."""
    at_this_end, at_other_end = 0.0, 0.0
    for j in range(total.size):
        this_end = dynamics.momentum[row, j]
        span = total[j] - (0.0 if before is None else before[j]) - (this_end + other_end[j]) / 2
        at_this_end += dynamics.variance[row, j] * span * this_end
        at_other_end += dynamics.variance[row, j] * span * other_end[j]
    return not (at_this_end > 0 and at_other_end > 0)


@jitable
def _swap_rows(first: np.ndarray, second: np.ndarray, row: int) -> None:
    for j in range(first.shape[1]):
        first[row, j], second[row, j] = second[row, j], first[row, j]


@jitable
def _begin_half(run: Run, tree: Tree, row: int) -> None:
    dynamics = tree.dynamics
    if variates.uniform(rng_of(run, row)) < 0.5:
        dynamics.step_size[row] *= -1
        _swap_rows(dynamics.space.trial.u, tree.far_end.u, row)
        _swap_rows(dynamics.space.trial.gradient, tree.far_end.gradient, row)
        _swap_rows(dynamics.momentum, tree.far_momentum, row)
    for j in range(dynamics.momentum.shape[1]):
        tree.new_momentum_sum[row, j] = 0.0


@jitable
def _add_leaf(run: Run, tree: Tree, row: int, leaf: int) -> bool:
    """Take in the trial position, and say whether the new half may go on."""
    dynamics, totals = tree.dynamics, tree.totals[row]
    log_weight = dynamics.first_energy[row] - energy(dynamics, row)
    totals.leaves += 1
    if not log_weight > -DIVERGENCE:
        note_divergence(run, row)
        return False
    if log_weight - totals.log_unit > _MOST_LOG_WEIGHT:
        factor, totals.log_unit = math.exp(totals.log_unit - log_weight), log_weight
        totals.weight, totals.new_weight = factor * totals.weight, factor * totals.new_weight
    weight = math.exp(log_weight - totals.log_unit)
    ratio = math.exp(log_weight) if totals.log_unit else weight
    totals.acceptance += choose(ratio < 1, ratio, 1.0)
    totals.new_weight = totals.new_weight + weight if leaf else weight
    if leaf == 0 or variates.uniform(rng_of(run, row)) * totals.new_weight < weight:
        copy_position(dynamics.space.trial, tree.pick, row)
        copy_row(run.trial.x, tree.pick_point.x, row)
        tree.pick_point.log_p[row] = run.trial.log_p[row]

    level, sums = count_ones(np.uint64(leaf >> 1)), tree.new_momentum_sum[row]
    for j in range(sums.size if leaf % 2 == 0 else 0):
        tree.first_momenta[row, level, j] = dynamics.momentum[row, j]
        tree.first_sums[row, level, j] = sums[j]
    for j in range(sums.size):
        sums[j] += dynamics.momentum[row, j]
    # Each trailing one of the leaf's number closes a subtree.
    while leaf % 2:
        if _turns(dynamics, row, tree.first_momenta[row, level], sums, tree.first_sums[row, level]):
            return False
        leaf, level = leaf >> 1, level - 1
    return True


@jitable
def _join_half(run: Run, now: Points, tree: Tree, row: int) -> bool:
    """Merge the new half into the trajectory, and say whether that may be doubled again."""
    space, totals = tree.dynamics.space, tree.totals[row]
    if variates.uniform(rng_of(run, row)) * totals.weight < totals.new_weight:
        copy_position(tree.pick, space.current, row)
        copy_row(tree.pick_point.x, now.x, row)
        copy_row(now.x, space.current_x, row)
        now.log_p[row] = tree.pick_point.log_p[row]
    totals.weight += totals.new_weight
    for j in range(space.lower.size):
        tree.momentum_sum[row, j] += tree.new_momentum_sum[row, j]
    return not _turns(tree.dynamics, row, tree.far_momentum[row], tree.momentum_sum[row], None)


@jitable
def nuts_step(run: Run, now: Points, tree: Tree, active: np.ndarray) -> None:
    dynamics, moving, count = tree.dynamics, tree.dynamics.moving, 0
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
            totals.log_unit, totals.weight, totals.acceptance, totals.leaves = 0.0, 1.0, 0.0, 0.0
    depth, leaf = 0, 0
    while count and depth < tree.max_depth and not tally_of(run).failed:
        for row in range(active.size if leaf == 0 else 0):
            if moving[row]:
                _begin_half(run, tree, row)
        leapfrog(run, dynamics)
        is_last = leaf + 1 == 1 << depth
        for row in range(active.size):
            if moving[row] and not (
                _add_leaf(run, tree, row, leaf) and (not is_last or _join_half(run, now, tree, row))
            ):
                moving[row], count = 0, count - 1
        depth, leaf = (depth + 1, 0) if is_last else (depth, leaf + 1)
    for row in range(active.size):
        if active[row]:
            # NUTS has no single accept or reject, so its rate is the mean probability over the trajectory.
            acceptance = tree.totals[row].acceptance / tree.totals[row].leaves
            run.proposed[row] += 1
            run.accepted[row] += acceptance
            tune(run, dynamics, row, acceptance)
