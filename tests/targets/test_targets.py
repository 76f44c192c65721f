import math

import numpy as np
import pytest
from helpers import FALSE_ALARM, assert_mean
from scipy import integrate, stats

import mhbench
from mhbench import targets
from mhbench.basics import catalogue
from mhbench.config.entries import resolve
from mhbench.targets.builtin.polynomial import Fit


def marginal(target, j=0):
    return target.truth.marginals[j]


@pytest.mark.parametrize("name", catalogue.options("targets"))
def test_exact_draws_follow_the_truth(name):
    target, n = resolve("targets", name), 40_000
    draws = target.record(target.exact_draws(np.random.default_rng(0), n))
    # The Dvoretzky-Kiefer-Wolfowitz bound holds for discrete distributions too.
    bound = math.sqrt(math.log(2 / FALSE_ALARM) / (2 * n))
    for column, truth in zip(draws.T, target.truth.marginals, strict=True):
        points = truth.ppf(np.linspace(0.02, 0.98, 25))
        assert np.abs((column[:, None] <= points).mean(axis=0) - truth.cdf(points)).max() < bound
        if math.isfinite(truth.sd):
            assert_mean(column, truth.mean)


@pytest.mark.parametrize(
    ("name", "parameter", "moment", "reference"),
    [
        ("truncated_normal", 0, "mean", 4.156795),
        ("investment", 0, "mean", 0.209190),
        ("investment", 0, "sd", 0.023189),
        ("conjugate_normal", 0, "mean", 10.027451),
        ("conjugate_normal", 0, "sd", math.sqrt(0.196078)),
        ("good_sequences", 0, "mean", 27.7921066),
        ("unknown_normaliser", 0, "mean", 0.754493),
    ],
)
def test_reference_moments(name, parameter, moment, reference):
    assert getattr(marginal(resolve("targets", name), parameter), moment) == pytest.approx(
        reference, abs=1e-6
    )


def test_reference_probabilities():
    assert resolve("targets", "cauchy").quantities["P(X<3)"].truth == pytest.approx(0.897584, abs=1e-6)
    tail = targets.gamma(9, 2).with_probabilities(above=10).quantities["P(X>10)"]
    assert tail.truth == pytest.approx(0.00208726, abs=1e-8)
    assert marginal(targets.unknown_normaliser()).pdf(0.25) == pytest.approx(0.28614, abs=1e-5)
    assert marginal(targets.good_sequences(4)).mean == 1.25


def test_cars_has_rs_fit():
    cars = targets.regression()
    np.testing.assert_allclose(cars.require(Fit).coefficients, [2.47014, 0.91329, 0.09996], atol=5e-6)
    np.testing.assert_allclose(cars.require(Fit).standard_errors, [14.81716, 2.03422, 0.06597], atol=5e-6)
    assert marginal(cars, 3).mean == pytest.approx(240.549, abs=5e-4)
    assert marginal(cars, 3).ppf(0.9) == pytest.approx(stats.invgamma(23.5, scale=5412.358).ppf(0.9))


def test_the_grid_method_has_its_known_bias():
    points, probabilities = mhbench.samplers.Grid(0, 100, 0.01).points(targets.exponential(5))
    assert 1 / (probabilities @ points[:, 0]) == pytest.approx(5.12711, abs=1e-5)


@pytest.mark.parametrize(
    ("header", "slope", "warned"),
    [("x,y", 2, False), ("Y,X", 0.5, False), ("dist,speed", 0.5, False), ("dose,yield", 2, True)],
)
def test_the_response_is_never_guessed_in_silence(header, slope, warned, caplog):
    first = np.arange(10.0)
    second = 2 * first + 1e-4 * (-1) ** first
    np.savetxt("d.csv", np.c_[first, second], delimiter=",", header=header, comments="")
    assert marginal(targets.regression("d.csv", degree=1), 1).mean == pytest.approx(slope, abs=1e-4)
    assert ("fitting 'yield' on 'dose'" in caplog.text) == warned == bool(caplog.text)


def test_posteriors_take_other_data(tmp_path):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 25))
    np.savetxt("d.csv", np.c_[y, x], delimiter=";", header="Yield;Dose", comments="")
    fit, line = targets.regression("d.csv", x="dose", y="yield", degree=1), stats.linregress(x, y)
    assert marginal(fit, 1).ppf(0.975) == pytest.approx(line.slope + stats.t.ppf(0.975, 23) * line.stderr)

    def likelihood(p):
        return np.prod(p * stats.norm.pdf(x + 2) + (1 - p) * stats.norm.pdf(x + 2, 5)) * 1e30

    mean = integrate.quad(lambda p: p * likelihood(p), 0, 1)[0] / integrate.quad(likelihood, 0, 1)[0]
    np.savetxt("m.csv", x + 2, header="y", comments="")
    assert marginal(targets.mixture_weight("m.csv")).mean == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("log_density", "frozen"),
    [
        (lambda x: -2.5 * math.log1p(x[0] ** 2 / 4), stats.t(4)),
        (lambda x: -math.log1p(x[0] ** 2), stats.cauchy()),
        (lambda x: -1.5 * math.log1p(x[0] ** 2 / 2), stats.t(2)),
        (lambda x: -0.5 * ((x[0] - 3000) / 0.01) ** 2, stats.norm(3000, 0.01)),
        (lambda x: -0.5 * math.log(x[0]) - x[0] if x[0] > 0 else -math.inf, stats.gamma(0.5)),
        (lambda x: 0.0 if 2 < x[0] < 5 else -math.inf, stats.uniform(2, 3)),
        (lambda x: stats.gumbel_r.logpdf(x[0], 1, 2), stats.gumbel_r(1, 2)),
    ],
)
def test_quadrature_finds_the_truth_and_only_the_moments_that_exist(log_density, frozen):
    truth, shares = marginal(mhbench.Target(log_density, compile=False)), np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(frozen.cdf(truth.ppf(shares)), shares, atol=1e-7)
    expected = np.nan_to_num([frozen.mean(), frozen.std()], nan=np.nan, posinf=np.nan)
    np.testing.assert_allclose([truth.mean, truth.sd], expected, rtol=1e-6, atol=1e-7)


def test_an_improper_density_has_no_truth():
    flat = mhbench.Target(lambda x: 0.0, compile=False)
    assert flat.truth is None and "finite" in flat.truth_problem


@pytest.mark.parametrize(
    "frozen",
    [
        *(stats.norm(1, 2), stats.t(3, 1, 2), stats.laplace(1, 2), stats.cauchy(1, 2), stats.uniform(1, 2)),
        *(stats.expon(1, 2), stats.gamma(3, 1, 2), stats.chi2(3, scale=2), stats.invgamma(a=3, scale=2)),
        *(stats.lognorm(0.5, 1, 2), stats.rayleigh(1, 2), stats.beta(2, 3, 1, 2), stats.poisson(4, 2)),
        *(stats.weibull_min(2), stats.binom(10, 0.3), stats.multivariate_t([1, 2], [[2, 1], [1, 3]], 5)),
        stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]),
    ],
)
def test_from_scipy_has_scipys_density_up_to_a_constant(frozen):
    target = mhbench.from_scipy(frozen)
    points = target.exact_draws(np.random.default_rng(0), 50)
    expected = (frozen.logpmf if target.discrete else frozen.logpdf)(points.squeeze())
    assert np.ptp(target.density()(points) - expected) < 1e-10
    if np.isfinite(target.lower).all():
        assert target.density()(target.lower - 1)[0] == -np.inf


@pytest.mark.parametrize(
    "frozen",
    [
        *(stats.norm(), stats.norm(2, scale=3), stats.t(4, -1, 2), stats.t(scale=2, df=np.inf)),
        *(stats.gamma(0.5, loc=-1, scale=2), stats.beta(2, b=0.3, loc=-2, scale=5), stats.erlang(3)),
    ],
)
def test_distribution_functions_are_scipys_however_the_arguments_are_given(frozen):
    x = np.r_[-np.inf, np.linspace(-8, 8, 33), np.inf]
    np.testing.assert_allclose(marginal(mhbench.from_scipy(frozen)).cdf(x), frozen.cdf(x), rtol=1e-12)
