"""What happens in a worker: sample, measure, and reduce each run to a row."""

import contextlib
import functools
import itertools
import json
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import calls
from mhbench.basics.errors import USER_ERRORS, describe, whole_traceback
from mhbench.diagnostics.stacks import STACK_DRAWS
from mhbench.kernels.recorder import Evaluation, listening, recording_from_calls
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method, Repeat
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule
from mhbench.model.recording import MOST_STEPS
from mhbench.model.shape import Learnt, pooled
from mhbench.native.fallback import Fallback
from mhbench.scoring import dependence, settling
from mhbench.scoring.metric import Metric
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.scorer import kind_of, scorer_of
from mhbench.store.batch import Batch
from mhbench.store.plot_data import PlotData, plot_data_of
from mhbench.store.replay_data import replay_data_of
from mhbench.sweep.calibration import Calibration
from mhbench.targets.adapters.stan_program import StanProgram
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals
from mhbench.workers import activity, process


@dataclass(frozen=True)
class BatchSpec:
    """Some runs of one cell."""

    cell_id: str
    scale: float
    schedule: Schedule
    start: Start
    seeds: list[int]
    start_id: str = ""  # in place of the cell's own
    plotted_seed: int | None = None
    replayed_points: int = 0  # the most evaluations to record of the plotted run; 0 for no replay
    keep_draws: bool = False
    fallback: Fallback | None = None  # if given, users' functions are not compiled
    quantiles: tuple[float, ...] = ()  # further levels
    metrics: tuple[str, ...] = ()  # the names of further metrics


class _SeededRuns:
    """Gives each run of a cell its streams and starts. Generators and memory are reused from run to run."""

    def __init__(self, target: Target, method: Method, spec: BatchSpec) -> None:
        self._target = target
        self._method = method
        self.replay_data: PlotData = {}
        self._seeds_globals = target.is_custom or not method.keeps_to_its_streams
        self._spec = spec
        self._streams = [Stream() for _ in range(spec.schedule.chains)]
        self._start_stream = None if spec.start.kind == "points" else Stream()
        self.calibration = Calibration()
        self.runner = ChainRunner(method, target, spec.scale, self._streams, interpret=bool(spec.fallback))
        self._in_python = ChainRunner(method, target, spec.scale, self._streams, interpret=True)
        self.runner.prepare(spec.schedule.chains)

    def _seeded(self, seed: int) -> contextlib.AbstractContextManager[object]:
        return (
            seeded_globals(f"{self._spec.cell_id}/{seed}")
            if self._seeds_globals
            else contextlib.nullcontext()
        )

    def _begin(self, seed: int) -> np.ndarray:
        """Reset the streams, and give the starts."""
        spec = self._spec
        for chain, stream in enumerate(self._streams):
            stream.reset(f"{spec.cell_id}/{seed}/{chain}")
        if self._start_stream:
            self._start_stream.reset(f"{spec.start_id or spec.cell_id}/{seed}/start")
        rng = (self._start_stream or self._streams[0]).rng
        return spec.start.positions(self._target, rng, spec.schedule.chains)

    def _timed_run(self, runner: ChainRunner, starts: np.ndarray) -> Draws:
        program = self._target.find(StanProgram)
        if program:
            program.errors.take()  # those from before the run
        with self.calibration:
            draws = runner.sample(starts, self._spec.schedule)
        if program:
            draws.observations += tuple(program.errors.take())
        return draws

    def _sample(self, seed: int, interpret: bool) -> Draws:
        spec = self._spec
        runner = self._in_python if interpret else self.runner
        runner.prepare(spec.schedule.chains)
        with self._seeded(seed):
            starts = self._begin(seed)
            if seed != spec.plotted_seed or not spec.replayed_points:
                return self._timed_run(runner, starts)
            with listening() as evaluations:
                draws = self._timed_run(runner, starts)
        activity.own.begin(spec.seeds.index(seed))  # the replay has a `timeout` of its own
        # A user's function may fail where the run did not, which costs only the replay.
        with contextlib.suppress(*USER_ERRORS), np.errstate(all="ignore"), calls.purpose("the replay"):
            self.replay_data = self._replay(seed, draws, evaluations, interpret or bool(spec.fallback))
        return draws

    def _replay(self, seed: int, draws: Draws, evaluations: list[Evaluation], interpret: bool) -> PlotData:
        """A kernel repeats its first steps with the same random numbers, so that no timed run is slowed."""
        spec = self._spec
        plan = spec.schedule
        # Only users' random code can share a generator between chains.
        chains = slice(1 if self._method.keeps_to_its_streams and not self._target.is_noisy else None)
        steps = min(plan.n_steps, MOST_STEPS)
        repeat = Repeat(
            self._streams[chains],
            lambda: self._begin(seed)[chains],
            plan.burn_in,
            steps,
            spec.replayed_points,
            interpret,
        )
        with self._seeded(seed):
            recording = self._method.recording(self._target, spec.scale, repeat)
        if recording is None and draws.first_states is not None:
            recording = recording_from_calls(draws.first_states, evaluations)
        return (
            replay_data_of(recording, draws, self._target, self._method, spec.scale, plan)
            if recording
            else {}
        )

    def sample(self, seed: int) -> tuple[Draws, str, list[Fallback]]:
        """The draws, the engine that made them, and why it was Python if that was not asked for."""
        draws, fallback = with_python_fallback(functools.partial(self._sample, seed))
        if fallback:
            return draws, self._in_python.engine, [fallback]
        return (
            draws,
            self.runner.engine,
            [self._spec.fallback] if self._spec.fallback else self.runner.fallbacks,
        )


class _Sampled(NamedTuple):
    seed: int
    draws: Draws
    engine: str
    fallbacks: list[Fallback]
    calibration: float


def failed_runs(spec: BatchSpec, seeds: list[int], message: str, traceback: str, engine: str = "") -> Batch:
    return Batch(
        seeds=np.array(seeds),
        n_steps=np.array(spec.schedule.n_steps),
        burn_in=np.array(spec.schedule.burn_in),
        engines=np.array(engine, object),
        messages=np.array(message, object),
        tracebacks=np.array(traceback, object),
    )


def _failure(spec: BatchSpec, seeds: list[int], engine: str, error: BaseException) -> Batch:
    return failed_runs(spec, seeds, describe(error), whole_traceback(error), engine)


def run_batch(target: Target, method: Method, spec: BatchSpec, *added: Metric) -> Batch:
    """Sample and score some runs of one cell. An exception fails only the run in which it was raised.

    The `added` metrics are those that `spec` names.
    """
    process.keep_freed_memory()
    scorer_of(target)  # its work is no part of the time of a run
    metrics = METRICS | dict(zip(spec.metrics, added, strict=True))
    try:
        sampler = _SeededRuns(target, method, spec)
    except USER_ERRORS as error:
        return _failure(spec, spec.seeds, "", error)
    parts: list[Batch] = []
    durations = []
    began = time.perf_counter()
    for runs in _sample_in_groups(sampler, spec, parts):
        for _, alike in itertools.groupby(runs, lambda run: kind_of(run.draws)):
            parts += _scored_or_failed(target, method, list(alike), spec, metrics)
        durations.append((time.perf_counter() - began) / len(runs))
        runs.clear()  # before the next draws take memory too
        began = time.perf_counter()
    batch = Batch.join(parts)
    if batch.plot_data:
        batch.plot_data |= sampler.replay_data
    batch.seconds_per_run = float(np.median(durations)) if durations else math.nan
    return batch


def _sample_in_groups(
    sampler: _SeededRuns, spec: BatchSpec, failures: list[Batch]
) -> Iterator[list[_Sampled]]:
    """Short runs until they fill a stack, and long ones alone."""
    runs = []
    size = 0
    for place, seed in enumerate(spec.seeds):
        try:
            with activity.run(place):
                runs.append(_Sampled(seed, *sampler.sample(seed), sampler.calibration.seconds))
        except USER_ERRORS as error:
            failures.append(_failure(spec, [seed], sampler.runner.engine, error))
            continue
        size += runs[-1].draws.values[:, 0].size * spec.schedule.n_steps
        if 2 * size > STACK_DRAWS:
            yield runs
            runs = []
            size = 0
    if runs:
        yield runs


def _burn_in_share(draws: Draws, share_of_steps: float) -> float:
    is_counted = draws.n_evaluations > 0 and draws.n_evaluations_burn_in >= 0
    return draws.n_evaluations_burn_in / draws.n_evaluations if is_counted else share_of_steps


def _add_learnt(batch: Batch, runs: list[Learnt | None]) -> None:
    for row, learnt in enumerate(runs):
        if learnt is None:
            continue
        centre, covariance = pooled(learnt.shape.centre, learnt.shape.covariance)
        if batch.learnt_centre.ndim == 1:
            batch.learnt_centre = np.full((len(runs), *centre.shape), math.nan)
            batch.learnt_covariance = np.full((len(runs), *covariance.shape), math.nan)
        batch.learnt_centre[row] = centre
        batch.learnt_covariance[row] = covariance
        batch.learnt_scale[row] = np.median(learnt.scale)
        batch.learnt_unconstrained[row] = learnt.is_unconstrained


@np.errstate(all="ignore")
def _scored(
    target: Target, method: Method, runs: list[_Sampled], spec: BatchSpec, metrics: Mapping[str, Metric]
) -> Batch:
    draws = [run.draws for run in runs]
    plan = spec.schedule
    burn_in = np.full(len(runs), plan.burn_in)
    steps = plan.n_steps - plan.burn_in
    if isinstance(plan, BudgetedSchedule):
        burn_in[:] = [plan.burn_in if each.burn_in is None else each.burn_in for each in draws]
        steps = draws[0].values.shape[1] * plan.thin
    scores = scorer_of(target).score(draws, steps, metrics, spec.quantiles, not method.is_direct)
    if not method.keeps_to_its_streams:
        scores.last_draws = np.array([dependence.last_draws(each, plan.kept) for each in draws])
    batch = Batch(
        **vars(scores),
        seeds=np.array([run.seed for run in runs]),
        n_steps=burn_in + steps,
        burn_in=burn_in,
        burn_in_share=np.array(list(map(_burn_in_share, draws, burn_in / (burn_in + steps)))),
        states=np.array([settling.states_at_checkpoints(each, plan) for each in draws]),
        unsettled=np.array([each.unsettled for each in draws]),
        observations=np.array(
            [json.dumps(each.observations) if each.observations else "" for each in draws], object
        ),
        calibration=np.array([run.calibration for run in runs]),
        engines=np.array([run.engine for run in runs], object),
        differed=np.array([any(each.differs for each in run.fallbacks) for run in runs]),
        fallbacks={each for run in runs for each in run.fallbacks},
        draws={run.seed: run.draws for run in runs if spec.keep_draws},
    )
    _add_learnt(batch, [each.learnt for each in draws])
    for run in runs:
        if run.seed == spec.plotted_seed:
            batch.plot_data = plot_data_of(run.draws, target, plan) | {"seed": np.array(run.seed)}
    return batch


def _scored_or_failed(
    target: Target, method: Method, runs: list[_Sampled], spec: BatchSpec, metrics: Mapping[str, Metric]
) -> list[Batch]:
    try:
        return [_scored(target, method, runs, spec, metrics)]
    except USER_ERRORS as error:
        if len(runs) == 1:
            return [_failure(spec, [runs[0].seed], runs[0].engine, error)]
    # A user's function has raised. Only the runs in which it does so have failed.
    return [part for run in runs for part in _scored_or_failed(target, method, [run], spec, metrics)]
