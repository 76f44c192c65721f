"""`steps_needed`, against exact autocorrelation times and against runs of that length."""

import numpy as np
import pytest
from helpers import FALSE_ALARM, estimates_of, quick
from scipy import stats

import mhbench


@pytest.mark.parametrize(
    ("target", "variance", "thin"), [("normal", 1, 1), ("gamma", 3, 1), ("normal", 1, 2)]
)
def test_the_length_for_a_mean_is_that_of_the_exact_autocorrelation_time(target, variance, thin):
    results = quick(targets=[target], scales=[0.7, 4], seeds=16, n_steps=20_000, thin=thin)
    for row in results.steps_needed("mean", 0.002).itertuples():
        exact = mhbench.exact_answers(target, "rw_normal", row.scale).iact_mean * variance / 0.002**2 / 4
        # Three times the interval is about six standard errors, and thinning by two loses a little.
        allowed = 3 * np.log(row.steps_high / row.steps) + 0.05 * (thin > 1)
        assert abs(np.log(row.steps / exact)) < allowed < 0.5


@pytest.mark.parametrize("statistic", ["mean", "q0.95"])
@pytest.mark.slow
def test_a_run_of_that_length_has_that_error_and_no_truth_is_needed(statistic):
    config = {
        "targets": {"mine": mhbench.Target(lambda x: -0.5 * (x @ x), dim=2)},
        "scales": 1.7,
        "chains": 2,
    }
    needed = quick(**config, seeds=32, n_steps=4000, burn_in=500).steps_needed(statistic, 0.02)
    assert needed.parameter.tolist() == ["x[0]", "x[1]"]
    long = quick(**config, seeds=300, seed=1, n_steps=int(needed.steps[0]) + 500, burn_in=500)
    assert long.estimates.truth.isna().all()
    low, high = stats.chi2.ppf([FALSE_ALARM, 1 - FALSE_ALARM], 299) / 299
    ratio = estimates_of(long, statistic).estimate.var() / 0.02**2
    assert low * needed.steps_low[0] / needed.steps[0] < ratio < high * needed.steps_high[0] / needed.steps[0]


@pytest.mark.parametrize(
    ("config", "statistic", "why"),
    [
        ({"scales": 0.05, "start": 25}, "mean", "not converged"),
        ({"targets": ["cauchy"], "proposals": ["exact"], "scales": None, "n_steps": 20_000}, "mean", "tails"),
        ({"targets": ["poisson"], "proposals": ["rw_integer"], "n_steps": 20_000}, "q0.5", "discrete"),
    ],
)
def test_it_refuses_what_it_cannot_extrapolate(config, statistic, why):
    (row,) = quick(**config).steps_needed(statistic, 0.01).itertuples()
    assert np.isnan([row.steps, row.steps_low, row.steps_high]).all() and why in row.note


def test_a_mistake_gets_one_error():
    results = quick()
    for statistic, error, cause in [
        ("q0.975", 1, r"quantiles=\[0.975\]"),
        ("men", 1, "'mean'"),
        ("sd", 0, "above zero"),
    ]:
        with pytest.raises(mhbench.InputError, match=cause):
            results.steps_needed(statistic, error)
