"""The power and the false alarms of `compare --against`, and how long it takes. Prints Markdown.

A trial is the whole command, in a repository that holds a compiled random walk on a standard normal.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from rates import markdown, rate

WALK = """
import math
import mhbench

def propose(rng, x, scale, chain):
    {waste}
    y = x + scale * rng.standard_normal(x.size)
    if rng.random() < {extra}:
        chain.log_density(-y)
    return y, 0.0

proposal = mhbench.Proposal(propose)
"""
# Each draws one more random number first, so that the two sides' runs are independent.
CHANGES = {
    "Other random numbers": {"waste": "rng.random()", "extra": 0},
    "A loss of 15% in efficiency": {"waste": "rng.random()", "extra": 1 / 0.85 - 1},
}


def trial(folder: Path, seed: int) -> tuple[bool, bool, bool, float, int]:
    """Whether it failed, failed on time and was weak; its seconds and its seeds."""
    out = folder.parent / "out"
    words = ["compare", "--against", "HEAD", "bench.yaml", f"seed={seed}", f"out={out}", "report=false"]
    began = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", "mhbench", *words], cwd=folder, capture_output=True, text=True
    )
    if done.returncode > 1:
        raise SystemExit(done.stderr)
    seconds = time.monotonic() - began
    details = json.loads((out / "manifest.json").read_bytes())
    is_slower = pd.read_parquet(out / "comparison.parquet").set_index("metric").verdict["time"] == "worse"
    is_weak = not done.returncode and bool(details["weaknesses"])
    return bool(done.returncode), is_slower, is_weak, seconds, details["against"]["seeds"]


def main(trials: int, is_busy: bool, names: list[str]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        if is_busy:
            stack.callback(subprocess.Popen([sys.executable, "-c", "while True: pass"]).kill)
        folder = Path(scratch, "repository")
        folder.mkdir()
        (folder / "bench.yaml").write_text(
            "targets: [normal]\nproposals: {mine: walk.proposal}\nscales: [2.4]\n"
        )
        (folder / "walk.py").write_text(WALK.format(waste="", extra=0))
        identity = ["-c", "user.name=Study", "-c", "user.email=study@example.invalid"]
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "The walk"]):
            subprocess.run(["git", *words], cwd=folder, check=True, capture_output=True)
        for name in names:
            (folder / "walk.py").write_text(WALK.format(**CHANGES[name]))
            *counts, seconds, seeds = np.transpose([trial(folder, seed) for seed in range(trials)])
            rates = [rate(int(each.sum()), trials) for each in counts]
            rows.append(
                [name, *rates, f"{np.median(seconds):.0f} and {seconds.max():.0f}", f"{np.median(seeds):.0f}"]
            )
    print(
        markdown(
            ["Change", "Fails", "Fails on time", "Weak pass", "Seconds, median and most", "Seeds, median"],
            rows,
        )
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--busy", action="store_true", help="keep another core busy")
    parser.add_argument("--only", choices=CHANGES)
    options = parser.parse_args()
    main(options.trials, options.busy, [options.only] if options.only else list(CHANGES))
