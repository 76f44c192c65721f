"""The built-in metrics. An entry of `METRICS` is all that one needs.

It becomes a column of `runs`, and two of `summary`. The smallest and the serious change of each `GateRule`
are calibrated by gate.py.
"""

import math
from typing import NoReturn

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.scoring.measured import Measured, greatest_known, least_known
from mhbench.scoring.metric import BURN_IN_SHARE, Batched, GateRule, Metric
from mhbench.store.schema import Manifest, MetricFacts


def _reported(field: str) -> Batched:
    """A field of each run's `Draws`."""
    return Batched(lambda runs: runs.each(field))


def _mean_squared_jump(runs: Measured) -> np.ndarray:
    chains, kept, _ = runs.draws[0].values.shape
    # `sum` would round differently for one run than for several.
    return runs.summary.squared_jumps.cumsum(axis=0)[-1] / (chains * (kept - 1) or math.nan)


METRICS = {
    "acceptance": Metric(
        _reported("acceptance"),
        label="acceptance",
        title="acceptance rate",
        kind="share",
        gate=GateRule(
            name="acceptance",
            title="Acceptance rate",
            words="acceptance",
            scale="difference",
            min_change=0.002,
            serious=0.02,
            depends_on=("tuned scale",),
        ),
    ),
    "acceptance_kept": Metric(_reported("acceptance_kept"), label="after burn-in", kind="share"),
    "ess_bulk": Metric(
        Batched(lambda runs: runs.summary.ess_bulk.min(axis=0)),
        "higher",
        "ESS",
        meaning="ESS, the effective sample size, is the number of independent draws that a run is worth.",
        kind="positive",
        gate=GateRule(
            name="ess",
            title="ESS per step",
            words="ESS",
            scale="log",
            min_change=0.02,
            serious=0.15,
            factor=lambda runs: 1 / (runs.chains * (runs.n_steps - runs.burn_in)),
            depends_on=("thin",),
        ),
    ),
    "ess_tail": Metric(
        Batched(lambda runs: least_known(runs.summary.ess_tail)), "higher", "tail ESS", kind="positive"
    ),
    "ess_mean": Metric(
        Batched(lambda runs: runs.summary.ess_mean.min(axis=0)), "higher", "ESS of mean", kind="positive"
    ),
    "ess_median": Metric(
        Batched(lambda runs: least_known(runs.summary.ess_median)), "higher", "ESS of median", kind="positive"
    ),
    "rhat": Metric(
        Batched(lambda runs: greatest_known(runs.summary.rhat)),
        "lower",
        "R-hat",
        title="R-hat (Gelman-Rubin)",
        meaning="R-hat, the Gelman-Rubin statistic, is near 1 when the chains agree. "
        "It and the ESS are those of the worst parameter.",
        kind="positive",
    ),
    "quantile_error": Metric(
        Batched(lambda runs: runs.quantile_errors.max(axis=0)),
        "lower",
        "quantile error",
        meaning="Quantile error is the typical error of a run's quantiles, in interquartile ranges.",
        kind="positive",
        skewed=True,
        gate=GateRule(
            name="quantile_error",
            title="Quantile error × √steps",
            words="quantile error",
            scale="relative",  # not "log": a discrete target's quantile error is often exactly zero
            min_change=0.05,
            serious=1.0,
            factor=lambda runs: (runs.chains * (runs.n_steps - runs.burn_in)) ** 0.5,
            depends_on=("thin",),
        ),
    ),
    "ks_distance": Metric(
        Batched(lambda runs: runs.ks_distances.max(axis=0)),
        "lower",
        "KS distance",
        kind="positive",
        skewed=True,
    ),
    "esjd": Metric(Batched(_mean_squared_jump), "higher", "mean squared jump", kind="positive"),
    "n_evaluations": Metric(_reported("n_evaluations"), "lower", "evaluations", kind="count"),
    "n_nan": Metric(_reported("n_nan"), "lower", "NaN densities", kind="count"),
    "wall_time_s": Metric(
        _reported("seconds"),
        "lower",
        "time",
        kind="positive",
        gate=GateRule(
            name="time",
            title="Time per step (ns)",
            words="time per step",
            scale="log",
            min_change=0.2,
            serious=0.5,
            factor=lambda runs: 1 / (runs.chains * runs.n_steps),
            depends_on=("chains", "n_steps", "burn_in", "thin", "budget"),
            is_timed=True,
            unit=1e9,
        ),
    ),
    "rejection": Metric(Batched(lambda runs: 1 - runs.each("acceptance")), label="rejection", kind="share"),
    "ess_per_step": Metric(
        Batched(lambda runs: runs.ess_per(runs.steps)), "higher", "ESS per step", kind="positive"
    ),
    "ess_per_evaluation": Metric(
        Batched(lambda runs: runs.ess_per(runs.each("n_evaluations"))),
        "higher",
        "ESS per evaluation",
        kind="positive",
    ),
    "ess_per_s": Metric(
        Batched(lambda runs: runs.ess_per(runs.each("seconds"))), "higher", "ESS per second", kind="positive"
    ),
    "sliced_wasserstein": Metric(
        Batched(lambda runs: runs.joint_distances),
        "lower",
        "joint distance",
        meaning="Joint distance is the sliced Wasserstein distance from the true distribution.",
        kind="positive",
        skewed=True,
    ),
    "n_gradients": Metric(_reported("n_gradients"), "lower", "gradients", kind="count"),
    "n_divergent": Metric(_reported("n_divergent"), "lower", "divergences", kind="count"),
    "ess_spread": Metric(
        Batched(lambda runs: least_known(runs.summary.ess_spread)), "higher", "ESS of spread", kind="positive"
    ),
    "efficiency": Metric(
        Batched(lambda runs: runs.efficiency("n_evaluations")),
        "higher",
        "efficiency",
        meaning="Efficiency is the ESS of the centre or of the spread, whichever is worse, "
        "per density evaluation.",
        kind="positive",
        gate=GateRule(
            name="efficiency",
            title="Efficiency per evaluation",
            words="efficiency",
            scale="log",
            min_change=0.02,
            serious=0.15,
            depends_on=("thin", BURN_IN_SHARE),
            older_column="ess_per_evaluation",
        ),
    ),
    "ess_per_s_worst": Metric(
        Batched(lambda runs: runs.efficiency("seconds")),
        "higher",
        "worse ESS per second",
        meaning="The worse ESS per second is that of the centre or of the spread, whichever is smaller.",
        kind="positive",
    ),
    "move_rate": Metric(
        _reported("move_rate"),
        label="move rate",
        meaning="The move rate is the share of the steps after burn-in at which the chain really moved.",
        kind="share",
    ),
}


def facts_of(metric: Metric) -> MetricFacts:
    """What results store of a metric that their sweep added."""
    return {
        "better": metric.better,
        "label": metric.label,
        "meaning": metric.meaning,
        "title": metric.title,
        "kind": metric.kind,
    }


def _not_stored(draws: np.ndarray) -> NoReturn:
    raise InputError("results store the values of a metric, and not its function.")


def added_metrics(manifest: Manifest) -> dict[str, Metric]:
    """The metrics that stored results have beside the built-in ones. No code is imported for them."""
    return {name: Metric(_not_stored, **facts) for name, facts in manifest.get("metrics", {}).items()}
