"""The one rule, for `compare` and `history`, on when a metric of two versions of a cell can be compared."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mhbench.basics.wording import shown
from mhbench.checks.gate_metrics import GateMetric, finite_values
from mhbench.config.settings import SCHEDULE_KEYS, budget_for
from mhbench.scoring.metric import BURN_IN_SHARE
from mhbench.store.environment import is_same_cpu
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary

# The efficiency that two tunings of one sampler may differ by. Calibrated by gate.py.
_TUNING_NOISE = 0.05
# A share of 1 would allow any loss.
_MOST_ALLOWED = 0.9
_SAME_SHARE = 0.005
# Derived: releases may add up the same draws in another order, and a changed draw moves these by far more.
_ROUNDING = 1e-10
_OF_THE_DRAWS = ("esjd", "ess_bulk", "ess_mean", "rhat", "quantile_error", "ks_distance")
_TUNED_SCALE = "tuned scale"
_LENGTHS = ("n_steps", "burn_in", "budget")


@dataclass(frozen=True, eq=False)
class Side:
    """One configuration in one set of results."""

    results: Results
    cell: CellSummary
    runs: pd.DataFrame  # those that did not fail

    @functools.cached_property
    def settings(self) -> dict[str, object]:
        """Those of its runs. Under a budget, their lengths follow from the sampler and are no settings."""
        config = self.results.manifest["config"]
        settings: dict[str, object] = {key: self.cell[key] for key in SCHEDULE_KEYS}
        settings["budget"] = self.cell.row.get("budget") or budget_for(config.get("budget"), self.cell.target)
        if settings["budget"]:
            settings["n_steps"] = None
            if isinstance(config["burn_in"], float) and config["burn_in"] < 1:
                settings["burn_in"] = config["burn_in"]
        return settings | {"start": shown(self.cell.row.get("start", config["start"]))}

    def values(self, metric: GateMetric, after_burn_in: bool = False) -> np.ndarray:
        runs = self.runs
        if after_burn_in:
            runs = runs.assign(acceptance=runs.acceptance_kept.fillna(runs.acceptance))
        return finite_values(metric, runs)


class Obstacle(NamedTuple):
    settings: list[str]  # which differ
    words: str


class Pair:
    """Two versions of one configuration."""

    def __init__(self, before: Side, after: Side) -> None:
        self._before = before
        self._after = after
        self._unlike = [key for key, value in before.settings.items() if value != after.settings[key]]
        self._is_retuned = abs(before.cell["scale_tuned"] - after.cell["scale_tuned"]) > 0

    @property
    def is_on_one_cpu(self) -> bool:
        """If not, a difference in time says nothing of the code."""
        return is_same_cpu(self._before.results.manifest["cpu"], self._after.results.manifest["cpu"])

    @property
    def differs_in_burn_in(self) -> bool:
        """If so, only the acceptance rates after burn-in are alike, since the overall ones include it."""
        return bool(set(self._unlike) - {"thin", "chains"})

    @property
    def _differs_in_share_of_burn_in(self) -> bool:
        before, after = (side.cell.burn_in / side.cell.n_steps for side in (self._before, self._after))
        return bool(set(self._unlike) & set(_LENGTHS)) and abs(before - after) > _SAME_SHARE

    @property
    def differences(self) -> list[list[str]]:
        """Each setting of the runs that differs, with its two values."""
        sides = (self._before, self._after)
        return [[key, *(shown(side.settings[key]) or "(not set)" for side in sides)] for key in self._unlike]

    def _agree_in(self, columns: Iterable[str], tolerance: float) -> bool:
        before, after = (side.runs.set_index("seed") for side in (self._before, self._after))
        seeds = before.index.intersection(after.index)
        shared = [name for name in columns if name in before and name in after]
        first, second = (side.loc[seeds, shared].to_numpy(float) for side in (before, after))
        return len(seeds) > 0 and np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True)

    @functools.cached_property
    def has_identical_draws(self) -> bool:
        """In the seeds that both sides ran. Results hold no draws, so all that they do hold must agree."""
        if self._unlike or not self._agree_in(_OF_THE_DRAWS, _ROUNDING):
            return False
        # Without a truth, those would not show that all the draws are shifted.
        medians = [
            [
                row.estimate
                for row in side.results.estimate_rows
                if row.cell_id == side.cell.cell_id and row.statistic == "q0.5"
            ]
            for side in (self._before, self._after)
        ]
        is_same_seeds = set(self._before.runs.seed) == set(self._after.runs.seed)
        if not is_same_seeds:
            return bool(self._after.runs.quantile_error.notna().all())
        return len(medians[0]) == len(medians[1]) and np.allclose(
            medians[0], medians[1], rtol=_ROUNDING, atol=0
        )

    @property
    def has_identical_costs(self) -> bool:
        return self._agree_in(["n_evaluations"], 0)

    def obstacle(self, metric: GateMetric) -> Obstacle | None:
        """Why the metric cannot be compared, if it cannot."""
        before, after = self._before.cell, self._after.cell
        if self._is_retuned and _TUNED_SCALE in metric.depends_on:
            words = f"the tuned scale went from {before['scale_tuned']:g} to {after['scale_tuned']:g}"
            return Obstacle([_TUNED_SCALE], words)
        manifest = self._after.results.manifest
        matter = set(metric.depends_on)
        if manifest.get("proposals", {}).get(after.proposal, {}).get("adapts"):
            matter |= {"burn_in", "budget", "start"}
        # On a lattice the error does not fall as 1/√steps: it drops to zero.
        if metric.column == "quantile_error" and manifest["targets"][after.target]["discrete"]:
            matter |= {"chains", *_LENGTHS}
        unlike = self._unlike + [BURN_IN_SHARE] * self._differs_in_share_of_burn_in
        if differing := [key for key in unlike if key in matter]:
            return Obstacle(differing, f"it depends on {' and '.join(differing)}, which changed")
        if self._unlike and not metric.is_timed and (before.flag_list or after.flag_list):
            words = f"in a flagged configuration it depends on {' and '.join(self._unlike)}, which changed"
            return Obstacle(self._unlike, words)
        return None

    def smallest_change(self, metric: GateMetric, asked: float) -> float:
        """The change that counts: that which was `asked` for, and what the set-up alone may bring about."""
        before, after = self._before.cell, self._after.cell
        if metric.is_added:
            return asked + (_TUNING_NOISE * abs(before[metric.column]) if self._is_retuned else 0)
        allowed = _TUNING_NOISE if self._is_retuned else 0
        if metric.name in ("ess", "efficiency") and self._unlike:
            # A short run's ESS is biased, and more so as the smallest of many parameters'.
            count = len(self._after.results.parameters(after.cell_id))
            fewest = min(before["ess_bulk"], after["ess_bulk"])
            allowed += 3 * (0.5 + math.sqrt(2 * math.log(count))) / math.sqrt(fewest)
        return min(asked + allowed, _MOST_ALLOWED) if allowed else asked
