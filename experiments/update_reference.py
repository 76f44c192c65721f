"""Makes `results/reference` again: the gate's baseline, the reproduced table and the leaderboards."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "results" / "reference"

# For each part: its command, and the files to keep, as a pattern in its output and a place in the reference.
PARTS = {
    "regression": (
        ["+sweep=regression", "report=false"],
        dict.fromkeys(["manifest.json", "summary.csv", "*.parquet"], "regression"),
    ),
    "reproduce": (["reproduce"], {"reproduce.csv": ".", "reproduce.md": "."}),
    "leaderboard": (
        ["+sweep=leaderboard"],
        {
            "figures/*-leaderboard.png": "leaderboard.png",
            "tables/leaderboard.md": "leaderboard.md",
            "tables/classes.md": "classes.md",
        },
    ),
    "posteriordb": (
        ["+sweep=posteriordb", "--config-dir", "experiments/examples", "proposals.barker=barker.proposal"],
        {"figures/*-leaderboard.png": "posteriordb.png", "tables/leaderboard.md": "posteriordb.md"},
    ),
}


def update(name: str, further: list[str]) -> None:
    words, kept = PARTS[name]
    # Into the default, relative folder, so that the manifest names no path of this machine.
    subprocess.run([sys.executable, "-m", "mhbench", *words, *further, "fresh=true"], cwd=ROOT, check=True)
    for pattern, place in kept.items():
        destination = REFERENCE / place
        (destination.parent if destination.suffix else destination).mkdir(parents=True, exist_ok=True)
        files = list((ROOT / "results" / name).glob(pattern))
        if not files:
            raise SystemExit(f"results/{name} holds no {pattern}.")
        for file in files:
            # Portraits only feed a report's plots, and would be most of the baseline's size.
            if file.name != "portraits.parquet":
                shutil.copy(file, destination)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--posteriordb", help="a clone of posteriordb, without which its part is left as it is"
    )
    options = parser.parse_args()
    for part in options.only:
        if part != "posteriordb":
            update(part, [])
        elif options.posteriordb:
            update(part, [f"posteriordb={options.posteriordb}"])
