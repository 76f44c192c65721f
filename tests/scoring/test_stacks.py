"""Short runs are measured together. That must change nothing of what is found for each."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mhbench
from mhbench.diagnostics.parameter import measure_stack
from mhbench.scoring.scorer import Scorer
from mhbench.sweep import batches


@given(st.integers(0, 2**32), st.integers(1, 400), st.sampled_from([1, 2]), st.booleans())
def test_a_series_is_measured_alike_in_any_stack(seed, n, walkers, discrete):
    rng = np.random.default_rng(seed)
    moves = rng.random((6, 2 * walkers, n)) < rng.choice([0, 0.02, 0.3, 1], (6, 1, 1))
    stack = (moves * rng.standard_normal(moves.shape)).cumsum(axis=2).round(0 if discrete else 12)
    together = measure_stack(stack, discrete, walkers)[0]
    for row, series in enumerate(stack):
        for ours, alone in zip(together, measure_stack(series[None], discrete, walkers)[0], strict=True):
            np.testing.assert_array_equal(ours[row], alone[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "target",
    [
        "student_t",
        "poisson",
        "eight_schools",
        "correlated_normal",
        {"mine": mhbench.Target(lambda x: -np.sum(np.abs(x) ** 3), 3)},
        {"mine": mhbench.Target(lambda x: -(abs(x[0]) ** 3), 1)},
    ],
    ids=["student_t", "poisson", "eight_schools", "correlated_normal", "no truth", "quadrature"],
)
def test_runs_score_the_same_together_and_alone(target, monkeypatch):
    sizes, score = [], Scorer.score
    monkeypatch.setattr(
        Scorer, "score", lambda self, runs, *more: sizes.append(len(runs)) or score(self, runs, *more)
    )
    config = {
        "targets": target,
        "scales": 1,
        "n_steps": 601,
        "seeds": 7,
        "chains": 2,
        "exact": False,
        "n_jobs": 1,
    }
    config["proposals"] = "rw_integer" if target == "poisson" else "rw_normal"
    together = mhbench.run(**config)
    assert sizes[0] > 1
    monkeypatch.setattr(batches, "STACK_DRAWS", 1)
    alone = mhbench.run(**config)
    assert sizes[-1] == 1
    for table in ("runs", "estimates", "accuracy"):
        first, second = (getattr(each, table) for each in (together, alone))
        timed = [name for name in first if name in ("wall_time_s", "ess_per_s", "ess_per_s_worst")]
        pd.testing.assert_frame_equal(first.drop(columns=timed), second.drop(columns=timed), check_exact=True)


def test_a_sampler_may_fill_the_same_array_in_every_run():
    buffer = np.empty((4, 500, 1))

    def sample(rng, target, starts, n_steps, scale):
        return rng.standard_normal(out=buffer)

    found = mhbench.run(
        targets="normal",
        proposals={"mine": mhbench.Sampler(sample, scaled=False)},
        n_steps=500,
        seeds=5,
        n_jobs=1,
    )
    assert found.runs.ks_distance.nunique() == 5


def test_a_quantity_that_raises_fails_only_its_own_runs():
    def first_is_positive(draws):
        if draws.shape[1] == 400 and draws[0, 0, 0] < 0:
            raise ValueError("it began below zero")
        return draws[..., 0]

    target = mhbench.targets.normal()
    target.quantities["level"] = mhbench.Quantity(first_is_positive, 0.0)
    config = {"scales": 2, "n_steps": 500, "burn_in": 100, "seeds": 30, "n_jobs": 1}
    runs = mhbench.run(targets={"mine": target}, **config).runs
    failed = runs.message.fillna("").str.contains("began below zero")
    assert 0 < failed.sum() < 30
    assert runs.ess_bulk.isna().tolist() == failed.tolist()
