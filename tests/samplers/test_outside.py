"""Samplers of users and of other libraries."""

import numpy as np
import pytest
import real_samplers as real
from helpers import quick

import mhbench
from mhbench import targets


def sweep(sampler, target="normal", **config):
    config = {"seeds": 8, "n_steps": 5000, "scales": None} | config
    return quick(targets={"t": target}, proposals={"p": sampler}, **config)


def cell(*arguments, **config):
    return sweep(*arguments, **config).summary.iloc[0]


def test_a_sampler_is_told_its_burn_in_and_may_adapt_in_it():
    row = cell(real.adaptive())
    assert (row["flags"], row.verify, row.accuracy_cause) == ("", "pass", "")
    told = []

    def sample(rng, target, starts, n_steps, scale, burn_in):
        told.append(burn_in)
        return rng.standard_normal((len(starts), n_steps, 1))

    sweep(mhbench.Sampler(sample, scaled=False), burn_in=123, verify=False)
    assert told[:8] == [123] * 8


@pytest.mark.slow
def test_emcee_takes_every_move_by_name_as_an_object_or_mixed():
    emcee = pytest.importorskip("emcee")
    moves = ["stretch", "de", "snooker", "walk", "kde", "DEMove", {"de": 0.8, "snooker": 0.2}]
    moves += [emcee.moves.StretchMove(a=3), [(emcee.moves.WalkMove(), 1), ("stretch", 2)]]
    proposals = {f"move {k}": mhbench.samplers.Emcee(move) for k, move in enumerate(moves)}
    sizes = {"n_steps": 12, "burn_in": 0, "chains": 1, "seeds": 1, "scales": None, "verify": False}
    runs = quick(targets=["banana"], proposals=proposals, **sizes).runs
    assert set(runs.status) == {"ok"} and runs.esjd.nunique() == len(moves)
    with pytest.raises(mhbench.InputError, match="Did you mean 'snooker'"):
        mhbench.samplers.Emcee("snoker")


def test_a_sampler_has_the_density_and_its_gradient_on_rows():
    def sample(rng, target, starts, n_steps, scale):
        np.testing.assert_allclose(target.gradient(starts), -starts)
        np.testing.assert_allclose(target.gradient(starts[0]), -starts[0])
        np.testing.assert_allclose(np.diff(target.log_density(starts)), np.diff(-(starts**2).sum(axis=1) / 2))
        return rng.standard_normal((len(starts), n_steps, 2))

    assert cell(mhbench.Sampler(sample, scaled=False), targets.normal(2), verify=False).n_failed == 0


def test_a_librarys_error_says_where_and_keeps_its_traceback():
    def sample(rng, target, starts, n_steps, scale):
        return np.linalg.cholesky(-np.eye(2))

    run = sweep(mhbench.Sampler(sample, scaled=False)).runs.iloc[0]
    result = mhbench.verify("normal", mhbench.Sampler(sample))
    for message, traceback in ((run.message, run.traceback), (result.message, result.traceback)):
        assert "test_outside.py, line" in message and "raised in linalg/" in message
        assert traceback.startswith("Traceback") and "in cholesky" in traceback
