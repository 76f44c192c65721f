"""What is known of a cell without running it: exact answers, and what independent draws would give."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mhbench.basics import calls
from mhbench.basics.errors import USER_ERRORS
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.exact.answers import FAILED, rough_answers, solve
from mhbench.exact.finite_run import FiniteRun, solve_run
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.samplers.direct import Exact
from mhbench.scoring.scorer import PROGRESS_SHARES, progress_lengths
from mhbench.store.batch import shaped
from mhbench.store.plot_data import PlotData
from mhbench.sweep.batches import BatchSpec, run_batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.dispatch import Dispatcher, Task
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.state import seeded_globals

_MOST_CURVES = 12
_BASELINE_SEEDS = 16
_BASELINE_VALUES = 100_000
_BASELINE_STREAM = "yardstick"  # as first released; another name would change the baseline's draws
_NOT_ASKED = "exact=false"
_PURPOSE = "computing exact answers"
_EVALUATIONS = 100_000  # for them, roughly
_MISSING = (math.nan,) * len(PROGRESS_SHARES)


@dataclass
class Stationary:
    acceptance: float = math.nan
    iact_mean: float = math.nan
    iact_median: float = math.nan
    note: str = _NOT_ASKED
    failed: bool = False

    @classmethod
    def failure(cls, message: str) -> "Stationary":
        return cls(note=f"{FAILED}: {message}", failed=True)


@dataclass
class Curve:
    """Rows of scale, acceptance and the two autocorrelation times, for the figures."""

    rows: Sequence[Sequence[float]] = ()
    failed: bool = False

    @classmethod
    def failure(cls, message: str) -> "Curve":
        return cls(failed=True)


@dataclass
class Baseline:
    """The quantile error and the time of exact independent draws, at each of `PROGRESS_SHARES`."""

    draws: Sequence[float] = _MISSING
    quantile_error: Sequence[float] = _MISSING
    time_s: Sequence[float] = _MISSING
    failed: bool = False

    @classmethod
    def failure(cls, message: str) -> "Baseline":
        return cls(failed=True)


@dataclass
class Theory:
    stationary: Stationary = field(default_factory=Stationary)
    finite_run: FiniteRun = field(default_factory=lambda: FiniteRun(mixing_note=_NOT_ASKED))
    curve: Curve = field(default_factory=Curve)
    baseline: Baseline = field(default_factory=Baseline)

    @property
    def plot_data(self) -> PlotData:
        found = {name: np.array(value, float) for name, value in self.finite_run.figures.items()}
        if self.curve.rows:
            found["curve"] = np.array(self.curve.rows)
        return found


def stationary(target: Target, method: Method, scale: float) -> Stationary:
    with seeded_globals("exact"), calls.purpose(_PURPOSE):
        found = solve(target, method, scale)
    return Stationary(found.acceptance, found.iact_mean, found.iact_median, found.note, found.failed)


def finite_run(target: Target, method: Method, scale: float, start: Start, plan: Schedule) -> FiniteRun:
    with seeded_globals("exact"), calls.purpose(_PURPOSE):
        return replace(solve_run(target, method, scale, start, plan), steps=(), distances=())


def curve(target: Target, method: Method, lowest: float, highest: float) -> Curve:
    scales = np.geomspace(lowest, highest, int(np.clip(2 * np.log(highest / lowest), 5, 12)))
    try:
        with seeded_globals("exact"), calls.purpose(_PURPOSE):
            return Curve([[scale, *rough_answers(target, method, scale)] for scale in scales.tolist()])
    except USER_ERRORS:  # the cells' own exact answers report it
        return Curve(failed=True)


def baseline(target: Target, draws: int) -> Baseline:
    start = Start("points", np.zeros((1, target.dim)))
    spec = BatchSpec(_BASELINE_STREAM, np.nan, Schedule(1, draws, 0, 1), start, list(range(_BASELINE_SEEDS)))
    batch = run_batch(target, Exact(), spec)
    lengths = progress_lengths(draws)
    seconds_per_draw = np.median(batch.metric("wall_time_s")) / draws
    return Baseline(
        draws=lengths,
        quantile_error=shaped(batch.progress, len(lengths)).mean(axis=0).tolist(),
        time_s=[seconds_per_draw * length for length in lengths],
        failed=any(batch.messages),
    )


def _scale_ranges(cells: list[Cell]) -> dict[tuple[Entry, Entry], tuple[float, float]]:
    """The pairs for which figures draw exact curves, with their lowest and highest scales."""
    scales = defaultdict(set)
    for cell in cells:
        if cell.scale > 0 and cell.target.built.dim == 1:
            scales[cell.entries].add(cell.scale)
    ranges = ((pair, (min(each), max(each))) for pair, each in scales.items() if len(each) > 1)
    return dict(itertools.islice(ranges, _MOST_CURVES))


def _affords_exact_answers(cell: Cell, dispatcher: Dispatcher) -> bool:
    target = cell.target.built
    needs_density = target.dim == 1 and target.truth is not None and target.truth.has_exact_marginals
    return not needs_density or bool(dispatcher.grant(cell, "the exact answers", _EVALUATIONS))


def tasks_for(cells: list[Cell], settings: Settings, dispatcher: Dispatcher) -> dict[str, dict[str, Task]]:
    """For each cell's id, the task behind each field of its `Theory`."""
    ranges = _scale_ranges(cells) if settings.report else {}
    found = {}
    for cell in cells:
        target = cell.target.built
        plan = cell.schedule
        own: dict[str, Task] = {}
        if settings.exact and _affords_exact_answers(cell, dispatcher):
            own["stationary"] = Task(stationary, *cell.entries, cell.scale)
            own["finite_run"] = Task(finite_run, *cell.entries, cell.scale, cell.start, plan)
            if cell.entries in ranges:
                own["curve"] = Task(curve, *cell.entries, *ranges[cell.entries])
        if not Exact().objection(target, math.nan):
            size = max(min(plan.chains * plan.kept, _BASELINE_VALUES // target.dim), 1)
            own["baseline"] = Task(baseline, cell.target, size)
        found[cell.id] = own
    return found


def theory_from(tasks: dict[str, Task], dispatcher: Dispatcher) -> Theory:
    return Theory(**{name: dispatcher.answer(task) for name, task in tasks.items()})
