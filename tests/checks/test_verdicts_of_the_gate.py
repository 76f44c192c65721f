"""What the gate makes of more evaluations, of an improvement and of no change, and how it says so."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, quick

import mhbench
from mhbench.report.gate import Comparison, verdicts_in_words


def sweep(step=2.4, calls=1, width=1.0, **config):
    """`width` is the sd of the normal that it really samples."""

    def propose(rng, x, scale, chain):
        y = x + step * rng.standard_normal(x.size)
        for k in range(1, calls):
            chain.log_density(y + k)
        return y, (1 - 1 / width**2) * (y[0] ** 2 - x[0] ** 2) / 2

    proposals = {"mine": mhbench.Proposal(propose, compile=config.pop("compile", True))}
    return quick(**{"targets": ["normal"], "proposals": proposals, "seeds": 48, "n_steps": 4000} | config)


@pytest.fixture(scope="module")
def base():
    return sweep()


@pytest.fixture(scope="module")
def short_steps():
    return sweep(step=0.8)


def gate(base, new, **options):
    return mhbench.compare(base, new, timing=False, level=1e-4, **options)


@pytest.mark.slow
def test_more_evaluations_fail_though_the_draws_are_the_same(base):
    wasteful = sweep(calls=4)
    comparison = gate(base, wasteful)
    assert comparison.problems == ["normal: mine at scale 2: efficiency fell by 75%."]
    assert comparison.identical and not comparison.passed
    changes = mhbench.history(base, base, wasteful, timing=False).changes
    assert changes[["metric", "verdict", "position"]].to_numpy().tolist() == [["efficiency", "worse", 2]]


@pytest.mark.parametrize("folder", ["format_1", "format_1_with_accuracy", "format_1_with_error_curves"])
def test_a_baseline_of_any_release_tests_efficiency(folder):
    old = mhbench.load(DATA / folder)
    config = {key: value for key, value in old.manifest["config"].items() if key not in ("out", "report")}
    table = gate(old, mhbench.run(**config)).table
    rows = table[table.metric == "efficiency"]
    assert len(rows) and rows.change.abs().max() < 1e-6


def test_an_improvement_passes_and_is_called_better_but_not_under_strict(base, short_steps):
    comparison = gate(short_steps, base)
    assert comparison.passed and comparison.better and "PASSED: the new side is better" in comparison.headline
    assert not gate(short_steps, base, strict=True).passed
    assert not gate(base, short_steps).passed
    changes = mhbench.history(short_steps, base, timing=False).changes
    assert changes.set_index("metric").verdict["acceptance"] == "changed"


@pytest.mark.slow
def test_a_wrong_sampler_with_a_better_ess_still_fails(short_steps):
    comparison = gate(short_steps, sweep(width=1.1))
    assert not comparison.passed and not comparison.better
    assert comparison.table.set_index("metric").change["efficiency"] > 1


def test_identical_draws_are_called_so_and_are_no_weak_pass(base):
    few = sweep(seeds=4)
    assert gate(few, few, strict=True).headline.startswith("PASSED: the draws are identical;")
    assert gate(base, few).identical and "or it was never run" in gate(base, base).to_text()
    assert not gate(base, sweep(seed=1)).identical


def test_draws_that_are_only_shifted_are_not_identical():
    def shifted(by):
        mine = mhbench.Sampler(lambda rng, target, starts, n, scale: by + rng.standard_normal((4, n, 2)))
        return quick(
            targets={"t": mhbench.Target(lambda x: -(x @ x) / 2, dim=2)}, proposals={"p": mine}, seeds=4
        )

    assert not gate(shifted(0), shifted(1)).identical


def test_an_interval_that_leaves_out_zero_says_why_it_does_not_count():
    row = {"cell": "c", "metric": "time", "change": 0.46, "low": 0.008, "high": 1.118, "counts": True}
    table = pd.DataFrame(
        [row | {"verdict": "no change detected", "base": 1, "new": 1.46, "detectable": math.inf}]
    )
    comparison = Comparison(table, [], [], {"level": 0.01, "config_differences": []})
    assert verdicts_in_words(comparison) == ["may be under the 20% that counts"]
    assert "may be under" in comparison.to_text() and "no change detected" not in comparison.to_text()


@pytest.mark.slow
def test_a_setting_that_follows_from_another_is_among_the_differences(base):
    comparison = gate(base, sweep(n_steps=8000))
    assert ["burn_in", "800", "1600"] in comparison.details["config_differences"]
    assert "efficiency" in set(comparison.table.metric)
    assert "efficiency" not in set(gate(base, sweep(burn_in=2000)).table.metric)


def test_the_verdict_comes_first_with_only_the_rows_that_changed(base, browser):
    comparison = gate(base, sweep(calls=4), out="out")
    for text in (comparison.to_text(), comparison.to_markdown().partition("<details>")[0]):
        assert text.index("FAILED") < text.index("Efficiency per evaluation") < text.index("Next:")
        assert "Acceptance" not in text
    assert "Acceptance rate" in comparison.to_markdown()
    browser.get(Path("out/report.html").absolute().as_uri())
    shown = browser.find_element("tag name", "body").text
    assert shown.index("failed") < shown.index("-75.0%") < shown.index("Next:") and "Acceptance" not in shown
    assert browser.find_element("css selector", "[data-name=changes] .warning").text == "worse"
    assert np.all(browser.execute_script("return [...document.images].map(image => image.naturalWidth)"))
    assert browser.get_log("browser") == []
