"""A configuration's tables depend on it alone: not on its neighbours, and not on what ran before."""

import dataclasses
import random
import shutil

import pandas as pd
import pytest
from helpers import mostly_slow, quick, untimed

import mhbench
from mhbench.basics.paths import cache_folder
from mhbench.model.draws import BudgetedSchedule
from mhbench.sweep import dispatch
from mhbench.sweep.pipeline import plan_sweep
from mhbench.targets import base


def quartic(x):
    return -(x[0] ** 2) / 2 - x[0] ** 4 / 10


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


TARGETS = {
    "laplace": "laplace",
    "correlated": "correlated_normal",
    "slow": mhbench.Target(quartic, compile=False),
}
PROPOSALS = {
    **{name: name for name in ("rw_normal", "rw_uniform", "adaptive", "mala", "slice")},
    "mine": mhbench.Proposal(walk, compile=False),
}


@pytest.fixture
def empty_answers(monkeypatch, tmp_path):
    """Empties the cache of tuned scales, costs and verdicts. Compiled code stays where it is."""
    assert cache_folder() != tmp_path / "cache"
    monkeypatch.setattr(dispatch, "cache_folder", lambda: tmp_path / "cache")
    return lambda: shutil.rmtree(tmp_path / "cache", ignore_errors=True)


def rows_of(results, cells):
    found = {}
    for name in ("runs", "estimates", "summary", "cell_estimates", "progress", "accuracy", "error_curves"):
        table = untimed(getattr(results, name))
        ids = table.cell_id if "cell_id" in table else table.run_id.str.partition("-")[0]
        found[name] = table[ids.isin(cells)].reset_index(drop=True)
    return found


def assert_same_rows(alone, other):
    cells = set(alone.summary.cell_id)
    for first, second in zip(rows_of(alone, cells).values(), rows_of(other, cells).values(), strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)


def random_configs(rng):
    """One configuration; a grid that holds it; and a sweep that differs from it in one setting."""
    length = rng.choice(["n_steps", "budget"])
    lengths = rng.sample([400, 1000, 4000], 2)
    targets = rng.sample(sorted(TARGETS), 2)
    proposals = rng.sample(sorted(PROPOSALS), 2)
    scales = rng.sample([0.5, 2, "auto"], 2)
    shared = {
        "seeds": rng.randint(1, 3),
        "seed": rng.randrange(100),
        "chains": rng.choice([1, 2]),
        "burn_in": rng.choice([0, 20, 0.1]),
        "thin": rng.choice([1, 3]),
        "start": rng.choice(["dispersed", "cold", 0.5]),
        "extra_evaluations": rng.choice(["auto", 3000, 30_000]),
        "exact": rng.random() < 0.5,
        "n_steps": 5000,
        "verify": rng.random() < 0.5,
    }

    def config(count):
        return shared | {
            "targets": {name: TARGETS[name] for name in targets[-count:]},
            "proposals": {name: PROPOSALS[name] for name in proposals[-count:]},
            "scales": scales[-count:],
            length: lengths[-count:],
        }

    steps = lengths[-1] if length == "n_steps" else lengths[-1] // shared["chains"] - 1
    near = [{"burn_in": int(0.1 * steps)}, {"burn_in": 0.1}, {"start": 1.5}, {"extra_evaluations": 500}]
    return config(1), config(2), config(1) | rng.choice(near)


@pytest.mark.parametrize("seed", mostly_slow(range(16)))
def test_a_random_configuration_is_the_same_alone_or_in_a_grid_and_from_any_cache(
    seed, monkeypatch, empty_answers
):
    monkeypatch.setattr(base, "time_density", lambda density, points: 0.002)
    one, grid, near = random_configs(random.Random(seed))
    alone = quick(**one)
    empty_answers()
    quick(**near, out="out")
    assert_same_rows(alone, quick(**grid, out="out"))
    reused = quick(**one, out="out")
    assert reused.manifest["runs_reused"] == len(alone.runs)
    assert_same_rows(alone, reused)


def test_a_burn_in_in_steps_leaves_nothing_for_one_that_is_a_share(empty_answers):
    config = {"targets": ["correlated_normal"], "proposals": ["nuts"], "n_steps": 5000, "budget": 40_004}
    alone = quick(**config, burn_in=0.02)
    empty_answers()
    quick(**config, burn_in=200, out="out")
    assert_same_rows(alone, quick(**config, burn_in=0.02, out="out"))


def test_every_field_of_a_schedule_is_in_its_key():
    plan = plan_sweep({"scales": [1]})
    keys = dispatch.Keys(plan.grid.cells, is_stored=False)
    schedule = BudgetedSchedule(1, 100, 10, 1, 101, burn_in_share=0.1)
    changed = [dataclasses.replace(schedule, **{each.name: 7}) for each in dataclasses.fields(schedule)]
    assert (
        len({keys.of(plan.grid.cells[0].target, each) for each in (schedule, *changed)}) == len(changed) + 1
    )


def test_tuning_a_slow_density_takes_no_account_of_other_proposals(monkeypatch):
    monkeypatch.setattr(base, "time_density", lambda density, points: 1e-4)
    config = {"targets": {"slow": TARGETS["slow"]}, "scales": "auto", "extra_evaluations": 6000}
    alone = quick(**config)
    assert alone.summary.scale_tuned[0] > 1.2
    assert_same_rows(alone, quick(**config, proposals=["bactrian", "rw_uniform", "rw_normal"]))


@pytest.mark.parametrize(
    ("seconds", "config", "is_by_speed"),
    mostly_slow(
        [
            (0.01, {"scales": "auto"}, True),
            (0.01, {"extra_evaluations": 500}, True),  # a quicker machine would have found the truth anyway
            (1e-4, {"scales": "auto", "extra_evaluations": 500}, False),
            (
                1e-4,
                {"proposals": ["slice"], "budget": 4000, "n_steps": 5000, "extra_evaluations": 10**6},
                True,
            ),
            (
                0.01,
                {"proposals": ["slice"], "budget": 4000, "n_steps": 5000, "extra_evaluations": "all"},
                False,
            ),
        ]
    ),
)
def test_the_output_says_if_the_machines_speed_decided_anything(
    seconds, config, is_by_speed, monkeypatch, caplog
):
    monkeypatch.setattr(base, "time_density", lambda density, points: seconds)
    quick(targets={"slow": TARGETS["slow"]}, **config)
    assert ("The speed of this machine decided that" in caplog.text) == is_by_speed
