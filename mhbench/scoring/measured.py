"""What has been measured of a stack of runs, from which the built-in metrics are computed."""

import functools
import math
from collections.abc import Sequence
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
least_known = np.fmin.reduce
greatest_known = np.fmax.reduce


def _centre_and_spread(summary: Summary) -> np.ndarray:
    spread = least_known(summary.ess_spread)
    centre = summary.ess_bulk.min(axis=0)
    return np.where(spread < centre, spread, centre)
