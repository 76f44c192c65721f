"""The columns of a cell's row in the `summary` table."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from mhbench.model import findings
from mhbench.model.verdict import in_words
from mhbench.scoring.judgement import Judgement
from mhbench.scoring.metric import Metric
from mhbench.scoring.scorer import scorer_of
from mhbench.scoring.settling import estimate_burn_in
from mhbench.scoring.summary import mean_and_error, median
from mhbench.store.batch import Batch
from mhbench.sweep.cell import Cell
from mhbench.sweep.theory import Theory

_MOST_NAMED = 8


def of_runs(
    cell: Cell, batch: Batch, judgement: Judgement, metrics: Mapping[str, Metric]
) -> dict[str, float]:
    row = {}
    values = np.column_stack([batch.metric(name) for name in metrics])
    for name, mean, error, middle in zip(metrics, *mean_and_error(values), median(values), strict=True):
        row[name] = mean
        row[f"{name}_se"] = error
        if metrics[name].skewed:
            row[f"{name}_median"] = middle
    row["ess_realised"], row["ess_realised_se"] = judgement.errors.realised_ess()

    distance = scorer_of(cell.target.built).joint_distance
    draws = cell.schedule.kept * int(batch.series.max())
    row["sliced_wasserstein_exact"] = distance.of_exact_draws(draws) if distance and draws else math.nan
    accuracy = judgement.accuracy
    row["accuracy_p"] = (
        accuracy.p_value if accuracy and np.isfinite(accuracy.expected.mean).any() else math.nan
    )
    row["curing_burn_in"] = judgement.curing_burn_in
    row["detectable_variance_error"] = accuracy.detectable_variance_error if accuracy else math.nan
    return row


def of_theory(cell: Cell, theory: Theory) -> dict[str, float]:
    return {
        "acceptance_exact": theory.stationary.acceptance,
        "iact_exact_mean": theory.stationary.iact_mean,
        "iact_exact_median": theory.stationary.iact_median,
        "acceptance_expected": theory.finite_run.acceptance_expected,
        "acceptance_kept_expected": theory.finite_run.acceptance_kept_expected,
        "mean_expected": theory.finite_run.mean_expected,
        "mean_bias": theory.finite_run.mean_bias,
        "mixing_steps": theory.finite_run.mixing_steps,
        "scale_tuned": cell.tuning.scale,
        "tuning_evaluations": cell.tuning.evaluations,
        "tuning_time_s": cell.tuning.seconds,
    }


def estimated_mixing(cell: Cell, batch: Batch, theory: Theory, judgement: Judgement) -> float:
    """Only where there is no exact value, and the chains have settled.

    A kernel that learns in burn-in needs longer than its states show.
    """
    method = cell.proposal.built
    if method.warm_up != "none" or method.adapts(cell.target.built, cell.scale):
        return math.nan
    is_unsettled = findings.NOT_CONVERGED in judgement.flags or findings.STUCK in judgement.flags
    is_exact = not math.isnan(theory.finite_run.mixing_steps)
    if cell.is_direct or is_unsettled or is_exact or not batch.succeeded.any():
        return math.nan
    return estimate_burn_in(batch.states[batch.succeeded], cell.schedule)


def words(batch: Batch, theory: Theory, judgement: Judgement) -> dict[str, str]:
    named: Counter[str] = Counter()
    for flags in filter(None, batch.flags):
        named.update(list(dict.fromkeys(name for names in flags.values() for name in names))[:_MOST_NAMED])
    flagged = [name for name, _ in named.most_common(_MOST_NAMED)] if judgement.flags else []
    return {
        "engine": findings.SEPARATOR.join(sorted(set(batch.engines) - {""})),
        "flags": findings.SEPARATOR.join(judgement.flags),
        "exact_note": theory.stationary.note,
        "flagged_parameters": findings.SEPARATOR.join(flagged),
        "accuracy_note": in_words(judgement.verdict.findings),
        "verify": judgement.verification,
        "mixing_note": theory.finite_run.mixing_note,
        "accuracy_cause": judgement.cause,
        "main_finding": judgement.main_finding,
    }
