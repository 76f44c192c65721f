"""Our `nuts` beside Stan's own, on the posteriors of posteriordb."""

import argparse
import logging

import commands
from scipy import stats
from speed import one_core

import mhbench

KIDIQ = "kidiq-kidscore_momhs"


def whole_command(folder: str) -> tuple[float, float]:
    """The seconds of a warm command with Stan's default lengths, and of Stan's sampling alone."""
    words = [f"posteriordb={folder}", f"targets=[{KIDIQ}]", "seeds=1", "n_steps=2000", "burn_in=0.5"]
    seconds = min(commands.mhbench(*words, "proposals=[nuts]", "scales=1")[0] for _ in range(3))
    options = {"seeds": 1, "n_steps": 2000, "burn_in": 0.5}
    stan = mhbench.run(posteriordb=folder, targets=[KIDIQ], proposals=["stan"], **options)
    return seconds, stan.summary.wall_time_s[0]


def ratio(results: mhbench.Results, column: str) -> float:
    """Ours over Stan's, as a geometric mean over the posteriors."""
    table = results.summary.pivot(index="target", columns="proposal", values=column)
    return stats.gmean(table.nuts / table.stan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone", help="of posteriordb")
    parser.add_argument("results", help="the folder of +sweep=posteriordb")
    options = parser.parse_args()
    logging.getLogger("mhbench").setLevel(logging.ERROR)
    stored = mhbench.load(options.results)
    print(f"nuts has {ratio(stored, 'ess_per_s'):.2f} times Stan's ESS per second.")
    print(f"It has {ratio(stored, 'ess_per_evaluation'):.2f} times its ESS per gradient.")
    with one_core():
        whole, sampling = whole_command(options.clone)
    print(f"A whole command on {KIDIQ} takes {whole:.1f} s, and Stan's sampling {sampling:.2f} s.")
