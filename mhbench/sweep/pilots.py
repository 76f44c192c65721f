"""Short runs that choose a cell's scale, and its length under a budget.

They have streams of their own, so the runs that are measured afterwards are not biased by the choice.
"""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from mhbench.basics.errors import InputError, describe
from mhbench.diagnostics.parameter import measure_stack
from mhbench.exact.optimum import find_best_scale
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule
from mhbench.proposals.adaptive import Adaptive
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals

_CHAINS = 8
_COARSE_STEPS = 100
_COARSE_RATIO = 3.0
_FINE_EVALUATIONS = 24_000
_FINE_RATIO = 1.35
_MOST_PARAMETERS = 24
# A slow chain that is compiled gets longer pilots, until they are worth about this many draws.
_WANTED_ESS = 600
_MOST_STRETCH = 20
_ROUNDS = 12
_FIRST_BURN_IN = 10
_LONGEST_BURN_IN = 600
_PILOT_GROWTH = 4
_LARGEST_CORRECTION = 8.0


@dataclass(frozen=True)
class Tuning:
    """The best scale, and what it cost to find."""

    scale: float = math.nan
    evaluations: float = math.nan
    seconds: float = math.nan
    failed: bool = False
    message: str = ""


@dataclass(frozen=True)
class StepCost:
    evaluations: float = 1.0  # in one step of one chain; NaN for a sampler that does not count them
    failed: bool = False


def _streams(seed: int, chains: int) -> list[Stream]:
    return [Stream(f"pilot/{seed}/{chain}") for chain in range(chains)]


class _Pilots:
    """Runs at any scale, whose evaluations are added up."""

    def __init__(self, target: Target, method: Method, streams: list[Stream]) -> None:
        self._target = target
        self._method = method
        self.streams = streams
        self.evaluations = 0.0
        self.is_compiled = False

    def run(
        self, scale: float, starts: np.ndarray, schedule: Schedule, method: Method | None = None
    ) -> Draws:
        """A `method` that is named here is run for the sake of its states, which are recorded whole."""

        def attempt(interpret: bool) -> Draws:
            runner = ChainRunner(
                method or self._method,
                self._target,
                scale,
                self.streams,
                interpret=interpret,
                whole_states=method is not None,
            )
            draws = runner.sample(starts, schedule)
            self.is_compiled = runner.engine == "compiled"
            return draws

        draws, _ = with_python_fallback(attempt)
        self.evaluations += draws.n_evaluations
        return draws

    def typical_states(self, start: Start) -> np.ndarray:
        """A scale must suit the target's bulk, and not the way to it."""
        target = self._target
        rng = self.streams[0].rng
        if target.truth is not None and target.truth.draw is not None:
            states = target.exact_draws(rng, 4 * _CHAINS)
            return states[np.isfinite(target.density(interpret=True)(states))][:_CHAINS]
        states = np.resize(
            start.positions(target, rng, len(start.value) if start.kind == "points" else _CHAINS),
            (_CHAINS, target.dim),
        )
        if target.whole.any():
            return states
        steps = 500 + 200 * min(target.dim, 50)
        return self.run(1.0, states, Schedule(_CHAINS, steps, steps - 1, 1), Adaptive()).values[:, -1]


def _cost(draws: Draws, steps: int) -> float:
    return draws.n_evaluations if draws.n_evaluations > 0 else len(draws.values) * steps


def _some_parameters(draws: Draws) -> np.ndarray:
    return np.moveaxis(draws.values, 2, 0)[:: math.ceil(draws.values.shape[2] / _MOST_PARAMETERS)]


def _tune_by_sampling(pilots: _Pilots, target: Target, method: Method, starts: np.ndarray) -> float:
    """A coarse search by the size of the jumps, and then a parabola through the best log efficiencies."""
    adapts = method.adapts(target, 1.0)
    costs = {}

    def jumps(scale: float) -> float:
        draws = pilots.run(scale, starts, Schedule(len(starts), _COARSE_STEPS, 0, 1))
        costs[scale] = _cost(draws, _COARSE_STEPS) / _COARSE_STEPS
        ranks = (stats.rankdata(each).reshape(each.shape) for each in _some_parameters(draws))
        return float(stats.hmean([np.mean(np.diff(each) ** 2) for each in ranks])) / costs[scale]

    spread = np.ptp(starts, axis=0)
    spread = spread[spread > 0]
    low = spread.min(initial=1) / 100 / target.dim
    high = spread.max(initial=1) * 10
    ladder = [
        scale
        for scale in (low * _COARSE_RATIO ** np.arange(math.log(high / low, _COARSE_RATIO) + 1)).tolist()
        if not method.objection(target, scale)
    ]
    centre = max(ladder, key=jumps)
    steps = max(
        int(_FINE_EVALUATIONS / costs[centre]),
        250,
        min(60 * target.dim, 10_000) if costs[centre] < 2 * _CHAINS else 0,
    )

    def measure(scale: float, stretch: int) -> tuple[float, float]:
        """The ESS and the cost of one pilot run."""
        length = steps * stretch
        draws = pilots.run(
            scale, starts, Schedule(len(starts), length, length // 5 if adapts else 0, stretch)
        )
        found = measure_stack(_some_parameters(draws), walkers=draws.walkers)[0]
        # The mean time over parameters follows the slowest ones, and is far less noisy than their maximum.
        times = 1 / np.column_stack([found.ess_bulk, np.fmin(found.ess_spread, 1e300)])
        return float(np.fmax(1 / times.mean(axis=0).max(), 1e-9)), _cost(draws, length)

    # In many dimensions a pilot is long already, and its ESS is averaged over many parameters.
    most_stretch = int(np.clip(_MOST_STRETCH * 20 / target.dim, 2, _MOST_STRETCH))
    stretch = min(math.ceil(_WANTED_ESS / measure(centre, 1)[0]), most_stretch) if pilots.is_compiled else 1

    def log_efficiency(rung: int) -> float:
        scale = centre * _FINE_RATIO**rung
        return -50.0 if method.objection(target, scale) else math.log(np.divide(*measure(scale, stretch)))

    scores = {rung: log_efficiency(rung) for rung in range(-2, 3)}
    for _ in range(12):
        best = max(
            range(min(scores) + 1, max(scores)),
            key=lambda rung: scores[rung - 1] + 2 * scores[rung] + scores[rung + 1],
        )
        if not (missing := [rung for rung in (best - 2, best + 2) if rung not in scores]):
            break
        scores |= {rung: log_efficiency(rung) for rung in missing}
    near = [
        rung for rung in range(best - 2, best + 3) if scores.get(rung, -50) > max(scores[best] - 1.5, -50)
    ]
    bend, slope, _ = np.polyfit(near, [scores[rung] for rung in near], 2) if len(near) > 3 else (0, 0, 0)
    peak = (
        np.clip(-slope / (2 * bend), near[0], near[-1]) if bend < 0 else max(scores, key=scores.__getitem__)
    )
    return float(centre * _FINE_RATIO**peak)


def tune(target: Target, method: Method, start: Start, seed: int) -> Tuning:
    """If the pilots fail, the runs will too, and say why."""
    began = time.perf_counter()
    pilots = _Pilots(target, method, _streams(seed, _CHAINS))
    scale = None
    try:
        with np.errstate(all="ignore"), seeded_globals(f"pilot/{seed}"):
            with contextlib.suppress(InputError):
                scale = find_best_scale(target, method).scale if target.dim == 1 else None
            scale = scale or _tune_by_sampling(pilots, target, method, pilots.typical_states(start))
    except Exception as error:
        return Tuning(failed=True, message=describe(error))
    return Tuning(float(f"{scale:.4g}"), float(pilots.evaluations), time.perf_counter() - began)


def tune_by_acceptance(target: Target, method: Method, start: Start, seed: int, evaluations: int) -> Tuning:
    """For a slow density: one short chain, whose scale is steered towards the method's usual acceptance rate.

    A random walk accepts 2Φ(−c·scale) of its proposals (Roberts, Gelman and Gilks 1997,
    doi:10.1214/aoap/1034625254), which gives each correction.
    """
    began = time.perf_counter()
    goal = method.usual_acceptance(target)
    if goal is None or evaluations < 10 * _ROUNDS:
        return Tuning(failed=True, message="the density is too slow for it")
    stream = Stream(f"pilot/{seed}")
    pilots = _Pilots(target, method, [stream])
    scale = 1.0
    near_rounds = 0
    try:
        with np.errstate(all="ignore"), seeded_globals(f"pilot/{seed}"):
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
    except Exception as error:
        return Tuning(failed=True, message=describe(error))
    return Tuning(float(f"{scale:.3g}"), pilots.evaluations, time.perf_counter() - began)


def _affordable_burn_in(pilots: _Pilots, scale: float, starts: np.ndarray, allowed: float) -> float:
    """The steps of adaptation that so many evaluations pay for.

    The cost of a trajectory changes greatly as a kernel learns, so short pilots say little about a long
    burn-in. They grow until one has cost half of what is `allowed`.
    """
    before = np.zeros(2)
    steps = _FIRST_BURN_IN
    while True:
        spent = pilots.run(scale, starts, Schedule(len(starts), steps + 1, steps, 1)).n_evaluations_burn_in
        further_steps, further_cost = np.array([steps, spent]) - before
        cost_of_step = max(further_cost / further_steps, spent / steps / _PILOT_GROWTH)
        affordable = steps + (allowed - spent) / cost_of_step if spent < allowed else steps * allowed / spent
        if 2 * spent >= allowed or steps >= _LONGEST_BURN_IN:
            return float(affordable)
        before = np.array([steps, spent])
        steps = math.ceil(min(_PILOT_GROWTH * steps, affordable))


def cost_per_step(
    target: Target,
    method: Method,
    scale: float,
    start: Start,
    plan: Schedule,
    seed: int,
    is_slow: bool = False,
) -> StepCost:
    """From ever longer pilots, until two agree. A density that `is_slow` gets only the first."""
    pilots = _Pilots(target, method, _streams(seed, plan.chains))
    cost = 1.0
    try:
        with np.errstate(all="ignore"), seeded_globals(f"pilot/{seed}"):
            for most in (10,) if is_slow else (20, 40, 2000):
                steps = int(np.clip(plan.n_steps / cost, 10, most))
                starts = start.positions(target, pilots.streams[0].rng, plan.chains)
                burn_in = steps * plan.burn_in // plan.n_steps
                draws = pilots.run(scale, starts, Schedule(plan.chains, steps, burn_in, 1))
                previous = cost
                cost = max((draws.n_evaluations / plan.chains - 1) / steps, 1)
                if math.isnan(cost) or (cost == previous and not method.adapts(target, scale)):
                    break
                if method.adapts(target, scale) and plan.burn_in_share and draws.n_gradients > 0 and cost > 1:
                    allowed = plan.chains * plan.burn_in
                    return StepCost(
                        max(plan.burn_in / _affordable_burn_in(pilots, scale, starts, allowed), 1)
                    )
    except Exception:  # the runs will fail too, and say why
        return StepCost(failed=True)
    return StepCost(cost)
