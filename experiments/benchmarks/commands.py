"""Whole commands, each in a new process: start-up, workers and scale."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

Row = tuple[str, str, str]
HEADLINE = ("+sweep=rw_t_scales", "n_jobs=1", "report=false")
IMPORTS = (
    "import numpy, scipy.stats, numba, pandas, pyarrow.parquet, pyarrow.csv, pyarrow.compute, "
    "hydra, rich.console, rich.table, cloudpickle, filelock, threadpoolctl"
)
OUR_SETTINGS = (
    "from mhbench.workers import process; process.collect_rarely(); process.start_no_idle_threads()"
)
LONG_SWEEP = ("n_steps=1e5", "exact=false", "report=false")
LONG_SECONDS = 30
SHORT_RUNS = ("scales=2", "chains=1", "n_steps=500", "exact=false", "report=false", "n_jobs=1")


def python(*words: str, **environment: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of one process, run in an empty folder."""
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *words], cwd=folder, env=inherited | environment, stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = status
    if status:
        raise SystemExit(f"python {' '.join(words)} failed.")
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def mhbench(*words: str, **environment: str) -> tuple[float, float]:
    return python("-m", "mhbench", *words, **environment)


def paired(firsts: Sequence[float], seconds: Sequence[float], unit: str) -> tuple[str, str]:
    """The median ratio of neighbouring runs. The best of each side could come from different spells."""
    ratios = [first / second for first, second in zip(firsts, seconds, strict=True)]
    return (
        f"{median(ratios):.2f}× {unit} ({min(ratios):.2f} to {max(ratios):.2f})",
        f"{median(firsts):.2f} against {median(seconds):.2f} s",
    )


def start_up(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"MHBENCH_CACHE_DIR": str(Path(folder, "cache"))}
        first = mhbench(*HEADLINE, **cache)[0]
        times = [
            (
                python("-c", IMPORTS)[0],
                mhbench(*HEADLINE, **cache)[0],
                python("-c", f"{OUR_SETTINGS}; {IMPORTS}")[0],
                mhbench("list")[0],
            )
            for _ in range(rounds)
        ]
    imports, warm, tuned_imports, listing = zip(*times, strict=True)
    yield "Headline command, against importing its dependencies", *paired(warm, imports, "its time")
    yield "Headline command, against the tuned imports", *paired(warm, tuned_imports, "its time")
    usual = median(warm)
    yield "Its first run, which compiles", f"{first - usual:.0f} s more", f"{first:.1f} against {usual:.2f} s"
    yield "list", "", f"{median(listing):.2f} s"


def workers(rounds: int) -> Iterator[Row]:
    def seconds(seeds: int, count: int) -> float:
        return mhbench(*LONG_SWEEP, f"seeds={seeds}", f"n_jobs={count}")[0]

    seconds(1, 1)  # fills the cache
    one_seed = seconds(1, 1)
    many_seeds = seconds(51, 1)
    seeds = round(1 + 50 * (LONG_SECONDS - one_seed) / (many_seeds - one_seed))
    one, two = zip(*((seconds(seeds, 1), seconds(seeds, 2)) for _ in range(rounds)), strict=True)
    yield "Two workers against one", *paired(one, two, "as fast")


def scale() -> Iterator[Row]:
    mhbench(*SHORT_RUNS, "seeds=1")
    (fixed, least), few, many = (mhbench(*SHORT_RUNS, f"seeds={count}") for count in (1, 10_000, 100_000))
    yield (
        "100,000 short runs against 10,000, start-up apart",
        f"{(many[0] - fixed) / (few[0] - fixed):.1f}× the time",
        f"{many[0]:.0f} against {few[0]:.1f} s; {many[1]:.0f} against {few[1]:.0f} MB",
    )
    seconds, peak = mhbench(*SHORT_RUNS, "seeds=1", "n_steps=1e8", "thin=1000")
    yield (
        "One chain of 1e8 steps thinned by 1,000, against one of 500",
        f"{peak - least:.0f} MB more",
        f"{seconds:.0f} s; {peak:.0f} against {least:.0f} MB",
    )


def growth() -> Iterator[Row]:
    def sweep(dim: int, seeds: int) -> tuple[float, float]:
        words = (
            "targets=[normal]",
            f"targets.normal.dim={dim}",
            f"scales={2.38 / dim**0.5:.3g}",
            f"seeds={seeds}",
        )
        return mhbench(*words, "n_steps=2000", "n_jobs=1", "report=false")

    sweep(100, 1)  # fills the cache
    for dim in (100, 1000):
        few = sweep(dim, 8)
        many = sweep(dim, 80)
        yield (
            f"80 seeds against 8, in {dim:,} dimensions",
            f"{many[0] / few[0]:.1f}× the time",
            f"{many[0]:.1f} against {few[0]:.1f} s; {many[1]:.0f} against {few[1]:.0f} MB",
        )
