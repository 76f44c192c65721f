"""The exact Kolmogorov-Smirnov distance, evaluating the cdf only where the largest gap could be."""

import functools
import math

import numpy as np

from mhbench.model.marginals import Marginal
from mhbench.native.cache import compiled

_NODES = 1000
_MANY_CANDIDATES = 1000


@compiled("i8[::1](f8[::1], f8[::1], f8[::1], f8[::1])")
def _candidates(
    values: np.ndarray, cumulative: np.ndarray, nodes: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """The values that could hold the largest gap, given that the cdf is `levels` at `nodes`, from −∞ to ∞."""
    most, reached, node = np.empty(values.size), 0.0, 0
    for k in range(values.size):
        while nodes[node + 1] < values[k]:
            node += 1
        low, high = levels[node], levels[node + 1]
        most[k] = max(cumulative[k + 1] - low, high - cumulative[k])
        reached = max(reached, cumulative[k + 1] - high, low - cumulative[k])
    count, found = 0, np.empty(values.size + 1, np.int64)
    for k in range(values.size):
        found[count] = k
        count += not most[k] < reached - 1e-9
    return found[:count]


class KSDistance:
    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal

    def _table(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[-np.inf, nodes, np.inf], np.r_[0, self._marginal.cdf(nodes), 1]

    @functools.cached_property
    def _standing_table(self) -> tuple[np.ndarray, np.ndarray]:
        low, median, high = self._marginal.ppf(np.array([0.25, 0.5, 0.75]))
        return self._table(median + (high - low) / 2 * np.tan(np.linspace(-1.565, 1.565, _NODES)))

    def __call__(self, values: np.ndarray, cumulative: np.ndarray) -> float:
        """From the sorted distinct draws, and the share of draws below each (then 1)."""
        marginal, before, after = self._marginal, cumulative[:-1], cumulative[1:]
        if marginal.discrete:
            return float(max((after - marginal.cdf(values)).max(), (marginal.below(values) - before).max()))
        at = _candidates(values, cumulative, *self._standing_table)
        if at.size > _MANY_CANDIDATES:
            finer = self._table(values[:: max(int(math.sqrt(values.size) / 16), 2)])
            at = _candidates(values, cumulative, *finer)
        true = marginal.cdf(values[at])
        return float(max((after[at] - true).max(), (true - before[at]).max()))
