"""What happens in a worker: sample, measure, and reduce each run to a row."""

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhbench.basics import calls
from mhbench.diagnostics.stacks import STACK_DRAWS
from mhbench.kernels.recorder import Evaluation, listening, recording_from_calls
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method, Repeat
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model import findings
from mhbench.model.draws import BudgetedSchedule, Draws, Schedule
from mhbench.model.recording import MOST_STEPS
from mhbench.native.fallback import Fallback
from mhbench.scoring import dependence, real_error, settling
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.scorer import PROGRESS_SHARES, kind_of, scorer_of
from mhbench.store.parts import Batch
from mhbench.store.plot_data import PlotData, plot_data_of
from mhbench.store.replay_data import replay_data_of
from mhbench.sweep.calibration import Calibration
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals
from mhbench.workers import process

_MOST_NAMED = 8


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


class _SeededRuns:
    """Gives each run of a cell its streams and starts. Generators and memory are reused from run to run."""

    def __init__(self, target: Target, method: Method, spec: BatchSpec) -> None:
        self._target = target
        self._method = method
        self.replay_data: PlotData = {}
        self._is_users = target.is_custom or method.is_users
        self._spec = spec
        self._streams = [Stream() for _ in range(spec.schedule.chains)]
        self._start_stream = None if spec.start.kind == "points" else Stream()
        self.calibration = Calibration()
        self.runner = ChainRunner(method, target, spec.scale, self._streams, interpret=bool(spec.fallback))
        self._in_python = ChainRunner(method, target, spec.scale, self._streams, interpret=True)
        self.runner.prepare(spec.schedule.chains)

    def _seeded(self, seed: int) -> contextlib.AbstractContextManager[object]:
        return seeded_globals(f"{self._spec.cell_id}/{seed}") if self._is_users else contextlib.nullcontext()

    def _begin(self, seed: int) -> np.ndarray:
        """Reset the streams, and give the starts."""
        spec = self._spec
        for chain, stream in enumerate(self._streams):
            stream.reset(f"{spec.cell_id}/{seed}/{chain}")
        if self._start_stream:
            self._start_stream.reset(f"{spec.start_id or spec.cell_id}/{seed}/start")
        rng = (self._start_stream or self._streams[0]).rng
        return spec.start.positions(self._target, rng, spec.schedule.chains)

    def _sample(self, seed: int, interpret: bool) -> Draws:
        spec = self._spec
        runner = self._in_python if interpret else self.runner
        runner.prepare(spec.schedule.chains)
        with self._seeded(seed):
            starts = self._begin(seed)
            if seed != spec.plotted_seed or not spec.replayed_points:
                with self.calibration:
                    return runner.sample(starts, spec.schedule)
            with listening() as evaluations, self.calibration:
                draws = runner.sample(starts, spec.schedule)
        # A user's function may fail where the run did not, which costs only the replay.
        with contextlib.suppress(Exception), np.errstate(all="ignore"), calls.purpose("the replay"):
            self.replay_data = self._replay(seed, draws, evaluations, interpret or bool(spec.fallback))
        return draws

    def _replay(self, seed: int, draws: Draws, evaluations: list[Evaluation], interpret: bool) -> PlotData:
        """A kernel repeats its first steps with the same random numbers, so that no timed run is slowed."""
        spec = self._spec
        plan = spec.schedule
        # Only users' random code can share a generator between chains.
        chains = slice(None if self._method.is_users or self._target.is_noisy else 1)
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
            replay_data_of(recording, draws, self._target, plan, self._method.is_stepwise)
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


def _failed_runs(target: Target, method: Method, spec: BatchSpec) -> Batch:
    """Every run counts as failed until it has been scored."""
    scorer = scorer_of(target)
    count = len(spec.seeds)
    return Batch(
        seeds=np.array(spec.seeds, np.int64),
        series=np.zeros(count, np.int64),
        metrics=np.full((count, len(METRICS)), math.nan),
        estimates=np.full((count, 3, len(scorer.statistics)), math.nan),
        progress=np.full((count, len(PROGRESS_SHARES)), math.nan),
        evidence=np.full((count, 3, len(scorer.accuracy.checks)), math.nan),
        missed=np.full(count, math.nan),
        n_steps=np.full(count, spec.schedule.n_steps),
        burn_in=np.full(count, spec.schedule.burn_in),
        states=np.zeros((count, *settling.shape_of_states(spec.schedule, len(target.names))), np.float32),
        calibration=np.full(count, math.nan),
        flags=np.full(count, findings.FAILED, object),
        flagged_parameters=np.full(count, "", object),
        engines=np.full(count, "", object),
        differed=np.zeros(count, bool),
        messages=np.full(count, "", object),
        tracebacks=np.full(count, "", object),
        chain_spread=np.full((count, len(target.names)), math.nan),
        real_errors=np.full((count, spec.schedule.chains, real_error.SHARES.size), math.nan, np.float32),
        burn_in_share=np.full(count, math.nan),
        last_draws=np.zeros(
            (count, *dependence.shape_of_last_draws(method.is_users, spec.schedule)), np.float32
        ),
    )


def run_batch(target: Target, method: Method, spec: BatchSpec) -> Batch:
    """Sample and score some runs of one cell. An exception fails only the run in which it was raised."""
    process.keep_freed_memory()
    batch = _failed_runs(target, method, spec)
    try:
        sampler = _SeededRuns(target, method, spec)
    except Exception as error:
        batch.fail(slice(None), error)
        return batch
    durations = []
    began = time.perf_counter()
    for runs in _sample_in_groups(sampler, spec, batch):
        for _, alike in itertools.groupby(runs.items(), lambda run: kind_of(run[1])):
            _score(target, dict(alike), spec, batch)
        durations.append((time.perf_counter() - began) / len(runs))
        runs.clear()  # before the next draws take memory too
        began = time.perf_counter()
    if batch.plot_data:
        batch.plot_data |= sampler.replay_data
    batch.seconds_per_run = float(np.median(durations)) if durations else math.nan
    return batch


def _sample_in_groups(sampler: _SeededRuns, spec: BatchSpec, batch: Batch) -> Iterator[dict[int, Draws]]:
    """Runs by their rows in the batch: short ones until they fill a stack, and long ones alone."""
    runs = {}
    size = 0
    for row, seed in enumerate(spec.seeds):
        try:
            runs[row], batch.engines[row], fallbacks = sampler.sample(seed)
        except (Exception, SystemExit) as error:
            batch.engines[row] = sampler.runner.engine
            batch.fail(row, error)
            continue
        batch.fallbacks.update(fallbacks)
        batch.differed[row] = any(each.differs for each in fallbacks)
        batch.calibration[row] = sampler.calibration.seconds
        size += runs[row].values[:, 0].size * spec.schedule.n_steps
        if 2 * size > STACK_DRAWS:
            yield runs
            runs = {}
            size = 0
    if runs:
        yield runs


def _burn_in_share(draws: Draws, share_of_steps: float) -> float:
    is_counted = draws.n_evaluations > 0 and draws.n_evaluations_burn_in >= 0
    return draws.n_evaluations_burn_in / draws.n_evaluations if is_counted else share_of_steps


def _score(target: Target, runs: dict[int, Draws], spec: BatchSpec, batch: Batch) -> None:
    rows = list(runs)
    draws = list(runs.values())
    plan = spec.schedule
    chains, kept, _ = draws[0].values.shape
    if isinstance(plan, BudgetedSchedule):
        batch.burn_in[rows] = [plan.burn_in if each.burn_in is None else each.burn_in for each in draws]
        batch.n_steps[rows] = batch.burn_in[rows] + kept * plan.thin
    try:
        with np.errstate(all="ignore"):
            scores = scorer_of(target).score(draws, int(batch.n_steps[rows[0]] - batch.burn_in[rows[0]]))
            batch.states[rows] = [settling.states_at_checkpoints(each, plan) for each in draws]
            for row in (row for row in rows if spec.seeds[row] == spec.plotted_seed):
                batch.plot_data = plot_data_of(runs[row], target, plan) | {
                    "seed": np.array(spec.plotted_seed)
                }
    except (Exception, SystemExit) as error:
        if len(runs) == 1:
            batch.fail(rows, error)
            batch.calibration[rows] = math.nan
        else:
            # A user's function has raised. Only the runs in which it does so have failed.
            for row in rows:
                _score(target, {row: runs[row]}, spec, batch)
        return
    batch.metrics[rows] = scores.metrics
    batch.series[rows] = chains
    batch.estimates[rows] = scores.estimates
    batch.progress[rows] = scores.progress
    batch.evidence[rows] = scores.evidence
    batch.missed[rows] = scores.missed
    batch.chain_spread[rows] = scores.chain_spread
    if scores.real_errors is not None:
        batch.real_errors[rows] = scores.real_errors
    batch.burn_in_share[rows] = [
        _burn_in_share(each, plan.burn_in / batch.n_steps[rows[0]]) for each in draws
    ]
    if batch.last_draws.size:
        batch.last_draws[rows] = [dependence.last_draws(each, batch.last_draws.shape[1:]) for each in draws]
    for row, found in zip(rows, scores.flags, strict=True):
        raised = [name for name in found if batch.engines[row] != "direct" or name not in findings.OF_CHAINS]
        named = dict.fromkeys(name for flag in raised for name in found[flag])
        batch.flags[row] = findings.SEPARATOR.join(raised)
        batch.flagged_parameters[row] = findings.SEPARATOR.join(list(named)[:_MOST_NAMED])
        if spec.keep_draws:
            batch.draws[spec.seeds[row]] = runs[row]
