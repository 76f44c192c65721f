"""`verify_posterior`: models with no known posterior. `experiments/error_rates` has the rates."""

import dataclasses
import math

import models
import numpy as np
import pandas as pd
import pytest
from helpers import FALSE_ALARM, assert_mean, mostly_slow
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from models import normal_mean_data, normal_mean_fit, normal_mean_prior, sweep_of
from scipy import stats

import mhbench
from mhbench.posterior.data import DataLayout, arrays_in
from mhbench.posterior.data_summaries import DataSummaries
from mhbench.posterior.parameters import Layout
from mhbench.report.rank_ecdf import simultaneous_band
from mhbench.workers import progress

EFFECTS = models.MODELS["Random effects"]
BUGS = [(name, bug) for name, model in list(models.MODELS.items())[:3] for bug in model.bugs]
DENSITY_BUGS = [(name, bug) for name, model in models.MODELS.items() for bug in model.density_bugs]


def of_model(model, **options):
    return mhbench.verify_posterior(model.prior, model.simulate, **{"n_jobs": 1} | options)


def of_normal_mean(prior=normal_mean_prior, simulate=normal_mean_data, **options):
    return mhbench.verify_posterior(prior, simulate, **{"n_jobs": 1} | options)


def exact_step(rng, parameters, y):
    return {"mu": rng.normal(y.sum() / 10.25, 10.25**-0.5)}


@pytest.mark.parametrize("name", mostly_slow(models.MODELS, ["Change point"]))
def test_a_right_step_passes_and_says_what_it_could_have_seen(name):
    model = models.MODELS[name]
    result = of_model(model, step=sweep_of(model.updates()), replicates=4000)
    assert result.passed and "would have been caught" in result.message and not result.unmoved


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bug"), BUGS)
def test_each_usual_bug_is_caught(name, bug):
    model = models.MODELS[name]
    assert of_model(model, step=sweep_of(model.updates(bug))).verdict == "not invariant"


def test_the_wrong_one_of_several_steps_is_named_with_its_parameter():
    result = of_model(EFFECTS, step=EFFECTS.updates("shape off by a half"), replicates=4000)
    assert result.wrong_steps == ["between"]
    assert "after your step 'between', between is too large" in result.message


def test_a_step_that_returns_the_prior_fails():
    result = of_normal_mean(step=lambda rng, p, y: normal_mean_prior(rng), replicates=500)
    assert "mu strays too far from what the data say" in result.message


def test_parameters_that_never_move_are_named():
    part = of_model(EFFECTS, step=EFFECTS.updates()["centre"], replicates=300)
    assert part.passed and part.unmoved == ["between", "within", "means"]
    assert of_normal_mean(step=lambda rng, p, y: p, replicates=100).verdict == "does not move"
    misspelt = of_normal_mean(step=lambda rng, p, y: {"mu": p["mu"], "m": 0.0}, replicates=100)
    assert "The prior has no m" in misspelt.message


@pytest.mark.slow
def test_a_right_step_keeps_its_level_however_slowly_it_mixes():
    def creep(rng, p, y):
        mu = p["mu"] + 1e-3 * rng.standard_normal()
        log_ratio = (mu - p["mu"]) * (y.sum() - 10.25 * (mu + p["mu"]) / 2)
        return {"mu": mu} if -rng.exponential() < log_ratio else p

    trials, level = 40, 0.04
    for step in (creep, exact_step):
        results = [of_normal_mean(step=step, replicates=400, level=level, seed=k) for k in range(trials)]
        assert sum(not each.passed for each in results) <= stats.binom.isf(1e-4, trials, level)
    assert "moves so slowly" in of_normal_mean(step=creep, replicates=400).message


@pytest.mark.slow
def test_a_step_may_change_its_arguments_in_place():
    def in_place(bug):
        def step(rng, parameters, y):
            new = sweep_of(EFFECTS.updates(bug))(rng, parameters, y)
            parameters["means"][:] = new.pop("means")
            parameters.update(new)
            y[:] = 0

        return of_model(EFFECTS, step=step, replicates=3000)

    assert in_place("").passed and not in_place("").unmoved and not in_place("stale value").passed


@pytest.mark.parametrize(("name", "bug"), mostly_slow(DENSITY_BUGS))
def test_a_wrong_density_fails_and_the_right_one_passes(name, bug):
    model = models.MODELS[name]
    assert of_model(model, log_posterior=model.log_posterior(), replicates=1000).passed
    size = 1000 if bug == "lost Jacobian" else None
    assert of_model(model, log_posterior=model.log_posterior(bug), replicates=size).verdict == "wrong density"


@pytest.mark.parametrize(
    ("fit", "verdict", "words"),
    mostly_slow(
        [
            (normal_mean_fit(), "pass", "would have been caught"),
            (normal_mean_fit(shift=0.5), "biased", "your draws of mu are too large"),
            (normal_mean_fit(shift=-4), "biased", "your draws of mu are too small"),
            (normal_mean_fit(width=0.6), "too narrow", "80% intervals"),
            (normal_mean_fit(width=1.6), "too wide", "80% intervals"),
            (normal_mean_fit(rho=0.995), "ESS too low", "too low to judge"),
            (
                lambda rng, y: {"mu": rng.normal(0, 2, 200)},
                "wrong shape",
                "distance of mu from what the data say",
            ),
        ]
    ),
)
def test_a_fit_is_told_what_is_wrong_with_it(fit, verdict, words):
    result = of_normal_mean(fit=fit)
    assert result.verdict == verdict and words in result.message


@pytest.mark.slow
def test_ranks_are_uniform_with_ties_and_autocorrelation():
    def prior(rng):
        return {"coin": int(rng.random() < 0.3)}

    def fit(rng, y):
        odds = 3 / 7 * math.exp(y - 0.5)
        return {"coin": np.repeat(rng.random(150) < odds / (1 + odds), 8)}

    result = of_normal_mean(prior, lambda rng, p: rng.normal(p["coin"]), fit=fit, replicates=2000)
    assert result.passed and stats.kstest(result.ranks["coin"], "uniform").pvalue > FALSE_ALARM


def test_a_fit_may_return_arviz_and_the_result_shows_itself():
    arviz = pytest.importorskip("arviz")

    def fit(rng, y):
        posterior = {"mu": normal_mean_fit(rho=0, draws=200)(rng, y)["mu"].reshape(2, -1)}
        return arviz.from_dict(posterior if arviz.__version__.startswith("0.") else {"posterior": posterior})

    result = of_normal_mean(fit=fit, replicates=30, log_likelihood=lambda p, y: -((y - p["mu"]) ** 2) / 2)
    assert result.passed and result.replicates == 30 and "the log likelihood" in result.ranks
    assert len(result.plot().axes) == len(result.ranks) and "<img" in result._repr_html_()


@pytest.mark.slow
def test_the_band_holds_whole_ecdfs_95_times_in_100():
    points, low, high = simultaneous_band(200)
    ecdfs = (np.random.default_rng(1).random((4000, 200, 1)) <= points).mean(axis=1)
    assert_mean(((low <= ecdfs) & (ecdfs <= high)).all(axis=1), 0.95, slack=0.015)


def test_a_quantity_sees_data_that_hide_their_numbers():
    def simulate(rng, parameters):
        return repr(float(rng.normal(parameters["mu"])))

    options = {"step": lambda rng, p, text: normal_mean_prior(rng), "replicates": 500}
    assert "No numbers were found in the data" in of_normal_mean(simulate=simulate, **options).message
    error = {"error": lambda p, text: abs(float(text) - p["mu"])}
    assert "error is too large" in of_normal_mean(simulate=simulate, quantities=error, **options).message


@dataclasses.dataclass
class Survey:
    table: pd.DataFrame
    title: str
    extras: tuple


def test_numbers_are_found_in_any_form_of_data():
    data = Survey(pd.DataFrame({"y": [1.5, 2], "who": ["a", "b"]}), "t", (3, {"ragged": [[1], [2, True]]}))
    found = [each.tolist() for each in arrays_in(data).values()]
    assert [1.5, 2] in found and 3 in found and [1, 2, 1] in found


@given(
    st.lists(
        arrays.arrays(float, arrays.array_shapes(min_dims=0, min_side=0), elements=st.floats(-9, 9)),
        min_size=2,
    )
)
def test_data_of_any_shapes_give_rows_of_one_length(examples):
    found = list(map(arrays_in, examples))
    layout = DataLayout(found[1:])
    summaries = DataSummaries(layout.stacks(found[1:]))
    with np.errstate(all="ignore"):
        assert len({summaries.rows(layout.stacks([each]), 1).size for each in found}) == 1


@given(
    st.dictionaries(st.text(min_size=1), arrays.arrays(np.int32, arrays.array_shapes(min_dims=0)), min_size=1)
)
def test_parameters_come_back_from_their_row(parameters):
    other = {name: value // 2 + 3 for name, value in parameters.items()}
    layout = Layout([parameters, other])
    np.testing.assert_equal(layout.state(layout.row(parameters), other), parameters)


def test_failures_are_counted_with_their_parameters():
    def step(rng, p, y):
        return {"mu": math.nan} if p["mu"] > 3 else exact_step(rng, p, y)

    result = of_normal_mean(step=step, replicates=1000)
    assert (
        result.verdict == "error"
        and f"failed in {result.n_failed} replicates, first at mu = " in result.message
    )
    assert result.n_failed == len(result.failures) > 10 and "vague" not in result.message
    assert "ZeroDivisionError" in of_normal_mean(fit=lambda rng, y: 1 / 0, replicates=10).message


def test_a_vague_prior_gets_that_advice():
    def prior(rng):
        return {"mu": np.exp(rng.normal(0, 30))}

    result = of_normal_mean(
        prior, lambda rng, p: rng.poisson(p["mu"], 5), step=lambda rng, p, y: p, replicates=200
    )
    assert not result.passed and "simulate failed in" in result.message and "so vague" in result.message


@pytest.mark.slow
@pytest.mark.dependencies
def test_workers_change_nothing_even_with_a_generator_of_the_users_own():
    own = np.random.default_rng()

    def fit(rng, y):
        return normal_mean_fit(draws=400, rho=0)(own, y)

    first, second = (of_normal_mean(fit=fit, replicates=12, n_jobs=each).ranks["mu"] for each in (1, 2))
    np.testing.assert_array_equal(first, second)


def test_only_a_slow_fit_gets_an_estimate_of_its_time(capsys, monkeypatch):
    for seconds, is_said in ((math.inf, False), (0, True)):
        monkeypatch.setattr(progress, "_QUIET_SECONDS", seconds)
        of_normal_mean(fit=normal_mean_fit(), replicates=100)
        assert ("to go" in capsys.readouterr().err) == is_said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give one of step="),
        ({"step": exact_step, "fit": exact_step}, "give one of step="),
        ({"step": {"mu": 3}}, "step 'mu' must be a function"),
        ({"step": exact_step, "prior": lambda rng: 0.3}, "prior must return a dict"),
        ({"fit": lambda rng, y: np.zeros(9)}, "fit must return a dict"),
        ({"fit": lambda rng, y: {"m": np.zeros(9)}}, "none of the prior's parameters"),
        ({"fit": lambda rng, y: {"mu": np.zeros((2, 9, 3))}}, "With the draws first"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(mhbench.InputError, match=words):
        of_normal_mean(**options)


def test_verify_points_here():
    with pytest.raises(mhbench.InputError, match="verify_posterior"):
        mhbench.verify(mhbench.Target(lambda x: 0.0, 2), "rw_normal")
