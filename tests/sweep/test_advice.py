"""Where a whole target fails, the answer names the cause and the setting that cures it."""

import numpy as np
import pytest
from helpers import quick

import mhbench
from mhbench.targets import base

CENTRE = np.array([0.2, 500.0, 12.0])


def growth(spread, **options):
    return mhbench.Target(lambda x: -0.5 * np.sum(((x - CENTRE) / spread) ** 2), 3, compile=False, **options)


def answer(target, **config):
    results = quick(targets={"growth": target}, **{"n_steps": 1500, "scales": [0.01]} | config)
    return " ".join(str(results).split()), results.summary["flags"][0]


@pytest.mark.slow
def test_unequal_sizes_and_scattered_starts_are_named_and_their_cures_work():
    target = growth(np.array([0.002, 8, 0.3]), start=CENTRE)
    text, _ = answer(target)
    assert "about 1,000 standard deviations of x[0]. Give start=nominal" in text
    assert "from about 0.002 for x[0] to 8 for x[1]" in text and "Give precondition=diagonal" in text
    text, _ = answer(target, start="nominal")
    assert "start=nominal" not in text and "precondition=diagonal" in text
    text, flags = answer(target, start="nominal", precondition="diagonal", scales=[1.4], n_steps=5000)
    assert not flags and "Give" not in text


def test_a_step_that_is_merely_too_short_is_not_put_down_to_those():
    text, flags = answer(growth(np.ones(3), start=CENTRE))
    assert flags and "start=nominal" not in text and "precondition" not in text


def test_unequal_sizes_are_found_without_a_start():
    assert "precondition=diagonal" in answer(growth(np.array([0.1, 500, 5])), scales=[0.3])[0]


@pytest.mark.parametrize(("seconds", "is_announced"), [(0.01, True), (0, False)])
def test_the_cost_of_tuning_a_slow_density_is_said_beforehand(seconds, is_announced, monkeypatch, caplog):
    monkeypatch.setattr(base, "time_density", lambda density, points: seconds)
    answer(growth(np.ones(3), start=CENTRE), scales="auto", extra_evaluations=3200)
    words = "will now call the density of growth about 3,000 times, which takes 30 seconds"
    assert (words in " ".join(caplog.messages[:1])) == is_announced


@pytest.mark.slow
def test_a_budget_that_cuts_a_warm_up_short_says_so(caplog):
    config = {"targets": {"correlated_normal": {"rho": 0.999}}, "proposals": ["nuts"], "n_steps": 5000}
    quick(**config, budget=200_000)
    assert "warm-up" not in caplog.text
    quick(**config, budget=4000)
    assert "steps of warm-up in some runs, and needs 150" in caplog.text
