"""The ranks of simulation-based calibration, as ECDFs with simultaneous bands (Säilynoja et al. 2022)."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from scipy import stats

from mhbench.report.figure import SHADE, TRUTH, SlideFigure, clip, house_style
from mhbench.report.palette import hues

_MOST_PANELS = 9
_POINTS = 100
_SIMULATIONS = 4000


def simultaneous_band(replicates: int, coverage: float = 0.95) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points in (0, 1), and limits within which the whole ECDF of uniform ranks stays with this probability.

    The limits are binomial quantiles at each point. Their common level is found by simulating whole ECDFs.
    """
    points = np.arange(1, _POINTS) / _POINTS
    bins = np.random.default_rng(0).multinomial(replicates, np.full(_POINTS, 1 / _POINTS), _SIMULATIONS)
    counts = bins.cumsum(axis=1)[:, :-1]
    law = stats.binom(replicates, points)
    level = np.quantile(np.minimum(law.cdf(counts), law.sf(counts - 1)).min(axis=1), 1 - coverage)
    return points, law.ppf(level) / replicates, law.isf(level) / replicates


def rank_figure(ranks: Mapping[str, np.ndarray]) -> SlideFigure:
    """The first few quantities, which are those that are most clearly off."""
    shown = list(ranks.items())[:_MOST_PANELS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    points, low, high = simultaneous_band(len(shown[0][1]))
    with house_style():
        figure = SlideFigure(figsize=(max(3 * columns, 6), 2.1 * rows + 0.9), layout="constrained")
        for at, (name, values) in enumerate(shown):
            axes = figure.add_subplot(rows, columns, at + 1)
            ecdf = np.sort(values).searchsorted(points, "right") / len(values)
            axes.fill_between(points, low - points, high - points, color=SHADE, step="mid")
            axes.axhline(0, color=TRUTH, lw=0.6)
            axes.step(points, ecdf - points, where="mid", color=hues(1)[0])
            axes.set_title(textwrap.fill(clip(name, 72), 30))
        figure.supxlabel("share of the draws that lie below the true value", fontsize=9)
        figure.supylabel("ECDF minus the uniform's", fontsize=9)
        figure.suptitle(
            "For a right fit, a curve stays wholly inside its grey band 95% of the time.", fontsize=9
        )
    return figure
