"""How often `history` reports a change over many versions, with and without one. Prints Markdown."""

import argparse
import logging

import numpy as np
from joblib import Parallel, delayed
from rates import rate

import mhbench
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

# For each case, the share of steps that each version wastes. The ESS falls by about 1.2 times that share.
CASES = {
    "Twenty unchanged versions": np.zeros(20),
    "Ten changes that each lose 1% of the ESS": 0.0085 * np.arange(11),
    "A loss of 12% in the 14th of twenty versions": 0.1 * (np.arange(20) >= 13),
}


def lazy_walk(
    rng: np.random.Generator, x: np.ndarray, scale: float, waste: float
) -> tuple[np.ndarray, float]:
    return x + scale * rng.standard_normal(x.size) * (rng.random() >= waste), 0.0


def trial(wastes: np.ndarray, number: int) -> tuple[bool, str]:
    """Whether any change was reported, and the kind of the change in ESS."""
    logging.getLogger("mhbench").setLevel(logging.ERROR)
    versions = [
        mhbench.run(
            proposals={"walk": mhbench.Proposal(lazy_walk, waste=float(waste))},
            scales=[2],
            seeds=48,
            # The false-alarm rate does not depend on the length of the runs, as the power does.
            n_steps=5000 if wastes.any() else 500,
            report=False,
            seed=1000 * number + version,
            exact=False,
            verify=False,
            n_jobs=1,
        )
        for version, waste in enumerate(wastes)
    ]
    changes = mhbench.history(*versions).changes
    return not changes.empty, " ".join(changes.kind[changes.metric == "ess"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = []
    for name, wastes in CASES.items():
        if options.only not in name:
            continue
        found = Parallel(options.jobs)(delayed(trial)(wastes, number) for number in range(options.trials))
        counts = [sum(changed for changed, _ in found)]
        counts += [sum(kind in kinds for _, kinds in found) for kind in ("drift", "step")]
        rows.append([name, *(rate(count, options.trials) for count in counts)])
    columns = ["Versions", "Any change", "A drift in ESS", "A step in ESS"]
    print(to_markdown(Table("history", f"Counts in {options.trials} histories", columns, rows)))
