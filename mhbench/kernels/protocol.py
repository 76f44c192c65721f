"""What a kernel is, and the two operations that kernels are made of: `evaluate` and `accept`.

All chains of a run step together. Each is a row of the arrays below, and has its own random stream.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numba.core.ccallback import CFunc

from mhbench.kernels.density import Density, Formula
from mhbench.kernels.recorder import Evaluation
from mhbench.model.shape import Learnt, Shape
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, Call, Callback
from mhbench.native.fallback import Fallback
from mhbench.native.pointers import call_address, choose, generator_at, record_at

TALLY = np.dtype(
    [
        (name, np.int64)
        for name in (
            "step",
            "burn_in",
            "failed",
            "budget",
            "n_evaluations",
            "n_nan",
            "n_nan_ratio",
            "n_gradients",
            "n_divergent",
            "n_divergent_in_first",  # chain, with its burn-in, for the replay
            "n_moves",
        )
    ]
)
# Up to this length, copying a state through a mask is cheaper than a mispredicted branch.
_MOST_MASKED = 8


class Points(NamedTuple):
    x: np.ndarray
    log_p: np.ndarray


class Run(NamedTuple):
    """What all the kernels of a run share."""

    streams: np.ndarray  # the address of each row's generator
    density: int  # the address of the density's callback
    request: int  # ... of its REQUEST
    tally: int  # ... and of the run's TALLY
    trial: Points  # the candidates
    log_ratio: np.ndarray  # each row's log Hastings term before `accept`, and its whole log ratio after
    log_u: np.ndarray  # of the uniform draw in each row's last decision, for the replay
    proposed: np.ndarray  # each row's counts
    accepted: np.ndarray
    chains: int  # how many rows are chains; any others are their hot replicas
    beta: np.ndarray  # the power to which each row raises the density: 1, but for tempering's hot replicas
    known_dim: tuple[int, ...]  # its length, which is compiled in, is the state's; empty for long states


Link = tuple[int, int]  # the addresses of a callback and of its request


class Coordinates(NamedTuple):
    """Those in which a kernel is to move, if it is one that can change them."""

    unconstrained: bool = True
    shape: Shape | None = None  # which is applied after that


class View(NamedTuple):
    """The target as a kernel sees it."""

    lower: np.ndarray
    upper: np.ndarray
    # Turns a link to the target's own density into one to this view's. It is told the rows of each call.
    through: Callable[[Link, int], Link] = lambda link, rows: link
    is_standardised: bool = False  # whether a warm-up has made it roughly a standard normal


@dataclass
class Setup:
    """What a kernel may use to make its state."""

    rngs: list[np.random.Generator]  # each row's
    interpret: bool  # whether users' functions must run in Python
    density: Density
    tally: np.ndarray
    beta: np.ndarray
    view: View
    coordinates: Coordinates
    held: list[object] = field(default_factory=list)  # what is known only by its address, and must stay alive
    errors: list[BaseException] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    checks: list[Callable[[], None]] = field(default_factory=list)  # of compiled code against Python
    fallbacks: list[Fallback] = field(default_factory=list)
    objects: list[list[object]] = field(default_factory=list)  # state kept in Python, an item for each row
    evaluations: list[Evaluation] | None = None  # receives those of the first chain, if they are recorded

    @property
    def rows(self) -> int:
        return len(self.rngs)

    def link(self, function: object, request: np.ndarray, seldom: bool = False) -> Link:
        """The addresses of a callback and of its request, which stay valid for this run.

        One that is `seldom` called does not make the run count as interpreted.
        """
        self.callbacks.append(Callback(function, request, self.errors, seldom))
        return self.callbacks[-1].address, request.ctypes.data

    def link_density(self, function: CFunc | Callable[[Call], None], request: np.ndarray) -> Link:
        """The same, for a callback that evaluates the log density."""
        evaluations = self.evaluations
        if evaluations is None:
            return self.link(function, request)
        address = request.ctypes.data

        def evaluate_and_record(call: Call) -> None:
            if isinstance(function, CFunc):
                function.ctypes(address)
            else:
                function(call)
            if call.active[0]:
                evaluations.append((call.points[0].copy(), call.log_values[0]))

        return self.link(evaluate_and_record, request)


# (run, now, state, active): moves the rows of `now` that are `active`. It is `jitable`.
Step = Callable[..., None]


@dataclass(frozen=True)
class Kernel:
    """A Markov transition that leaves its target invariant."""

    step: Step
    init: Callable[[Setup], tuple]  # makes the kernel's own state, a NamedTuple, at the start of each run
    adapts: bool = False  # whether it learns during burn-in
    density: Formula | None = None  # replaces the target's log density
    is_small: bool = True  # whether it gains enough to be compiled again for each short length of state
    temperatures: tuple[float, ...] = (1.0,)  # each has a row for every chain, and the first are the chains
    changes_coordinates: bool = False  # whether it moves in those that `Setup.coordinates` names
    learnt: Callable[[Any], Learnt | None] = lambda state: None  # from its state after burn-in


@jitable
def dim_of(run: Run) -> int:
    return len(run.known_dim) or run.trial.x.shape[1]


@jitable
def rng_of(run: Run, row: int) -> np.random.Generator:
    return generator_at(run.streams[row])


@jitable
def tally_of(run: Run) -> np.record:
    return record_at(run.tally, TALLY)


@jitable
def call(
    run: Run, callback: int, address: int, points: np.ndarray, out: np.ndarray, active: np.ndarray
) -> None:
    """Have a callback serve the active rows. If it raises, the run stops at the end of this step."""
    request = record_at(address, REQUEST)
    request.points = points.ctypes.data
    request.width = points.shape[1]
    request.log_values = out.ctypes.data
    request.active = active.ctypes.data
    request.done = 0
    call_address(callback, address)
    if not request.done:
        tally_of(run).failed = 1


@jitable
def evaluate(run: Run, points: Points, active: np.ndarray) -> None:
    """Fill in the log density of the active rows."""
    call(run, run.density, run.request, points.x, points.log_p, active)
    note_evaluations(run, points, active)


@jitable
def note_evaluations(run: Run, points: Points, active: np.ndarray) -> None:
    """Count and temper new log densities. NaN and +∞ are counted too, and become −∞."""
    count = 0
    for row in range(active.size):
        count += active[row]
        if not points.log_p[row] < math.inf and active[row]:
            points.log_p[row] = -math.inf
            tally_of(run).n_nan += 1
    tally_of(run).n_evaluations += count
    # A loop of its own, and for the hot replicas only, because a short step would feel it.
    for row in range(run.chains, active.size):
        if active[row]:
            points.log_p[row] *= run.beta[row]


@jitable
def decide(run: Run, now: Points, row: int, log_hastings: float, rule: Callable[[float], float]) -> bool:
    """All of `accept`, but for moving x."""
    trial = run.trial
    log_ratio = trial.log_p[row] - now.log_p[row] + log_hastings
    if math.isnan(log_ratio):
        tally_of(run).n_nan_ratio += trial.log_p[row] != -math.inf
        log_ratio = trial.log_p[row] = -math.inf
    log_u = run.log_u[row] = -variates.exponential(rng_of(run, row))
    accepted = log_ratio > rule(log_u)
    now.log_p[row] = choose(accepted, trial.log_p[row], now.log_p[row])
    run.log_ratio[row] = log_ratio
    run.accepted[row] += choose(accepted, 1.0, 0.0)
    return accepted


@jitable
def accept(run: Run, now: Points, row: int, log_hastings: float, rule: Callable[[float], float]) -> bool:
    """Move one row to its candidate, or leave it. `rule` turns log U into the log ratio to beat."""
    trial = run.trial
    dim = dim_of(run)
    accepted = decide(run, now, row, log_hastings, rule)
    if dim <= _MOST_MASKED:
        for j in range(dim):
            now.x[row, j] = choose(accepted, trial.x[row, j], now.x[row, j])
    elif accepted:
        for j in range(dim):
            now.x[row, j] = trial.x[row, j]
    return accepted
