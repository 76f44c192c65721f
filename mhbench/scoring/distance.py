"""The sliced Wasserstein distance of a run's draws from the truth: one number for all parameters.

It is the mean of |Q(p) − Q*(p)| over levels p and directions, where Q and Q* are the quantiles of the
projected draws and of the truth (Bonneel et al. 2015, doi:10.1007/s10851-014-0506-3).
"""

import numpy as np

from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.ranks import Ranked
from mhbench.diagnostics.stacks import STACK_DRAWS
from mhbench.model.truth import TruthSample
from mhbench.targets.base import Target

MOST_DRAWS = 2000
_DIRECTIONS = 24
# The distance along a direction is averaged over these quantiles, which keeps it finite for any tails.
_LEVELS = (np.arange(100) + 0.5) / 100
# The value for exact draws is a mean of this many, or fewer in many dimensions, where draws are costly.
_MOST_REPEATS = 16
_FEWEST_REPEATS = 3


class SlicedWasserstein:
    """In units of each parameter's interquartile range, along fixed random directions."""

    def __init__(self, target: Target, truth_sample: TruthSample) -> None:
        assert target.truth is not None
        self._target = target
        count = len(target.names)
        self._exact: dict[int, float] = {}
        if count == 1:
            self._directions = np.ones((1, 1))
            self._true = target.truth.marginals[0].ppf(_LEVELS)[None]
            self._unit = float(self._true[0, 75] - self._true[0, 24]) or 1.0
            return
        sample = truth_sample.values.reshape(-1, count)[:50_000]
        spread = np.subtract(*np.quantile(sample[:5000], [0.75, 0.25], axis=0))
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, count))
        self._directions = (
            directions / np.linalg.norm(directions, axis=1)[:, None] / np.where(spread > 0, spread, 1)
        )
        self._true = self._quantiles(sample[None])[0]
        self._unit = 1.0

    def _quantiles(self, points: np.ndarray) -> np.ndarray:
        """From (run, draw, parameter) to (run, direction, level)."""
        runs, count, _ = points.shape
        projected = (self._directions @ points.transpose(0, 2, 1)).reshape(-1, 1, count)
        ranks = (_LEVELS * count).astype(int) + 1
        step = max(STACK_DRAWS // count, 1)
        stacks = (projected[first : first + step] for first in range(0, len(projected), step))
        found = [Ranked(Holds(stack)).order_statistics(ranks) for stack in stacks]
        return np.concatenate(found).reshape(runs, -1, _LEVELS.size)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """For each run along the first axis, of at most `MOST_DRAWS` evenly spaced draws."""
        points = values.reshape(len(values), -1, values.shape[-1])
        if points.shape[1] > MOST_DRAWS:
            points = points.take(np.arange(MOST_DRAWS) * points.shape[1] // MOST_DRAWS, axis=1)
        gaps = np.abs(self._quantiles(points) - self._true)
        return gaps.reshape(len(values), -1).mean(axis=1) / self._unit

    def of_exact_draws(self, count: int) -> float:
        if self._target.truth is None or self._target.truth.draw is None:
            return float("nan")
        if (count := min(count, MOST_DRAWS)) not in self._exact:
            repeats = min(max(100 // self._target.dim, _FEWEST_REPEATS), _MOST_REPEATS)
            draws = self._target.exact_draws(np.random.default_rng(1), repeats * count)
            self._exact[count] = float(self(self._target.record(draws).reshape(repeats, count, -1)).mean())
        return self._exact[count]
