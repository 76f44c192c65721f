"""Hamiltonian Monte Carlo, with a set number of steps or the No-U-Turn rule, and its microcanonical kin."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.kernels.hamiltonian import (
    DIVERGENCE,
    FULL_BURN_IN,
    Dynamics,
    energy,
    finish_leap,
    launch,
    leap,
    learnt,
    new_dynamics,
    note_divergence,
    set_moving,
    tune,
)
from mhbench.kernels.metropolis import metropolis_rule
from mhbench.kernels.microcanonical import mams_step, new_microcanonical
from mhbench.kernels.nuts import new_tree, nuts_step
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, Step, rng_of, tally_of
from mhbench.kernels.space import accept_trial
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.gradient import GradientProposal
from mhbench.targets.base import Target


@dataclass(kw_only=True)
class _Hamiltonian(GradientProposal):
    """`scale` is the first step size.

    With `adapt`, burn-in tunes it towards `acceptance`, and the mass too.
    """

    adapt: bool = True
    acceptance: float = 0.8

    def validate(self) -> None:
        self.require_metropolis_rule()
        self.adapt = validate.switch("adapt", self.adapt)
        self.acceptance = validate.between("acceptance", self.acceptance, 0, 1)

    def adapts(self, target: Target, scale: float) -> bool:
        return self.adapt

    @property
    def tunes_its_scale(self) -> bool:
        return self.adapt

    def dynamics(self, setup: Setup, scale: float) -> Dynamics:
        return new_dynamics(setup, scale, self.acceptance if self.adapt else 0.0)

    def _kernel(self, step: Step, init: Callable[[Setup], tuple]) -> Kernel:
        """Its state must have the `dynamics`."""
        return Kernel(
            step, init, adapts=self.adapt, is_small=False, learnt=lambda state: learnt(state.dynamics)
        )

    @property
    def least_burn_in(self) -> int:
        return FULL_BURN_IN if self.adapt else 0

    def without_learning(self) -> "_Hamiltonian":
        return dataclasses.replace(self, adapt=False)


class _Trajectory(NamedTuple):
    dynamics: Dynamics
    steps: int
    jitter: bool
    steps_left: np.ndarray


@jitable
def _hmc_step(run: Run, now: Points, state: _Trajectory, active: np.ndarray) -> None:
    dynamics = state.dynamics
    space = state.dynamics.space
    moving = state.dynamics.moving
    count = set_moving(run, now, dynamics, active)
    for row in range(active.size):
        if active[row]:
            launch(run, dynamics, row)
            drawn = 1 + int(variates.uniform(rng_of(run, row)) * (2 * state.steps - 1))
            state.steps_left[row] = drawn if state.jitter else state.steps
    share = 0.5
    while count:
        leap(run, dynamics, share)
        share = 1.0
        for row in range(active.size):
            state.steps_left[row] -= moving[row]
            if moving[row] and (state.steps_left[row] == 0 or space.trial.log_q[row] == -math.inf):
                moving[row] = 0
                count = count - 1
    for row in range(active.size):
        if active[row]:
            finish_leap(dynamics, row)
            log_ratio = dynamics.first_energy[row] - energy(dynamics, row)
            if not log_ratio > -DIVERGENCE:
                note_divergence(run, row)
                run.trial.log_p[row] = -math.inf
            kinetic_loss = log_ratio - space.trial.log_q[row] + space.current.log_q[row]
            accept_trial(run, now, space, row, kinetic_loss, metropolis_rule)
            if tally_of(run).step < tally_of(run).burn_in:
                tune(run, dynamics, row, math.exp(min(run.log_ratio[row], 0.0)))


@dataclass
class Hmc(_Hamiltonian):
    """Hamiltonian Monte Carlo with a set number of leapfrog steps (Neal 2011, arXiv:1206.1901).

    The end of a trajectory is accepted with probability min(1, exp(−ΔH)), where H = −log p(x) + ½mᵀM⁻¹m.

    Args:
        steps: The number of leapfrog steps.
        jitter: Whether that number is drawn uniformly from 1 to 2·steps − 1, which avoids cycles.
        rule: Only `metropolis` is allowed.
        adapt: Whether burn-in tunes the step size, which starts at `scale`, and a diagonal mass matrix.
        acceptance: The mean acceptance probability at which that aims.

    Example:
        >>> method = mhbench.proposals.Hmc(steps=10)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    steps: int = 5
    jitter: bool = True

    def validate(self) -> None:
        super().validate()
        self.steps = validate.whole("steps", self.steps)
        self.jitter = validate.switch("jitter", self.jitter)

    def move(self, target: Target, scale: float) -> Kernel:
        def init(setup: Setup) -> _Trajectory:
            return _Trajectory(
                self.dynamics(setup, scale), self.steps, self.jitter, np.zeros(setup.rows, np.int64)
            )

        return self._kernel(_hmc_step, init)


@dataclass
class Nuts(_Hamiltonian):
    """The No-U-Turn sampler, which doubles its trajectory until it turns back.

    It follows Hoffman and Gelman (2014, arXiv:1111.4246) and Betancourt (2017, arXiv:1701.02434).

    Args:
        max_depth: The most times that a trajectory is doubled.
        rule: Only `metropolis` is allowed.
        adapt: Whether burn-in tunes the step size, which starts at `scale`, and a diagonal mass matrix.
        acceptance: The mean acceptance probability at which that aims.

    Example:
        >>> method = mhbench.proposals.Nuts(acceptance=0.9)
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    max_depth: int = 10

    def validate(self) -> None:
        super().validate()
        self.max_depth = int(
            validate.between("max_depth", validate.whole("max_depth", self.max_depth), 0, 21)
        )

    def move(self, target: Target, scale: float) -> Kernel:
        return self._kernel(nuts_step, lambda setup: new_tree(self.dynamics(setup, scale), self.max_depth))


@dataclass
class Mams(_Hamiltonian):
    """The Metropolis-adjusted microcanonical sampler, whose velocity always has length 1.

    It follows Robnik, Cohn-Gordon and Seljak (2025, arXiv:2503.01707).

    Args:
        steps: The mean number of leapfrog steps. With `adapt`, burn-in tunes it too.
        rule: Only `metropolis` is allowed.
        adapt: Whether burn-in tunes the step size, which starts at `scale`, and a diagonal mass matrix.
        acceptance: The mean acceptance probability at which that aims.

    Example:
        >>> method = mhbench.proposals.Mams()
        >>> results = mhbench.run(targets=["correlated_normal"], proposals={"mine": method}, scales=[1])
    """

    steps: int = 5

    def validate(self) -> None:
        super().validate()
        self.steps = validate.whole("steps", self.steps)

    def without_learning(self) -> "Mams":
        return self  # the length of its trajectories is not among what is handed on

    def move(self, target: Target, scale: float) -> Kernel:
        return self._kernel(
            mams_step, lambda setup: new_microcanonical(self.dynamics(setup, scale), self.steps)
        )
