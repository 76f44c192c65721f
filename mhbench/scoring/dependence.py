"""Finds chains that are copies of each other, or that move together because they share random numbers."""

import numpy as np

from mhbench.model.draws import Draws

# These bound the cost.
_STEPS = 512
_CHAINS_OF_A_RUN = 8
_MOST_COMPARED = 32
_SHIFTS = range(5, 21)
# Derived: in standard errors, of which chance passes so many in about one of a million sets of 32 chains (496
# pairs, each with a probability of 2e-9).
_LIMIT = 6.0
# Derived: n steps give a score of at most √n, so fewer could hardly pass the limit.
_FEWEST_MOVES = 40


def last_draws(draws: Draws, planned: int) -> np.ndarray:
    """Of the first parameter, and of the first walker of each ensemble. `planned` draws were to be kept."""
    steps = min(planned, _STEPS)
    last = draws.values[:: draws.walkers][:_CHAINS_OF_A_RUN, -steps:, 0]
    # A run under a budget may be shorter than was planned.
    last = np.pad(last, [(0, 0), (steps - last.shape[1], 0)], "edge")
    # They are stored in single precision, which a large offset would use up.
    return (last - last[:, -1:]).astype(np.float32)


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each pair of rows of signs, the sign test's z score for their being equal."""
    return first @ second.T / np.sqrt(np.maximum(np.abs(first) @ np.abs(second).T, 1))


def dependence(series: np.ndarray, chains_per_run: int | None = None) -> str:
    """Says which two of the chains (chain, step) are not independent, if any are.

    Such chains step up and down together. Chains that merely share a trend or a period agree as well when one
    is shifted by a few steps, so the agreement at those shifts sets the scale.
    """
    series = series[:_MOST_COMPARED]
    signs = np.sign(np.diff(series, axis=1))
    if len(series) < 2 or signs.shape[1] < _FEWEST_MOVES:
        return ""
    shifted = [_agreement(signs, np.roll(signs, shift, axis=1)) for shift in _SHIFTS]
    scale = np.sqrt(np.maximum(np.square(shifted).mean(axis=0), 1))
    scores = np.abs(np.triu(_agreement(signs, signs) / scale, 1))
    if not scores.max() > _LIMIT:
        return ""
    first, second = np.argwhere(scores > _LIMIT)[0].tolist()
    how = "copies" if np.array_equal(series[first], series[second]) else "correlated, step by step"
    count = chains_per_run or len(series)
    if first // count != second // count:
        return f"the chains of different seeds are {how}. Draw all random numbers from rng"
    return (
        f"chains {first % count + 1} and {second % count + 1} are {how}. Give each chain random numbers "
        "of its own, "
        "or return Draws(walkers=) if they form an ensemble"
    )
