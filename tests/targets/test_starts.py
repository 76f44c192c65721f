import numpy as np
import pytest
from helpers import quick

import mhbench
from mhbench.basics import catalogue
from mhbench.config.entries import resolve
from mhbench.targets.starts import read_start

FAR = np.random.default_rng(0).normal(500, 1, (1000, 2))


def starts(target, setting):
    return read_start(setting, target, 50).positions(target, np.random.default_rng(0), 50)


@pytest.mark.parametrize("own", [None, [7, 7]])
@pytest.mark.parametrize("setting", ["dispersed", "cold"])
def test_a_reference_never_moves_the_starts(own, setting):
    target = mhbench.Target(lambda x: -0.5 * np.sum((x - 500) ** 2), 2, start=own, reference=FAR)
    assert np.abs(starts(target, setting) - (own or 0)).max() <= 2


def test_a_users_start_is_honoured_though_quadrature_knows_better():
    assert np.abs(starts(mhbench.Target(lambda x: -0.5 * x[0] ** 2, start=30), "dispersed") - 30).max() <= 2


@pytest.mark.parametrize("name", catalogue.options("targets"))
def test_a_cold_start_is_inside_the_support(name):
    target = resolve("targets", name)
    assert np.isfinite(target.density()(starts(target, "cold"))).all()


def test_a_cold_start_knows_nothing_of_the_modes_and_the_output_says_which_was_used(cli):
    assert np.abs(starts(mhbench.targets.separated_mixture([-50, 50]), "cold")).max() <= 2
    assert list(quick(start="cold").manifest["starts"]) == ["cold, knowing only the target's support"]
    assert "most outlying of 4 exact draws" in cli("seeds=1", "scales=2", "report=false", "exact=false").text
