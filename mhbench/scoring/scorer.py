"""Scores a run's draws against a target's truth."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mhbench.diagnostics.indicators import ess_of_indicators
from mhbench.diagnostics.parameter import (
    PROBABILITIES,
    STATISTICS,
    ParameterSummary,
    each_parameter,
    ensemble_ess,
    measure_parameter,
    measure_weighted,
)
from mhbench.model.draws import Draws
from mhbench.model.marginals import Marginal
from mhbench.scoring import flags
from mhbench.scoring.accuracy import AccuracyTest
from mhbench.scoring.distance import SlicedWasserstein
from mhbench.scoring.ks import ks_distance
from mhbench.scoring.metrics import METRICS, Measured
from mhbench.targets.base import Target
from mhbench.targets.numerical import missed_mass

# The quantile error is also measured on these leading shares of the kept draws.
PROGRESS_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)
_MOST_STATES = 80


@dataclass
class Score:
    metrics: dict[str, float]
    estimates: np.ndarray  # (3, statistic): estimate, mcse, batch-means mcse
    progress: np.ndarray  # the quantile error at each of PROGRESS_SHARES
    flags: dict[str, list[str]]  # each with the parameters that raised it
    evidence: np.ndarray  # for the test of accuracy
    missed: float  # a point visited that a numerical truth has missed, or NaN


def progress_lengths(kept: int) -> list[int]:
    return [int(kept * share) for share in PROGRESS_SHARES]


class _ParameterTruth:
    def __init__(self, marginal: Marginal) -> None:
        self.marginal = marginal
        self.quantiles = highest = np.asarray(marginal.ppf(PROBABILITIES), float)
        low, high = marginal.ppf(np.array([0.25, 0.75]))
        self.states = np.empty(0)
        if marginal.discrete:
            # Where the cdf equals p exactly, this value and the next are both true quantiles.
            highest = marginal.ppf(PROBABILITIES + 1e-9)
            atoms = marginal.atoms(1e-5, _MOST_STATES)
            self.states = self.states if atoms is None else atoms
        self.state_probabilities = marginal.pdf(self.states)
        unit = high - low if high > low else marginal.sd if marginal.sd > 0 else 1.0
        self._highest, self._unit = highest, unit

    def quantile_errors(self, estimates: np.ndarray) -> np.ndarray:
        """For each row of estimated quantiles."""
        errors = np.maximum(np.maximum(self.quantiles - estimates, estimates - self._highest), 0)
        return np.sqrt((errors * errors).sum(axis=1) / PROBABILITIES.size) / self._unit


class Scorer:
    """A target's true values. `statistics` lists (parameter, statistic, truth, the truth's own error)."""

    def __init__(self, target: Target) -> None:
        self._target, self.truth = target, target.truth
        marginals = target.truth.marginals if target.truth else []
        by_marginal = {id(marginal): marginal for marginal in marginals}
        truths = {key: _ParameterTruth(marginal) for key, marginal in by_marginal.items()}
        self._truths = [truths[id(marginal)] for marginal in marginals] or [None] * len(target.names)  # type: ignore[list-item]
        self.statistics: list[tuple[str, str, float, float]] = []
        for name, truth in zip(target.names, self._truths, strict=True):
            if truth is None:
                self.statistics += [(name, statistic, math.nan, math.nan) for statistic in STATISTICS]
                continue
            marginal = truth.marginal
            labels = [*STATISTICS, *(f"P(X={state:.12g})" for state in truth.states)]
            values = [marginal.mean, marginal.sd, *truth.quantiles, *truth.state_probabilities]
            self.statistics += [
                (name, s, float(v), marginal.own_error(s)) for s, v in zip(labels, values, strict=True)
            ]
        for label, quantity in target.quantities.items():
            error = marginals[0].own_error(label) if marginals and math.isfinite(quantity.truth) else math.nan
            self.statistics.append((quantity.parameter or target.names[0], label, quantity.truth, error))
        self._keys = [
            ("" if statistic in target.quantities else name, statistic)
            for name, statistic, *_ in self.statistics
        ]
        sample = target.truth_sample() if target.truth else None
        self.accuracy = AccuracyTest(target, sample)
        self.joint_distance = None if sample is None else SlicedWasserstein(target, sample)
        self._density = (
            target.density() if target.truth and target.truth.source in ("quadrature", "summation") else None
        )

    def score(self, draws: Draws, steps: int | None = None) -> Score:
        """`steps` is the length of a chain after burn-in and before thinning."""
        chains, kept, _ = draws.values.shape
        weights = None if draws.log_weights is None else np.exp(draws.log_weights)
        run = Measured(draws, chains * (steps or kept), [], [], [], self.joint_distance)
        columns, progress, stuck, missed = [], [], [], math.nan
        for j, (truth, series) in enumerate(zip(self._truths, each_parameter(draws.values), strict=True)):
            if weights is None:
                summary = measure_parameter(series, self._target.discrete, draws.walkers)
            else:
                summary = measure_weighted(series, weights)
            block = np.full((3, len(STATISTICS)), math.nan)
            block[0], block[1], block[2, 0] = summary.estimate, summary.mcse, summary.mcse_batch
            columns.append(block)
            if truth is not None:
                progress.append(
                    truth.quantile_errors(_growing_quantiles(summary, kept, truth.marginal.discrete))
                )
                run.quantile_errors.append(float(progress[-1][-1]))
                run.ks_distances.append(ks_distance(truth.marginal, summary.distinct, summary.cumulative))
                if truth.states.size:
                    columns.append(_state_probabilities(series, truth.states, summary, draws))
            stuck.append(_is_stuck(series, summary, draws, truth, self._target.discrete))
            if self._density is not None and j == 0:
                visited = summary.distinct[np.linspace(0, summary.distinct.size - 1, 33).astype(int)]
                missed = missed_mass(self._target.truth, self._density, visited)
            # These are as large as the draws.
            summary.distinct, summary.cumulative, summary.ranked = np.empty(0), np.empty(0), None
            run.parameters.append(summary)
        for quantity in self._target.quantities.values():
            columns.append(
                _expectation(np.asarray(quantity.function(draws.values), float), weights, draws.walkers)
            )

        metrics = {name: float(metric.compute(run)) for name, metric in METRICS.items()}
        bulk, rhats = run.diagnostic("ess_bulk"), run.diagnostic("rhat")
        by_parameter = {
            flags.STUCK: stuck,
            flags.NAN_DENSITY: [False] * len(stuck),
            flags.NOT_CONVERGED: [rhat > flags.RHAT_LIMIT for rhat in rhats],
            flags.TOO_SHORT: [not ess >= flags.FEWEST_EFFECTIVE_DRAWS for ess in bulk],
        }
        raised = {
            flag: list(itertools.compress(self._target.names, marks))
            for flag, marks in by_parameter.items()
            if any(marks) or (flag == flags.NAN_DENSITY and draws.n_nan > 0)
        }
        if draws.n_divergent > flags.MOST_DIVERGENT * run.steps:
            raised[flags.DIVERGENT] = []
        worst = np.max(progress or [np.full(len(PROGRESS_SHARES), math.nan)], axis=0)
        estimates = np.concatenate(columns, axis=1)
        by_key = dict(zip(self._keys, estimates.T, strict=True))
        evidence = self.accuracy.measure(draws, metrics["ess_bulk"], by_key, max(bulk))
        return Score(metrics, estimates, worst, raised, evidence, missed)


def _growing_quantiles(summary: ParameterSummary, kept: int, discrete: bool) -> np.ndarray:
    """The estimated quantiles at each of `PROGRESS_SHARES`."""
    quantiles = np.full((len(PROGRESS_SHARES), PROBABILITIES.size), math.nan)
    for row, length in enumerate(progress_lengths(kept)[:-1]):
        if length >= 4 and summary.ranked is not None:
            quantiles[row] = summary.ranked.quantiles(PROBABILITIES, discrete, first=length)
    quantiles[-1] = summary.estimate[2:]
    return quantiles


def _is_stuck(
    series: np.ndarray, summary: ParameterSummary, draws: Draws, truth: _ParameterTruth | None, discrete: bool
) -> bool:
    kept = series.shape[1]
    if draws.acceptance != 0 and summary.longest_hold < max(kept / 2, min(kept, 20), 2):
        return False
    # Long stays are right at a state that holds nearly all the mass.
    medians = np.median(series, axis=1)
    if not discrete or np.ptp(medians):
        return True
    if truth is None:
        return summary.distinct.size == 1 or np.mean(series == medians[0]) < 0.98
    elsewhere = 1 - float(truth.marginal.pdf(medians[0]))
    return elsewhere > 0.02 or elsewhere * kept / 2 > 30


def _expectation(values: np.ndarray, weights: np.ndarray | None, walkers: int) -> np.ndarray:
    if weights is not None:
        # Plain importance sampling: unbiased, because both densities are normalised.
        values, ess = values * weights, float(values.size)
    else:
        ess = ensemble_ess(values, walkers)
    spread = values.std(ddof=1) if values.size > 1 and values.any() else math.nan
    return np.array([[values.mean()], [spread / math.sqrt(ess)], [math.nan]])


def _state_probabilities(
    series: np.ndarray, states: np.ndarray, summary: ParameterSummary, draws: Draws
) -> np.ndarray:
    below = summary.cumulative[np.searchsorted(summary.distinct, states, "left")]
    up_to = summary.cumulative[np.searchsorted(summary.distinct, states, "right")]
    shares, missing = up_to - below, np.full(states.size, math.nan)
    independent = (
        draws.log_weights is None and draws.walkers == 1 and math.isfinite(summary.diagnostics.ess_mean)
    )
    ess = ess_of_indicators(series, np.nextafter(states, -np.inf), states.copy()) if independent else missing
    return np.array([shares, np.sqrt(shares * (1 - shares) / ess), missing])
