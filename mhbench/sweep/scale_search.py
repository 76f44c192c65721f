"""Finds the scale at which a proposal is most efficient, by the measure that then ranks it.

That is the worse of the centre's and the spread's ESS, per evaluation. It is the same search for our kernels
and for a user's, and needs no acceptance rate to aim at. The constants are calibrated by tuning.py.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from mhbench.basics.errors import USER_ERRORS, describe
from mhbench.diagnostics.parameter import measure_stack
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import LEARNT_SHAPES, UNCONSTRAINED, Method
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule
from mhbench.proposals.adaptive import Adaptive
from mhbench.proposals.reparameterised import Reparameterised
from mhbench.proposals.warm_up import ample_evaluations
from mhbench.sweep.pilots import Pilots, pilot_streams
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals

# Roughly, for a density that runs in Python. A compiled one gets more if its chains are slow.
FULL_EVALUATIONS = 260_000
# With fewer, a search would be noisier than steering by the acceptance rate is wrong.
_FEWEST_FOR_A_SEARCH = 60_000
_FEWEST_TO_REFINE = 8000
_CHAINS = 8
_COARSE_STEPS = 100
_COARSE_RATIO = 3.0
_PILOT_EVALUATIONS = 24_000
_RUNG = math.log(1.35)
_RUNGS = np.arange(-2, 3)
# The last pilots are spaced so that the outer two lose about so much of the log efficiency.
_OUTER_LOSS = 0.25
# A parameter with two values has no spread of its own.
_ONLY_THE_CENTRE = 1e-9
_UNUSABLE = -50.0
_MOST_PARAMETERS = 24
# A slow chain that is compiled gets longer pilots, until they are worth about this many draws.
_WANTED_ESS = 1000
_MOST_STRETCH = 20
_ROUNDS = 12
_LARGEST_CORRECTION = 8.0


@dataclass(frozen=True)
class Tuning:
    """The best scale, and what it cost to find."""

    scale: float = math.nan
    evaluations: float = math.nan
    seconds: float = math.nan
    failed: bool = False
    message: str = ""

    @classmethod
    def failure(cls, message: str) -> "Tuning":
        return cls(failed=True, message=message)


def _cost(draws: Draws, steps: int) -> float:
    return draws.n_evaluations if draws.n_evaluations > 0 else len(draws.values) * steps


def _some_parameters(draws: Draws) -> np.ndarray:
    return np.moveaxis(draws.values, 2, 0)[:: math.ceil(draws.values.shape[2] / _MOST_PARAMETERS)]


def _exact_states(target: Target, rng: np.random.Generator, count: int) -> np.ndarray | None:
    if target.truth is None or target.truth.draw is None:
        return None
    states = target.exact_draws(rng, 4 * count)
    return states[np.isfinite(target.density(interpret=True)(states))][:count]


def _first_states(target: Target, start: Start, rng: np.random.Generator, count: int) -> np.ndarray:
    states = start.positions(target, rng, len(start.value) if start.kind == "points" else count)
    return np.resize(states, (count, target.dim))


def _typical_states(pilots: Pilots, target: Target, start: Start) -> np.ndarray:
    """A scale must suit the target's bulk, and not the way to it."""
    rng = pilots.streams[0].rng
    if (states := _exact_states(target, rng, _CHAINS)) is not None:
        return states
    states = _first_states(target, start, rng, _CHAINS)
    if target.whole.any():
        return states
    steps = 500 + 200 * min(target.dim, 50)
    return pilots.run(1.0, states, Schedule(_CHAINS, steps, steps - 1, 1), Adaptive()).values[:, -1]


class _Search:
    """Over the logarithm of the scale. `found` has the log efficiency of centre and spread at each."""

    def __init__(self, pilots: Pilots, target: Target, method: Method, starts: np.ndarray) -> None:
        self._pilots = pilots
        self._target = target
        self._method = method
        self._starts = starts
        self._adapts = method.adapts(target, 1.0)
        self._steps = _COARSE_STEPS
        self._stretch = 1
        self._costs: dict[float, float] = {}  # of a step of all the chains
        self._found: dict[float, np.ndarray] = {}

    def _jumps(self, at: float) -> float:
        draws = self._pilots.run(math.exp(at), self._starts, Schedule(len(self._starts), _COARSE_STEPS, 0, 1))
        self._costs[at] = _cost(draws, _COARSE_STEPS) / _COARSE_STEPS
        ranks = np.array([stats.rankdata(each).reshape(each.shape) for each in _some_parameters(draws)])
        # A chain that jumps from side to side moves far, and learns nothing of the spread.
        distances = 2 * np.abs(ranks - ranks.mean())
        centre, spread = (stats.hmean((np.diff(each) ** 2).mean(axis=(1, 2))) for each in (ranks, distances))
        return float(min(centre, spread) or centre * _ONLY_THE_CENTRE) / self._costs[at]

    def coarse(self) -> float:
        """By the size of the jumps, over all scales that could make sense."""
        target, method = self._target, self._method
        spread = np.ptp(self._starts, axis=0)
        sizes = np.r_[spread[spread > 0] if method.warm_up != "given" else [], 1]
        if method.space == UNCONSTRAINED and target.is_bounded:
            sizes = np.r_[sizes, 3]
        ladder = np.arange(
            math.log(sizes.min() / 100 / target.dim), math.log(30 * sizes.max()), math.log(_COARSE_RATIO)
        )
        return max(
            (at for at in ladder.tolist() if not method.objection(target, math.exp(at))), key=self._jumps
        )

    def _measure(self, at: float) -> tuple[np.ndarray, float]:
        """The ESS of centre and spread, and the cost, of one pilot run."""
        length = self._steps * self._stretch
        plan = Schedule(len(self._starts), length, length // 5 if self._adapts else 0, self._thin)
        draws = self._pilots.run(math.exp(at), self._starts, plan)
        found = measure_stack(_some_parameters(draws), walkers=draws.walkers)[0]
        # The mean time over parameters follows the slowest ones, and is far less noisy than their maximum.
        times = 1 / np.column_stack([found.ess_bulk, np.fmin(found.ess_spread, 1e300)])
        return np.fmax(1 / times.mean(axis=0), 1e-9), _cost(draws, length)

    @property
    def _thin(self) -> int:
        """A stretched pilot is slow to mix, and loses nothing by so little."""
        return max(self._stretch // 2, 1)

    def size_pilots(self, at: float, evaluations: float | None) -> None:
        """For a run near this scale: so many `evaluations`, or else what makes it precise."""
        if at not in self._costs:
            self._jumps(at)
        cost = self._costs[at]
        if evaluations:
            self._steps = max(int(evaluations / cost), 20)
            return
        dim = self._target.dim
        self._steps = max(
            int(_PILOT_EVALUATIONS / cost), 250, min(60 * dim, 10_000) if cost < 2 * _CHAINS else 0
        )
        if self._pilots.is_compiled:
            # In many dimensions a pilot is long already, and its ESS is averaged over many parameters.
            most = int(np.clip(_MOST_STRETCH * 20 / dim, 2, _MOST_STRETCH))
            self._stretch = min(math.ceil(_WANTED_ESS / self._measure(at)[0].min()), most)

    def _log_efficiency(self, at: float) -> float:
        if at not in self._found:
            is_usable = not self._method.objection(self._target, math.exp(at))
            self._found[at] = np.log(np.divide(*self._measure(at))) if is_usable else np.full(2, _UNUSABLE)
        return float(self._found[at].min())

    def _fit(self, low: float, high: float) -> tuple[float, float]:
        """The peak of the lower of two parabolas through the pilots in a range, and how sharply it bends."""
        near = [at for at in self._found if low - 1e-9 <= at <= high + 1e-9]
        best = max(near, key=self._log_efficiency)
        near = [
            at for at in near if self._log_efficiency(at) > max(self._log_efficiency(best) - 1.5, _UNUSABLE)
        ]
        if len(near) < 4:
            return best, math.inf
        # A measure that is far better than the other, such as a binary parameter's spread, decides nothing.
        values = np.array([np.minimum(self._found[at], self._log_efficiency(at) + 1) for at in near])
        fits = np.polyfit(np.subtract(near, best), values, 2).T
        grid = np.linspace(min(near), max(near), 101)
        lower = np.min([np.polyval(fit, grid - best) for fit in fits], axis=0)
        return float(grid[lower.argmax()]), -np.polyfit(grid - best, lower, 2)[0]

    def bracket(self, centre: float, most_moves: int = 12) -> tuple[float, float]:
        """Pilots on a ladder, which grows until it has two rungs either side of the best. Then as `_fit`."""

        def at(rung: int) -> float:
            return centre + rung * _RUNG

        def smoothed(rung: int) -> float:
            return sum(self._log_efficiency(at(each)) for each in (rung - 1, rung, rung, rung + 1))

        low, high = -2, 2
        for _ in range(most_moves + 1):
            best = max(range(low + 1, high), key=smoothed)
            if low <= best - 2 and best + 2 <= high:
                break
            low, high = min(low, best - 2), max(high, best + 2)
        return self._fit(at(best - 2), at(best + 2))

    def refine(self, peak: float, bend: float) -> float:
        """By five more pilots, which lie closer together where the peak is sharp."""
        spacing = float(np.clip(math.sqrt(_OUTER_LOSS / max(bend, 1e-9)) / 2, _RUNG / 3, _RUNG))
        for rung in _RUNGS.tolist():
            self._log_efficiency(peak + rung * spacing)
        return self._fit(peak - 2 * spacing, peak + 2 * spacing)[0]

    def run(self, evaluations: float | None = None) -> float:
        """With about so many `evaluations` in all, or as many as it needs."""
        centre = self.coarse()
        self.size_pilots(
            centre, evaluations and max(evaluations - self._pilots.evaluations, evaluations / 2) / 12
        )
        return math.exp(self.refine(*self.bracket(centre)))


def _in_learnt_shape(
    target: Target, method: Reparameterised, start: Start, seed: int, evaluations: float | None
) -> tuple[float, float]:
    """The scale, and the evaluations spent.

    If those are few, the search is made on the standard normal that the proposal will roughly see, which is
    free. The target then only has to correct that.
    """
    guess = None
    if evaluations is not None:
        seen = method.seen(target)
        free = Pilots(seen, method.inner, pilot_streams(seed, _CHAINS))
        guess = _Search(free, seen, method.inner, _typical_states(free, seen, start)).run()
    streams = pilot_streams(seed, _CHAINS)
    states = _exact_states(target, streams[0].rng, _CHAINS if guess is None else 2)
    effort = ample_evaluations(target.dim)
    if states is None:
        states = _first_states(target, start, streams[0].rng, 3)
        effort *= 3
    learners = states[:3] if len(states) == 3 else states[:1]
    if (
        guess is not None
        and evaluations is not None
        and evaluations < len(learners) * effort + _FEWEST_TO_REFINE
    ):
        return guess, 0
    settled, arrived, spent = method.settled(target, learners, f"pilot/{seed}", effort)
    pilots = Pilots(target, settled, streams)
    pilots.evaluations = spent
    search = _Search(
        pilots, target, settled, np.resize(arrived, states.shape) if len(learners) > 1 else states
    )
    if guess is None or evaluations is None:
        return search.run(), pilots.evaluations
    # A real target seldom allows longer steps than a normal does.
    centre = math.log(guess) - _RUNG / 2
    search.size_pilots(centre, (evaluations - spent) / 7)
    return math.exp(search.bracket(centre, most_moves=2)[0]), pilots.evaluations


def _by_search(
    target: Target, method: Method, start: Start, seed: int, evaluations: float | None
) -> tuple[float, float]:
    pilots = Pilots(target, method, pilot_streams(seed, _CHAINS))
    scale = _Search(pilots, target, method, _typical_states(pilots, target, start)).run(evaluations)
    return scale, pilots.evaluations


def _by_acceptance(
    target: Target, method: Method, goal: float, start: Start, seed: int, evaluations: float
) -> tuple[float, float]:
    """For a very slow density: one short chain, whose scale is steered towards an acceptance rate.

    A random walk accepts 2Φ(−c·scale) of its proposals (Roberts, Gelman and Gilks 1997,
    doi:10.1214/aoap/1034625254), which gives each correction.
    """
    stream = Stream(f"pilot/{seed}")
    pilots = Pilots(target, method, [stream])
    scale = 1.0
    near_rounds = 0
    state = start.value[:1] if start.kind == "points" else start.positions(target, stream.rng, 1)
    for finished in range(1, _ROUNDS + 1):
        budget = math.ceil(evaluations * finished / _ROUNDS - pilots.evaluations)
        if budget < 2:
            continue
        draws = pilots.run(scale, state, BudgetedSchedule(1, budget, 0, 1, budget), method)
        state = draws.values[:, -1]
        proposed = draws.values.shape[1]
        accepted = draws.acceptance * proposed
        factor = special.ndtri(goal / 2) / special.ndtri((accepted + 0.01) / (proposed + 0.02) / 2)
        # Once the scale is about right, the corrections are averaged.
        near_rounds += 0.5 < factor < 2
        new_scale = scale * min(factor, _LARGEST_CORRECTION) ** (1 / max(near_rounds, 1))
        scale = scale if method.objection(target, new_scale) else float(new_scale)
    return float(f"{scale:.3g}"), pilots.evaluations


def tune(target: Target, method: Method, start: Start, seed: int, evaluations: int | None = None) -> Tuning:
    """With at most about so many `evaluations`, if they are limited.

    If the pilots fail, the runs will too, and say why.
    """
    began = time.perf_counter()
    try:
        with np.errstate(all="ignore"), seeded_globals(f"pilot/{seed}"):
            if isinstance(method, Reparameterised) and method.warm_up in LEARNT_SHAPES:
                scale, spent = _in_learnt_shape(target, method, start, seed, evaluations)
            elif evaluations is None or evaluations >= _FEWEST_FOR_A_SEARCH:
                scale, spent = _by_search(target, method, start, seed, evaluations)
            elif (goal := method.usual_acceptance(target)) and evaluations >= 10 * _ROUNDS:
                scale, spent = _by_acceptance(target, method, goal, start, seed, evaluations)
            else:
                return Tuning.failure("the density is too slow for it")
    except USER_ERRORS as error:
        return Tuning.failure(describe(error))
    return Tuning(float(f"{scale:.4g}"), float(spent), time.perf_counter() - began)
