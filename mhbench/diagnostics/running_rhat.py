"""The Gelman-Rubin statistic as the chains grow (Gelman and Rubin 1992, doi:10.1214/ss/1177011136)."""

import numpy as np

from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.ranks import Ranked


@np.errstate(all="ignore")
def running_rhat(series: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """The split R-hat of the first 2·half draws of `series`, (chain, draw), for each of `halves`.

    The draws are ranked once, among all of them, so the last value is the run's usual R-hat.
    """
    holds = Holds(series[None])
    scores = Ranked(holds).normal_scores()[:, holds.at[0]]  # (plain or folded, chain, draw)

    def means_of_halves(values: np.ndarray) -> np.ndarray:
        sums = values.cumsum(axis=2)
        first = sums[:, :, halves - 1]
        return np.concatenate([first, sums[:, :, 2 * halves - 1] - first], axis=1) / halves

    # Measured from the first draw, chains that share one rank have a variance of exactly zero.
    scores -= scores[:, :1, :1]
    means = means_of_halves(scores)
    within = (means_of_halves(scores**2) - means**2).mean(axis=1) * halves / (halves - 1)
    between = means.var(axis=1, ddof=1)
    return np.fmax.reduce(np.sqrt((halves - 1) / halves + between / np.where(within > 1e-10, within, np.nan)))
