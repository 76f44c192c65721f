import math

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, mostly_slow, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mhbench
from mhbench import MarkovChain, exact_answers, proposals, targets


def independent(name, **parameters):
    return proposals.Independence(name, parameters)


# Computed independently, by quadrature or a discretised kernel: acceptance, τ of the mean, τ of the median.
REFERENCES = [
    ("student_t", "rw_normal", 0.05, 0.985044, None, None),
    ("student_t", "rw_normal", 0.5, 0.854060, None, 21.88),
    ("student_t", "rw_normal", 2, 0.538319, None, 4.524),
    ("student_t", "rw_normal", 16, 0.098077, None, 21.97),
    ("normal", "rw_normal", 10, 0.125666, None, None),
    ("normal", "rw_normal", 0.5, 0.844042, 22.746, None),
    ("normal", "rw_normal", 2.38, 0.444906, 4.3986, None),
    ("normal", "rw_uniform", 0.1, 0.980057, None, None),
    ("normal", "rw_uniform", 1, 0.804583, None, None),
    ("normal", "rw_uniform", 10, 0.159577, None, None),
    ("normal", "bactrian", 2.3, 0.3037, 2.645, None),
    (targets.normal(2), "rw_normal", 2.38 / 2**0.5, 0.356154, None, None),
    (targets.normal(5), "rw_normal", 2.38 / 5**0.5, 0.287464, None, None),
    (targets.normal(10), "rw_normal", 2.38 / 10**0.5, 0.261531, None, None),
    (targets.normal(50), "rw_normal", 2.38 / 50**0.5, 0.239666, None, None),
    ("truncated_normal", "rw_normal", 1, 0.86486, 19.188, None),
    ("investment", "rw_uniform", 0.25, 0.14819, None, None),
    ("conjugate_normal", "rw_normal", 1, 0.461429, None, None),
    ("rayleigh", "chi_square", 1, 0.59493, 8.148, None),
    ("beta", independent("uniform"), 1, 0.455265, 2.9702, None),
    ("cauchy", independent("norm"), 1, 0.70518, None, None),
    ("cauchy", independent("t", df=3), 1, 0.81081, None, None),
    ("cauchy", independent("t", df=0.5), 1, 0.79767, None, None),
    ("poisson", "rw_integer", 1, 0.827902, 24.747, None),
    (targets.poisson(50), "rw_integer", 1, 0.943675, 212.34, None),
    ("good_sequences", "bit_flip", 1, 0.555842, None, None),
    (targets.correlated_normal(2, 0.5), "gibbs", 1, 1, 1.25 / 0.75, None),
]


@pytest.mark.parametrize(("target", "proposal", "scale", "acceptance", "of_mean", "of_median"), REFERENCES)
def test_reference_values(target, proposal, scale, acceptance, of_mean, of_median):
    found = exact_answers(target, proposal, scale)
    assert found.acceptance == pytest.approx(acceptance, abs=1e-4)
    for value, reference in ((found.iact_mean, of_mean), (found.iact_median, of_median)):
        assert reference is None or value == pytest.approx(reference, rel=0.01)


@pytest.mark.parametrize(
    ("target", "proposal", "reason"),
    [
        ("student_t", "rw_normal", "does not settle as the range widens"),
        ("cauchy", "rw_normal", "no variance"),
        ("normal", independent("uniform"), "out of reach"),
        ("normal", "delayed_rejection", "density is not known"),
        ("banana", "rw_normal", "more than one dimension"),
    ],
)
def test_a_value_that_is_not_known_is_withheld_with_its_reason(target, proposal, reason):
    found = exact_answers(target, proposal, 2)
    assert math.isnan(found.iact_mean) and reason in found.note


@pytest.mark.parametrize("scale", [1e-3, 0.37, 5, 400])
def test_quadrature_agrees_with_closed_forms_far_from_the_catalogue(scale):
    shifted = mhbench.Target(lambda x: -0.5 * ((x[0] - 70) / 3) ** 2, compile=False)
    expected = 2 / math.pi * math.atan(6 / scale)
    assert exact_answers(shifted, "rw_normal", scale).acceptance == pytest.approx(expected, abs=1e-4)
    on_laplace = 2 * math.exp(stats.norm.logsf(scale / 2) + scale**2 / 8)
    assert exact_answers("laplace", "rw_normal", scale).acceptance == pytest.approx(on_laplace, abs=1e-4)


def test_proposing_from_the_target_is_independent_sampling():
    found = exact_answers(targets.gamma(2.5), independent("gamma", a=2.5))
    assert (found.acceptance, found.iact_mean, found.iact_median) == pytest.approx((1, 1, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("target", "proposal", "scale"),
    mostly_slow(
        [
            (targets.gamma(0.7, 3), "rw_log", 2.5),
            (targets.beta(0.8, 2), "rw_barker", 0.6),
            (targets.separated_mixture([-2, 3]), "rw_student_t", 6),
            (targets.poisson(2.5), proposals.IntegerWalk(3), 1),
            (targets.unknown_normaliser(y=3), "exchange", 1),
            (targets.good_sequences(6), "bit_flip", 1),
            (mhbench.from_scipy(stats.norm(0.3, 0.4)), "pcn", 0.8),
        ]
    ),
)
def test_sampling_agrees_off_the_catalogue(target, proposal, scale):
    steps = {"chains": 1, "n_steps": 4000, "burn_in": 0, "start": "stationary", "seeds": 500}
    results = quick(targets={"t": target}, proposals={"p": proposal}, scales=[scale], exact=True, **steps)
    cell = results.summary.iloc[0]
    assert_mean(results.runs.acceptance, cell.acceptance_exact)
    times = estimates_of(results, "mean").error ** 2 * 4000 / target.truth.marginals[0].sd ** 2
    assert_mean(times, cell.iact_exact_mean)


def test_the_published_periodic_chain():
    chain = MarkovChain([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.5, 0, 0.5, 0]])
    assert [chain.n_step(n)[0, 0] for n in range(1, 9)] == [0, 0, 0, 0.5, 0, 0.25, 0, 0.375]
    assert (chain.period(), chain.classes(), chain.has_detailed_balance()) == (2, [[0, 1, 2, 3]], False)
    np.testing.assert_allclose(chain.stationary(), [1 / 6, 1 / 6, 1 / 3, 1 / 3])


def test_a_reducible_chain():
    chain = MarkovChain([[1, 0, 0], [0.3, 0.4, 0.3], [0, 0, 1]])
    assert (chain.classes(), chain.closed_classes()) == ([[0], [1], [2]], [[0], [2]])
    with pytest.raises(mhbench.InputError, match="2 closed classes"):
        chain.stationary()
    with pytest.raises(mhbench.InputError, match=r"row 1 .* sums to 0.75"):
        MarkovChain([[1, 0], [0.5, 0.25]])


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_any_mh_matrix_keeps_its_weights_and_has_the_fundamental_matrixs_time(seed, n):
    rng = np.random.default_rng(seed)
    weights, q = rng.dirichlet(np.ones(n)), rng.dirichlet(np.ones(n), n)
    chain = MarkovChain.metropolis_hastings(7 * weights, q)
    assert chain.has_detailed_balance()
    np.testing.assert_allclose(chain.stationary(), weights)
    centred = np.arange(n) - weights @ np.arange(n)
    summed = np.linalg.solve(np.eye(n) - chain.matrix + weights, centred)
    expected = 2 * (weights * centred) @ summed / (weights @ centred**2) - 1
    assert exact_answers(targets.finite(weights), proposals.Matrix(q)).iact_mean == pytest.approx(expected)
