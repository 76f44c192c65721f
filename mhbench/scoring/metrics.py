"""The metrics of a run. Each entry of `METRICS` becomes a column of `runs`, and two of `summary`."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mhbench.diagnostics.parameter import Summary, measure_run
from mhbench.model.draws import Draws


@dataclass
class Measured:
    """What has been measured of some runs of one shape. Arrays begin with the axes (parameter, run)."""

    draws: Sequence[Draws]
    steps: int  # of one run after burn-in, of all chains and walkers, before thinning
    summary: Summary
    quantile_errors: np.ndarray
    ks_distances: np.ndarray
    joint_distances: np.ndarray  # one for each run

    def each(self, field: str) -> np.ndarray:
        """A field of each run's `Draws`."""
        values = (getattr(draws, field) for draws in self.draws)
        return np.array([math.nan if value is None else float(value) for value in values])

    @functools.cached_property
    def effective_draws(self) -> np.ndarray:
        """The ESS by which samplers are ranked.

        It is the worse of the centre's and the spread's, because a chain that jumps from side to side has a
        huge ESS for the centre alone. Where thinning has made the draws nearly independent, it is that before
        thinning.
        """
        ess = _centre_and_spread(self.summary)
        for run, draws in enumerate(self.draws):
            if draws.unthinned is not None and ess[run] > draws.values[:, :, 0].size / 4:
                (found,) = _centre_and_spread(measure_run(draws.unthinned, walkers=draws.walkers))
                ess[run] = found * self.steps / draws.unthinned[:, :, 0].size if found > 0 else ess[run]
        return ess

    def efficiency(self, cost: str) -> np.ndarray:
        return _per(self.effective_draws, self.each(cost))

    def ess_per(self, cost: np.ndarray | int) -> np.ndarray:
        return _per(self.summary.ess_bulk.min(axis=0), cost)


def _per(ess: np.ndarray, cost: np.ndarray | int) -> np.ndarray:
    return ess / np.where(cost == 0, math.nan, cost)


# A binary parameter has no tail ESS and may have no R-hat; that must not hide the others'.
_least_known = np.fmin.reduce
_greatest_known = np.fmax.reduce


def _centre_and_spread(summary: Summary) -> np.ndarray:
    spread = _least_known(summary.ess_spread)
    centre = summary.ess_bulk.min(axis=0)
    return np.where(spread < centre, spread, centre)


def _mean_squared_jump(runs: Measured) -> np.ndarray:
    chains, kept, _ = runs.draws[0].values.shape
    # `sum` would round differently for one run than for several.
    return runs.summary.squared_jumps.cumsum(axis=0)[-1] / (chains * (kept - 1) or math.nan)


@dataclass(frozen=True)
class Metric:
    compute: Callable[[Measured], np.ndarray]  # a value for each run
    whole: bool = False  # a count
    skewed: bool = False  # a few bad runs can rule its mean, so `summary` has its median too


METRICS = {
    "acceptance": Metric(lambda runs: runs.each("acceptance")),
    "acceptance_kept": Metric(lambda runs: runs.each("acceptance_kept")),
    "ess_bulk": Metric(lambda runs: runs.summary.ess_bulk.min(axis=0)),
    "ess_tail": Metric(lambda runs: _least_known(runs.summary.ess_tail)),
    "ess_mean": Metric(lambda runs: runs.summary.ess_mean.min(axis=0)),
    "ess_median": Metric(lambda runs: _least_known(runs.summary.ess_median)),
    "rhat": Metric(lambda runs: _greatest_known(runs.summary.rhat)),
    "quantile_error": Metric(lambda runs: runs.quantile_errors.max(axis=0), skewed=True),
    "ks_distance": Metric(lambda runs: runs.ks_distances.max(axis=0), skewed=True),
    "esjd": Metric(_mean_squared_jump),
    "n_evaluations": Metric(lambda runs: runs.each("n_evaluations"), whole=True),
    "n_nan": Metric(lambda runs: runs.each("n_nan"), whole=True),
    "wall_time_s": Metric(lambda runs: runs.each("seconds")),
    "rejection": Metric(lambda runs: 1 - runs.each("acceptance")),
    "ess_per_step": Metric(lambda runs: runs.ess_per(runs.steps)),
    "ess_per_evaluation": Metric(lambda runs: runs.ess_per(runs.each("n_evaluations"))),
    "ess_per_s": Metric(lambda runs: runs.ess_per(runs.each("seconds"))),
    "sliced_wasserstein": Metric(lambda runs: runs.joint_distances, skewed=True),
    "n_gradients": Metric(lambda runs: runs.each("n_gradients"), whole=True),
    "n_divergent": Metric(lambda runs: runs.each("n_divergent"), whole=True),
    "ess_spread": Metric(lambda runs: _least_known(runs.summary.ess_spread)),
    "efficiency": Metric(lambda runs: runs.efficiency("n_evaluations")),
    "ess_per_s_worst": Metric(lambda runs: runs.efficiency("seconds")),
}


def by_name(values: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array whose last axis follows `METRICS`."""
    return dict(zip(METRICS, values.T, strict=True))
