"""Owns the memory of a set of chains, and drives the compiled loop over it."""

import copy
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from mhbench.kernels.density import Density
from mhbench.kernels.loop import compiled_loop
from mhbench.kernels.protocol import TALLY, Coordinates, Kernel, Points, Run, Setup, View
from mhbench.kernels.streams import Stream
from mhbench.model.draws import BudgetedSchedule, Draws, Projection, Schedule
from mhbench.model.recording import Recording
from mhbench.model.shape import Learnt, Shape
from mhbench.native.callbacks import compiled_in, new_request
from mhbench.native.fallback import CompiledUserCodeError, Fallback

# The loop returns to Python after about this many coordinate updates, so that Ctrl-C is heard.
_CHUNK_UPDATES = 2**20
_QUICK_SECONDS = 0.005
_MOST_UNTHINNED = 80_000  # draws; fewer beyond 40 dimensions
_NO_BUDGET = np.iinfo(np.int64).max
# A burn-in may cost this much more than its share of a budget, since a pilot only estimates its steps.
_BURN_IN_SLACK = 1.1
_BURN_IN_STRETCHES = 16
_LEARNING_STEPS = 2000


def _copy_rows(source: tuple, destination: tuple, chains: int) -> None:
    """From the state of one chain to that of `chains`. An array that all the chains share is left alone."""
    for old, new in zip(source, destination, strict=True):
        if isinstance(new, tuple):
            _copy_rows(old, new, chains)
        elif isinstance(new, np.ndarray) and new is not old and len(new) == chains * len(old):
            new[:] = np.repeat(old, chains, axis=0)


class Chains:
    """One chain for each stream, all running one kernel on one density."""

    def __init__(
        self,
        density: Density,
        kernel: Kernel,
        streams: Sequence[Stream],
        projection: Projection | None = None,
        interpret: bool = False,
        records: bool = False,
        coordinates: Coordinates | None = None,
    ) -> None:
        self.count = len(streams)
        beta = 1 / np.repeat(kernel.temperatures, len(streams))
        streams = list(streams) * len(kernel.temperatures)
        rows = len(streams)
        dim = density.dim
        self.kernel = kernel
        self._density = density
        self._projection = projection
        self._first_stream = streams[0]
        self._learner: Chains | None = None
        self._keeps_replicas = False
        self._is_checked = False
        self.now = Points(np.zeros((rows, dim)), np.zeros(rows))
        self.tally = np.zeros((), TALLY)
        self._setup = Setup(
            [stream.rng for stream in streams],
            interpret,
            density,
            self.tally,
            beta,
            View(density.lower, density.upper),
            coordinates or Coordinates(),
        )
        self._setup.evaluations = [] if records else None
        self._active = np.ones(rows, np.int64)
        self.seconds = 0.0
        self._data = density.data
        callback, request = self._setup.link_density(density.callback, new_request(rows, dim, self._data))
        is_small = kernel.is_small and not (density.formula and density.formula.is_compiled_apart)
        self.run = Run(
            streams=np.array([stream.address for stream in streams], np.int64),
            density=callback,
            request=request,
            tally=self.tally.ctypes.data,
            trial=Points(np.zeros((rows, dim)), np.zeros(rows)),
            log_ratio=np.zeros(rows),
            log_u=np.zeros(rows),
            proposed=np.zeros(rows, np.int64),
            accepted=np.zeros(rows),
            chains=self.count,
            beta=beta,
            known_dim=(0,) * (compiled_in(dim) if is_small else 0),
        )
        self.state: Any = kernel.init(self._setup)
        self._advance = compiled_loop(kernel.step, self.run, self.now, self.state, self._active)
        self.engine = (
            "interpreted"
            if any(each.interpreted and not each.seldom for each in self._setup.callbacks)
            else "compiled"
        )

    @property
    def fallbacks(self) -> list[Fallback]:
        return [*self._density.fallbacks, *self._setup.fallbacks]

    def check_agreement(self) -> None:
        for check in (self._density.check_agreement, *self._setup.checks):
            check()

    def restart(self, starts: np.ndarray, burn_in: int = 0) -> None:
        """Begin new chains, with a new state of the kernel, or with the one that `freeze` learnt."""
        setup = self._setup
        del setup.callbacks[1:]  # the first is the density's
        for leftovers in (setup.held, setup.objects, setup.errors, setup.checks, setup.fallbacks):
            leftovers.clear()
        self.state = self.kernel.init(self._setup)
        self.seconds = 0.0
        self.tally[...] = self.run.proposed[:] = self.run.accepted[:] = 0
        self.tally["burn_in"] = burn_in
        self.tally["budget"] = _NO_BUDGET
        self.tally["n_evaluations"] = len(starts)
        copies = 1 if self._keeps_replicas else len(self.kernel.temperatures)
        rows = slice(copies * self.count)
        self.now.x[rows] = np.tile(starts, (copies, 1))
        self.now.log_p[rows] = np.tile(self._density(starts), copies) * self.run.beta[rows]
        if not self._is_checked or not np.isfinite(self.now.log_p).all():
            self._density.check_agreement()
            self._is_checked = True
        if not np.isfinite(self.now.log_p).all():
            bad = np.isfinite(self.now.log_p).argmin()
            raise ValueError(f"the log density is {self.now.log_p[bad]} at the start {starts[bad].tolist()}")
        if self._learner is not None:
            self._adopt(self._learner)

    def freeze(self, starts: np.ndarray) -> None:
        """Adapting is not invariant and does not claim to be: it is the frozen kernel that must be."""
        is_compiled = self.engine == "compiled"
        if self.kernel.adapts:
            setup = self._setup
            learner = Chains(
                self._density,
                self.kernel,
                [self._first_stream],
                None,
                setup.interpret,
                False,
                setup.coordinates,
            )
            steps = _LEARNING_STEPS * (self._density.dim if is_compiled else 1)
            learner.restart(starts[:1], burn_in=steps)
            learner.walk(steps, steps)
            self._learner = learner
        if len(self.kernel.temperatures) > 1:
            # Hot replicas have no exact draws, so they are run in here, and keep their places from then on.
            steps = _LEARNING_STEPS if is_compiled else _LEARNING_STEPS // 10
            self.restart(starts)
            self.walk(steps, steps)
            self._keeps_replicas = True

    def _adopt(self, tuned: "Chains") -> None:
        """Give every chain the state that the one chain of `tuned` has learnt."""
        _copy_rows(tuned.state, self.state, self.count)
        for learnt, objects in zip(tuned._setup.objects, self._setup.objects, strict=True):
            objects[:] = [copy.deepcopy(each) for each in learnt for _ in range(self.count)]

    def counts(self) -> np.ndarray:
        """How many proposals have been accepted, and how many made."""
        return np.array([self.run.accepted[: self.count].sum(), self.run.proposed[: self.count].sum()])

    def _step(self, steps: int, wait: int, thin: int, out: np.ndarray) -> None:
        self._advance(self.run, self.now, self.state, self._active, steps, wait, thin, out, self.now.x.copy())

    def walk(self, n_steps: int, thin: int) -> np.ndarray:
        """Step on, and return what is recorded of every `thin`-th state. A budget may end it sooner."""
        chains = self.count
        dim = self._density.dim
        projection = self._projection
        draws = np.empty((chains, n_steps // thin, len(projection.names) if projection else dim))
        done = 0
        evaluations_before = int(self.tally["n_evaluations"])
        last_seconds = math.inf
        first_step = int(self.tally["step"])
        while done < n_steps and not self._is_spent:
            cost = dim * self.tally["n_evaluations"] / (self.tally["step"] or 1 / dim)
            if not self.kernel.is_small and last_seconds > _QUICK_SECONDS:
                cost *= 16  # the cost of such a step may grow as it goes
            steps = min(max(1, int(_CHUNK_UPDATES / cost)), n_steps - done)
            first = done // thin
            last = (done + steps) // thin
            out = np.empty((chains, last - first, dim)) if projection else draws[:, first:last]
            began = time.perf_counter()
            self._step(steps, thin - done % thin, thin, out)
            last_seconds = time.perf_counter() - began
            self.seconds += last_seconds
            if self.tally["failed"]:
                raise self._failure()
            done = int(self.tally["step"]) - first_step
            if projection:
                draws[:, first : done // thin] = projection.function(out[:, : done // thin - first])
        if self._density.native is not None:  # in Python, the density counts for itself
            self._density.count(int(self.tally["n_evaluations"]) - evaluations_before)
        return draws[:, : done // thin]

    @property
    def _is_spent(self) -> bool:
        return bool(self.tally["n_evaluations"] >= self.tally["budget"])

    def _failure(self) -> BaseException:
        if self._setup.errors:
            return self._setup.errors[0]
        if any(each.interpreted and not each.request["done"] for each in self._setup.callbacks):
            return KeyboardInterrupt()  # it struck a Python callback just outside its `try`
        return CompiledUserCodeError()

    def _burn_in(self, schedule: Schedule) -> np.ndarray:
        """Its trace. One that is a share of a budget is shortened if its steps prove too costly."""
        stride = schedule.burn_in_stride
        if not isinstance(schedule, BudgetedSchedule) or schedule.burn_in_share is None:
            return self.walk(schedule.burn_in, stride)
        tally = self.tally
        share = min(_BURN_IN_SLACK * schedule.burn_in_share, (1 + schedule.burn_in_share) / 2)
        tally["budget"] = 2 * self.count + math.ceil(share * schedule.budget)
        stretch = math.ceil(schedule.burn_in / _BURN_IN_STRETCHES / stride) * stride
        parts = [self.walk(0, stride)]
        while tally["step"] < tally["burn_in"] and not self._is_spent:
            spent_before = int(tally["n_evaluations"])
            steps = min(stretch, int(tally["burn_in"] - tally["step"]))
            parts.append(self.walk(steps, stride))
            # The first steps from a poor start are the dearest, and say little about the rest.
            if 4 * tally["n_evaluations"] > tally["budget"]:
                cost = max(tally["n_evaluations"] - spent_before, 1) / steps
                affordable = max(int((tally["budget"] - tally["n_evaluations"]) / cost), 0)
                tally["burn_in"] = min(tally["burn_in"], tally["step"] + affordable)
        tally["burn_in"] = tally["step"]
        tally["budget"] = schedule.budget
        return np.hstack(parts)

    def _keep(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray | None]:
        """The draws after burn-in and, if they are thinned, their first stretch before thinning."""
        steps = schedule.n_steps - schedule.burn_in
        thin = schedule.thin
        parts = []
        unthinned = None
        budget = schedule.budget if isinstance(schedule, BudgetedSchedule) else None
        spent_before = int(self.tally["n_evaluations"])
        # The cost of a step is known only on average, so a budget is approached in ever shorter stretches.
        first = max(min(steps // 4, 100 * thin * thin) // thin, 1) * thin if budget else steps
        if thin > 1:
            count = (
                min(first, _MOST_UNTHINNED // self.count // math.ceil(self._density.dim / 40)) // thin * thin
            )
            unthinned = self.walk(count, 1)
            parts.append(unthinned[:, thin - 1 :: thin])
            first -= count
        parts.append(self.walk(first, thin))
        while budget:
            spent = int(self.tally["n_evaluations"])
            made = int(self.tally["step"] - self.tally["burn_in"])
            affordable = int((budget - spent) * made / max(spent - spent_before, 1)) // thin
            if affordable < 1:
                break
            parts.append(self.walk(min(math.ceil(affordable / 2), 2 * made // thin) * thin, thin))
        return parts[0] if len(parts) == 1 else np.hstack(parts), unthinned if thin > 1 and count else None

    def record(self, starts: np.ndarray, burn_in: int, steps: int, most_points: int) -> Recording:
        """The first chain's first steps, one at a time. In place of a probability it gives the log ratio."""
        evaluations = self._setup.evaluations
        assert evaluations is not None
        self.restart(starts, burn_in)
        run = self.run
        states = np.empty((steps + 1, 1, 1, self._density.dim))
        states[0] = starts[0]
        rows: list[tuple[float, ...]] = []
        while len(rows) < steps and len(evaluations) < most_points:
            log_p = self.now.log_p[0]
            run.log_ratio[0] = run.log_u[0] = math.nan
            self._step(1, 1, 1, states[len(rows) + 1])
            if self.tally["failed"]:
                raise self._failure()
            change = evaluations[-1][1] - log_p if evaluations else math.nan
            counts = run.accepted[0], run.proposed[0], float(self.tally["n_divergent_in_first"])
            rows.append((len(evaluations), log_p, change, run.log_ratio[0], run.log_u[0], *counts))
        if self._density.native is not None:
            self._density.count(int(self.tally["n_evaluations"]) - len(starts))
        ends, log_density, changes, log_ratios, log_u, *totals = np.array(rows).T
        accepted, proposed, diverged = np.diff(totals, prepend=0)
        is_one_decision = (proposed == 1) & (len(self.kernel.temperatures) == 1)
        points = np.reshape([point for point, _ in evaluations], (-1, self._density.dim))
        log_ratios = np.where(is_one_decision, log_ratios, math.nan)
        return Recording(
            states=states[: len(rows) + 1, 0, 0],
            points=points,
            ends=ends,
            log_ratio=changes,
            probability=log_ratios,
            accepted=accepted,
            proposed=proposed,
            log_density=log_density,
            log_hastings=np.where(np.isfinite(log_ratios), log_ratios - changes, math.nan),
            uniform=np.where(is_one_decision, np.exp(log_u), math.nan),
            diverged=diverged,
        )

    def _learnt(self) -> Learnt | None:
        """The shape in whose coordinates the chains moved, with all that their kernel learnt on top of it."""
        unconstrained, given = self._setup.coordinates
        found = self.kernel.learnt(self.state) if self.tally["burn_in"] else None
        if found is None:
            return given and Learnt(
                Shape(*map(np.copy, given)), np.full(len(given.centre), math.nan), unconstrained
            )
        # Hot replicas learn shapes of their own.
        own = Shape(*(each[: self.count] for each in found.shape))
        return Learnt(
            given.after(own) if given else own,
            found.scale[: self.count],
            found.is_unconstrained and unconstrained,
        )

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        self.restart(starts, schedule.burn_in)
        if isinstance(schedule, BudgetedSchedule):
            self.tally["budget"] = schedule.budget
        with np.errstate(all="ignore"):
            early = self._burn_in(schedule)
            in_burn_in = self.counts()
            evaluations_in_burn_in = int(self.tally["n_evaluations"])
            self.tally["n_moves"] = 0
            values, unthinned = self._keep(schedule)
        self.check_agreement()
        if self._is_spent and not values.size:
            raise ValueError("the budget was spent before any draw was kept. Raise budget, or lower burn_in")
        overall = self.counts()
        first = starts[:, None]
        return Draws(
            values,
            acceptance=np.divide(*overall),
            acceptance_kept=np.divide(*(overall - in_burn_in)),
            move_rate=self.tally["n_moves"]
            / (self.count * (self.tally["step"] - self.tally["burn_in"]) or math.nan),
            n_evaluations=int(self.tally["n_evaluations"]),
            n_evaluations_burn_in=evaluations_in_burn_in,
            n_gradients=int(self.tally["n_gradients"]),
            n_divergent=int(self.tally["n_divergent"]),
            seconds=self.seconds,
            unthinned=unthinned,
            n_nan=int(self.tally["n_nan"] + self.tally["n_nan_ratio"]),
            n_nan_ratio=int(self.tally["n_nan_ratio"]),
            burn_in=int(self.tally["burn_in"]),
            learnt=self._learnt(),
            burn_in_trace=np.hstack([self._projection.function(first) if self._projection else first, early]),
        )
