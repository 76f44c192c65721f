"""Hamiltonian dynamics, and the tuning of its step size and diagonal mass matrix in burn-in.

The step size follows dual averaging (Hoffman and Gelman 2014, arXiv:1111.4246). As in Stan, the variances are
estimated in windows that double in length, between a first and a last stretch that tune only the step size.
"""

import math
from typing import NamedTuple

import numpy as np

from mhbench.kernels.protocol import Points, Run, Setup, rng_of, tally_of
from mhbench.kernels.space import Space, catch_up, copy_position, evaluate_trial, new_space
from mhbench.model.shape import Learnt, Shape
from mhbench.native import variates
from mhbench.native.blocks import blocks_of, clear_padding, full, load, padded, store, total
from mhbench.native.cache import jitable

# Cited: as in Hoffman and Gelman, a trajectory has diverged once its energy has grown by this much.
DIVERGENCE = 1000.0
# Judgement: a log density this low, with a gradient this steep, is far beyond any that a posterior has where
# its mass is. Only a bad start gets there.
_FAR_OUT = 1e10
# Cited: Stan's first and last stretch of burn-in, with one window between them, take so many steps.
FULL_BURN_IN = 150
_TUNING = np.dtype(
    [
        (name, float)
        for name in (
            "log_step",
            "log_average",
            "centre",
            "shortfall",
            "age",
            "count",
            "window_end",
            "windows",
        )
    ]
)


class Dynamics(NamedTuple):
    """Each array has a row for each chain. Vectors are padded to whole blocks."""

    space: Space
    goal: float  # the acceptance probability that tuning aims at; 0 for no tuning
    learns_mass: bool
    tuning: np.ndarray
    centre: np.ndarray  # the mean of the last window
    variance: np.ndarray  # the inverse of the mass
    root_mass: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray
    momentum: np.ndarray
    step_size: np.ndarray  # negative when going back in time
    first_energy: np.ndarray
    moving: np.ndarray


def new_dynamics(setup: Setup, scale: float, goal: float) -> Dynamics:
    rows = setup.rows
    shape = (setup.rows, setup.density.dim)
    tuning = np.zeros(rows, _TUNING)
    tuning["log_step"] = tuning["log_average"] = math.log(scale)
    tuning["centre"] = math.log(10 * scale)
    tuning["windows"] = setup.view.is_standardised
    return Dynamics(
        new_space(setup),
        goal,
        not setup.view.is_standardised,
        tuning,
        centre=padded(*shape),
        variance=padded(*shape, fill=1.0),
        root_mass=padded(*shape, fill=1.0),
        mean=padded(*shape),
        scatter=padded(*shape),
        momentum=padded(*shape),
        step_size=np.zeros(rows),
        first_energy=np.zeros(rows),
        moving=np.zeros(rows, np.int64),
    )


def learnt(dynamics: Dynamics) -> Learnt | None:
    if not (dynamics.goal and dynamics.tuning["windows"].all()):
        return None
    dim = dynamics.space.lower.size
    shape = Shape(dynamics.centre[:, :dim].copy(), np.sqrt(dynamics.variance[:, :dim]))
    return Learnt(shape, np.exp(dynamics.tuning["log_average"]))


@jitable
def energy(dynamics: Dynamics, row: int) -> float:
    squares = full(0.0)
    for block in blocks_of(dynamics.momentum):
        momentum = load(dynamics.momentum, row, block)
        squares = squares + load(dynamics.variance, row, block) * momentum * momentum
    return total(squares) / 2 - dynamics.space.trial.log_q[row]


@jitable
def step_size_of(run: Run, dynamics: Dynamics, row: int) -> float:
    tally = tally_of(run)
    tuning = dynamics.tuning[row]
    return math.exp(tuning.log_step if tally.step < tally.burn_in else tuning.log_average)


@jitable
def evaluate_on_trajectory(run: Run, dynamics: Dynamics) -> None:
    # A NaN on the way is a divergence, and no fault of the density. One in the gradient shows in the energy.
    n_nan = tally_of(run).n_nan
    evaluate_trial(run, dynamics.space, dynamics.moving, False)
    tally_of(run).n_nan = n_nan


@jitable
def set_moving(run: Run, now: Points, dynamics: Dynamics, active: np.ndarray) -> int:
    """Make the active rows ready for a trajectory, and return their number."""
    catch_up(run, now, dynamics.space, active)
    count = 0
    for row in range(active.size):
        dynamics.moving[row] = active[row]
        count += active[row]
    return count


@jitable
def fill_momentum(rng: np.random.Generator, dynamics: Dynamics, row: int) -> None:
    """With standard normals. The padding is cleared too, since a NaN spreads into it and would stay."""
    momentum = dynamics.momentum
    clear_padding(momentum, row)
    variates.fill_with_normals(rng, momentum[row, : dynamics.space.lower.size])


@jitable
def launch(run: Run, dynamics: Dynamics, row: int) -> None:
    """Begin a trajectory at the current position, with a fresh momentum."""
    momentum = dynamics.momentum
    fill_momentum(rng_of(run, row), dynamics, row)
    copy_position(dynamics.space.current, dynamics.space.trial, row)
    dynamics.step_size[row] = step_size_of(run, dynamics, row)
    for block in blocks_of(momentum):
        store(momentum, row, block, load(momentum, row, block) * load(dynamics.root_mass, row, block))
    dynamics.first_energy[row] = energy(dynamics, row)


@jitable
def leap(run: Run, dynamics: Dynamics, share: float) -> None:
    """Push the momentum of the moving rows for a share of a step, and then move them a whole step.

    A leapfrog step is a leap with half a push, and then `finish_leap`. Two half pushes in a row make one.
    """
    trial = dynamics.space.trial
    momentum = dynamics.momentum
    moving = dynamics.moving
    for row in range(moving.size):
        if moving[row]:
            time = full(dynamics.step_size[row])
            push = full(share * dynamics.step_size[row])
            for block in blocks_of(momentum):
                pushed = load(momentum, row, block) + push * load(trial.gradient, row, block)
                store(momentum, row, block, pushed)
                moved = load(trial.u, row, block) + time * load(dynamics.variance, row, block) * pushed
                store(trial.u, row, block, moved)
    evaluate_on_trajectory(run, dynamics)


@jitable
def finish_leap(dynamics: Dynamics, row: int) -> None:
    momentum = dynamics.momentum
    gradient = dynamics.space.trial.gradient
    push = full(dynamics.step_size[row] / 2)
    for block in blocks_of(momentum):
        store(momentum, row, block, load(momentum, row, block) + push * load(gradient, row, block))


@jitable
def note_divergence(run: Run, row: int) -> None:
    tally = tally_of(run)
    tally.n_divergent += tally.step >= tally.burn_in and run.beta[row] == 1
    tally.n_divergent_in_first += row == 0


@jitable
def tune(run: Run, dynamics: Dynamics, row: int, acceptance: float) -> None:
    step = tally_of(run).step
    burn_in = tally_of(run).burn_in
    tuning = dynamics.tuning[row]
    if step >= burn_in or dynamics.goal == 0:
        return
    if dynamics.space.current.log_q[row] < -_FAR_OUT and _steer_back(dynamics, row, step):
        return
    tuning.age += 1
    tuning.shortfall += (dynamics.goal - acceptance - tuning.shortfall) / (tuning.age + 10)
    tuning.log_step = tuning.centre - 20 * math.sqrt(tuning.age) * tuning.shortfall
    tuning.log_average += (tuning.log_step - tuning.log_average) * tuning.age**-0.75

    first, last = (75, burn_in - 50) if burn_in >= FULL_BURN_IN else (burn_in * 15 // 100, burn_in * 8 // 10)
    if burn_in < 50 or not dynamics.learns_mass or not first <= step < last:
        return
    tuning.count += 1
    u = dynamics.space.current.u
    mean = dynamics.mean
    scatter = dynamics.scatter
    for j in range(dynamics.space.lower.size):
        change = u[row, j] - mean[row, j]
        mean[row, j] += change / tuning.count
        scatter[row, j] += change * (u[row, j] - mean[row, j])
    if tuning.window_end == 0 or (step + 1 >= min(tuning.window_end, last) and tuning.count > 1):
        if tuning.window_end > 0:
            _adopt_variances(dynamics, row)
        length = max(step + 1 - first, 0) + 25
        tuning.window_end = step + 1 + length if step + 1 + 3 * length <= last else last


@jitable
def _steer_back(dynamics: Dynamics, row: int, step: int) -> bool:
    """On a very steep slope, set the step size from the gradient and restart the tuning. Says if it did.

    There the energy's rounding error looks like a divergence. Dual averaging would shrink the step until the
    position no longer changes, and the variances learnt meanwhile would keep it so.
    """
    slope = 0.0
    for j in range(dynamics.space.lower.size):
        slope = max(slope, abs(dynamics.space.current.gradient[row, j]) / dynamics.root_mass[row, j])
    if not _FAR_OUT < slope < math.inf:
        return False
    # A leapfrog step moves by the step size squared times half the slope. Several distances take turns.
    distance = 0.1 ** (step % 4)
    tuning = dynamics.tuning[row]
    tuning.log_step = tuning.log_average = math.log(2 * distance / slope) / 2
    tuning.centre = math.log(10) + tuning.log_step
    tuning.age = tuning.shortfall = 0
    return True


@jitable
def _adopt_variances(dynamics: Dynamics, row: int) -> None:
    tuning = dynamics.tuning[row]
    trust = dynamics.tuning[row].count / (dynamics.tuning[row].count + 5)
    for j in range(dynamics.space.lower.size):
        found = dynamics.scatter[row, j] / (tuning.count - 1)
        # The floor follows the last estimate, where Stan's is fixed, so that any units will do.
        dynamics.variance[row, j] = trust * found + (1 - trust) * 1e-3 * dynamics.variance[row, j]
        dynamics.root_mass[row, j] = 1 / math.sqrt(dynamics.variance[row, j])
        dynamics.centre[row, j] = dynamics.mean[row, j]
        dynamics.mean[row, j] = dynamics.scatter[row, j] = 0.0
    tuning.log_step = tuning.log_average
    tuning.centre = math.log(10) + tuning.log_average
    tuning.windows += 1
    tuning.count = tuning.age = tuning.shortfall = 0
