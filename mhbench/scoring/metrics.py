"""The metrics of a run. Each entry of `METRICS` becomes a column of `runs`, and two of `summary`."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mhbench.diagnostics.parameter import ParameterSummary, each_parameter, measure_parameter
from mhbench.model.draws import Draws


@dataclass
class Measured:
    """What has been measured of one run. Each list has an entry for each parameter."""

    draws: Draws
    steps: int  # after burn-in, of all chains and walkers, before thinning
    parameters: list[ParameterSummary]
    quantile_errors: list[float]
    ks_distances: list[float]
    joint_distance: Callable[[np.ndarray], float] | None

    def diagnostic(self, name: str) -> list[float]:
        return [getattr(each.diagnostics, name) for each in self.parameters]

    @functools.cached_property
    def effective_draws(self) -> float:
        """The ESS by which samplers are ranked.

        It is the worse of the centre's and the spread's, because a chain that jumps from side to side has a
        huge ESS for the centre alone. Where thinning has made the draws nearly independent, it is that before
        thinning.
        """
        ess, full = _centre_and_spread(self.parameters), self.draws.unthinned
        if full is None or not ess > self.draws.values[:, :, 0].size / 4:
            return ess
        series = each_parameter(full)
        found = _centre_and_spread([measure_parameter(each, walkers=self.draws.walkers) for each in series])
        return found * self.steps / full[:, :, 0].size if found > 0 else ess

    def efficiency(self, cost: float | None) -> float:
        return self.effective_draws / cost if cost else math.nan

    def ess_per(self, cost: float | None) -> float:
        return _worst(min, self.diagnostic("ess_bulk")) / cost if cost else math.nan


def _worst(pick: Callable[[Iterable[float]], float], values: list[float]) -> float:
    return pick(values) if values and not math.isnan(sum(values)) else math.nan


def _worst_known(pick: Callable[[Iterable[float]], float], values: list[float]) -> float:
    """A binary parameter has no tail ESS and may have no R-hat; that must not hide the others'."""
    return _worst(pick, [value for value in values if not math.isnan(value)])


def _centre_and_spread(parameters: list[ParameterSummary]) -> float:
    spread = _worst_known(min, [each.ess_spread for each in parameters])
    centre = _worst(min, [each.diagnostics.ess_bulk for each in parameters])
    return spread if spread < centre else centre


def _mean_squared_jump(run: Measured) -> float:
    chains, kept, _ = run.draws.values.shape
    return sum(each.squared_jumps for each in run.parameters) / (chains * (kept - 1) or math.nan)


def _joint_distance(run: Measured) -> float:
    unweighted = run.draws.log_weights is None
    return run.joint_distance(run.draws.values) if run.joint_distance and unweighted else math.nan


@dataclass(frozen=True)
class Metric:
    compute: Callable[[Measured], float]
    whole: bool = False  # a count
    skewed: bool = False  # a few bad runs can rule its mean, so `summary` has its median too


METRICS = {
    "acceptance": Metric(lambda run: run.draws.acceptance),
    "acceptance_kept": Metric(lambda run: run.draws.acceptance_kept),
    "ess_bulk": Metric(lambda run: _worst(min, run.diagnostic("ess_bulk"))),
    "ess_tail": Metric(lambda run: _worst_known(min, run.diagnostic("ess_tail"))),
    "ess_mean": Metric(lambda run: _worst(min, run.diagnostic("ess_mean"))),
    "ess_median": Metric(lambda run: _worst_known(min, [each.ess_median for each in run.parameters])),
    "rhat": Metric(lambda run: _worst_known(max, run.diagnostic("rhat"))),
    "quantile_error": Metric(lambda run: _worst(max, run.quantile_errors), skewed=True),
    "ks_distance": Metric(lambda run: _worst(max, run.ks_distances), skewed=True),
    "esjd": Metric(_mean_squared_jump),
    "n_evaluations": Metric(lambda run: run.draws.n_evaluations, whole=True),
    "n_nan": Metric(lambda run: run.draws.n_nan, whole=True),
    "wall_time_s": Metric(lambda run: math.nan if run.draws.seconds is None else run.draws.seconds),
    "rejection": Metric(lambda run: 1 - run.draws.acceptance),
    "ess_per_step": Metric(lambda run: run.ess_per(run.steps)),
    "ess_per_evaluation": Metric(lambda run: run.ess_per(run.draws.n_evaluations)),
    "ess_per_s": Metric(lambda run: run.ess_per(run.draws.seconds)),
    "sliced_wasserstein": Metric(_joint_distance, skewed=True),
    "n_gradients": Metric(lambda run: run.draws.n_gradients, whole=True),
    "n_divergent": Metric(lambda run: run.draws.n_divergent, whole=True),
    "ess_spread": Metric(lambda run: _worst_known(min, [each.ess_spread for each in run.parameters])),
    "efficiency": Metric(lambda run: run.efficiency(run.draws.n_evaluations)),
    "ess_per_s_worst": Metric(lambda run: run.efficiency(run.draws.seconds)),
}


def by_name(values: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array whose last axis follows `METRICS`."""
    return dict(zip(METRICS, values.T, strict=True))
