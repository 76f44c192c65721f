"""`verify_posterior` on models with symmetries, sweeps whose order matters, and awkward states."""

import itertools

import numpy as np
import pytest
from helpers import mostly_slow
from latent_models import MODELS
from models import sweep_of
from mutants import mutants_of, updates_of

import mhbench


def check(model, **options):
    return mhbench.verify_posterior(model.prior, model.simulate, **{"n_jobs": 1} | options)


@pytest.mark.parametrize("name", mostly_slow(MODELS, ["Probit regression", "Dirichlet process mixture"]))
def test_a_right_sampler_earns_its_pass(name):
    result = check(MODELS[name], step=MODELS[name].updates(), replicates=4000, strict=True)
    assert result.passed and "Planted faults" in result.message


@pytest.mark.parametrize("name", mostly_slow(list(MODELS)[:5], ["Topic model"]))
def test_a_sampler_that_ignores_its_data_fails_despite_symmetry(name):
    model = MODELS[name]
    sweep = sweep_of(model.updates())
    for step in (lambda rng, p, y: model.prior(rng), lambda rng, p, y: sweep(rng, p, model.simulate(rng, p))):
        assert check(model, step=step).verdict == "not invariant"


def test_reversed_rows_are_seen_in_a_factor_model():
    sweep = sweep_of(MODELS["Factor model"].updates())
    assert not check(MODELS["Factor model"], step=lambda rng, p, y: sweep(rng, p, y[::-1])).passed


def test_a_gross_slip_is_named_within_2000_calls():
    model = MODELS["Robust regression"]
    steps = model.updates() | {"precision": lambda rng, p, data: {"precision": 20 * rng.gamma(5)}}
    calls = itertools.count()
    counted = {name: lambda *given, step=step: (next(calls), step(*given))[1] for name, step in steps.items()}
    assert check(model, step=counted).wrong_steps == ["precision"]
    assert next(calls) <= 2000


@pytest.mark.slow
def test_a_collapsed_step_is_right_only_in_its_order():
    model = MODELS["Partially collapsed"]
    steps = model.updates()
    result = check(model, step={name: steps[name] for name in ("effects", "centre", "noise")})
    assert result.verdict == "not invariant" and "only as a pair" in result.message


def test_a_step_that_crashed_is_not_cleared():
    model = MODELS["Robust regression"]
    result = check(model, step=model.updates() | {"slope": lambda rng, p, data: 1 / 0})
    assert result.verdict == "error" and "no fault was found in" not in result.message.lower()


def test_a_parameter_that_never_moves_makes_a_pass_weak():
    model = MODELS["Robust regression"]
    options = {"step": model.updates()["slope"], "replicates": 500}
    with pytest.warns(mhbench.WeakGateWarning, match="precision"):
        assert check(model, **options).weaknesses
    assert not check(model, strict=True, **options).passed


def test_a_failure_of_simulate_accuses_no_step():
    def simulate(rng, p):
        if p["mu"] > 1.2:
            raise ValueError("no solution")
        return rng.normal(p["mu"], 1, 3)

    result = mhbench.verify_posterior(
        lambda rng: {"mu": rng.normal()},
        simulate,
        step=lambda rng, p, y: {"mu": rng.normal(y.sum() / 4, 0.5)},
    )
    assert result.verdict == "error" and "simulate" in result.message and not result.wrong_steps


class TwoMeans:
    """Six points from an even mixture of two normals, whose labels are summed out."""

    def prior(self, rng):
        return {"means": rng.normal(0, 3, 2)}

    def simulate(self, rng, p):
        return rng.normal(p["means"][rng.integers(2, size=6)])

    def log_posterior(self, p, y):
        return (
            np.logaddexp(*(-((y - mean) ** 2) / 2 for mean in p["means"])).sum()
            - p["means"] @ p["means"] / 18
        )

    def fit(self, rng, y):
        """Exact, by going through all 64 labellings."""
        labels = np.array(list(itertools.product([0, 1], repeat=6)))
        sums = np.stack([(1 - labels) @ y, labels @ y], axis=1)
        precisions = np.stack([6 - labels.sum(axis=1), labels.sum(axis=1)], axis=1) + 1 / 9
        log_weights = (sums**2 / precisions - np.log(precisions)).sum(axis=1) / 2
        chosen = np.argmax(log_weights + rng.gumbel(size=(200, 64)), axis=1)
        return {"means": rng.normal(sums[chosen] / precisions[chosen], precisions[chosen] ** -0.5)}


@pytest.mark.slow
def test_a_density_and_a_fit_are_judged_despite_symmetry():
    model = TwoMeans()
    assert check(model, log_posterior=model.log_posterior, replicates=1000).passed
    assert check(model, log_posterior=lambda p, y: -p["means"] @ p["means"] / 18).verdict == "wrong density"
    assert check(model, fit=model.fit).passed
    assert not check(model, fit=lambda rng, y: {"means": rng.normal(0, 3, (200, 2))}).passed


@pytest.mark.slow
def test_a_fit_that_only_keeps_one_order_of_its_labels_is_told_so():
    model = TwoMeans()
    result = check(model, fit=lambda rng, y: {"means": np.sort(model.fit(rng, y)["means"], axis=1)})
    assert "label switching" in result.message


@pytest.mark.slow
def test_faults_made_by_machine_are_caught_and_named():
    model = MODELS["Factor model"]
    for mutant in [each for each in mutants_of(model) if each.step == "scores"][:5]:
        assert check(model, step=updates_of(model, mutant)).wrong_steps == ["scores"], mutant.change
