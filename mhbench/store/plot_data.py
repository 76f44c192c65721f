"""Reduces one run to the small arrays that the report draws, so that reports never need to sample."""

import numpy as np
from scipy import linalg

from mhbench.diagnostics.autocorrelation import autocovariances
from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.ranks import Ranked
from mhbench.diagnostics.running_rhat import running_rhat
from mhbench.model.draws import Draws, Schedule
from mhbench.model.marginals import Marginal
from mhbench.targets.base import Target
from mhbench.targets.builtin.polynomial import Fit

MOST_PARAMETERS = 4
MOST_CHAINS = 4
_TRACE_POINTS = 1000
_PAIR_POINTS = 800
_LAGS = 60
_RANK_BINS = 20
_BINS = 60
_QQ_PROBABILITIES = (np.arange(200) + 0.5) / 200
_ZOOM = 60
_RHAT_POINTS = 200
_MOST_DRAWS = 40_000

# Keys are "item" for the run as a whole and "item/j" for parameter j.
PlotData = dict[str, np.ndarray]


def _spaced_indices(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def plot_data_of(draws: Draws, target: Target, schedule: Schedule) -> PlotData:
    values = draws.values
    weighted = draws.log_weights is not None
    kept = values.shape[1]
    at = _spaced_indices(kept, _TRACE_POINTS)
    early = values[:, :0] if draws.burn_in_trace is None else draws.burn_in_trace
    early_steps = np.arange(early.shape[1]) * schedule.burn_in_stride
    lengths = np.unique(np.geomspace(1, kept, 150).round().astype(int))
    plot_data = {
        "steps": np.r_[early_steps, (draws.burn_in or schedule.burn_in) + (at + 1) * schedule.thin],
        "lengths": lengths,
        "weighted": np.array(float(weighted)),
    }
    weights = None if draws.log_weights is None else np.exp(draws.log_weights)
    for j in range(min(values.shape[2], MOST_PARAMETERS)):
        series = values[:, :, j]
        marginal = target.truth.marginals[j] if target.truth else None
        items = {
            "trace": np.hstack([early[:MOST_CHAINS, :, j], series[:MOST_CHAINS, at]]),
            "zoom": series[0, :_ZOOM],
        }
        # The eye sees no change beyond this many draws. Weighted ones are all kept, as a few may rule.
        some = series if weighted else series[:, _spaced_indices(kept, max(_MOST_DRAWS // len(series), 1))]
        items |= _distribution(some, weights, marginal, target.whole_parameters[j]) | _running(
            series, weights, lengths
        )
        if not weighted:
            items |= _dependence(series) | _running_rhat(series)
        plot_data |= {f"{item}/{j}": value for item, value in items.items()}
    flat = values.reshape(-1, values.shape[2])
    sample = flat[_spaced_indices(len(flat), _PAIR_POINTS)]
    if values.shape[2] > 1:
        plot_data["pairs"] = sample[:, :MOST_PARAMETERS]
    if fit := target.find(Fit):
        plot_data |= {
            "data": np.array([fit.x, fit.y]),
            "curves": sample[_spaced_indices(len(sample), 100), :-1],
        }
        plot_data["fit"] = fit.coefficients
    return {key: np.asarray(value, float) for key, value in plot_data.items()}


def _distribution(
    series: np.ndarray, weights: np.ndarray | None, marginal: Marginal | None, discrete: bool
) -> PlotData:
    if weights is None or not weights.sum() > 0:
        weights = None
        quantiles = Ranked(Holds(series[None])).quantiles(_QQ_PROBABILITIES, discrete)[0]
    else:
        quantiles = np.quantile(series, _QQ_PROBABILITIES, method="inverted_cdf", weights=weights)
    items = {"qq": quantiles}
    true = quantiles
    if marginal is not None:
        true = items["qq_true"] = marginal.ppf(_QQ_PROBABILITIES)
        items["truth"] = np.r_[marginal.ppf(np.array([0.025, 0.975])), marginal.mean, marginal.sd**2]
    # Heavy tails are cut at a few interquartile ranges, so that they do not flatten the plot.
    reach = 3 * (true[150] - true[50]) or 1.0
    low = max(true[0], true[50] - reach)
    high = min(true[-1], true[150] + reach)
    low = min(low, quantiles[20])
    high = max(high, quantiles[-21])
    total = series.size if weights is None else weights.sum()
    if discrete:
        states = None if marginal is None else marginal.atoms(1e-4, 200)
        states = np.union1d(quantiles, [] if states is None else states)
        edges = np.column_stack([states, np.nextafter(states, np.inf)]).ravel()
        items |= {"states": states, "shares": np.histogram(series, edges, weights=weights)[0][::2] / total}
        return items | ({} if marginal is None else {"true_shares": marginal.pdf(states)})
    margin = 0.05 * (high - low) or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    items |= {
        "edges": edges,
        "heights": np.histogram(series, edges, weights=weights)[0] / total / np.diff(edges),
    }
    if marginal is not None:
        grid = np.linspace(edges[0], edges[-1], 300)
        items["density"] = np.array([grid, marginal.pdf(grid)])
    return items


def _running(series: np.ndarray, weights: np.ndarray | None, lengths: np.ndarray) -> PlotData:
    centre = series.mean()
    offsets = series - centre
    firsts = np.r_[0, lengths[:-1]]
    weighted = offsets if weights is None else weights * offsets
    first, second = (
        np.add.reduceat(each, firsts, axis=1).sum(axis=0).cumsum() for each in (weighted, weighted * offsets)
    )
    count = len(series) * lengths if weights is None else weights.sum(axis=0).cumsum()[lengths - 1]
    return {"running": np.array([centre + first / count, second / count - (first / count) ** 2])}


def _running_rhat(series: np.ndarray) -> PlotData:
    stride = max(series.size // _MOST_DRAWS, 1)
    some = np.ascontiguousarray(series[:, ::stride])
    # A few thinned draws would give a larger R-hat than all the draws that they stand for.
    shortest = 5 if stride == 1 else 100
    if some.shape[1] < 4 * shortest or not np.isfinite(some).all():
        return {}
    halves = np.unique(np.linspace(shortest, some.shape[1] // 2, _RHAT_POINTS).astype(int))
    return {"rhat": np.array([2 * halves * stride, running_rhat(some, halves)])}


def _dependence(series: np.ndarray) -> PlotData:
    items = {}
    leading = series[:MOST_CHAINS, : _MOST_DRAWS // min(len(series), MOST_CHAINS)]
    # Values may be so large that their squares overflow.
    if leading.shape[1] > 3 and 0 < leading.var(axis=1).sum() < 1e290:
        covariance = autocovariances(leading - leading.mean(axis=1, keepdims=True))
        acf = items["acf"] = covariance[: min(_LAGS + 1, leading.shape[1] // 2)] / covariance[0]
        items["pacf"] = np.array(
            [linalg.solve_toeplitz(acf[:k], acf[1 : k + 1])[-1] for k in range(1, min(21, acf.size))]
        )
    if len(series) > 1:
        thinned = series[:, _spaced_indices(series.shape[1], max(_MOST_DRAWS // 4 // len(series), 1))]
        # Ties are broken at random, or a discrete parameter's ranks would pile into a few bins.
        shuffle = np.random.default_rng(0).permutation(thinned.size)
        bins = np.empty(thinned.size, int)
        bins[shuffle[np.argsort(thinned.ravel()[shuffle], kind="stable")]] = (
            np.arange(bins.size) * _RANK_BINS // bins.size
        )
        rows = bins.reshape(thinned.shape)[:MOST_CHAINS]
        items["ranks"] = np.array(
            [np.bincount(row, minlength=_RANK_BINS) * _RANK_BINS / row.size for row in rows]
        )
    return items
