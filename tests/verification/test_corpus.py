"""Verdicts on the corpus of samplers, and on inputs that were once misjudged."""

import math

import numpy as np
import pytest
import stateful_samplers as stateful
from corpus import RIGHT, WRONG, Case
from helpers import mostly_slow, quick
from real_samplers import as_sampler
from zoo import BROKEN, CORRECT

import mhbench
from mhbench.sweep import verdicts
from mhbench.testing.baseline import objections


@pytest.mark.parametrize("name", mostly_slow([name for name in RIGHT if name not in CORRECT]))
def test_no_right_sampler_is_proved_wrong_or_blamed(name):
    result = mhbench.verify(*Case(*RIGHT[name]()))
    assert not result.proved and result.verdict in ("pass", "not settled")


@pytest.mark.parametrize("name", mostly_slow([name for name in WRONG if name not in BROKEN]))
def test_no_wrong_sampler_is_excused(name):
    target, sampler, scale = Case(*WRONG[name]())
    row = mhbench.run(targets={"t": target}, proposals={"p": sampler}, scales=scale, n_jobs=1).summary.iloc[0]
    assert row.accuracy_cause not in ("tails", "start")
    assert row["verify"] != "pass" or row["flags"]


def lifted_poisson(rng, starts, n_steps):
    """Its direction often comes back to where it began, as if it had no hidden state."""
    x = starts
    direction = np.ones_like(x)
    path = []
    for _ in range(n_steps):
        accepted = rng.random(x.shape) < np.where(direction > 0, 4 / (x + 1), x / 4)
        x = x + accepted * direction
        direction = np.where(accepted, direction, -direction)
        path.append(x)
    return np.stack(path, axis=1)


@pytest.mark.parametrize("seed", mostly_slow(range(8)))
def test_a_hidden_sign_is_never_taken_for_a_fault(seed):
    assert mhbench.verify(mhbench.targets.poisson(4), as_sampler(lifted_poisson), seed=seed).passed


@pytest.mark.slow
def test_a_kernel_that_is_frozen_after_burn_in_is_not_blamed_on_a_funnel():
    results = mhbench.run(targets={"funnel": {"dim": 10}}, proposals=["adaptive"], scales=1, n_jobs=1)
    assert results.summary.accuracy_cause[0] != "sampler" and not results.leaderboard.biased.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_lighter_tails_never_get_a_plain_pass(seed):
    base, new = (
        mhbench.run(
            targets=["cauchy"], proposals={"p": stateful.library_walk(df)}, seed=seed + shift, n_jobs=1
        )
        for df, shift in ((1.0, 100), (1.2, 0))
    )
    comparison = mhbench.compare(base, new, timing=False)
    assert "tails unexplored" not in new.summary["flags"][0]
    assert not comparison.passed or comparison.weaknesses


def test_chains_that_cannot_be_judged_pass_no_gate():
    copies = as_sampler(
        lambda rng, starts, n: np.tile(3 * rng.standard_normal((1, n, 1)), (len(starts), 1, 1))
    )
    results = quick(targets=["normal"], proposals={"p": copies}, scales=None, seeds=8)
    assert not mhbench.compare(results, results, timing=False).passed
    assert objections(results)


def test_an_error_of_verify_is_shown(monkeypatch, caplog):
    def refuse(*arguments, **options):
        raise mhbench.InputError("the reference is too small")

    monkeypatch.setattr(verdicts, "verify_kernel", refuse)
    results = quick(proposals={"p": mhbench.Proposal(lambda rng, x, scale: (x + rng.normal(), 0.0))})
    assert "the reference is too small" in results.summary.accuracy_note[0]
    assert "the reference is too small" in caplog.text


@pytest.mark.parametrize("table", ["accuracy", "estimates", "runs", "summary", "progress"])
def test_an_axis_keeps_its_values_in_every_table(table):
    found = quick(axes={"df": [3, 30]}).table(table)
    assert set(found["df"]) == {3, 30}
    assert table != "accuracy" or math.isfinite(found["accuracy_df"].max())
