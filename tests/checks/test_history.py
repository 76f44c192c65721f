"""Steps and drift over many versions, on chains whose true ESS is set by their autocorrelation."""

import math

import numpy as np
import pytest
from helpers import DATA, quick
from scipy import signal, stats

import mhbench
from mhbench.checks.gate_metrics import GATE_METRICS
from mhbench.checks.trend import Series


def version(efficiency, seed, sd=1.0, **config):
    """An AR(1) chain has an ESS of (1 − ρ)/(1 + ρ) for each draw."""
    rho = (1 - efficiency) / (1 + efficiency)

    def sample(rng, target, starts, n_steps, scale):
        noise = rng.standard_normal((len(starts), n_steps)) * math.sqrt(1 - rho**2)
        return sd * signal.lfilter([1], [1, -rho], noise, zi=rho * starts)[0]

    config = {"seeds": 48, "n_steps": 3000, "start": "stationary", "verify": False, "seed": seed} | config
    return quick(targets=["normal"], proposals={"mine": mhbench.Sampler(sample, scaled=False)}, **config)


@pytest.mark.slow
def test_ten_losses_of_one_percent_pass_the_gate_and_are_found():
    versions = [version(0.4 * 0.99**k, k) for k in range(11)]
    assert all(mhbench.compare(versions[k], versions[k + 1], timing=False, level=1e-3) for k in range(10))
    history = mhbench.history(*versions, timing=False)
    ess = history.changes[history.changes.metric == "ess"]
    assert set(ess.verdict) == {"worse"} and -0.14 < ess.change.sum() < -0.04
    table = history.table[history.table.metric == "ess"]
    assert table.value.tolist() == pytest.approx(0.4 * 0.99 ** np.arange(11), rel=0.05)


def test_the_command_names_the_version_that_brought_each_step(cli):
    for k, (efficiency, sd) in enumerate([(0.4, 1), (0.4, 1), (0.2, 1), (0.2, 1), (0.2, 1.2)]):
        version(efficiency, k, sd, seeds=12, out=f"v{k}")
    done = cli("history", *(f"v{k}" for k in range(5)), "--no-timing", "level=1e-3")
    assert done.status == 0 and "ESS fell by" in done.text and "accuracy was lost with v4" in done.text
    changes = mhbench.history(*(f"v{k}" for k in range(5)), timing=False, level=1e-3).changes
    assert changes[changes.metric == "ess"][["kind", "version"]].to_numpy().tolist() == [["step", "v2"]]
    assert cli("report", "results/history").status == 0


def findings(means, rng, repeats=1):
    """Each of `means` gives `repeats` versions with the very same runs."""
    runs = [np.exp(rng.normal(mean, 0.06, 16)) for mean in means]
    return Series(GATE_METRICS["ess"], list(np.repeat(runs, repeats, axis=0)), 0, 0.05).findings()


@pytest.mark.slow
@pytest.mark.parametrize(("versions", "repeats"), [(20, 1), (2, 10)])
def test_unchanged_versions_seldom_show_a_change(versions, repeats):
    rng = np.random.default_rng(0)
    alarms = sum(bool(findings(np.zeros(versions), rng, repeats)) for _ in range(120))
    assert alarms <= stats.binom.isf(1e-4, 120, 0.05)


def test_a_drift_a_step_and_a_brief_fault_are_told_apart():
    rng = np.random.default_rng(0)

    def largest(means, count):
        found = sorted(findings(means, rng), key=lambda each: -abs(each.change.change))[:count]
        return sorted((each.kind, each.last) for each in found)

    assert largest(-0.03 * np.arange(20), 1) == [("drift", 19)]
    assert largest(np.repeat([0, -0.3], [13, 7]), 1) == [("step", 13)]
    assert largest(-0.3 * (np.arange(20) == 8), 2) == [("step", 8), ("step", 9)]


@pytest.mark.parametrize("name", ["format_1", "format_1_with_accuracy", "format_1_with_error_curves"])
@pytest.mark.dependencies
def test_every_released_format_has_a_history(name):
    history = mhbench.history(DATA / name, DATA / name)
    assert history.changes.empty and {"acceptance", "ess"} <= set(history.table.metric)


def test_versions_that_cannot_be_compared_are_named():
    history = mhbench.history(
        version(0.4, 0, seeds=4), version(0.1, 1, seeds=4, thin=2), version(0.4, 2, seeds=2)
    )
    assert history.changes.empty
    assert "the same thin" in " ".join(history.notes) and "fewer than 4 runs, in version 3" in " ".join(
        history.notes
    )
    with pytest.raises(mhbench.InputError, match="no configuration in common"):
        mhbench.history(quick(), quick(scales=[3]))


def test_a_busy_spell_is_no_change_in_time_but_a_lasting_loss_is():
    rng = np.random.default_rng(0)

    def found(means):
        runs = [np.exp(rng.normal(mean + rng.normal(0, 0.08), 0.02, 16)) for mean in means]
        return [(each.kind, each.last) for each in Series(GATE_METRICS["time"], runs, 0.2, 0.01).findings()]

    assert found(0.6 * (np.arange(20) == 8)) == []
    assert found(0.7 * (np.arange(20) >= 12)) == [("step", 12)]
