"""Scores runs against a target's truth."""

import itertools
import math
import weakref
from collections.abc import Mapping, Sequence

import numpy as np

from mhbench.basics import calls
from mhbench.diagnostics.indicators import ess_of_indicators
from mhbench.diagnostics.parameter import (
    PROBABILITIES,
    STATISTICS,
    Summary,
    ensemble_ess,
    join_summaries,
    measure_stack,
    measure_weighted,
)
from mhbench.diagnostics.ranks import Ecdf, Ranked
from mhbench.diagnostics.stacks import STACK_DRAWS, stacks_of
from mhbench.model import findings, levels
from mhbench.model.draws import Draws
from mhbench.scoring.accuracy.measurement import AccuracyTest
from mhbench.scoring.distance import SlicedWasserstein
from mhbench.scoring.ks import ks_distances
from mhbench.scoring.measured import Measured
from mhbench.scoring.metric import Metric, measure
from mhbench.scoring.metrics import METRICS
from mhbench.scoring.overstatement import chain_spread
from mhbench.scoring.real_error import RealError
from mhbench.scoring.statistics import ParameterTruth, Statistics, parameter_truths
from mhbench.store.batch import Scores
from mhbench.targets.base import Target
from mhbench.targets.capabilities import MayBeConstant
from mhbench.targets.truth.numerical import missed_mass

# The quantile error is also measured on these leading shares of the kept draws.
PROGRESS_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)


def progress_lengths(kept: int) -> list[int]:
    return [int(kept * share) for share in PROGRESS_SHARES]


def kind_of(draws: Draws) -> object:
    """Runs of one kind can be scored together. Weighted runs cannot."""
    return (draws.values.shape, draws.walkers) if draws.log_weights is None else id(draws)


class Scorer:
    """Holds a target's true values, and the work on them that all its runs share."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self.truth = target.truth
        self._is_whole = target.whole_parameters
        self._truths = parameter_truths(self.truth) if self.truth else []
        self._statistics: dict[tuple[float, ...], Statistics] = {}
        sample = target.truth_sample() if target.truth else None
        self.accuracy = AccuracyTest(target, sample)
        self.joint_distance = None if sample is None else SlicedWasserstein(target, sample)
        self._real_error = RealError(self.truth) if self.truth and RealError.can_use(self.truth) else None
        self._density = (
            target.density() if target.truth and target.truth.source in ("quadrature", "summation") else None
        )

    def statistics(self, quantiles: tuple[float, ...] = ()) -> Statistics:
        """Those that are estimated, with some further levels of quantiles."""
        if quantiles not in self._statistics:
            self._statistics[quantiles] = Statistics(self._target, self._truths, quantiles)
        return self._statistics[quantiles]

    def score(
        self,
        runs: Sequence[Draws],
        steps: int | None = None,
        metrics: Mapping[str, Metric] = METRICS,
        quantiles: tuple[float, ...] = (),
        is_chain: bool = True,
    ) -> Scores:
        """Of runs of one `kind_of`. `steps` is the length of a chain after burn-in and before thinning."""
        statistics = self.statistics(quantiles)
        values = runs[0].values[None] if len(runs) == 1 else np.stack([draws.values for draws in runs])
        (count, chains, kept, width) = values.shape
        walkers = runs[0].walkers
        weights = None if runs[0].log_weights is None else np.exp(runs[0].log_weights, order="C")
        estimates = np.full((count, 3, len(statistics.rows)), math.nan)
        progress = np.full((width * count, len(PROGRESS_SHARES)), math.nan)
        distances = np.full(width * count, math.nan)
        stuck = np.zeros(width * count, bool)
        summaries = []
        missed = np.full(count, math.nan)
        for some, stack in stacks_of(values, STACK_DRAWS if weights is None else 1):
            summary, ecdf = (
                measure_stack(stack, np.repeat(self._is_whole[some], count)[:, None], walkers, quantiles)
                if weights is None
                else measure_weighted(stack, weights, quantiles)
            )
            summaries.append(summary)
            series = slice(some.start * count, some.stop * count)
            stuck[series] = self._stuck(some, stack, summary, runs)
            if self.truth is not None:
                progress[series], distances[series] = self._errors(some, summary, ecdf, kept)
                is_plain = walkers == 1 and weights is None
                self._add_states(some, stack, summary, ecdf, is_plain, statistics, estimates)
            if self._density is not None and some.start == 0:
                missed = np.array([self._missed(ecdf, run) for run in range(count)])
            del ecdf  # as large as the draws

        summary = join_summaries(summaries, count)
        if flat := self._target.find(MayBeConstant):
            _excuse_constants(summary, stuck.reshape(width, count), np.isin(self._target.names, flat.names))
        columns = statistics.columns
        estimates[:, 0, columns] = summary.estimate.swapaxes(0, 1)
        estimates[:, 1, columns] = summary.mcse.swapaxes(0, 1)
        estimates[:, 2, columns[:, 0]] = summary.mcse_batch.T
        for column, quantity in enumerate(self._target.quantities.values(), -len(self._target.quantities)):
            terms = np.array([quantity.function(draws.values) for draws in runs], float)
            estimates[:, :2, column] = _expectations(terms, weights, walkers)

        progress = progress.reshape(width, count, -1)
        joint = (
            self.joint_distance(values)
            if self.joint_distance and weights is None
            else np.full(count, math.nan)
        )
        measured = Measured(
            runs,
            chains * (steps or kept),
            summary,
            progress[:, :, -1],
            distances.reshape(width, count),
            joint,
        )
        by_name, errors = measure(metrics, runs, measured)
        needed = [statistics.place(*key) for key in self.accuracy.needs]
        scores = Scores(
            metrics=by_name,
            metric_errors=np.array(errors, object),
            flags=np.array(self._flags(measured, stuck.reshape(width, count), is_chain), object),
            series=np.full(count, chains),
            estimates=estimates,
            progress=progress.max(axis=0),
            evidence=self.accuracy.measure(
                values, weights, walkers, summary.ess_bulk, estimates[:, :, needed]
            ),
            missed=missed,
            chain_spread=np.full((count, width), math.nan),
        )
        if weights is None:
            scores.chain_spread = chain_spread(values, summary, walkers)
        if weights is None and self._real_error:
            scores.real_errors = self._real_error.curves(values, walkers).astype(np.float32)
        return scores

    def _errors(self, some: slice, summary: Summary, ecdf: Ecdf, kept: int) -> tuple[np.ndarray, np.ndarray]:
        """Each series' quantile errors at `PROGRESS_SHARES`, and its KS distance."""
        truths = self._truths[some]
        count = len(summary.estimate)
        runs = count // len(truths)
        first = 0
        discrete = np.repeat([truth.marginal.discrete for truth in truths], runs)[:, None]
        quantiles = np.full((count, len(PROGRESS_SHARES), PROBABILITIES.size), math.nan)
        quantiles[:, -1] = summary.estimate[:, 2 : len(STATISTICS)]
        for column, length in enumerate(progress_lengths(kept)[:-1]):
            if length >= 4 and isinstance(ecdf, Ranked):
                quantiles[:, column] = ecdf.leading(length).quantiles(PROBABILITIES, discrete)
        errors = np.empty(quantiles.shape[:2])
        distances = np.empty(count)
        for truth, sharing in itertools.groupby(truths):
            end = first + runs * len(list(sharing))
            series = slice(first, end)
            first = end
            errors[series] = truth.quantile_errors(quantiles[series])
            distances[series] = ks_distances(truth.marginal, ecdf, series)
        return errors, distances

    def _add_states(
        self,
        some: slice,
        stack: np.ndarray,
        summary: Summary,
        ecdf: Ecdf,
        is_plain: bool,
        statistics: Statistics,
        estimates: np.ndarray,
    ) -> None:
        """Estimate the probabilities of discrete parameters' states. Only plain chains give them errors."""
        runs = len(estimates)
        for j in range(some.start, some.stop):
            if not (states := self._truths[j].states).size:
                continue
            first = (j - some.start) * runs
            shares = np.array([_shares_at(states, *ecdf.of(first + run)) for run in range(runs)])
            columns = statistics.first_states[j] + np.arange(states.size)
            estimates[:, 0, columns] = shares
            if is_plain:
                highs = np.tile(states, (runs, 1))
                series = slice(first, first + runs)
                ess = ess_of_indicators(stack[series], np.nextafter(highs, -np.inf), highs)
                ess[np.isnan(summary.ess_mean[series])] = math.nan  # the chains never moved
                estimates[:, 1, columns] = np.sqrt(shares * (1 - shares) / ess)

    def _missed(self, ecdf: Ecdf, series: int) -> float:
        assert self._density is not None
        at = np.linspace(0, ecdf.starts[series + 1] - ecdf.starts[series] - 1, 33).astype(int)
        with calls.purpose("finding the truth"):
            return missed_mass(self.truth, self._density, ecdf.distinct[ecdf.starts[series] + at])

    def _stuck(self, some: slice, stack: np.ndarray, summary: Summary, runs: Sequence[Draws]) -> np.ndarray:
        kept = stack.shape[2]
        never_accepts = [draws.acceptance == 0 for draws in runs]
        stuck = summary.longest_hold >= max(kept / 2, min(kept, 20), 2)
        stuck |= np.tile(never_accepts, some.stop - some.start)
        for series in np.flatnonzero(stuck & np.repeat(self._is_whole[some], len(runs))):
            truth = self._truths[some][series // len(runs)] if self._truths else None
            stuck[series] = not _rightly_stays(stack[series], truth)
        return stuck

    def _flags(self, measured: Measured, stuck: np.ndarray, is_chain: bool) -> list[dict[str, list[str]]]:
        by_parameter = {
            findings.STUCK: stuck,
            findings.NAN_DENSITY: np.zeros_like(stuck),
            findings.NOT_CONVERGED: measured.summary.rhat > levels.RHAT_LIMIT,
            findings.TOO_SHORT: ~(measured.summary.ess_bulk >= levels.FEWEST_EFFECTIVE_DRAWS),
        }
        if not is_chain:
            by_parameter = {
                flag: each for flag, each in by_parameter.items() if flag not in findings.OF_CHAINS
            }
        by_run = {flag: marks.any(axis=0) for flag, marks in by_parameter.items()}
        by_run[findings.NAN_DENSITY] = measured.each("n_nan") > 0
        raised: list[dict[str, list[str]]] = [{} for _ in measured.draws]
        for flag, marks in by_parameter.items():
            for run in np.flatnonzero(by_run[flag]):
                raised[run][flag] = list(itertools.compress(self._target.names, marks[:, run]))
        for run in np.flatnonzero(measured.each("n_divergent") > levels.MOST_DIVERGENT * measured.steps):
            raised[run][findings.DIVERGENT] = []
        for flags, draws in zip(raised, measured.draws, strict=True):
            flags |= {each.flag: [] for each in draws.observations if each.flag}
        return raised


def _excuse_constants(summary: Summary, stuck: np.ndarray, may_be_constant: np.ndarray) -> None:
    """While such a value is constant it says nothing of the chain, so the others speak for it."""
    stuck[may_be_constant] = False
    ess = summary.ess_bulk
    is_constant = may_be_constant[:, None] & np.isnan(ess)
    for each in (ess, summary.ess_mean):
        each[:] = np.where(is_constant, np.fmax.reduce(each), each)


def _rightly_stays(series: np.ndarray, truth: ParameterTruth | None) -> bool:
    """Long stays are right at a state that holds nearly all the mass."""
    medians = np.median(series, axis=1)
    if np.ptp(medians):
        return False
    if truth is None:
        return bool(np.ptp(series) > 0 and np.mean(series == medians[0]) >= 0.98)
    elsewhere = 1 - float(truth.marginal.pdf(medians[0]))
    return not (elsewhere > 0.02 or elsewhere * series.shape[1] / 2 > 30)


def _expectations(terms: np.ndarray, weights: np.ndarray | None, walkers: int) -> np.ndarray:
    """The mean of each run's (chain, draw) terms, and its error."""
    # Plain importance sampling is unbiased, because both densities are normalised.
    ess = ensemble_ess(terms, walkers) if weights is None else terms.size
    flat = (terms if weights is None else terms * weights).reshape(len(terms), -1)
    spread = np.where(flat.any(axis=1), flat.std(axis=1, ddof=1), math.nan) if flat.shape[1] > 1 else math.nan
    return np.column_stack([flat.mean(axis=1), spread / np.sqrt(ess)])


def _shares_at(states: np.ndarray, distinct: np.ndarray, below: np.ndarray) -> np.ndarray:
    return below[distinct.searchsorted(states, "right")] - below[distinct.searchsorted(states, "left")]


_scorers: "weakref.WeakKeyDictionary[Target, Scorer]" = weakref.WeakKeyDictionary()


def scorer_of(target: Target) -> Scorer:
    if target not in _scorers or _scorers[target].truth is not target.truth:
        # A scorer that held its target would keep both alive for good.
        _scorers[target] = Scorer(weakref.proxy(target))
    return _scorers[target]
