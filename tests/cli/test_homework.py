"""Exercises as a student would type them."""

import math

import pytest
from helpers import QUICK_WORDS, assert_mean, estimates_of, quick
from matplotlib.colors import to_rgb
from scipy import stats

import mhbench
from mhbench.report.palette import Palette

WAITS = [0.8, 2.1, 0.3, 1.4]


@pytest.mark.parametrize(
    "key", [{"density": "exp(-x) * prod(x*exp(-x*y))"}, {"log_density": "n*log(x) - x - x*sum(y)"}]
)
def test_a_formula_with_data_and_a_scipy_proposal_give_the_posterior_mean(key):
    proposals = {"gamma": stats.gamma(2, scale=0.6)}
    results = quick(**key, data=WAITS, support=[0, math.inf], proposals=proposals, scales=None, seeds=12)
    mean = 5 / (1 + sum(WAITS))
    assert_mean(estimates_of(results, "mean").estimate, mean)
    assert "Mean of x" in str(results) and f"{mean:.4f}"[:-1] in str(results)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"density": "exp(-x^2)", "data": WAITS}, "does not use it"),
        ({"density": "exp(-(x-y)^2)", "data": WAITS}, "does not use it|cannot use 'y'"),
        ({"data": WAITS}, "data belongs to a formula"),
        ({"proposals": {"p": stats.multivariate_normal([0, 0])}}, "in one dimension"),
        ({"start": [-10, -5, 5, 10]}, r"start=\[\[-10\],\[-5\],\[5\],\[10\]\]"),
    ],
)
def test_a_slip_is_told_the_form_that_works(config, words):
    with pytest.raises(mhbench.InputError, match=words):
        quick(**config)


def test_gelman_rubin_falls_with_the_length_of_the_chains():
    results = quick(
        targets=["normal"], scales=0.2, start=[[-10], [-5], [5], [10]], n_steps=[200, 20_000], burn_in=0.5
    )
    (line, *_) = results.plot("rhat").axes[0].lines
    assert line.get_ydata()[0] > 1.2 > line.get_ydata()[1]
    assert "Gelman-Rubin" in str(results)


def test_the_headline_report_gives_one_burn_in_and_the_sources_claims(cli):
    assert "confirm all 7 claims" in cli("+sweep=rw_t_scales", "report=false").text
    results = mhbench.load("results/rw_t_scales")
    notes = dict(zip(results.summary.scale, results.summary.accuracy_note, strict=True))
    assert "burn-in needed is 3,194" in notes[0.5] and "the run is too short to forget" in notes[0.05]
    palette = Palette(results.cells)
    traces = [axes.lines[0].get_color() for axes in results.plot("trace").axes[:4]]
    assert traces == [palette.of(cell) for cell in results.cells] and len(set(traces)) == 4
    assert results.plot("histogram", scale=2).axes[0].patches[0].get_facecolor()[:3] == pytest.approx(
        to_rgb(traces[2])
    )


@pytest.mark.slow
def test_a_rate_that_differs_from_the_exact_one_is_explained(cli):
    assert "average over all possible runs" in cli("+sweep=rayleigh", "report=false").text
    assert "average over all possible runs" not in cli(*QUICK_WORDS).text
