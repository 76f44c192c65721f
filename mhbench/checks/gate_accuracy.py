"""The gate's test of accuracy: has a cell's distribution moved away from the truth?"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mhbench.checks.gate_metrics import BETTER, NO_CHANGE, WORSE, seeds_needed
from mhbench.model import findings
from mhbench.scoring.accuracy.checklist import SPREAD_PER_VARIANCE, WHOLE_STATE
from mhbench.scoring.accuracy.evidence import Estimate, welch_p
from mhbench.scoring.accuracy.significance import LEVEL, NEGLIGIBLE
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary

# The smallest error that the test of accuracy sees in a default sweep. Calibrated by accuracy.py.
SERIOUS_VARIANCE_ERROR = 0.05
ALREADY_OFF = "inaccurate before and after"
UNCLEAR = "flagged, but not clearly worse"
# The new cell has already failed a strict test, so a milder one shows that the baseline was not as far off.
# Calibrated by accuracy.py.
_CONFIRMATION = 8


@dataclass(frozen=True)
class Outcome:
    verdict: str
    words: str = ""
    seeds_needed: float = math.nan  # to catch an error of 5% in a variance
    doubt: str = ""  # why its accuracy could not be judged, if so


def why_untestable(cell: CellSummary) -> str:
    """Why no test of accuracy could be valid for a cell, however many seeds it had."""
    if findings.DEPENDENT_CHAINS not in cell.flag_list:
        return ""
    return cell.shown("accuracy_note") or findings.BY_NAME[findings.DEPENDENT_CHAINS].meaning


def _doubt_about(cell: CellSummary, has_truth: bool, was_compared: bool) -> str:
    """Why a cell that is no worse than before cannot be called accurate, if so."""
    if flagged := [name for name in cell.flag_list if name in findings.INACCURATE]:
        return f"it is flagged '{flagged[0]}', which could hide a further loss"
    if cell.shown("verify") in (findings.NOT_SETTLED, findings.ERROR, findings.DEPENDENT_CHAINS):
        return f"the verdict of verify is '{cell.shown('verify')}'"
    if has_truth:
        return "" if cell["accuracy_p"] >= 0 else "these results hold no test of accuracy"
    return "" if was_compared else "no truth is known, and its runs are flagged or its target has changed"


class AccuracyGate:
    def __init__(self, base: Results, new: Results, level: float) -> None:
        """`level` is the false-alarm rate for one cell."""
        self._level = level
        self._targets = new.manifest["targets"]
        self._checks = [dict(list(side.accuracy.groupby("cell_id"))) for side in (base, new)]
        self._estimates = [side.cell_estimates.groupby("cell_id") for side in (base, new)]

    def _changes(self, before: CellSummary, after: CellSummary) -> pd.DataFrame:
        """The new cell's checks, each with its baseline `value_base` and the p-value of the `change`."""
        base = self._checks[0].get(before.cell_id)
        new = self._checks[1].get(after.cell_id)
        if base is None or new is None:
            # Older results have only their estimates to compare.
            names = {
                "parameter": "subject",
                "statistic": "check",
                "estimate": "value",
                "estimate_se": "value_se",
            }
            base, new = (
                groups.get_group(cell.cell_id)
                .rename(columns=names)
                .assign(df=cell.n_runs - 1, p_value=math.nan)
                for groups, cell in zip(self._estimates, (before, after), strict=True)
            )
        both = new.merge(base, how="left", on=["subject", "check"], suffixes=("", "_base"))
        # A check that the baseline did not keep was among those that it passed best.
        both = both.fillna(
            {
                "value_base": both.truth,
                "truth_base": both.truth,
                "value_se_base": both.value_se,
                "df_base": both.df,
            }
        )
        both["change"] = both.value - both.value_base - (both.truth - both.truth_base).fillna(0)
        sides = [
            Estimate(both.value.to_numpy(), both[f"value_se{suffix}"].to_numpy(), both[f"df{suffix}"].min())
            for suffix in ("", "_base")
        ]
        return both.assign(p_change=welch_p(both.change.to_numpy(), *sides))

    def outcome(self, before: CellSummary, after: CellSummary, same_model: bool, moved: bool) -> Outcome:
        """`moved` says whether the cell's acceptance or ESS has changed."""
        if reason := why_untestable(after):
            return Outcome(findings.NOT_TESTED, reason)
        settled = not set(before.flag_list + after.flag_list) - {findings.DISAGREES}
        found = self._change(before, after, same_model and settled, moved)
        doubt = _doubt_about(after, self._has_truth(after), same_model and settled)
        return found if found.verdict == WORSE else dataclasses.replace(found, doubt=doubt)

    def _has_truth(self, cell: CellSummary) -> bool:
        return bool(self._targets[cell.target]["truth"])

    def _change(self, before: CellSummary, after: CellSummary, is_comparable: bool, moved: bool) -> Outcome:
        changes = self._changes(before, after)
        note = after.shown("accuracy_note")
        needed = self._seeds_needed(changes, after)
        if findings.WRONG_KERNEL in after.flag_list:
            return Outcome(WORSE, note or "verify rejects its kernel")
        if (
            after.shown("accuracy_cause") == findings.CAUSE_SAMPLER
            and after.shown("verify") in findings.FAULTS
        ):
            return Outcome(WORSE, note)
        was_off = not set(before.flag_list).isdisjoint(findings.MISSES)
        if not set(after.flag_list).isdisjoint(findings.MISSES):
            if self._is_farther(changes, after, was_off, moved):
                return Outcome(WORSE, note or "it misses the truth")
            return Outcome(ALREADY_OFF if was_off else UNCLEAR, note or "it misses the truth")
        if was_off or findings.WRONG_KERNEL in before.flag_list:
            return Outcome(BETTER if changes.p_change.min() * len(changes) < self._level else NO_CHANGE)
        unknown = changes[changes.truth.isna() & (changes.check != "sd")].dropna(subset="change")
        if changes.truth.isna().iloc[0] and is_comparable and len(unknown):
            run_errors = np.hypot(unknown.value_se, unknown.value_se_base) * math.sqrt(after.n_runs)
            clear = unknown[
                (unknown.p_change * len(unknown) < self._level)
                & (unknown.change.abs() > NEGLIGIBLE * run_errors)
            ]
            for row in clear.nsmallest(1, "p_change").itertuples():
                words = f"the {row.check} of {row.subject} moved from {row.value_base:.4g} to {row.value:.4g}"
                return Outcome(WORSE, f"{words}. No truth is known, but the two cannot both be right")
        return Outcome(NO_CHANGE, seeds_needed=needed)

    def _is_farther(self, changes: pd.DataFrame, after: CellSummary, was_off: bool, moved: bool) -> bool:
        """Whether a cell that misses the truth does so beyond chance, and by more than its baseline did."""
        if after["accuracy_p"] > self._level:
            return False
        if changes.p_value.isna().all():
            return not was_off and (
                moved or changes.p_change.min() * len(changes) < _CONFIRMATION * self._level
            )
        off = changes[changes.p_value < LEVEL]
        level = self._level / max(len(off), 1) if was_off else _CONFIRMATION * self._level
        return off.p_change[off.change * (off.value - off.truth) > 0].min() < level

    def _seeds_needed(self, changes: pd.DataFrame, cell: CellSummary) -> float:
        spreads = changes[(changes.check == "spread") & ~changes.subject.isin(WHOLE_STATE)]
        if spreads.empty:
            return math.nan
        change = SERIOUS_VARIANCE_ERROR * SPREAD_PER_VARIANCE
        error = float(spreads.value_se.max())
        level = LEVEL / 3 / len(spreads)
        against_baseline = seeds_needed(
            error * math.sqrt(2), cell.n_runs, change, _CONFIRMATION * self._level
        )
        quantiles = -special.ndtri(level / 2) - special.ndtri(0.1)
        return max(against_baseline, math.ceil(cell.n_runs * (quantiles * error / change) ** 2))
