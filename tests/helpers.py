import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mhbench

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# The chance that one statistical assertion fails on another seed.
FALSE_ALARM = 1e-6
QUICK = {"seeds": 2, "n_steps": 500, "scales": [2], "exact": False, "n_jobs": 1}
QUICK_WORDS = ("seeds=2", "n_steps=500", "scales=2", "exact=false", "report=false")


def quick(**config):
    return mhbench.run(**QUICK | {"report": False} | config)


def mostly_slow(cases, fast=None):
    """Parameters of which `make test` runs only those in `fast`, or the first. `make test-all` runs all."""
    cases = list(cases)
    fast = cases[:1] if fast is None else fast
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[]
            if any(case is each or (isinstance(case, str) and case == each) for each in fast)
            else [pytest.mark.slow],
        )
        for case in cases
    ]


def assert_mean(values, expected, slack=0.0):
    """Independent values have this mean, within their own Monte Carlo error."""
    values = np.asarray(values, float)
    allowed = stats.t.isf(FALSE_ALARM / 2, values.size - 1) * values.std(ddof=1) / math.sqrt(values.size)
    assert abs(values.mean() - expected) <= allowed + slack, (values.mean(), expected, allowed)


def estimates_of(results, statistic, parameter=None):
    rows = results.estimates[results.estimates.statistic == statistic]
    return rows[rows.parameter == (parameter or rows.parameter.iloc[0])]


def untimed(table):
    timings = [name for name in table.columns if "time_s" in name or name.startswith("ess_per_s")]
    return table.drop(columns=[name for name in timings if not name.startswith("ess_per_step")])


def assert_same_tables(first, second):
    for name in ("runs", "estimates", "summary", "cell_estimates", "progress"):
        pd.testing.assert_frame_equal(
            untimed(getattr(first, name)), untimed(getattr(second, name)), check_exact=True
        )


def command(*words):
    return [sys.executable, "-m", "mhbench", *map(str, words)]


def run_process(*words, **options):
    return subprocess.run(command(*words), capture_output=True, text=True, timeout=400, **options)


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def needs(program):
    """The program's path. CI installs it, and there its absence is a failure."""
    if not (path := shutil.which(program)):
        (pytest.fail if os.environ.get("MHBENCH_FULL_TESTS") else pytest.skip)(f"{program} is not installed")
    return path
