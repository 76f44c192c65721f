"""The stopping rule of NUTS, and the microcanonical sampler."""

import pytest
from helpers import quick

import mhbench


def test_nuts_stops_where_stans_rule_does():
    """Without the checks between subtrees it takes 47 gradients, since 15 steps are nearly a whole period."""
    nuts = mhbench.proposals.Nuts(adapt=False)
    runs = quick(
        targets={"normal": {"dim": 100}}, proposals={"n": nuts}, scales=[0.42], start="stationary"
    ).runs
    assert (runs.n_gradients / 2000).between(11, 13).all()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["gamma", "banana", "cars", "rosenbrock"])
def test_mams_is_invariant(target):
    assert mhbench.verify(target, "mams").passed


@pytest.mark.slow
def test_mams_needs_a_third_of_the_gradients_of_nuts():
    nuts, mams = mhbench.run(sweep="gradients_normal", seeds=16, report=False).summary.evaluations_to_accuracy
    assert mams < nuts / 3
