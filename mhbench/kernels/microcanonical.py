"""The Metropolis-adjusted microcanonical sampler, MAMS (Robnik et al. 2025, arXiv:2503.01707).

It differs from Hamiltonian Monte Carlo in that the velocity has length 1: the gradient turns it, and never
speeds it up. The velocity is kept in `dynamics.momentum`, in units of each coordinate's standard deviation.

A velocity cannot turn in one dimension, so there the state gets a second one, in which the density is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from mhbench.kernels.hamiltonian import (
    DIVERGENCE,
    Dynamics,
    evaluate_on_trajectory,
    fill_momentum,
    note_divergence,
    set_moving,
    step_size_of,
    tune,
)
from mhbench.kernels.metropolis import metropolis_rule
from mhbench.kernels.protocol import Points, Run, rng_of, tally_of
from mhbench.kernels.space import accept_trial, copy_position
from mhbench.native import variates
from mhbench.native.blocks import blocks_of, full, load, store, total
from mhbench.native.cache import jitable

_FIELDS = ("log_length", "adjustments", "steps_left", "spare_velocity", "gain", "lowest_gain", "peak_gain")
_TRAJECTORY = np.dtype([*((name, float) for name in _FIELDS), ("is_lost", bool)], align=True)
# Going uphill squeezes all directions towards the gradient's, by the factor exp(−gain), and going downhill
# spreads them again. Derived: after a squeeze of exp(−20), seven of a float's sixteen digits are left.
_MOST_SQUEEZE = 20.0
_MOST_STEPS = 1024
# On a normal target, variances are estimated most cheaply when successive draws have about this correlation.
_BEST_CORRELATION = 0.35
# In standard deviations along each coordinate. Between far modes, no length would reach that correlation.
_LONGEST = 4.0


class Microcanonical(NamedTuple):
    dynamics: Dynamics
    steps: int  # the mean number, until the length is tuned
    trajectories: np.ndarray


def new_microcanonical(dynamics: Dynamics, steps: int) -> Microcanonical:
    trajectories = np.zeros(len(dynamics.momentum), _TRAJECTORY)
    trajectories["log_length"] = math.log(dynamics.space.lower.size) / 2
    return Microcanonical(dynamics, steps, trajectories)


@jitable
def _launch(run: Run, state: Microcanonical, row: int) -> None:
    """Begin a trajectory in a uniform direction, with a number of steps that is uniform around its mean."""
    dynamics = state.dynamics
    trajectory = state.trajectories[row]
    velocity = dynamics.momentum
    dim = dynamics.space.lower.size
    rng = rng_of(run, row)
    copy_position(dynamics.space.current, dynamics.space.trial, row)
    fill_momentum(rng, dynamics, row)
    spare = variates.normal(rng) if dim == 1 else 0.0
    squares = full(0.0)
    for block in blocks_of(velocity):
        squares = squares + load(velocity, row, block) * load(velocity, row, block)
    speed = math.sqrt(total(squares) + spare**2)
    for block in blocks_of(velocity):
        store(velocity, row, block, load(velocity, row, block) * full(1 / speed))
    trajectory.spare_velocity = spare / speed
    trajectory.gain = trajectory.lowest_gain = 0.0
    trajectory.peak_gain = -math.inf
    trajectory.is_lost = False
    dynamics.step_size[row] = step_size_of(run, dynamics, row)
    mean_steps = float(state.steps)
    if dynamics.tuning[row].windows:
        mean_steps = min(math.exp(trajectory.log_length) / dynamics.step_size[row], _MOST_STEPS / 2)
    # The paper's lengths are uniform up to twice the mean. Half that spread still avoids cycles, and it needs
    # about 15% fewer gradients on a normal target.
    steps = mean_steps * (0.5 + variates.uniform(rng))
    trajectory.steps_left = max(int(steps + variates.uniform(rng)), 1)


@jitable
def _note_gain(trajectory: np.record, gain: float) -> None:
    """A trajectory that is squeezed too far and then spread again has lost its direction to rounding.

    It must be rejected. The rule reads the same backwards, so the kernel stays reversible.
    """
    trajectory.is_lost |= trajectory.peak_gain - gain > _MOST_SQUEEZE
    trajectory.lowest_gain = min(trajectory.lowest_gain, gain)
    if gain - trajectory.lowest_gain > _MOST_SQUEEZE:
        trajectory.peak_gain = max(trajectory.peak_gain, gain)


@jitable
def _turn(state: Microcanonical, row: int, time: float) -> None:
    """Turn the velocity u towards the direction e of the gradient g, exactly for a constant gradient.

    Let δ = time·|g|/(d − 1), ζ = exp(−δ), a = 1 + e·u and b = 1 − e·u. The new velocity is
    ((a − bζ²)·e + 2ζ·u⊥) / (a + bζ²), where u⊥ is the part of u across e. The kinetic energy gains d − 1
    times δ + log((a + bζ²)/2). Since u may be almost −e, a is computed as |u + e|²/2, which does not cancel.
    """
    dynamics = state.dynamics
    trajectory = state.trajectories[row]
    velocity = dynamics.momentum
    gradient = dynamics.space.trial.gradient
    squares = full(0.0)
    for block in blocks_of(velocity):
        sd = load(dynamics.variance, row, block) * load(dynamics.root_mass, row, block)
        force = load(gradient, row, block) * sd
        squares = squares + force * force
    strength = math.sqrt(total(squares))
    if strength == 0:
        return
    to_unit = full(1 / strength)
    squares = full(0.0)
    for block in blocks_of(velocity):
        sd = load(dynamics.variance, row, block) * load(dynamics.root_mass, row, block)
        both = load(velocity, row, block) + load(gradient, row, block) * sd * to_unit
        store(velocity, row, block, both)
        squares = squares + both * both
    a = (total(squares) + trajectory.spare_velocity**2) / 2
    b = max(2 - a, 0.0)
    delta = time * strength / max(dynamics.space.lower.size - 1, 1)
    decay = math.exp(-delta)
    divisor = a + b * decay**2
    across = 2 * decay / divisor
    along = (a - b * decay**2) / divisor - across * a  # since u⊥ = (u + e) − a·e
    trajectory.spare_velocity *= across
    squares = full(0.0)
    for block in blocks_of(velocity):
        sd = load(dynamics.variance, row, block) * load(dynamics.root_mass, row, block)
        direction = load(gradient, row, block) * sd * to_unit
        turned = load(velocity, row, block) * full(across) + direction * full(along)
        store(velocity, row, block, turned)
        squares = squares + turned * turned
    # A sharp turn magnifies any error in the length.
    shrink = 1 / math.sqrt(total(squares) + trajectory.spare_velocity**2)
    trajectory.spare_velocity *= shrink
    for block in blocks_of(velocity):
        store(velocity, row, block, load(velocity, row, block) * full(shrink))
    if b * decay**2 < a < b:
        # The gain is least where the velocity passes across the gradient.
        _note_gain(trajectory, trajectory.gain + math.log(a * b) / 2)
    trajectory.gain += delta + math.log(divisor / 2)
    _note_gain(trajectory, trajectory.gain)


@jitable
def _drift(dynamics: Dynamics, row: int) -> None:
    u = dynamics.space.trial.u
    time = full(dynamics.step_size[row])
    for block in blocks_of(u):
        sd = load(dynamics.variance, row, block) * load(dynamics.root_mass, row, block)
        store(u, row, block, load(u, row, block) + time * sd * load(dynamics.momentum, row, block))


@jitable
def _tune_length(state: Microcanonical, row: int, acceptance: float) -> None:
    """A Robbins-Monro step towards the best correlation, which is 1 − E(jump²)/2 in standard deviations."""
    dynamics = state.dynamics
    space = dynamics.space
    trajectory = state.trajectories[row]
    dim = space.lower.size
    squared_jump = 0.0
    for j in range(dim):
        squared_jump += (space.trial.u[row, j] - space.current.u[row, j]) ** 2 / dynamics.variance[row, j]
    if not math.isfinite(squared_jump):
        return
    excess = 1 - min(squared_jump / (2 * dim), 4.0) - _BEST_CORRELATION
    trajectory.adjustments += 1
    trajectory.log_length += acceptance * excess * 2 / (trajectory.adjustments + 10) ** 0.75
    trajectory.log_length = min(trajectory.log_length, math.log(_LONGEST * math.sqrt(dim)))


@jitable
def _accept_or_reject(run: Run, now: Points, state: Microcanonical, row: int) -> None:
    dynamics = state.dynamics
    space = dynamics.space
    kinetic_gain = max(space.lower.size - 1, 1) * state.trajectories[row].gain
    log_ratio = space.trial.log_q[row] - space.current.log_q[row] - kinetic_gain
    acceptance = 0.0
    if -DIVERGENCE < log_ratio < math.inf and not state.trajectories[row].is_lost:
        acceptance = math.exp(min(log_ratio, 0.0))
    else:
        note_divergence(run, row)
        run.trial.log_p[row] = -math.inf
    is_tuning = tally_of(run).step < tally_of(run).burn_in
    if is_tuning and dynamics.tuning[row].windows:
        _tune_length(state, row, acceptance)
    accept_trial(run, now, space, row, -kinetic_gain, metropolis_rule)
    tune(run, dynamics, row, acceptance)


@jitable
def mams_step(run: Run, now: Points, state: Microcanonical, active: np.ndarray) -> None:
    """Leapfrog steps of half a turn, a drift and half a turn. Two half turns in a row make one."""
    dynamics = state.dynamics
    moving = dynamics.moving
    count = set_moving(run, now, dynamics, active)
    for row in range(active.size):
        if active[row]:
            _launch(run, state, row)
    share = 0.5
    while count and not tally_of(run).failed:
        for row in range(active.size):
            if moving[row]:
                _turn(state, row, share * dynamics.step_size[row])
                _drift(dynamics, row)
        evaluate_on_trajectory(run, dynamics)
        share = 1.0
        for row in range(active.size):
            trajectory = state.trajectories[row]
            trajectory.steps_left -= moving[row]
            if moving[row] and (trajectory.steps_left == 0 or dynamics.space.trial.log_q[row] == -math.inf):
                moving[row] = 0
                count = count - 1
    for row in range(active.size):
        if active[row]:
            _turn(state, row, dynamics.step_size[row] / 2)
            _accept_or_reject(run, now, state, row)
