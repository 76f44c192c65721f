"""The warm-up that any proposal can get: it learns each chain's centre and shape, and then freezes them.

As in Stan, the estimate is renewed at growing intervals, from the recent draws alone. Every proposal gets the
same warm-up for the same evaluations, because mhbench's own kernels make it. The constants are calibrated by
warm_up.py.
"""

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhbench.kernels.chains import Chains
from mhbench.kernels.coordinates import shifted
from mhbench.kernels.density import Density
from mhbench.kernels.protocol import Coordinates, Kernel
from mhbench.kernels.streams import Stream
from mhbench.model.draws import BudgetedSchedule, Draws, Projection, Schedule
from mhbench.model.shape import Shape, triangular_root
from mhbench.native.fallback import Fallback
from mhbench.proposals.explorers import Explorer, GradientExplorer, WalkingExplorer
from mhbench.proposals.shape_estimates import effective_draws, mean_of

# Of burn-in. In the rest the proposal runs, and may tune what it has of its own.
SHARE = 0.8
# Up to so many dimensions, even a diagonal shape is found by way of the whole one, which takes fewer draws.
_ALWAYS_DENSE = 50
# The ways in from a far start take at most half of the evaluations, and each at least so many.
_MOST_TRIALS = 5
_FEWEST_FOR_A_TRIAL = 600
_FIRST_UPDATE = 4
_GROWTH = 1.3
_FEWEST_IN_WINDOW = 4
# A chain has settled if its last estimate has so many effective draws, and changed no size by this factor.
_FEWEST_EFFECTIVE = 10
_MOST_CHANGE = 2.0


def _overwhelming(dim: int) -> float:
    """A difference in log density that two draws of one mode hardly show. A normal's has the sd √(dim/2)."""
    return 10 + 5 * math.sqrt(dim)


def ample_evaluations(dim: int) -> int:
    """For a chain that starts at a typical state, as in `verify` and in the search for a scale."""
    return 600 + 150 * dim


class Outcome(NamedTuple):
    shape: Shape
    states: np.ndarray
    is_settled: np.ndarray  # for each chain
    evaluations: int
    gradients: int
    path: np.ndarray  # (chain, point, coordinate)
    spent: np.ndarray  # the evaluations up to each of those points
    first_log_p: np.ndarray


class _Window:
    """The later half of the draws so far, in the explorer's present coordinates."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, count: int, explorer: Explorer) -> None:
        self._rows.append((count, explorer.position, explorer.gradient, explorer.log_density))

    def update(self, explorer: Explorer) -> np.ndarray:
        """Give the explorer a new shape, and say for each chain whether it has settled."""
        recent = sum(2 * row[0] >= self._rows[-1][0] for row in self._rows)
        counts, *columns = zip(*self._rows[-max(recent, _FEWEST_IN_WINDOW) :], strict=True)
        draws, gradients, log_p = (np.stack(each, axis=1) for each in columns)
        dim = draws.shape[2]
        # Draws from the way in describe another region.
        weights = (log_p >= log_p.max(axis=1, keepdims=True) - _overwhelming(dim)).astype(float)
        has_arrived = weights.mean(axis=1) > 0.5
        weights[:, -_FEWEST_IN_WINDOW:] = 1

        root = explorer.estimate(draws, gradients, weights)
        centre = mean_of(draws, weights)
        if root.ndim == 3:
            sizes = np.linalg.svd(root, compute_uv=False)
            factor = triangular_root(root)
            draws_after = np.linalg.solve(factor, (draws - centre[:, None]).swapaxes(1, 2)).swapaxes(1, 2)
            gradients = gradients @ factor
        else:
            sizes = factor = root
            draws_after = (draws - centre[:, None]) / factor[:, None]
            gradients = gradients * factor[:, None]
        # A standard normal's gradient points at its centre, which removes most of the mean's error.
        offset = np.clip(np.nan_to_num(mean_of(gradients, weights)), -1, 1)
        draws_after -= offset[:, None]
        explorer.reshape(Shape(centre, factor).after(Shape(offset, np.ones(offset.shape))))
        self._rows = list(
            zip(counts, *(each.swapaxes(0, 1) for each in (draws_after, gradients, log_p)), strict=True)
        )
        is_steady = np.abs(np.log(sizes)).max(axis=1) < math.log(_MOST_CHANGE)
        return has_arrived & is_steady & (effective_draws(draws, weights) >= _FEWEST_EFFECTIVE)


class WarmUp:
    """For one chain on each stream."""

    def __init__(
        self,
        density: Density,
        streams: Sequence[Stream],
        interpret: bool,
        unconstrained: bool,
        is_dense: bool,
    ) -> None:
        kind = GradientExplorer if density.gradient and not density.is_noisy else WalkingExplorer
        self.explorer = kind(
            density, streams, interpret, unconstrained, is_dense or density.dim <= _ALWAYS_DENSE
        )
        self._density = density
        self._streams = streams
        self._is_dense = is_dense
        # Later draws are thinned, so that a window holds at most about so many.
        self._most_draws = 150 + 15 * min(density.dim, 200)

    def _second_start(self, starts: np.ndarray, is_wanted: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Within 2 of a chain's own on the unconstrained scale; or else, its row of the `others`."""
        density = self._density
        points = others.copy()
        for row in np.flatnonzero(is_wanted).tolist():
            candidate = shifted(
                starts[row], self._streams[row].rng.uniform(-2, 2, density.dim), density.lower, density.upper
            )
            if np.isfinite(density.where_defined(candidate[None], compiled=True)[0]):
                points[row] = candidate
        return points

    @np.errstate(all="ignore")
    def run(self, starts: np.ndarray, evaluations: float) -> Outcome:
        """With so many `evaluations` for each chain, on average.

        The way in from a far start may end at a local mode of no weight. So a chain that can afford it comes
        in several times, and goes on from a later arrival if the density is overwhelmingly higher there.
        """
        trials = min(int(evaluations / 2 / _FEWEST_FOR_A_TRIAL), _MOST_TRIALS)
        # A walk comes in too slowly for its arrivals to be compared.
        if trials < 3 or not isinstance(self.explorer, GradientExplorer):
            return self._learn(starts, evaluations)
        trial = evaluations / 2 / trials
        margin = _overwhelming(starts.shape[1])
        stages = [self._learn(starts, trial)]
        best = stages[0].states.copy()
        heights = self.explorer.chains.now.log_p.copy()
        has_come_far = heights > stages[0].first_log_p + margin
        probes = 0
        for _ in range(trials - 1 if has_come_far.any() else 0):
            stages.append(self._learn(self._second_start(starts, has_come_far, best), trial))
            probes += int(has_come_far.sum())
            is_better = self.explorer.chains.now.log_p > heights + margin
            best[is_better] = stages[-1].states[is_better]
            heights[is_better] = self.explorer.chains.now.log_p[is_better]
        spent = probes + sum(each.evaluations for each in stages)
        last = self._learn(best, evaluations - spent / len(starts))
        total = spent + last.evaluations
        return last._replace(
            evaluations=total,
            gradients=last.gradients + sum(each.gradients for each in stages),
            path=np.hstack([stages[0].path, last.path]),
            spent=np.r_[stages[0].spent, spent + last.spent],
        )

    def _learn(self, starts: np.ndarray, evaluations: float) -> Outcome:
        explorer = self.explorer
        chains = explorer.chains
        explorer.begin(starts)
        first_log_p = chains.now.log_p.copy()
        total = len(starts) * (1 + evaluations)
        chains.tally["budget"] = math.ceil(total)
        window = _Window()
        is_settled = np.zeros(len(starts), bool)
        path = [starts]
        spent = [0]
        count = 0
        next_update = _FIRST_UPDATE
        while spent[-1] < total:
            draws = 1 + count // self._most_draws
            explorer.advance(draws)
            count += draws
            window.add(count, explorer)
            path.append(chains.now.x.copy())
            spent.append(int(chains.tally["n_evaluations"]))
            # An update just before the end would leave the last one too little that is new to judge by.
            is_due = count >= next_update and spent[-1] * math.sqrt(_GROWTH) < total
            if is_due or (spent[-1] >= total and count >= _FIRST_UPDATE):
                is_settled = window.update(explorer)
                next_update = max(math.ceil(count * _GROWTH), count + _FIRST_UPDATE - 1)
        chains.check_agreement()
        centre, factor = explorer.shape
        if explorer.shape.is_dense and not self._is_dense:
            factor = np.linalg.norm(factor, axis=2)
        gradients = int(chains.tally["n_gradients"])
        return Outcome(
            Shape(centre.copy(), factor.copy()),
            path[-1],
            is_settled,
            spent[-1],
            gradients,
            np.stack(path, axis=1),
            np.array(spent),
            first_log_p,
        )


class WarmedUp:
    """Runs a warm-up, and then a kernel in the coordinates that it has learnt.

    A step of burn-in is worth `step_cost` evaluations, as one of the kernel's would be.
    """

    def __init__(
        self,
        density: Density,
        kernel: Kernel,
        streams: Sequence[Stream],
        projection: Projection | None,
        interpret: bool,
        unconstrained: bool,
        is_dense: bool,
        step_cost: float,
    ) -> None:
        self._warm_up = WarmUp(density, streams, interpret, unconstrained, is_dense)
        self._shape = Shape.standard(len(streams), density.dim, is_dense)
        self._chains = Chains(
            density, kernel, streams, projection, interpret, False, Coordinates(unconstrained, self._shape)
        )
        self._record = projection.function if projection else np.asarray
        self._step_cost = step_cost
        self._is_frozen = False
        engines = {self._chains.engine, self._warm_up.explorer.chains.engine}
        self.engine = "interpreted" if "interpreted" in engines else "compiled"

    @property
    def fallbacks(self) -> list[Fallback]:
        return list(dict.fromkeys([*self._chains.fallbacks, *self._warm_up.explorer.chains.fallbacks]))

    def freeze(self, starts: np.ndarray) -> None:
        found = self._warm_up.run(starts, ample_evaluations(starts.shape[1]))
        self._shape.centre[:], self._shape.factor[:] = found.shape
        self._chains.freeze(starts)
        self._is_frozen = True

    def _after(self, schedule: Schedule, steps: int, spent: int) -> Schedule:
        """What remains of a run after so many steps of warm-up."""
        rest = dataclasses.replace(
            schedule, n_steps=schedule.n_steps - steps, burn_in=schedule.burn_in - steps
        )
        if not isinstance(rest, BudgetedSchedule):
            return rest
        budget = max(rest.budget - spent, 1)
        share = rest.burn_in_share and min((1 - SHARE) * rest.burn_in_share * rest.budget / budget, 0.9)
        return dataclasses.replace(rest, budget=budget, burn_in_share=share)

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        if self._is_frozen:
            return self._chains.sample(starts, schedule)
        steps = int(SHARE * schedule.burn_in)
        if not steps:
            self._shape.centre[:], self._shape.factor[:] = self._shape.forgotten()
            return dataclasses.replace(
                self._chains.sample(starts, schedule), learnt=None, unsettled=len(starts)
            )
        began = time.perf_counter()
        found = self._warm_up.run(starts, steps * self._step_cost)
        seconds = time.perf_counter() - began
        self._shape.centre[:], self._shape.factor[:] = found.shape
        rest = self._after(schedule, steps, found.evaluations)
        draws = self._chains.sample(found.states, rest)
        assert draws.burn_in is not None and draws.burn_in_trace is not None and draws.seconds is not None

        at = np.arange(0, steps + draws.burn_in + 1, schedule.burn_in_stride)
        early = found.spent.searchsorted(at[at < steps] / steps * found.evaluations, "right") - 1
        late = np.minimum((at[at >= steps] - steps) // rest.burn_in_stride, draws.burn_in_trace.shape[1] - 1)
        return dataclasses.replace(
            draws,
            n_evaluations=draws.n_evaluations + found.evaluations,
            n_evaluations_burn_in=draws.n_evaluations_burn_in + found.evaluations,
            n_gradients=draws.n_gradients + found.gradients,
            seconds=draws.seconds + seconds,
            burn_in=draws.burn_in + steps,
            burn_in_trace=np.hstack([self._record(found.path[:, early]), draws.burn_in_trace[:, late]]),
            unsettled=int((~found.is_settled).sum()),
        )
