"""The exact law of a finite run, the best scale, and the estimate of burn-in."""

import math

import numpy as np
import pytest
from helpers import assert_mean, estimates_of, mostly_slow, quick
from scipy import sparse, stats

import mhbench
from mhbench import MarkovChain, best_scale, exact_answers


@pytest.mark.parametrize(
    ("target", "start", "n_steps", "burn_in", "scale", "acceptance", "mean", "mixing"),
    [
        ("student_t", 25, 2000, 500, 0.05, 0.99601, 24.689, None),
        ("student_t", 25, 2000, 500, 0.5, 0.8860, 3.545, None),
        ("student_t", 25, 2000, 500, 16, 0.1000, 0, 57),
        ("normal", -10, 500, 0, 1, 0.6987, -0.2729, 47),
    ],
)
def test_values_that_were_computed_apart(target, start, n_steps, burn_in, scale, acceptance, mean, mixing):
    found = exact_answers(target, "rw_normal", scale=scale, start=start, n_steps=n_steps, burn_in=burn_in)
    assert found.acceptance_expected == pytest.approx(acceptance, abs=1e-4)
    assert found.mean_expected == pytest.approx(mean, rel=1e-4, abs=1e-4)
    assert found.mixing_steps == mixing if mixing else "longer than the run" in found.mixing_note


def test_the_headline_against_a_plain_lattice_chain():
    """The mean is made by the few chains that wander far out, so the lattice must be wide."""
    x = np.arange(-60, 220.1, 0.2)
    density = stats.t.pdf(x, 4)
    moves = 0.2 * stats.norm.pdf(x[:, None] - x, scale=2) * np.minimum(density / density[:, None], 1)
    moves[moves < 1e-30] = 0
    matrix, law, means = (
        sparse.csr_array(moves + np.diag(1 - moves.sum(axis=1))).T,
        1.0 * np.isclose(x, 25),
        [],
    )
    found = exact_answers("student_t", "rw_normal", scale=2, start=25, n_steps=2000, burn_in=500)
    for step in range(1, 2001):
        means.append((law := matrix @ law) @ x)
        assert abs(np.abs(law - density / density.sum()).sum() / 2 - found.distances[step]) < 2e-3
    assert found.mean_expected == pytest.approx(np.mean(means[500:]), abs=5e-5) and found.mixing_steps == 261


@pytest.mark.parametrize(
    ("target", "proposal", "start"),
    mostly_slow(
        [
            ("gamma", "rw_uniform", 12),
            ("gamma", "rw_log", "cold"),
            ("student_t", "mala", 6),
            ("laplace", "rw_barker", "dispersed"),
            ("rayleigh", "chi_square", {"distribution": "uniform", "parameters": {"loc": 1, "scale": 20}}),
            ("poisson", "rw_integer", 20),
            ("poisson", "rw_integer", "dispersed"),
        ]
    ),
)
def test_short_runs_average_to_their_expected_values(target, proposal, start):
    results = quick(
        targets=[target],
        proposals=[proposal],
        start=start,
        chains=400,
        seeds=25,
        n_steps=12,
        burn_in=3,
        thin=2,
        exact=True,
    )
    expected = results.summary.iloc[0]
    assert_mean(results.runs.acceptance, expected.acceptance_expected)
    assert_mean(results.runs.acceptance_kept, expected.acceptance_kept_expected)
    assert_mean(estimates_of(results, "mean").estimate, expected.mean_expected)


@pytest.mark.slow
def test_a_law_that_is_not_known_is_withheld_and_the_burn_in_is_estimated():
    # The same chain as rw_normal's, whose exact mixing time is 47, but with no density declared.
    walk = mhbench.Proposal(lambda rng, x, scale: (x + scale * rng.standard_normal(), 0.0))
    row = quick(
        targets=["normal"],
        proposals={"p": walk},
        scales=1,
        start=-10,
        seeds=40,
        n_steps=2000,
        exact=True,
        verify=False,
    ).summary.iloc[0]
    assert math.isnan(row.mixing_steps) and "not known" in row.mixing_note
    assert 47 / 2 < row.mixing_steps_estimate < 47 * 2


@pytest.mark.parametrize(
    ("target", "of", "scale", "time", "acceptance"),
    [("normal", "mean", 2.46, 4.394, 0.435), (stats.t(4), "median", 2.21, 4.484, 0.509)],
)
def test_the_best_scale(target, of, scale, time, acceptance):
    best = best_scale(target, "rw_normal")
    assert best.of == of and (best.scale, best.iact, best.acceptance) == pytest.approx(
        (scale, time, acceptance), rel=3e-3
    )


def test_targets_are_given_as_in_a_sweep():
    assert exact_answers({"normal": {"sd": 3, "mean": 1}}, ["rw_normal"], 6).acceptance == pytest.approx(0.5)


def test_a_two_state_chain():
    chain = MarkovChain([[0.9, 0.1], [0.3, 0.7]])
    assert chain.spectral_gap() == pytest.approx(0.4) and chain.mean_return_times() == pytest.approx(
        [4 / 3, 4]
    )
    path = chain.simulate(20_000, start=1, seed=0)
    assert path[0] == 1 and path.size == 20_001
    assert_mean(np.diff(np.flatnonzero(path)), 4)
    assert MarkovChain([[0, 1], [1, 0]]).spectral_gap() == 0
    assert MarkovChain([[0.5, 0.5], [0, 1]]).mean_return_times().tolist() == [math.inf, 1]
