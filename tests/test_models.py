"""Models written in PyMC and NumPyro, against closed forms."""

import math

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick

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
