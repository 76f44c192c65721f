"""The exact Kolmogorov-Smirnov distance, evaluating the cdf only where the largest gap could be."""

import numpy as np

from mhbench.diagnostics.ranks import Ecdf
from mhbench.model.marginals import Marginal

_PARTS = 8


def ks_distances(marginal: Marginal, ecdf: Ecdf, series: slice) -> np.ndarray:
    """Of some series of a stack, which share their true distribution."""
    firsts = ecdf.starts[:-1][series]
    ends = ecdf.starts[1:][series]
    if marginal.discrete:
        each = map(ecdf.of, range(series.start, series.stop))
        return np.array([_discrete_distance(marginal, values, shares) for values, shares in each])
    # Each row of `at` cuts a stretch of one series' values into parts. The first stretch is the whole series.
    owners = np.arange(firsts.size)
    lows = firsts
    highs = ends - 1
    largest = np.zeros(firsts.size)
    parts = _PARTS * (4 if firsts.size > 4 else 32)
    while owners.size:
        at = lows[:, None] + (highs - lows)[:, None] * np.arange(parts + 1) // parts
        true = marginal.cdf(ecdf.distinct[at].ravel()).reshape(at.shape)
        before = ecdf.below[firsts[owners], None]
        low = (ecdf.below[at] - before) / ecdf.size
        high = (ecdf.below[at + 1] - before) / ecdf.size
        np.maximum.at(largest, owners, np.maximum(high - true, true - low).max(axis=1))
        # Both cdfs only rise, so their values at the ends of a part bound the gap inside it.
        bounds = np.maximum(low[:, 1:] - true[:, :-1], true[:, 1:] - high[:, :-1])
        row, part = np.nonzero((bounds > largest[owners, None]) & (at[:, 1:] - at[:, :-1] > 1))
        owners = owners[row]
        lows = at[row, part]
        highs = at[row, part + 1]
        parts = min(_PARTS, (highs - lows).max(initial=1))
    return largest


def _discrete_distance(marginal: Marginal, values: np.ndarray, shares: np.ndarray) -> float:
    return max((shares[1:] - marginal.cdf(values)).max(), (marginal.below(values) - shares[:-1]).max())
