"""Proposals as objects: their equality, their parameters and the acceptance rate at which they aim."""

import numpy as np
import pytest
from helpers import assert_mean, quick
from scipy import stats

import mhbench
from mhbench import proposals, targets
from mhbench.kernels.streams import Stream
from mhbench.methods.running import ChainRunner


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


def stretched(rng, x, scale, stretch=1.0):
    return x + scale * stretch * rng.standard_normal(x.size), 0.0


def log_q(y, x, scale, df=np.inf):
    return stats.t.logpdf(y, df, x, scale).sum()


MAKERS = [
    lambda: mhbench.Proposal(walk),
    lambda: mhbench.Proposal(walk, rule="barker"),
    lambda: mhbench.Proposal(walk, log_q),
    lambda: mhbench.Proposal(stretched),
    lambda: mhbench.Proposal(stretched, stretch=np.array([1.0, 2.0])),
    lambda: mhbench.Proposal(stretched, stretch=np.array([1.0, 3.0])),
    lambda: proposals.Cycle(["rw_normal", "mala"]),
    lambda: proposals.Cycle(["rw_normal", "rw_uniform"]),
    lambda: proposals.Mixture(["rw_normal", "mala"]),
    lambda: proposals.Mixture(["rw_normal", "mala"], weights=[1, 2]),
    lambda: proposals.Tempering(temperatures=[1, 2]),
    lambda: proposals.Tempering(temperatures=[1, 3]),
]


def test_proposals_are_equal_only_if_they_are_made_alike():
    equal = [[first() == second() for first in MAKERS] for second in MAKERS]
    assert np.array_equal(equal, np.eye(len(MAKERS), dtype=bool))


@pytest.mark.parametrize(
    "definition",
    [
        mhbench.Proposal(walk, log_q, df=1, compile=False),
        {"_target_": "mhbench.Proposal", "propose": walk, "log_density": log_q, "df": 1, "compile": False},
    ],
)
def test_a_parameter_may_belong_to_the_log_density_alone(definition):
    from mhbench.config.entries import resolve

    built = resolve("proposals", definition)
    assert built.log_density(1.0, 0.0, 1.0) == pytest.approx(stats.cauchy.logpdf(1))
    assert set(quick(proposals={"mine": definition}, verify=False).runs.status) == {"ok"}


@pytest.mark.parametrize(
    ("method", "rate"),
    [
        (proposals.Mixture(["mala"]), 0.574),
        (proposals.Tempering("mala"), 0.574),
        (proposals.Cycle(["mala", "rw_normal"]), (0.574 + 0.44) / 2),
        (proposals.Mixture(["mala", "rw_normal"], weights=[3, 1]), (3 * 0.574 + 0.44) / 4),
        (proposals.Mixture(["slice", "rw_normal"]), None),
    ],
)
def test_a_combination_aims_at_the_acceptance_rates_of_its_kernels(method, rate):
    assert method.usual_acceptance(targets.normal()) == pytest.approx(rate)


@pytest.mark.slow
@pytest.mark.parametrize("chains", [1, 3])
def test_a_frozen_runner_keeps_what_it_learnt(chains):
    rates = []
    for seed in range(20):
        runner = ChainRunner(proposals.Adaptive(), targets.normal(), 1e-3, Stream(f"{seed}"), frozen=True)
        rates.append(runner.run(np.zeros((chains, 1)), 1000).acceptance)
    assert_mean(rates, 0.44)
