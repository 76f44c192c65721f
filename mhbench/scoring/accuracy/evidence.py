"""Means of scores over independent chains, with their errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

# With fewer chains than this, their spread is too uncertain, and the pieces of each chain are used as well.
# All three are calibrated by accuracy.py.
_ENOUGH_CHAINS = 16
_MOST_PIECES = 32
_ESS_OF_A_PIECE = 25


def pieces_for(ess: float, chains: int, draws: int) -> int:
    """Into how many pieces a chain can be cut that are still nearly independent."""
    wanted = min(ess / _ESS_OF_A_PIECE, _MOST_PIECES) if ess > 4 * _ESS_OF_A_PIECE else 4
    return min(max(int(wanted / chains), 1), draws)


def summarise(averages: np.ndarray, chains: int) -> np.ndarray:
    """Each run's evidence, from the averages (run, piece, score) of the pieces of its chains.

    Its rows are the mean, the sum of squares among chains, and the mean's variance as the pieces estimate it.
    """
    runs, count, scores = averages.shape
    mean = averages.sum(axis=1) / count
    offsets = averages - mean[:, None]
    of_chains = offsets.reshape(runs, chains, count // chains, scores).sum(axis=2) * (chains / count)
    variance = (offsets * offsets).sum(axis=1) / (count * (count - 1) or math.nan)
    return np.stack([mean, (of_chains * of_chains).sum(axis=1), variance], axis=1)


def from_estimates(estimates: np.ndarray, errors: np.ndarray, chains: int) -> np.ndarray:
    """The same for estimates (run, score) that come with their own Monte Carlo errors."""
    variances = np.nan_to_num(errors**2)
    return np.stack([estimates, chains * (chains - 1) * variances, variances], axis=1)


@dataclass(frozen=True)
class Estimate:
    mean: np.ndarray
    error: np.ndarray
    df: float


def pool(runs: np.ndarray, chains: int, pieces: int) -> Estimate:
    """From the evidence of several runs, which have this many chains each, and this many pieces in all."""
    mean = runs[:, 0].mean(axis=0)
    total = len(runs) * chains
    squares = runs[:, 1].sum(axis=0) + chains * ((runs[:, 0] - mean) ** 2).sum(axis=0)
    variance = squares / (total * max(total - 1, 1))
    if total >= _ENOUGH_CHAINS:
        return Estimate(mean, np.sqrt(variance), total - 1)
    variance = np.fmax(variance, runs[:, 2].mean(axis=0) / len(runs))
    return Estimate(mean, np.sqrt(variance), max(min(pieces - len(runs), _MOST_PIECES), total - 1, 1))


def welch_p(difference: np.ndarray, first: Estimate, second: Estimate) -> np.ndarray:
    """Two-sided p-values for the differences between two estimates. It is 1 where neither has an error."""
    with np.errstate(all="ignore"):
        variance = first.error**2 + second.error**2
        df = 1 / ((first.error**2 / variance) ** 2 / first.df + (second.error**2 / variance) ** 2 / second.df)
        return np.nan_to_num(2 * special.stdtr(df, -np.abs(difference) / np.sqrt(variance)), nan=1)
