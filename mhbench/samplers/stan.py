"""Stan's own NUTS, with its starts, its count of gradients and its budget as those of our kernels."""

import contextlib
import dataclasses
import functools
import math
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import unknown
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule
from mhbench.native.fallback import Fallback
from mhbench.targets.adapters.stan_program import StanProgram, StanSource, import_stanli
from mhbench.targets.base import Target

if TYPE_CHECKING:
    from stanli import Fit, Model

_METRICS = {"diagonal": "diag_e", "dense": "dense_e"}
# As for our own kernels, a warm-up may cost this much more than its share of a budget.
_WARM_UP_SLACK = 1.1
_STARTS_TRIED = 100
_NUDGE = 0.2


@functools.lru_cache(8)
def _has_random_data(source: StanSource) -> bool:
    models = [dataclasses.replace(source, seed=seed).construct() for seed in (1, 2)]
    values = []
    for model in models:
        try:
            values.append(model.log_density(np.full(model.param_unc_num(), 0.1)))
        except RuntimeError:
            values.append(math.nan)
    return not np.array_equal(values[0], values[1], equal_nan=True)


class _Path(NamedTuple):
    """Of one chain. Each array has a row for each transition."""

    values: np.ndarray  # the parameters and the transformed parameters
    gradients: np.ndarray
    acceptance: np.ndarray
    divergent: np.ndarray
    seconds: np.ndarray  # a call's time, shared out by gradients

    def then(self, later: "_Path") -> "_Path":
        return _Path(*map(np.concatenate, zip(self, later, strict=True)))


@dataclass
class Stan(Method):
    """Stan's own No-U-Turn sampler, for a target from `from_stan` or `from_posteriordb`.

    Its warm-up is the run's burn-in, and each leapfrog step counts as one evaluation. The chains run one
    after another, on one core.

    Args:
        metric: `diagonal` or `dense`: the form of the covariance that it learns in warm-up.
        acceptance: The mean acceptance probability at which warm-up aims, which Stan calls `adapt_delta`.
        max_depth: The most times that a trajectory is doubled.

    Example:
        >>> dense = mhbench.samplers.Stan(metric="dense")
    """

    metric: str = "diagonal"
    acceptance: float = 0.8
    max_depth: int = 10

    scaled = False
    takes_burn_in = True

    def __post_init__(self) -> None:
        if self.metric not in _METRICS:
            raise unknown("metric", self.metric, _METRICS)
        self.acceptance = validate.between("acceptance", self.acceptance, 0, 1)
        self.max_depth = validate.whole("max_depth", self.max_depth)

    @property
    def packages(self) -> tuple[str, ...]:
        return ("stanli",)

    def adapts(self, target: Target, scale: float) -> bool:
        return True

    def objection(self, target: Target, scale: float) -> str | None:
        program = target.find(StanProgram)
        if program is None:
            return "it needs a Stan program, from from_stan or from_posteriordb"
        if program.source.library:
            return "a compiled StanModel has no sampler; give from_stan the program itself"
        if _has_random_data(program.source):
            return "the transformed data are random, and Stan would draw them again in each run"
        return None

    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> "_Runner":
        program = target.require(StanProgram)
        model = import_stanli().Model(mir=program.source.translation, data=program.source.data)
        return _Runner(self, program, model, None if whole_states else target.names, streams[0].rng)


@dataclass
class _Runner:
    method: Stan
    program: StanProgram
    model: "Model"
    names: list[str] | None  # None to record the unconstrained states
    rng: np.random.Generator
    engine: str = "external"
    fallbacks: list[Fallback] = field(default_factory=list)

    def freeze(self, starts: np.ndarray) -> None:
        """Stan learns only in the warm-up of each run."""

    def _call(
        self, start: np.ndarray | None, warmup: int, samples: int, **learnt: object
    ) -> "tuple[_Path, Fit]":
        began = time.perf_counter()
        fit = self.model.sample(
            chains=1,
            seed=int(self.rng.integers(1, 2**31)),
            inits=start,
            warmup=warmup,
            samples=samples,
            save_warmup=True,
            refresh=0,
            metric=_METRICS[self.method.metric],
            delta=self.method.acceptance,
            max_depth=self.method.max_depth,
            **learnt,
        )
        seconds = time.perf_counter() - began
        columns = dict(zip(import_stanli().SAMPLER_COLUMNS, fit.sampler_stats[0].T, strict=True))
        values = fit.draws()[0, :, : self.program.model.param_num(include_tp=True)]
        gradients = columns["n_leapfrog__"]
        shares = gradients / gradients.sum()
        return _Path(
            values, gradients, columns["accept_stat__"], columns["divergent__"], seconds * shares
        ), fit

    def _begin(self, start: np.ndarray, warmup: int, samples: int) -> "tuple[_Path, Fit]":
        """Stan also checks a start without gradients, and a solver may fail only then. So it is nudged."""
        for _ in range(_STARTS_TRIED):
            with contextlib.suppress(RuntimeError):
                return self._call(start, warmup, samples)
            start = start + self.rng.uniform(-_NUDGE, _NUDGE, start.size)
        # No point near it will do, so Stan draws a start of its own.
        return self._call(None, warmup, samples)

    def _states(self, values: np.ndarray) -> np.ndarray:
        return self.program.unconstrained(values[:, : self.program.model.param_num()])

    def _warm_up(self, starts: np.ndarray, schedule: BudgetedSchedule) -> "list[tuple[_Path, Fit]]":
        """One that proves too costly is made again with fewer steps, and counts as a pilot run."""
        share = schedule.burn_in_share
        allowed = (
            math.inf if share is None else min(_WARM_UP_SLACK * share, (1 + share) / 2) * schedule.budget
        )
        steps = schedule.burn_in
        while True:
            # The one further transition gives a state to go on from, even without a warm-up.
            chains = [self._begin(start, steps, 1) for start in starts]
            cost = sum(path.gradients[:steps].sum() for path, _ in chains)
            if cost <= allowed:
                return chains
            steps = int(steps * allowed / cost / _WARM_UP_SLACK)

    def _within_budget(self, starts: np.ndarray, schedule: BudgetedSchedule) -> tuple[list[_Path], int]:
        """The chains, and the length of their warm-up. They stop with the step that spends the budget."""
        chains = self._warm_up(starts, schedule)
        paths = [path for path, _ in chains]
        burn_in = len(paths[0].values) - 1
        budget = schedule.budget - len(starts)
        while (costs := np.sum([path.gradients for path in paths], axis=0)).sum() < budget:
            kept = costs[burn_in:]
            steps = min(math.ceil((budget - costs.sum()) / kept.mean()), 100 * kept.size)
            for chain, (_, fit) in enumerate(chains):
                learnt = {"step_size": float(fit.step_size[0]), "inv_metric": fit.inv_metric[0]}
                state = self._states(paths[chain].values[-1:])[0]
                paths[chain] = paths[chain].then(
                    self._call(state, 0, steps, adapt_engaged=False, **learnt)[0]
                )
        length = int(np.searchsorted(costs.cumsum(), budget)) + 1
        return [_Path(*(each[:length] for each in path)) for path in paths], burn_in

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        burn_in = schedule.burn_in
        if isinstance(schedule, BudgetedSchedule):
            paths, burn_in = self._within_budget(starts, schedule)
        else:
            paths = [self._begin(start, burn_in, schedule.n_steps - burn_in)[0] for start in starts]
        found = _Path(*map(np.stack, zip(*paths, strict=True)))
        if self.names is None:
            values = np.stack([self._states(each) for each in found.values])
        else:
            columns = {name: j for j, name in enumerate(self.program.names(transformed=True))}
            values = found.values[:, :, [columns[name] for name in self.names]]
        kept = values[:, burn_in + schedule.thin - 1 :: schedule.thin]
        if not kept.size:
            raise ValueError("the budget was spent before any draw was kept. Raise budget, or lower burn_in")
        evaluations = len(starts) + found.gradients.sum()
        return Draws(
            kept,
            acceptance=found.acceptance.mean(),
            acceptance_kept=found.acceptance[:, burn_in:].mean(),
            n_evaluations=evaluations,
            n_evaluations_burn_in=len(starts) + found.gradients[:, :burn_in].sum(),
            n_gradients=evaluations,
            n_divergent=found.divergent[:, burn_in:].sum(),
            seconds=found.seconds.sum(),
            unthinned=values[:, burn_in:] if schedule.thin > 1 else None,
            burn_in=burn_in,
            burn_in_trace=values[:, : burn_in : schedule.burn_in_stride],
        )
