"""How often the test of accuracy flags right and broken samplers, and fails them at the gate. Prints
Markdown.

Each trial is two independent sweeps of the default size. `verify` is switched off, as it would catch every
broken kernel here by itself.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from rates import rate
from samplers import CASES

import mhbench
from mhbench.config.entries import resolve
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table


def study(name: str, trials: int) -> list[str]:
    target, right, scale, broken = CASES[name]
    shared = {
        "targets": {"t": resolve("targets", target)},
        "scales": [scale] if resolve("proposals", right).scaled else None,
        "exact": False,
        "verify": False,
        "n_jobs": 1,
    }
    outcomes = []
    for trial in range(trials):
        base = mhbench.run(proposals={"p": right}, seed=2 * trial, **shared)
        new = mhbench.run(proposals={"p": broken or right}, seed=2 * trial + 1, **shared)
        comparison = mhbench.compare(base, new, timing=False)
        lost = (comparison.accuracy.verdict == "worse").any()
        outcomes.append(["misses truth" in new.summary["flags"][0], lost, not comparison.passed])
    return [name, *(rate(int(count), trials) for count in np.sum(outcomes, axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    options = parser.parse_args()
    rows = Parallel(options.jobs)(
        delayed(study)(name, options.trials) for name in CASES if options.only in name
    )
    columns = ["Sampler", "Flagged", "Fails the gate on accuracy", "Fails the gate"]
    print(to_markdown(Table("accuracy", "The test of accuracy", columns, rows)))
