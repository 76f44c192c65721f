"""The columns of a cell's row in the `summary` table."""

import math
from collections import Counter

import numpy as np

from mhbench.model import flags
from mhbench.scoring.metrics import METRICS, by_name
from mhbench.scoring.scorer import scorer_of
from mhbench.scoring.settling import estimate_burn_in
from mhbench.scoring.summary import mean_and_error, median
from mhbench.store.parts import Batch
from mhbench.sweep.grid import Cell
from mhbench.sweep.known import Known
from mhbench.sweep.verdicts import Verdict

_MOST_NAMED = 8


def of_runs(cell: Cell, batch: Batch, verdict: Verdict) -> dict[str, float]:
    row = {}
    for name, mean, error in zip(METRICS, *mean_and_error(batch.metrics), strict=True):
        row[name] = mean
        row[f"{name}_se"] = error
    row["ess_realised"], row["ess_realised_se"] = verdict.errors.realised_ess()
    medians = by_name(median(batch.metrics))
    row |= {f"{name}_median": float(medians[name]) for name in METRICS if METRICS[name].skewed}

    distance = scorer_of(cell.target.built).joint_distance
    draws = cell.schedule.kept * int(batch.series.max())
    row["sliced_wasserstein_exact"] = distance.of_exact_draws(draws) if distance and draws else math.nan
    accuracy = verdict.accuracy
    row["accuracy_p"] = (
        accuracy.p_value if accuracy and np.isfinite(accuracy.expected.mean).any() else math.nan
    )
    row["detectable_variance_error"] = accuracy.detectable_variance_error if accuracy else math.nan
    return row


def of_known(cell: Cell, known: Known) -> dict[str, float]:
    return {
        "acceptance_exact": known.stationary.acceptance,
        "iact_exact_mean": known.stationary.iact_mean,
        "iact_exact_median": known.stationary.iact_median,
        "acceptance_expected": known.finite_run.acceptance_expected,
        "acceptance_kept_expected": known.finite_run.acceptance_kept_expected,
        "mean_expected": known.finite_run.mean_expected,
        "mean_bias": known.finite_run.mean_bias,
        "mixing_steps": known.finite_run.mixing_steps,
        "scale_tuned": cell.tuning.scale,
        "tuning_evaluations": cell.tuning.evaluations,
        "tuning_time_s": cell.tuning.seconds,
    }


def estimated_mixing(cell: Cell, batch: Batch, known: Known, verdict: Verdict) -> float:
    """Only where there is no exact value, and the chains have settled."""
    is_unsettled = flags.NOT_CONVERGED in verdict.flags or flags.STUCK in verdict.flags
    if cell.is_direct or is_unsettled or not math.isnan(known.finite_run.mixing_steps):
        return math.nan
    return estimate_burn_in(batch.states[batch.messages == ""], cell.schedule)


def words(batch: Batch, known: Known, verdict: Verdict) -> dict[str, str]:
    named = Counter(name for text in batch.flagged_parameters for name in flags.parse(text))
    flagged = [name for name, _ in named.most_common(_MOST_NAMED)] if verdict.flags else []
    return {
        "engine": flags.SEPARATOR.join(sorted(set(batch.engines) - {""})),
        "flags": flags.SEPARATOR.join(verdict.flags),
        "exact_note": known.stationary.note,
        "flagged_parameters": flags.SEPARATOR.join(flagged),
        "accuracy_note": verdict.note,
        "verify": verdict.verification,
        "mixing_note": known.finite_run.mixing_note,
        "accuracy_cause": verdict.cause,
    }
