"""A truth, or an exact answer, is right or it is withheld."""

import math

import numpy as np
import pytest
from helpers import quick

import mhbench
from mhbench import InputError, Target


def two_poissons(far):
    return lambda x: np.logaddexp(x[0] * math.log(5) - 5, x[0] * math.log(far) - far) - math.lgamma(x[0] + 1)


@pytest.mark.slow
@pytest.mark.parametrize(("far", "upper"), [(2000, 3000), (2000, math.inf), (3e6, 1e7), (3e6, math.inf)])
def test_a_far_mode_of_a_discrete_target_is_summed(far, upper):
    target = mhbench.Target(two_poissons(far), discrete=True, support=(0, upper), start=5)
    assert target.truth.marginals[0].mean == pytest.approx((5 + far) / 2, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log_density", "options"),
    [
        (lambda x: 3 * x[0] - 3 * math.log(1 + math.exp(x[0])), {}),
        (lambda x: 3 * x[0] - 3 * np.log(1 + np.exp(x[0])), {}),
        (lambda x: np.log(x[0] ** 140 * np.exp(-x[0])), {"support": (0, math.inf), "start": 140}),
        (lambda x: math.log(math.exp(-740 - x[0] ** 2 / 2)), {}),
        (
            lambda x: x[0] * math.log(170) - math.log(math.gamma(x[0] + 1)),
            {"support": (0, 500), "discrete": True},
        ),
    ],
)
def test_overflow_is_not_zero_density(log_density, options):
    target = mhbench.Target(log_density, **options)
    assert target.truth is None and "overflows" in target.truth_problem


def test_an_overflow_where_nothing_is_left_does_no_harm():
    logistic = mhbench.Target(lambda x: x[0] - 2 * math.log(1 + math.exp(x[0])), compile=False)
    assert logistic.truth.marginals[0].sd == pytest.approx(math.pi / math.sqrt(3))


def test_a_mode_that_the_chains_find_corrects_the_quadrature(caplog):
    def log_density(x):
        far = (x[0] - 777.3) / 0.01
        return -0.5 * far**2 + math.log(100) if abs(far) < 10 else -0.5 * x[0] ** 2

    def exact(rng, target, starts, n, scale):
        z = rng.normal(size=(len(starts), n))
        return np.where(rng.random(z.shape) < 0.5, z, 777.3 + 0.01 * z)

    target = mhbench.Target(log_density, compile=False)
    assert abs(target.truth.marginals[0].mean) < 1
    results = quick(targets={"t": target}, proposals={"exact": mhbench.Sampler(exact)}, seeds=8)
    assert results.cell_estimates.truth[0] == pytest.approx(777.3 / 2) and "quadrature missed" in caplog.text
    assert results.summary["flags"][0] == ""


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(), 0.0


def normal_q(width=1.0, drift=0.0, constant=(2 * math.pi) ** 0.5):
    return lambda y, x, s: -0.5 * ((y[0] - x[0] - drift) / (width * s)) ** 2 - math.log(width * s * constant)


@pytest.mark.parametrize(
    ("log_q", "cause"),
    [
        (normal_q(constant=1.0), "integrates to 2.507"),
        (normal_q(width=1.1), "do not follow"),
        (normal_q(drift=0.1), "Hastings term"),
    ],
)
def test_a_proposals_density_must_be_its_own(log_q, cause):
    found = mhbench.exact_answers("student_t", mhbench.Proposal(walk, log_q), 2)
    assert math.isnan(found.acceptance) and cause in found.note


def test_a_discrete_proposals_probabilities_must_sum_to_one():
    def answers(chance):
        step = mhbench.Proposal(
            lambda rng, x, s: (x + rng.choice([-1, 1]), 0.0),
            lambda y, x, s: math.log(chance) if abs(y[0] - x[0]) == 1 else -math.inf,
        )
        return mhbench.exact_answers("poisson", step)

    assert (
        answers(0.5).acceptance == pytest.approx(0.824533, abs=1e-5) and "integrates to 2" in answers(1).note
    )


@pytest.mark.slow
def test_draw_gives_a_truth_in_any_dimension_and_must_fit_the_density():
    target = mhbench.Target(lambda x: -0.5 * np.sum(x * x), 3, draw=lambda rng, n: rng.normal(size=(n, 3)))
    rows = quick(targets={"t": target}, scales=[1.4]).cell_estimates.query("statistic == 'sd'")
    assert (abs(rows.truth - 1) < 5 * rows.truth_mcse).all() and (rows.truth_mcse < 0.005).all()
    with pytest.raises(mhbench.InputError, match="different distributions"):
        quick(
            targets={
                "t": mhbench.Target(lambda x: -0.5 * x[0] ** 2, draw=lambda rng, n: rng.normal(0, 1.2, n))
            }
        )


def test_a_list_given_as_the_truth_is_refused():
    with pytest.raises(InputError, match="reference= or draw="):
        Target(lambda x: -x @ x / 2, truth=[0.0])
