"""Stan's own NUTS, with its starts, its count of gradients and its budget as those of our kernels."""

import contextlib
import math
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mhbench.basics import calls, validate
from mhbench.basics.errors import unknown
from mhbench.kernels.hamiltonian import FULL_BURN_IN
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import UNCONSTRAINED, Method
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule, share_of_moves
from mhbench.model.shape import Learnt, Shape
from mhbench.native.fallback import Fallback
from mhbench.targets.adapters.stan_program import StanProgram, import_stanli
from mhbench.targets.base import Target

if TYPE_CHECKING:
    from stanli import Fit, Model

_METRICS = {"diagonal": "diag_e", "dense": "dense_e"}
# As for our own kernels, a warm-up may cost this much more than its share of a budget.
_WARM_UP_SLACK = 1.1
_DRAWS_FOR_A_CENTRE = 50
_PROBED_DIVERGENCES = 40
_PROBE_SIZES = (0.25, 1, 3)  # in standard deviations of the draws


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

    @property
    def least_burn_in(self) -> int:
        return FULL_BURN_IN  # with fewer steps, stanli learns no metric

    @property
    def space(self) -> str:
        return UNCONSTRAINED

    def adapts(self, target: Target, scale: float) -> bool:
        return True

    def objection(self, target: Target, scale: float) -> str | None:
        program = target.find(StanProgram)
        if program is None:
            return "it needs a Stan program, from from_stan or from_posteriordb"
        if program.source.library:
            return "a compiled StanModel has no sampler; give from_stan the program itself"
        if program.source.has_random_data:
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


class _Chain(NamedTuple):
    path: _Path
    fit: "Fit"
    start: np.ndarray | None
    seed: int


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
        self, start: np.ndarray | None, warmup: int, samples: int, seed: int = 0, **learnt: object
    ) -> _Chain:
        began = time.perf_counter()
        seed = seed or int(self.rng.integers(1, 2**31))
        fit = self.model.sample(
            chains=1,
            seed=seed,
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
        calls.add(int(gradients.sum()) + (not learnt))  # and one for a new chain's start
        shares = gradients / gradients.sum()
        path = _Path(values, gradients, columns["accept_stat__"], columns["divergent__"], seconds * shares)
        return _Chain(path, fit, start, seed)

    def _begin(self, start: np.ndarray, warmup: int, samples: int) -> _Chain:
        """Stan also checks a start without gradients, where a solver may fail. It then draws its own."""
        try:
            return self._call(start, warmup, samples)
        except RuntimeError:
            return self._call(None, warmup, samples)

    def _meet_errors(self, found: _Path) -> None:
        """Stan's sampler takes any error for a divergence, and keeps its message. So we look near those."""
        values = found.values[found.divergent > 0]
        if not len(values):
            return
        some = found.values[:, :: math.ceil(found.values.shape[1] / _DRAWS_FOR_A_CENTRE)]
        with contextlib.suppress(RuntimeError):  # rounding may have moved a draw off its constraint
            spread = self._states(np.concatenate(some)).std(axis=0)
            rng = np.random.default_rng(0)
            for state in self._states(values[-_PROBED_DIVERGENCES:]):
                for size in _PROBE_SIZES:
                    self.program.log_density(state + size * spread * rng.standard_normal(state.size))
                    calls.add(1)

    def _states(self, values: np.ndarray) -> np.ndarray:
        return self.program.unconstrained(values[:, : self.program.model.param_num()])

    def _warm_up(self, starts: np.ndarray, schedule: BudgetedSchedule) -> list[_Chain]:
        """One that proves too costly is made again with fewer steps, and counts as a pilot run."""
        share = schedule.burn_in_share
        allowed = (
            math.inf if share is None else min(_WARM_UP_SLACK * share, (1 + share) / 2) * schedule.budget
        )
        steps = schedule.burn_in
        while True:
            # The one further transition gives a state to go on from, even without a warm-up.
            chains = [self._begin(start, steps, 1) for start in starts]
            cost = sum(path.gradients[:steps].sum() for path, *_ in chains)
            if cost <= allowed:
                return chains
            steps = int(steps * allowed / cost / _WARM_UP_SLACK)

    def _longer(self, chain: _Chain, path: _Path, burn_in: int, steps: int) -> _Path:
        learnt = {"step_size": float(chain.fit.step_size[0]), "inv_metric": chain.fit.inv_metric[0]}
        state = self._states(path.values[-1:])[0]
        try:
            return path.then(self._call(state, 0, steps, seed=0, adapt_engaged=False, **learnt).path)
        except RuntimeError:
            # Stan may refuse its own state as a start. The chain is then made again, in one piece.
            return self._call(chain.start, burn_in, len(path.values) - burn_in + steps, chain.seed).path

    def _within_budget(
        self, starts: np.ndarray, schedule: BudgetedSchedule
    ) -> "tuple[list[_Path], int, list[Fit]]":
        """The chains, the length of their warm-up, and its fits.

        They stop with the step that spends the budget."""
        chains = self._warm_up(starts, schedule)
        paths = [chain.path for chain in chains]
        burn_in = len(paths[0].values) - 1
        budget = schedule.budget - len(starts)
        while (costs := np.sum([path.gradients for path in paths], axis=0)).sum() < budget:
            kept = costs[burn_in:]
            steps = min(math.ceil((budget - costs.sum()) / kept.mean()), 100 * kept.size)
            paths = [
                self._longer(chain, path, burn_in, steps) for chain, path in zip(chains, paths, strict=True)
            ]
        length = int(np.searchsorted(costs.cumsum(), budget)) + 1
        return (
            [_Path(*(each[:length] for each in path)) for path in paths],
            burn_in,
            [chain.fit for chain in chains],
        )

    def _learnt(self, fits: "list[Fit]", kept: np.ndarray) -> Learnt:
        """Stan keeps no centre, so that is the mean of some of the `kept` draws."""
        some = kept[:, :: math.ceil(kept.shape[1] / _DRAWS_FOR_A_CENTRE)]
        centres = np.array([self._states(each).mean(axis=0) for each in some])
        metrics = np.array([fit.inv_metric[0] for fit in fits])
        factor = np.linalg.cholesky(metrics) if metrics.ndim == 3 else np.sqrt(metrics)
        return Learnt(Shape(centres, factor), np.array([float(fit.step_size[0]) for fit in fits]), True)

    def sample(self, starts: np.ndarray, schedule: Schedule) -> Draws:
        burn_in = schedule.burn_in
        if isinstance(schedule, BudgetedSchedule):
            paths, burn_in, fits = self._within_budget(starts, schedule)
        else:
            chains = [self._begin(start, burn_in, schedule.n_steps - burn_in) for start in starts]
            paths = [chain.path for chain in chains]
            fits = [chain.fit for chain in chains]
        found = _Path(*map(np.stack, zip(*paths, strict=True)))
        self.program.errors.take()
        self._meet_errors(found)
        # Those points were no candidates, so only an error in the program matters, and not its count.
        errors = tuple(each._replace(times=0) for each in self.program.errors.take() if each.flag)
        if self.names is None:
            values = np.stack([self._states(each) for each in found.values])
        else:
            columns = {name: j for j, name in enumerate(self.program.names(transformed=True))}
            values = found.values[:, :, [columns[name] for name in self.names]]
        kept = values[:, burn_in + schedule.thin - 1 :: schedule.thin]
        if not kept.size:
            raise ValueError("the budget was spent before any draw was kept. Raise budget, or lower burn_in")
        learnt = None
        # Rounding may have moved a draw off its constraint, which costs only this.
        with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
            learnt = self._learnt(fits, found.values[:, burn_in:]) if burn_in >= FULL_BURN_IN else None
        evaluations = len(starts) + found.gradients.sum()
        return Draws(
            kept,
            acceptance=found.acceptance.mean(),
            acceptance_kept=found.acceptance[:, burn_in:].mean(),
            move_rate=share_of_moves(
                found.values[:, max(burn_in - 1, 0) :, : self.program.model.param_num()]
            ),
            n_evaluations=evaluations,
            n_evaluations_burn_in=len(starts) + found.gradients[:, :burn_in].sum(),
            n_gradients=evaluations,
            n_divergent=found.divergent[:, burn_in:].sum(),
            seconds=found.seconds.sum(),
            unthinned=values[:, burn_in:] if schedule.thin > 1 else None,
            burn_in=burn_in,
            learnt=learnt,
            observations=errors,
            burn_in_trace=values[:, : burn_in : schedule.burn_in_stride],
        )
