"""The exact Kolmogorov-Smirnov distance, evaluating the cdf only where the largest gap could be."""

import numpy as np

from mhbench.model.marginals import Marginal

_FIRST_STRETCHES, _PARTS = 256, 8


def ks_distance(marginal: Marginal, values: np.ndarray, cumulative: np.ndarray) -> float:
    """From the sorted distinct draws, and the share of draws below each (then 1)."""
    before, after = cumulative[:-1], cumulative[1:]
    if marginal.discrete:
        return float(max((after - marginal.cdf(values)).max(), (marginal.below(values) - before).max()))
    length = 1
    while length * _FIRST_STRETCHES < values.size:
        length *= _PARTS
    ends, largest = np.arange(0, values.size + length, length)[None], 0.0
    while ends.size:
        at = np.minimum(ends, values.size - 1)
        true, low, high = marginal.cdf(values[at].ravel()).reshape(at.shape), before[at], after[at]
        largest = np.maximum(high - true, true - low).max(initial=largest)
        if length == 1:
            break
        # Both cdfs only rise, so their values at the ends of a stretch bound the gap inside it.
        bounds = np.maximum(low[:, 1:] - true[:, :-1], true[:, 1:] - high[:, :-1])
        length //= _PARTS
        ends = at[:, :-1][bounds > largest][:, None] + length * np.arange(_PARTS + 1)
    return float(largest)
