"""What a user's proposal may know of its own chain, and the kernel that keeps that up to date."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mhbench.kernels.external import external, external_step, in_python
from mhbench.kernels.gradient import differences, gradients_at
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, Step, call
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, Call, new_request
from mhbench.native.pointers import record_at


class Chain:
    """One chain, as a proposal sees it. mhbench makes it from its own `setup`, `row` and `states`.

    Attributes:
        state: A dict for the proposal's own use. It is empty at the start of each run.
        step: How many moves this proposal has made in this chain.
        in_burn_in: Whether the run is still in burn-in.
        accepted: Whether the last move was accepted.
        acceptance_probability: The probability with which it was.

    Example:
        >>> def propose(rng, x, scale, chain):
        ...     chain.state["moves"] = chain.state.get("moves", 0) + chain.accepted
        ...     return x + scale * rng.standard_normal(x.size), 0.0
        >>> proposal = mhbench.Proposal(propose)
    """

    def __init__(self, setup: Setup, row: int, states: list[Any]) -> None:
        self._setup = setup
        self._row = row
        self._states = states
        self.step = 0
        self.accepted = False
        self.acceptance_probability = math.nan
        self._present = b""
        self._counted: set[bytes] = set()
        self._gradients: dict[bytes, np.ndarray] = {}

    @property
    def state(self) -> dict[str, Any]:
        return self._states[self._row]

    @property
    def in_burn_in(self) -> bool:
        return bool(self._setup.tally["step"] < self._setup.tally["burn_in"])

    def _count(self, x: ArrayLike) -> np.ndarray:
        point = np.array(x, float).reshape(self._setup.density.dim)
        self._setup.tally["n_evaluations"] += point.tobytes() not in self._counted
        self._counted.add(point.tobytes())
        return point

    def log_density(self, x: ArrayLike) -> float:
        """The target's log density. Each new point counts as one evaluation."""
        return float(self._setup.beta[self._row] * self._setup.density(self._count(x))[0])

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """Its gradient, on the original scale. Finite differences are used if the target has none."""
        point = self._count(x)
        density = self._setup.density
        tally = self._setup.tally
        if point.tobytes() not in self._gradients:
            tally["n_gradients"] += 1
            if not ((density.lower <= point) & (point <= density.upper)).all():
                found = np.zeros(point.size)
            elif density.gradient is None:
                tally["n_evaluations"] += 2 * point.size
                found = differences(density, point, np.arange(point.size))
            else:
                found = gradients_at(density.gradient, point[None])[0]
            self._gradients[point.tobytes()] = self._setup.beta[self._row] * found
        return self._gradients[point.tobytes()].copy()

    def _begin(self, x: np.ndarray) -> None:
        self._present = key = x.tobytes()
        self._counted = {key}
        self._gradients = {key: self._gradients[key]} if key in self._gradients else {}

    def _end(self, x: np.ndarray, candidate: np.ndarray, probability: float) -> None:
        self.step = self.step + 1
        self.acceptance_probability = probability
        self.accepted = probability > 0 and x.tobytes() == candidate.tobytes()
        # The kernel has counted the candidate, which the proposal may have paid for already.
        self._setup.tally["n_evaluations"] -= candidate.tobytes() in self._counted - {self._present}


class _Watched(NamedTuple):
    inner: tuple
    callback: int
    request: int


@functools.cache
def _watched_step(inner: Step) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Watched, active: np.ndarray) -> None:
        inner(run, now, state.inner, active)
        record_at(state.request, REQUEST).states = now.x.ctypes.data
        call(run, state.callback, state.request, run.trial.x, run.log_ratio, active)

    return step


def with_chain(
    functions: Callable[[Setup], list[tuple[Callable[..., object], Callable[..., object] | None]]],
    scale: float,
    dim: int,
    rule: str,
    probability: Callable[[np.ndarray], np.ndarray],
    adapts: bool,
) -> Kernel:
    """`functions` gives each row its `propose(rng, x, scale, chain=)` and its `adapt(x, chain)`, if any."""

    def init(setup: Setup) -> _Watched:
        states: list[Any] = [{} for _ in range(setup.rows)]
        setup.objects.append(states)
        chains = [Chain(setup, row, states) for row in range(setup.rows)]
        own = functions(setup)

        def propose(row: int, rng: np.random.Generator, x: np.ndarray, scale: float) -> object:
            chains[row]._begin(x)
            return own[row][0](rng, x, scale, chain=chains[row])

        def after_move(move: Call) -> None:
            probabilities = probability(move.log_values).tolist()
            for row in move.active.nonzero()[0].tolist():
                chains[row]._end(move.states[row], move.points[row], probabilities[row])
                if (adapt := own[row][1]) and chains[row].in_burn_in:
                    adapt(move.states[row].copy(), chains[row])

        serve = in_python([functools.partial(propose, row) for row in range(setup.rows)], scale, setup)
        inner = external(lambda _: serve, dim, rule).init(setup)
        return _Watched(inner, *setup.link(after_move, new_request(setup.rows, dim, setup.beta)))

    return Kernel(_watched_step(external_step(rule)), init, adapts=adapts, is_small=False)
