"""Measures the regression gate's false-alarm rate and power on the `regression` sweep. Prints Markdown.

Every pair is two fresh sweeps with root seeds of their own. A fault is put into the second sweep's measured
values, and counts as caught in a cell only if that cell's own metric is judged worse. Power is given for the
cell in which it is lowest.
"""

import argparse
import contextlib
import multiprocessing
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from joblib import Parallel, delayed
from scipy import stats

import mhbench
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

# The metric that must notice, the column of `runs` to change, and how.
FAULTS = {
    "15% loss of ESS": ("ess", "ess_bulk", lambda values: values * 0.85),
    "acceptance 0.02 lower": ("acceptance", "acceptance", lambda values: values - 0.02),
    "1.5× slowdown": ("time", "wall_time_s", lambda values: values * 1.5),
}


def sweep(seed: int) -> mhbench.Results:
    return mhbench.run(sweep="regression", seed=seed, exact=False, n_jobs=1)


def with_fault(results: mhbench.Results, fault: str) -> mhbench.Results:
    _, column, change = FAULTS[fault]
    runs = results.runs.assign(**{column: change(results.runs[column])})
    return mhbench.Results({**results.tables, "runs": pa.Table.from_pandas(runs)}, results.manifest, None, {})


def spin() -> None:
    while True:
        pass


@contextlib.contextmanager
def busy(cores: int) -> Iterator[None]:
    loads = [multiprocessing.get_context("spawn").Process(target=spin, daemon=True) for _ in range(cores)]
    for load in loads:
        load.start()
    try:
        yield
    finally:
        for load in loads:
            load.kill()


def trial(pair: int, busy_cores: int) -> dict[str, np.ndarray]:
    base = sweep(2 * pair + 1)
    with busy(busy_cores):
        new = sweep(2 * pair + 2)
    outcomes = {
        "false alarms": not mhbench.compare(base, new).passed,
        "false alarms with --no-timing": not mhbench.compare(base, new, timing=False).passed,
    }
    for fault, (metric, _, _) in FAULTS.items():
        table = mhbench.compare(base, with_fault(new, fault)).table
        outcomes[f"caught: {fault}"] = table.verdict[table.metric == metric] == "worse"
    return {name: np.array(happened, int) for name, happened in outcomes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=1, help="pairs at a time")
    parser.add_argument("--busy", type=int, default=0, help="cores kept busy during each pair's second sweep")
    options = parser.parse_args()
    trials = Parallel(options.jobs)(delayed(trial)(pair, options.busy) for pair in range(options.pairs))
    rows = []
    for name in trials[0]:
        count = int(np.min(sum(outcomes[name] for outcomes in trials)))
        low, high = stats.binomtest(count, options.pairs).proportion_ci()
        rows.append([name, f"{count} of {options.pairs}", f"{low:.1%} to {high:.1%}"])
    print(to_markdown(Table("gate", "The gate's error rates", ["outcome", "pairs", "95% interval"], rows)))


if __name__ == "__main__":
    main()
