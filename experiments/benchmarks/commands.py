"""Whole commands, each in a new process: start-up, workers and scale."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

Row = tuple[str, str, str]
HEADLINE = ("+sweep=rw_t_scales", "n_jobs=1", "report=false")
IMPORTS = (
    "import numpy, scipy.stats, numba, pandas, pyarrow.parquet, pyarrow.csv, pyarrow.compute, "
    "hydra, rich.console, rich.table, cloudpickle, filelock, threadpoolctl"
)
LONG_SWEEP = ("seeds=130", "n_steps=1e5", "exact=false", "report=false")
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
        seconds, process.returncode = time.perf_counter() - began, status
    if status:
        raise SystemExit(f"python {' '.join(words)} failed.")
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def mhbench(*words: str, **environment: str) -> tuple[float, float]:
    return python("-m", "mhbench", *words, **environment)


def start_up(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"MHBENCH_CACHE_DIR": str(Path(folder, "cache"))}
        first = mhbench(*HEADLINE, **cache)[0]
        times = [
            (mhbench(*HEADLINE, **cache)[0], python("-c", IMPORTS)[0], mhbench("list")[0])
            for _ in range(rounds)
        ]
    warm, imports, listing = map(min, zip(*times, strict=True))
    times_text = f"{warm:.2f} against {imports:.2f} s"
    yield (
        "Headline command, against importing its dependencies",
        f"{warm / imports:.2f}× its time",
        times_text,
    )
    yield "Its first run, which compiles", f"{first - warm:.0f} s more", f"{first:.1f} against {warm:.2f} s"
    yield "list", "", f"{listing:.2f} s"


def workers(rounds: int) -> Iterator[Row]:
    mhbench(*LONG_SWEEP, "seeds=1")
    times = [[mhbench(*LONG_SWEEP, f"n_jobs={count}")[0] for count in (1, 2)] for _ in range(rounds)]
    one, two = map(min, zip(*times, strict=True))
    yield "Two workers against one", f"{one / two:.2f}× as fast", f"{two:.1f} against {one:.1f} s"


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
