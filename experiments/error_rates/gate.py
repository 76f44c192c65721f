"""The gate's false-alarm rate and its power against real changes to a sampler. Prints Markdown.

A trial is two fresh sweeps of a random walk on Student t(4), each of 48 seeds and 4 chains of 11,000 steps.
"""

import argparse
import math
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from rates import rate

import mhbench
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table


def walk(stretch: float = 1.0, idle: float = 0.0, busywork: int = 0) -> mhbench.Proposal:
    """`idle` is the share of steps that are wasted, and `busywork` is computation that changes nothing."""

    def propose(rng: np.random.Generator, x: np.ndarray, scale: float) -> tuple[float, float]:
        y = waste = x[0] + stretch * scale * rng.standard_normal()
        for _ in range(busywork):
            waste = math.sin(waste)
        return y, -math.inf if rng.random() < idle or waste != waste else 0.0

    return mhbench.Proposal(propose)


# The new sampler, other settings of its sweep, and the metric that should notice.
CHANGES: dict[str, tuple[mhbench.Proposal, dict[str, Any], str]] = {
    "None": (walk(), {}, "ess"),
    "None, but twice as long and thinned by 2": (walk(), {"n_steps": 22_000, "thin": 2}, "acceptance"),
    "Steps 7% longer": (walk(stretch=1.07), {}, "acceptance"),
    "One step in eight is wasted": (walk(idle=0.125), {}, "ess"),
    "Needless work in each step": (walk(busywork=2), {}, "time"),
}


def trial(number: int) -> list[tuple[float, bool, bool]]:
    def sweep(proposal: mhbench.Proposal, seed: int, **settings: Any) -> mhbench.Results:
        sizes = {
            "seeds": 48,
            "n_steps": 11_000,
            "burn_in": 1000,
            "scales": [2],
            "start": "stationary",
        } | settings
        return mhbench.run(proposals={"p": proposal}, seed=seed, exact=False, verify=False, n_jobs=1, **sizes)

    base = sweep(walk(), 2 * number)
    outcomes = []
    for proposal, settings, metric in CHANGES.values():
        comparison = mhbench.compare(base, sweep(proposal, 2 * number + 1, **settings))
        row = comparison.table.set_index("metric").reindex([metric]).iloc[0]
        outcomes.append((row.change, row.verdict == "worse", not comparison.passed))
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    outcomes = np.array(Parallel(options.jobs)(map(delayed(trial), range(options.trials))))
    rows = []
    for (name, (_, _, metric)), (changes, *events) in zip(
        CHANGES.items(), outcomes.transpose(1, 2, 0), strict=True
    ):
        rates = [rate(int(each.sum()), options.trials) for each in events]
        rows.append([name, f"{metric} {np.nanmean(changes):+.3f}", *rates])
    columns = ["Change", "Its mean effect", "That metric is worse", "Fails the gate"]
    print(to_markdown(Table("gate", "The gate", columns, rows)))
