"""Finds a value's bin without branches, since they could not be predicted."""

import numpy as np

from mhbench.native.cache import jitable


@jitable
def bin_of(value: float, edges: np.ndarray, steps: tuple[int, ...]) -> np.uint64:
    """How many of the sorted edges lie below the value. `steps` halve, from half the bins to 1."""
    at = np.uint64(0)
    for step in steps:
        at += np.uint64(step * (edges[at + np.uint64(step - 1)] < value))
    return at
