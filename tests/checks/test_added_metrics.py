"""Users' metrics in `compare` and `history`, and the one rule of those two on what can be compared."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import mostly_slow, quick

import mhbench


def jump(draws):
    return np.abs(np.diff(draws, axis=1)).mean()


def sweep(shrink=1.0, better="higher", function=jump, **config):
    def walk(rng, x, scale):
        return x + shrink * scale * rng.standard_normal(x.size), 0.0

    defaults = {"targets": ["normal"], "seeds": 12, "n_steps": 1500, "verify": False}
    return quick(
        proposals={"mine": mhbench.Proposal(walk, compile=False)},
        metrics={"jump": mhbench.Metric(function, better)} if function else {},
        **defaults | config,
    )


def verdicts(comparison):
    return comparison.table[comparison.table.metric == "jump"].verdict.tolist()


@pytest.mark.parametrize(
    ("better", "expected"), mostly_slow([("higher", ["worse"]), ("lower", ["better"]), (None, [])])
)
def test_the_stored_direction_decides(better, expected, cli):
    sweep(better=better, out="base")
    sweep(0.4, better, out="new")
    assert verdicts(mhbench.compare("base", "new", timing=False)) == expected
    changes = mhbench.history("base", "new", timing=False, out="history").changes
    assert changes[changes.metric == "jump"].verdict.tolist() == expected
    shown = re.findall(r"^jump .* (\w+)$", cli("compare", "base", "new", "--no-timing").out, re.MULTILINE)
    assert shown == expected
    assert cli("report", "new/comparison").status == 0
    assert ("jump" in Path("new/comparison/report.html").read_text("utf-8")) == bool(better)


def test_min_change_is_in_the_metrics_own_units_and_an_offset_hides_nothing():
    def offset(draws):
        return 1000 * jump(draws) - 1e6

    base, new = sweep(function=offset), sweep(0.4, function=offset)
    assert verdicts(mhbench.compare(base, new)) == ["worse"]
    assert verdicts(mhbench.compare(base, new, min_change={"jump": 500})) == ["no change detected"]
    assert verdicts(mhbench.compare(base, sweep(function=offset, seed=1), level=1e-6)) == [
        "no change detected"
    ]


@pytest.mark.slow
def test_a_metric_that_one_side_lacks_is_named():
    having, lacking, broken = sweep(), sweep(function=None), sweep(function=lambda draws: None)
    assert "the baseline does not have it" in " ".join(mhbench.compare(lacking, having).notes)
    assert "the new results lack it" in " ".join(mhbench.compare(having, lacking).notes)
    assert "jump can no longer be measured" in " ".join(mhbench.compare(having, broken).problems)
    assert "has no value of jump in version 1" in " ".join(mhbench.history(lacking, having).notes)


@pytest.mark.parametrize("change", mostly_slow([{"n_steps": 3000}, {"thin": 2}, {"start": 0}, {"chains": 6}]))
def test_compare_and_history_compare_the_same_metrics(change):
    base, new = sweep(), sweep(**change)
    gate, history = mhbench.compare(base, new), mhbench.history(base, new)
    words = {"acceptance": "acceptance", "ess": "ESS", "time": "time per step", "jump": "jump"}
    for name in words:
        is_refused = any(note.startswith(f"The {words[name]} is compared only") for note in history.notes)
        assert is_refused == (name not in set(gate.table.metric))
    assert not verdicts(gate)
