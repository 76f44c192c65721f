"""How close `scales=auto` comes to the best scale, and how often a user's copy of a kernel is told from it.

python experiments/error_rates/tuning.py [--trials 8]
"""

import argparse
import logging

import numpy as np
from rates import rate
from twins import TWINS

import mhbench
from mhbench.scoring.ranking.settings import rank

TARGETS = {
    "normal": {"normal": {}},
    "gamma": {"gamma": {}},
    "t(4)": {"student_t": {}},
    "normal, 10 dimensions": {"normal": {"dim": 10}},
}
SETTINGS = {"unconstrained": True, "start": "stationary", "exact": False, "verify": False}


def efficiency_curve(target: dict, kernel: str, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """On a fine grid of scales, with 256,000 steps or more at each."""
    scales = centre * np.geomspace(0.6, 1.6, 15)
    steps = 4000 if target.get("normal") else 20_000
    found = mhbench.run(
        targets=target, proposals=[kernel], scales=scales, seeds=16, n_steps=steps, burn_in=0, **SETTINGS
    )
    # Neighbours are averaged, so that the highest point is not high by chance.
    return np.log(scales[1:-1]), np.convolve(found.summary.efficiency, [0.25, 0.5, 0.25], "valid")


def trial(target: dict, kernel: str, seed: int) -> tuple[list[float], bool]:
    """The two tuned scales, and whether one was called the winner."""
    proposals = {kernel: kernel, "copy": TWINS[kernel]}
    results = mhbench.run(targets=target, proposals=proposals, scales="auto", seed=seed, n_jobs=1, **SETTINGS)
    (ranking,) = rank(results.cells, results.estimate_rows)
    return results.summary.scale_tuned.tolist(), len(ranking.standings) == 2 and not ranking.within_noise()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8)
    trials = parser.parse_args().trials
    logging.getLogger("mhbench").setLevel(logging.ERROR)
    print(
        "| Target | Kernel | Median share of the best efficiency | Least | Told apart |\n"
        + "| --- " * 5
        + "|"
    )
    shares, told = [], []
    for name, target in TARGETS.items():
        for kernel in TWINS:
            scales, apart = zip(*(trial(target, kernel, seed) for seed in range(trials)), strict=True)
            at, curve = efficiency_curve(target, kernel, float(np.median(scales)))
            own = np.interp(np.log(scales).ravel(), at, curve) / curve.max()
            print(
                f"| {name} | {kernel} | {np.median(own):.1%} | {own.min():.1%} | {sum(apart)} of {trials} |",
                flush=True,
            )
            shares += own.tolist()
            told += apart
    for what, hits in (("within 5% of the best", np.array(shares) >= 0.95), ("told apart", np.array(told))):
        print(f"{what}: {rate(int(hits.sum()), hits.size)}")


if __name__ == "__main__":
    main()
