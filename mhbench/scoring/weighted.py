"""Estimates from weighted draws whose order means nothing, as nested sampling gives them."""

import math
from collections.abc import Sequence

import numpy as np

from mhbench.diagnostics.parameter import PROBABILITIES, STATISTICS, quantile_name
from mhbench.formats.named_draws import WeightedRows


def weighted_statistics(rows: WeightedRows, column: int, further: Sequence[float] = ()) -> dict[str, float]:
    """The mean Σwx, and the standard deviation and quantiles of the same weighted distribution."""
    values = rows.values[:, column]
    mean = rows.weights @ values
    sd = math.sqrt(rows.weights @ (values - mean) ** 2)
    levels = [*PROBABILITIES, *further]
    names = [*STATISTICS, *map(quantile_name, further)]
    quantiles = np.quantile(values, levels, weights=rows.weights, method="inverted_cdf")
    return dict(zip(names, map(float, (mean, sd, *quantiles)), strict=True))


def weighted_diagnostics(rows: WeightedRows) -> dict[str, np.ndarray | float]:
    """Those that need no order. The MCSE of a mean m is √Σw²(x − m)², which takes the weights as known."""
    errors = rows.weights[:, None] * (rows.values - rows.weights @ rows.values)
    missing = dict.fromkeys(("ess_bulk", "ess_tail", "rhat"), math.nan)
    return {**missing, "ess_mean": rows.ess, "mcse_mean": np.sqrt((errors**2).sum(axis=0))}
