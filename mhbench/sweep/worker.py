"""What happens in a worker: sample, measure, and reduce each run to a row."""

import math
import time
import weakref
from dataclasses import dataclass

import numpy as np

from mhbench.errors import describe
from mhbench.measure import flags
from mhbench.measure.portrait import portray
from mhbench.measure.scorer import METRICS, PROGRESS_SHARES, Scorer
from mhbench.sampling.chains import CompiledUserCodeError
from mhbench.sampling.draws import Draws, Schedule
from mhbench.sampling.method import Method, Runner
from mhbench.sampling.starts import Start
from mhbench.sampling.streams import Stream
from mhbench.store.parts import Batch
from mhbench.sweep.calibration import Calibration
from mhbench.targets.base import Target

_scorers: "weakref.WeakKeyDictionary[Target, Scorer]" = weakref.WeakKeyDictionary()


def scorer_of(target: Target) -> Scorer:
    if target not in _scorers:
        _scorers[target] = Scorer(target)
    return _scorers[target]


@dataclass(frozen=True)
class Order:
    """Some runs of one cell."""

    cell_id: str
    scale: float
    schedule: Schedule
    start: Start
    seeds: list[int]
    portrait_seed: int | None = None
    keep_draws: bool = False


class _Sampler:
    """Samples one cell's runs, reusing its generators and memory from run to run."""

    def __init__(self, target: Target, method: Method, order: Order) -> None:
        self._target, self._method, self._order = target, method, order
        self._streams = [Stream() for _ in range(order.schedule.chains)]
        self._start_stream = None if order.start.kind == "points" else Stream()
        self.calibration = Calibration()
        self.runner: Runner = method.runner(target, order.scale, self._streams)

    def _sample(self, runner: Runner, seed: int) -> Draws:
        order = self._order
        for chain, stream in enumerate(self._streams):
            stream.reset(f"{order.cell_id}/{seed}/{chain}")
        if self._start_stream:
            self._start_stream.reset(f"{order.cell_id}/{seed}/start")
        rng = (self._start_stream or self._streams[0]).rng
        starts = order.start.positions(self._target, rng, order.schedule.chains)
        with self.calibration:
            return runner.sample(starts, order.schedule)

    def sample(self, seed: int) -> tuple[Draws, str]:
        try:
            return self._sample(self.runner, seed), self.runner.engine
        except CompiledUserCodeError:
            # The same streams lead Python to the same fault, and Python says where it is.
            replay = self._method.runner(self._target, self._order.scale, self._streams, interpret=True)
            return self._sample(replay, seed), replay.engine


def run_batch(target: Target, method: Method, order: Order) -> Batch:
    scorer, count = scorer_of(target), len(order.seeds)
    batch = Batch(
        seeds=np.array(order.seeds, np.int64),
        metrics=np.full((count, len(METRICS)), math.nan),
        estimates=np.full((count, 3, len(scorer.statistics)), math.nan),
        progress=np.full((count, len(PROGRESS_SHARES)), math.nan),
        calibration=np.full(count, math.nan),
        texts=np.empty((count, 3), object),
    )
    sampler, durations = None, []
    for row, seed in enumerate(order.seeds):
        try:
            sampler = sampler or _Sampler(target, method, order)
            began = time.perf_counter()
            draws, engine = sampler.sample(seed)
            with np.errstate(all="ignore"):
                score = scorer.score(draws)
                durations.append(time.perf_counter() - began)
                if seed == order.portrait_seed:
                    batch.portrait = portray(draws, target, order.schedule) | {"seed": np.array(seed)}
        except (Exception, SystemExit) as error:
            batch.texts[row] = flags.FAILED, sampler.runner.engine if sampler else "", describe(error)
            continue
        batch.metrics[row], batch.estimates[row], batch.progress[row] = (
            score.metrics,
            score.estimates,
            score.progress,
        )
        batch.calibration[row] = sampler.calibration.seconds
        raised = [name for name in score.flags if engine != "direct" or name not in flags.OF_CHAINS]
        batch.texts[row] = flags.SEPARATOR.join(raised), engine, ""
        if order.keep_draws:
            batch.draws[seed] = draws
    batch.seconds_per_run = float(np.median(durations)) if durations else math.nan
    return batch
