import math

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

import mhbench
from mhbench.diagnostics.autocorrelation import ess_of_mean
from mhbench.diagnostics.holds import Holds
from mhbench.diagnostics.indicators import ess_of_indicators
from mhbench.diagnostics.ranks import Ranked
from mhbench.model.marginals import ScipyMarginal
from mhbench.scoring.ks import ks_distances

EXPECTED = pd.read_csv(DATA / "diagnostics" / "expected.csv", index_col="parameter")
DRAWS = pd.read_csv(DATA / "diagnostics" / "draws.csv")


def autoregression(seed, rho, shape):
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise[:, 1:] *= math.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)


@st.composite
def awkward_draws(draw):
    """Chains with holds, ties, both zeros, and values that differ only in their last bits."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    chains, n = draw(st.integers(1, 4)), draw(st.integers(4, 400))
    values = rng.standard_normal((chains, n)).round(draw(st.sampled_from([0, 1, 16])))
    values = draw(st.sampled_from([0.0, 1e12, -1e14])) + values if draw(st.booleans()) else values
    moved = rng.random((chains, n)) < draw(st.sampled_from([0.03, 0.5, 1]))
    return np.take_along_axis(values, np.maximum.accumulate(moved * np.arange(n), axis=1), axis=1)


@pytest.mark.parametrize("name", EXPECTED.index)
def test_matches_r_posterior(name):
    found = mhbench.diagnose(DRAWS[name].to_numpy().reshape(4, -1)).iloc[0]
    np.testing.assert_allclose(found[EXPECTED.columns].astype(float), EXPECTED.loc[name], rtol=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rho", [-0.6, 0.9, 0.99, 0.9995])
@pytest.mark.parametrize("n", [500, 40_000])
def test_matches_arviz_on_fast_and_slow_chains(rho, n):
    arviz = pytest.importorskip("arviz")
    draws = autoregression(1, rho, (4, n))
    found = mhbench.diagnose(draws).iloc[0]
    for method, tails in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)}), ("mean", {})):
        expected = float(arviz.ess(draws, method=method, **tails))
        assert found[f"ess_{method}"] == pytest.approx(expected, rel=1e-7)
    assert found.rhat == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)


def test_ess_of_an_autoregression_is_its_closed_form():
    rho, shape = 0.8, (1, 200_000)
    # Madras and Sokal's standard error of τ, for a window of 40 lags.
    error = math.sqrt(2 * 81 / shape[1])
    found = mhbench.diagnose(autoregression(2, rho, shape)).ess_mean[0]
    assert found == pytest.approx(shape[1] * (1 - rho) / (1 + rho), rel=5 * error)


@pytest.mark.parametrize("draws", [[[1.0, 2.0, 4.0]], [[1.0]], np.ones((4, 50)), [[1, 2, math.nan, 4] * 9]])
def test_too_few_constant_or_missing_draws_give_missing_values(draws):
    assert mhbench.diagnose(draws).drop(columns="parameter").isna().all(axis=None)


def test_a_row_for_each_parameter_and_the_input_untouched():
    draws = np.random.default_rng(0).normal(size=(2, 100, 3))
    before = draws.copy()
    assert list(mhbench.diagnose(draws).parameter) == ["x[0]", "x[1]", "x[2]"]
    np.testing.assert_array_equal(draws, before)


@pytest.mark.parametrize("draws", [[[1, 2], [3]], [], np.zeros((2, 2, 2, 2)), ["a", "b"]])
def test_malformed_draws_are_refused(draws):
    with pytest.raises(mhbench.InputError, match="draws must"):
        mhbench.diagnose(draws)


def halves_of(series):
    half = series.shape[1] // 2
    return np.vstack([series[:, :half], series[:, -half:]])


def textbook_ess(series):
    """Vehtari et al. (2021), as R's `posterior` writes it, from every lagged product."""
    halves = halves_of(series - series[0, 0])
    chains, n = halves.shape
    if n < 3 or np.ptp(halves) == 0:
        return math.nan
    centred = halves - halves.mean(axis=1, keepdims=True)
    covariance = np.mean([signal.correlate(row, row)[n - 1 :] / n for row in centred], axis=0)
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + halves.mean(axis=1).var(ddof=1))
    rho[0], lag = 1, 0
    while lag < n - 5 and rho[lag] + rho[lag + 1] > 0:
        lag += 2
    pairs = np.minimum.accumulate(rho[:lag:2] + rho[1:lag:2])
    last = rho[lag] if rho[lag] > 0 or rho[lag] + rho[lag + 1] >= 0 else 0
    tau = -1 + 2 * pairs.sum() + last if lag else 2
    return chains * n / max(tau, 1 / math.log10(chains * n))


@given(st.integers(0, 2**32), st.integers(4, 9000), st.sampled_from([-0.9, 0, 0.9, 0.999]), st.floats(0, 5))
def test_sums_over_holds_give_the_textbook_ess(seed, n, rho, stickiness):
    rng = np.random.default_rng(seed)
    moved = rng.random((1 + seed % 4, n)) < math.exp(-stickiness)
    series = 1e6 + np.take_along_axis(autoregression(seed, rho, (len(moved), n + 1)), moved.cumsum(1), 1)
    np.testing.assert_allclose(ess_of_mean(series[None]), textbook_ess(series), rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_sorting_is_exact_where_single_precision_cannot_tell_values_apart(unit):
    rng = np.random.default_rng(0)
    series = unit * (rng.choice([-1e6, 0, 1e9], (2, 3000)) + rng.standard_normal((2, 3000)))
    np.testing.assert_array_equal(Ranked(Holds(series[None])).distinct, np.unique(series))


@given(awkward_draws())
def test_ranks_and_quantiles_match_scipy(series):
    holds = Holds(series[None])
    ranked, halves = Ranked(holds), halves_of(series)
    np.testing.assert_array_equal(ranked.distinct, np.unique(series))
    shares = np.array([0.05, 0.5, 0.9])
    (found,) = ranked.quantiles(shares)
    np.testing.assert_allclose(found, np.quantile(series, shares), rtol=1e-13, atol=1e-13)
    folded = np.abs(halves - found[1])
    for values, scores in zip((halves, folded), ranked.normal_scores(), strict=True):
        expected = special.ndtri((stats.rankdata(values) - 3 / 8) / (values.size + 1 / 4))
        np.testing.assert_allclose(scores[halves_of(holds.at[0])].ravel(), expected, atol=1e-12)


@given(awkward_draws(), st.floats(0, 1))
def test_counting_indicators_equals_summing_them(series, share):
    cut = np.quantile(series, share)
    counted = ess_of_indicators(series[None], np.array([[-np.inf]]), np.array([[cut]]))[0]
    np.testing.assert_allclose(counted, ess_of_mean(series[None] <= cut), rtol=1e-7)


@pytest.mark.parametrize("size", [1, 3, 500, 100_000])
@pytest.mark.parametrize("shift", [0, 0.1, 2000])
def test_ks_distance_matches_scipy(size, shift):
    frozen = stats.t(4)
    stack = frozen.rvs((7, 1, size), random_state=size).round(4) + shift
    found = ks_distances(ScipyMarginal(frozen), Ranked(Holds(stack)), slice(1, 7))
    assert found == pytest.approx(
        stats.kstest(stack[1:, 0], frozen.cdf, method="asymp", axis=1).statistic, abs=1e-12
    )
