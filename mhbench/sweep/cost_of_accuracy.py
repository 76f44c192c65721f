"""What one chain of a cell spends before its real error stays small: its columns and its curve."""

import math

import numpy as np

from mhbench.model import findings
from mhbench.scoring import real_error
from mhbench.scoring.summary import mean_and_error
from mhbench.store.batch import Batch, shaped
from mhbench.sweep.cell import Cell


class CostOfAccuracy:
    def __init__(self, cell: Cell, batch: Batch, raised: list[str]) -> None:
        self._parameters = len(cell.target.built.names)
        # The first draws of a shuffled chain have the benefit of all its evaluations.
        may_be_reordered = not cell.proposal.built.keeps_order and (
            findings.ESS_OVERSTATED in raised or findings.DEPENDENT_CHAINS in raised
        )
        errors = shaped(batch.real_errors, real_error.SHARES.size)
        self._curve = real_error.median_curve(errors[:0] if may_be_reordered else errors)
        kept = max(cell.schedule.kept, 1)
        self._shares = real_error.measured_lengths(kept) / kept

        counted = batch.metric("n_evaluations")
        evaluations = np.where(counted > 0, counted, math.nan)

        def for_one_chain(of_runs: np.ndarray) -> float:
            return float(mean_and_error(of_runs)[0] / cell.schedule.chains)

        self._burn_in = for_one_chain(evaluations * batch.burn_in_share)
        self._evaluations = for_one_chain(evaluations * (1 - batch.burn_in_share))
        self._seconds = for_one_chain(batch.metric("wall_time_s") * (1 - batch.burn_in_share))

    def columns(self) -> dict[str, float]:
        """Of `summary`. A cost beyond the run is missing, and the run's length is then the lower bound."""
        share, low, high = (real_error.share_to_accuracy(each, self._shares) for each in self._curve)
        if share > 1:
            low = np.fmin(low, 1)
        is_measured = not math.isnan(share)
        return {
            "evaluations_to_accuracy": self._evaluations * share if share <= 1 else math.nan,
            "evaluations_to_accuracy_low": self._evaluations * low,
            "evaluations_to_accuracy_high": self._evaluations * high if high <= 1 else math.nan,
            "independent_draws_to_accuracy": (
                real_error.independent_draws_to_accuracy(self._parameters) if is_measured else math.nan
            ),
            "evaluations_in_burn_in": self._burn_in,
            "evaluations_after_burn_in": self._evaluations,
        }

    def curve(self) -> dict[str, np.ndarray]:
        """Of the table `error_curves`, with a row for each length at which the error was measured."""
        points = np.unique(self._shares, return_index=True)[1]
        points = points[~np.isnan(self._curve.error[points])]
        return {
            "share": self._shares[points],
            "evaluations": self._evaluations * self._shares[points],
            "time_s": self._seconds * self._shares[points],
            "error": self._curve.error[points],
            "error_low": self._curve.low[points],
            "error_high": self._curve.high[points],
        }
