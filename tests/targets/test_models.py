"""Models written in PyMC and NumPyro, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, estimates_of, quick
from scipy import stats

import mhbench

COUNTS = np.array([3, 1, 4])
# Each part of the model is conjugate, or has no data.
MEANS = {"rate": 10 / 4, "twice": 5, "share": 0.25, "edge": 2, "under": 1, "weights[2]": 0.5, "z[1]": 1}


def in_pymc():
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("counts", rate, observed=pm.Data("data", COUNTS))
        pm.Deterministic("twice", 2 * rate)
        pm.Beta("share", 2, 6)
        pm.Uniform("under", 0, pm.Uniform("edge", 1, 3))
        pm.Dirichlet("weights", np.array([2.0, 3, 5]))
        pm.Normal("z", [0, 1], 1)
    return mhbench.from_pymc(model)


def in_numpyro():
    numpyro = pytest.importorskip("numpyro")
    from numpyro import distributions as dist

    def model(counts):
        rate = numpyro.sample("rate", dist.Gamma(2, 1))
        numpyro.sample("counts", dist.Poisson(rate), obs=counts)
        numpyro.deterministic("twice", 2 * rate)
        numpyro.sample("share", dist.Beta(2, 6))
        numpyro.sample("under", dist.Uniform(0, numpyro.sample("edge", dist.Uniform(1, 3))))
        numpyro.sample("weights", dist.Dirichlet(np.array([2.0, 3, 5])))
        numpyro.sample("z", dist.Normal(np.array([0.0, 1]), 1).to_event(1))

    return mhbench.from_numpyro(model, COUNTS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("build", "engine"), [(in_pymc, "compiled"), (in_numpyro, "interpreted")])
def test_nuts_finds_the_posterior_from_a_cold_start(build, engine):
    target = build()
    bounds = dict(zip(target.names, zip(target.lower, target.upper, strict=True), strict=False))
    assert (bounds["rate"], bounds["share"], bounds["edge"]) == ((0, math.inf), (0, 1), (1, 3))
    results = quick(
        targets={"m": target}, proposals=["nuts"], start="cold", seeds=8, n_steps=400, burn_in=150
    )
    assert set(results.runs.engine) == {engine}
    for name, mean in MEANS.items():
        assert_mean(estimates_of(results, "mean", name).estimate, mean)


def labelled_model(labels):
    pm = pytest.importorskip("pymc")
    with pm.Model(coords={"group": labels}) as model:
        b = pm.Normal("b", [0.0, 10.0, 20.0], 1, dims="group")
        pm.Deterministic("twice", 2 * b, dims="group")
        pm.Deterministic("fixed", pm.math.constant(7.0))
    return model


@pytest.mark.parametrize("labels", [[2, 0, 1], ["north", "south", "east"]])
def test_a_reference_is_matched_by_label_or_by_position_as_it_was_made(labels):
    model = labelled_model(labels)
    xarray = pytest.importorskip("xarray")
    draws = np.random.default_rng(0).normal([0, 10, 20], 1, (4, 500, 3))
    labelled = xarray.Dataset({"b": (("chain", "draw", "group"), draws)}, coords={"group": labels})
    for reference in (labelled, labelled.sortby("group"), {"b": draws}, draws):
        target = mhbench.from_pymc(model, reference=reference)
        assert target.names == [*(f"{name}[{label}]" for name in ("b", "twice") for label in labels), "fixed"]
        assert [round(each.mean) for each in target.truth.marginals] == [0, 10, 20, 0, 20, 40, 7]
    scores = mhbench.score({"b": draws, "twice": 2 * draws, "fixed": np.full((4, 500), 7)}, target=target)
    assert scores.quantile_error < 0.01


def test_indices_that_could_be_labels_or_positions_are_refused():
    model = labelled_model([2, 0, 1])
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)), columns=["b[0]", "b[1]", "b[2]"])
    with pytest.raises(mhbench.InputError, match="labels or positions"):
        mhbench.from_pymc(model, reference=table)


def test_initial_values_and_circular_parameters_are_kept():
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        pm.Normal("cuts", 0, 1, shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1])
        pm.HalfNormal("sd", initval=3)
        pm.VonMises("angle", 0, 1)
    target = mhbench.from_pymc(model)
    assert target.record(target.start[None])[0, 2:] == pytest.approx([3, 0, -1, 1])
    assert (target.lower[3], target.upper[3]) == (-math.pi, math.pi)
    assert model.rvs_to_initial_values[model["sd"]] == 3


def test_a_likelihood_without_a_gradient_is_sampled():
    pm = pytest.importorskip("pymc")
    from pytensor.graph import Apply, Op

    class Likelihood(Op):
        def make_node(self, x):
            return Apply(self, [x], [x.type()])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.asarray(-((inputs[0] - 1) ** 2))

    with pm.Model() as model:
        pm.Potential("likelihood", Likelihood()(pm.Normal("x")))
    target = mhbench.from_pymc(model)
    assert target.gradient is None
    assert_mean(estimates_of(quick(targets={"m": target}, seeds=8), "mean", "x").estimate, 2 / 3)


def test_discrete_variables_take_whole_steps():
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        pm.Normal("x", pm.Binomial("k", 4, 0.25) + pm.Categorical("c", [0.5, 0.2, 0.3]), 2)
    target = mhbench.from_pymc(model)
    assert target.whole.tolist() == [True, True, False]
    results = quick(targets={"m": target}, proposals=["componentwise"], seeds=8)
    for name, mean in {"k": 1, "c": 0.8, "x": 1.8}.items():
        assert_mean(estimates_of(results, "mean", name).estimate, mean)


@pytest.mark.slow
def test_a_bound_that_depends_on_a_parameter_only_rarely_is_not_taken_for_fixed():
    numpyro = pytest.importorskip("numpyro")
    import jax.numpy as jnp
    from numpyro import distributions as dist

    def model():
        n = numpyro.sample("n", dist.Normal(50, 5))
        with numpyro.plate("both", 2):
            numpyro.sample("x", dist.Uniform(0, jnp.maximum(n, 5.0)))

    target = mhbench.from_numpyro(model)
    state = np.array([50.0, 0.3, -1])
    # On the unconstrained scale a uniform variable is logistic, whatever its bounds.
    expected = stats.norm(50, 5).logpdf(50) + stats.logistic.logpdf(state[1:]).sum()
    assert target.log_density(state) == pytest.approx(expected)
    assert target.record(state[None])[0, 3:] == pytest.approx(50 * stats.logistic.cdf(state[1:]))


@pytest.mark.slow
def test_a_bound_inside_scan_may_depend_on_the_step_before():
    numpyro = pytest.importorskip("numpyro")
    from numpyro import distributions as dist
    from numpyro.contrib.control_flow import scan

    def shrink(previous, _):
        numpyro.sample("noise", dist.HalfNormal(1))
        return (numpyro.sample("x", dist.Uniform(0, previous)),) * 2

    target = mhbench.from_numpyro(lambda: scan(shrink, 1.0, None, length=3))
    noise, free = np.array([0.5, 1, 2]), np.array([0.3, -1, 2])
    expected = stats.halfnorm.logpdf(noise).sum() + stats.logistic.logpdf(free).sum()
    assert target.log_density(np.r_[noise, free]) == pytest.approx(expected)
    assert target.record(np.r_[noise, free][None])[0, 6:] == pytest.approx(stats.logistic.cdf(free).cumprod())


def test_a_model_keeps_its_own_argument_called_start():
    numpyro = pytest.importorskip("numpyro")

    def model(start=0.0):
        numpyro.sample("x", numpyro.distributions.Normal(start, 1))

    assert mhbench.from_numpyro(model, start=5.0).log_density([5.0]) == pytest.approx(stats.norm.logpdf(0))
    target = mhbench.from_numpyro(model, 5.0, start=4.0)
    assert (target.start[0], target.log_density([5.0])) == pytest.approx((4, stats.norm.logpdf(0)))


@pytest.mark.parametrize("by_plate", [True, False])
def test_a_minibatch_is_refused(by_plate):
    numpyro = pytest.importorskip("numpyro")
    import jax

    y = jax.numpy.linspace(-2, 2, 40)

    def model():
        mu = numpyro.sample("mu", numpyro.distributions.Normal(0, 10))
        with numpyro.plate("rows", 40 if by_plate else 5, subsample_size=5) as rows:
            rows = rows if by_plate else jax.random.choice(numpyro.prng_key(), 40, (5,))
            numpyro.sample("y", numpyro.distributions.Normal(mu, 1), obs=y[rows])

    with pytest.raises(mhbench.InputError, match="minibatch"):
        mhbench.from_numpyro(model)
