"""The kernels that a warm-up runs, whatever proposal it serves: NUTS, or a walk if there is no gradient."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhbench.kernels.chains import Chains
from mhbench.kernels.coordinates import in_coordinates
from mhbench.kernels.density import Density
from mhbench.kernels.hamiltonian import new_dynamics
from mhbench.kernels.metropolis import adapted, metropolis
from mhbench.kernels.nuts import new_tree, nuts_step
from mhbench.kernels.protocol import Coordinates, Kernel, Setup
from mhbench.kernels.streams import Stream
from mhbench.model.shape import Shape
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals import shape_estimates

_ENDLESS = 2**62
# These are calibrated by warm_up.py. Short trajectories leave more updates of the shape, which pay better.
_MOST_DOUBLINGS = 5
_ACCEPTANCE = 0.8
# Cited: a Bactrian step of about 2.3 sd accepts 30%, and is the most efficient (Yang and Rodríguez 2013).
_BEST_STEP = 2.3
_WALK_ACCEPTANCE = 0.3
# The walk's step sizes can change by 10⁶ in the first sweeps, and then settle.
_HASTY_SWEEPS = 25
_FIRST_GAIN = 2.0
_LAST_GAIN = 0.2


class Explorer(ABC):
    """Chains that move in the coordinates of a `shape`, which changes as they go."""

    steps_per_draw = 1

    def __init__(
        self,
        kernel: Kernel,
        density: Density,
        streams: Sequence[Stream],
        interpret: bool,
        unconstrained: bool,
        is_dense: bool,
    ) -> None:
        self.shape = Shape.standard(len(streams), density.dim, is_dense)
        coordinates = Coordinates(unconstrained, self.shape)
        self.chains = Chains(density, in_coordinates(kernel), streams, None, interpret, False, coordinates)

    def begin(self, starts: np.ndarray) -> None:
        self.shape.centre[:], self.shape.factor[:] = self.shape.forgotten()
        self.chains.restart(starts, _ENDLESS)

    def advance(self, draws: int) -> None:
        steps = draws * self.steps_per_draw
        self.chains.walk(steps, steps)

    @property
    def position(self) -> np.ndarray:
        return self.chains.state.now.x.copy()

    @property
    def gradient(self) -> np.ndarray:
        """There, or zeros if it is not known."""
        return np.zeros(self.shape.centre.shape)

    @property
    def log_density(self) -> np.ndarray:
        return self.chains.state.now.log_p.copy()

    @abstractmethod
    def estimate(self, draws: np.ndarray, gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A square root of the covariance, in the present coordinates."""

    def reshape(self, change: Shape) -> None:
        """`change` is the target's shape in the present coordinates."""
        self.shape.centre[:], self.shape.factor[:] = self.shape.after(change)
        self.chains.state.last_x[:] = math.nan


class GradientExplorer(Explorer):
    def __init__(
        self,
        density: Density,
        streams: Sequence[Stream],
        interpret: bool,
        unconstrained: bool,
        is_dense: bool,
    ) -> None:
        kernel = Kernel(
            nuts_step, lambda setup: new_tree(new_dynamics(setup, 1.0, 0.0), _MOST_DOUBLINGS), is_small=False
        )
        super().__init__(kernel, density, streams, interpret, unconstrained, is_dense)

    def begin(self, starts: np.ndarray) -> None:
        super().begin(starts)
        self._dynamics = self.chains.state.inner.dynamics
        self._log_step = self._dynamics.tuning["log_step"]
        self._usual_log_step = -math.log(starts.shape[1] + 3) / 4
        self._streak = np.zeros(len(starts))
        self._find_gradient()
        # On a steep slope, the first step then moves each coordinate by about 1.
        sizes = 1 / np.sqrt(np.clip(np.abs(self.gradient), 1, 1e200))
        self.reshape(Shape(self.position, sizes))
        self._log_step[:] = self._usual_log_step

    def _find_gradient(self) -> None:
        """By a step whose trajectory has no length."""
        state = self.chains.state
        self.chains.state = state._replace(inner=state.inner._replace(max_depth=0))
        self.chains.walk(1, 1)
        self.chains.state = state

    @property
    def gradient(self) -> np.ndarray:
        return self._dynamics.space.current.gradient[:, : self.shape.centre.shape[1]].copy()

    def advance(self, draws: int) -> None:
        """The step size then moves towards the usual acceptance, ever faster while it is far off."""
        run = self.chains.run
        run.accepted[:] = run.proposed[:] = 0
        super().advance(draws)
        acceptance = run.accepted / np.maximum(run.proposed, 1)
        direction = np.where(acceptance < 0.01, -1, np.where(acceptance > 0.999, 1, 0))
        self._streak = np.where(direction * self._streak > 0, self._streak, 0) + direction
        self._log_step += 0.6 * (acceptance - _ACCEPTANCE) + 0.3 * np.clip(self._streak, -10, 3)
        # On a steep slope, rounding looks like a divergence at any small step size.
        is_lost = self._streak < -30
        self._log_step[is_lost] = self._usual_log_step
        self._streak[is_lost] = 0
        np.clip(self._log_step, -200, 10, out=self._log_step)

    def estimate(self, draws: np.ndarray, gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return shape_estimates.from_gradients(draws, gradients, weights, self.shape.is_dense)

    def reshape(self, change: Shape) -> None:
        super().reshape(change)
        self._dynamics.space.current.u[:, 0] = math.nan
        # The narrowest direction limits the step, and it has just been widened by about this much.
        narrowest = (
            np.linalg.svd(change.factor, compute_uv=False)[:, -1]
            if change.is_dense
            else change.factor.min(axis=1)
        )
        self._log_step[:] = np.minimum(
            self._log_step - np.log(narrowest),
            np.maximum(self._usual_log_step, np.minimum(self._log_step, 0)),
        )


class _Axes(NamedTuple):
    turn: np.ndarray  # each row's axis
    step_sizes: np.ndarray
    gain: np.ndarray  # holds how fast they adapt


@jitable
def _along_axis(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, state: _Axes, row: int) -> float:
    for j in range(x.size):
        y[j] = x[j]
    axis = state.turn[row]
    length = math.copysign(0.95, variates.uniform(rng) - 0.5) + 0.31 * variates.normal(rng)
    y[axis] += state.step_sizes[row, axis] * length
    return 0.0


@jitable
def _next_axis(x: np.ndarray, log_ratio: float, step: int, state: _Axes, row: int) -> None:
    excess = math.exp(min(log_ratio, 0.0)) - _WALK_ACCEPTANCE
    state.step_sizes[row, state.turn[row]] *= math.exp(state.gain[0] * excess)
    state.turn[row] = (state.turn[row] + 1) % x.size


class WalkingExplorer(Explorer):
    """A step moves along one axis, so that each finds its own size, however much those differ."""

    def __init__(
        self,
        density: Density,
        streams: Sequence[Stream],
        interpret: bool,
        unconstrained: bool,
        is_dense: bool,
    ) -> None:
        def init(setup: Setup) -> _Axes:
            return _Axes(
                np.zeros(setup.rows, np.int64), np.full((setup.rows, density.dim), _BEST_STEP), np.ones(1)
            )

        kernel = adapted(metropolis(_along_axis, init, "metropolis"), _next_axis)
        super().__init__(kernel, density, streams, interpret, unconstrained, is_dense)
        self.steps_per_draw = density.dim

    def begin(self, starts: np.ndarray) -> None:
        super().begin(starts)
        self._axes = self.chains.state.inner
        self._log_sizes: list[np.ndarray] = []  # at each draw since the last update

    def advance(self, draws: int) -> None:
        sweeps = self.chains.tally["step"] / self.steps_per_draw
        self._axes.gain[0] = _FIRST_GAIN / math.hypot(1, sweeps / _HASTY_SWEEPS) + _LAST_GAIN
        super().advance(draws)
        self._log_sizes.append(np.log(self._axes.step_sizes / _BEST_STEP))

    @property
    def _sizes(self) -> np.ndarray:
        """Each axis's sd given the others, by the step size that it has kept to."""
        return shape_estimates.limited(np.exp(np.mean(self._log_sizes, axis=0)))

    def estimate(self, draws: np.ndarray, gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return shape_estimates.from_draws(draws, self._sizes, weights, self.shape.is_dense)

    def reshape(self, change: Shape) -> None:
        super().reshape(change)
        self._axes.step_sizes[:] /= self._sizes
        self._log_sizes.clear()
