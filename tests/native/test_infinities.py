"""Compiled densities at the ends of their support."""

import math

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, quick
from scipy import stats

import mhbench


def test_a_density_that_compiles_to_minus_infinity_runs_in_python():
    def log_density(x):
        return np.log(2 ** -int(x[0]))

    target = mhbench.Target(log_density, discrete=True, support=(1, 40), start=1)
    results = quick(targets={"t": target}, proposals=["rw_integer"], scales=[1], seeds=8)
    assert_mean(estimates_of(results, "mean").estimate, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("frozen", "x"), [(stats.chi2(2), 0.0), (stats.beta(3, 1), 1.0)])
def test_compiled_densities_equal_scipys_at_the_ends_of_their_support(frozen, x):
    density = mhbench.Target(lambda x: frozen.logpdf(x[0]), support=frozen.support()).density()
    assert density.native is not None
    assert density.where_defined(np.array([[x]]), compiled=True)[0] == pytest.approx(frozen.logpdf(x))
    built_in = mhbench.from_scipy(frozen).log_density
    assert built_in(np.array([x])) - built_in(np.array([0.5])) == pytest.approx(
        frozen.logpdf(x) - frozen.logpdf(0.5)
    )


@pytest.mark.slow
def test_a_proposals_density_that_compiles_to_minus_infinity_is_taken_from_python():
    def geometric(rng, x, scale):
        y = np.array([float(rng.geometric(0.5))])
        return y, (y[0] - x[0]) * math.log(2)

    def log_q(y, x, scale):
        return np.log(2 ** -int(y[0])) if y[0] >= 1 else -np.inf

    # The proposal is the target itself, so every candidate is accepted.
    proposal = mhbench.Proposal(geometric, log_q)
    assert mhbench.exact_answers(stats.geom(0.5), proposal, 1).acceptance == pytest.approx(1, abs=1e-4)
