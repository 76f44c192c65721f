"""Times what a user waits for, in this checkout and in another, in turns on one core.

python experiments/benchmarks/versions.py OTHER_CHECKOUT
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import commands
from speed import one_core

ROOT = Path(__file__).resolve().parents[2]
PRELUDE = """
import time, numpy as np, mhbench
from scipy import stats
y = np.random.default_rng(0).normal(3, 2, 50)
def posterior(x):
    prior = stats.norm.logpdf(x[0], 0, 10) + stats.expon.logpdf(x[1], scale=5)
    return stats.norm.logpdf(y, x[0], x[1]).sum() + prior
mine = mhbench.Target(posterior, 2, support=([-np.inf, 0], np.inf), start=[3, 2])
"""
SWEEPS = {
    "t(4), 4 × 100,000 steps, 8 seeds": "scales=2.4, n_steps=100_000",
    "Normal in 50 dimensions, 4 × 20,000 steps, 8 seeds": "targets={'normal': {'dim': 50}}, "
    "scales=0.34, n_steps=20_000",
    "A posterior written with scipy.stats, "
    "4 × 1,000 steps, 8 seeds": "targets={'mine': mine}, scales=0.4, n_steps=1000",
}


def second_sweep(settings: str, environment: dict[str, str]) -> float:
    """The seconds of a sweep, after the same one has compiled what it needs."""
    run = f"mhbench.run({settings}, n_jobs=1"
    code = f"{PRELUDE}\n{run}); t = time.perf_counter(); {run}); print(time.perf_counter() - t)"
    with tempfile.TemporaryDirectory() as folder:
        return float(
            subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=os.environ | environment)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    times = {}
    with one_core():
        for _ in range(options.rounds):
            with tempfile.TemporaryDirectory() as cache:
                sides = [
                    {"PYTHONPATH": str(root), "MHBENCH_CACHE_DIR": f"{cache}/{k}"}
                    for k, root in enumerate((options.other.resolve(), ROOT))
                ]
                for name in ("The headline command, with an empty cache", "The headline command, warm"):
                    times.setdefault(name, []).append(
                        [commands.mhbench("+sweep=rw_t_scales", **side)[0] for side in sides]
                    )
                for name, settings in SWEEPS.items():
                    times.setdefault(name, []).append([second_sweep(settings, side) for side in sides])
    for name, pairs in times.items():
        print(name, *commands.paired(*zip(*pairs, strict=True), "as fast as the other"), sep=" | ")


if __name__ == "__main__":
    main()
