"""Does the interval of `steps_needed` hold the length that a given error really needs?

The true length comes from the exact autocorrelation time where there is one, and otherwise from the real
spread of 2,000 long runs.
"""

import argparse

import numpy as np
from rates import markdown, rate

import mhbench

# Target, proposal and scale. The constants of the interval were chosen on the first two.
CASES = [
    ("normal", "rw_normal", 2.4),
    ("gamma", "rw_normal", 1.5),
    ("laplace", "bactrian", 3),
    ("beta", "rw_uniform", 0.3),
    ("banana", "slice", 2),
]
STATISTICS = ("mean", "q0.5", "q0.95")
ERROR = 0.001
LONG_RUN = 20_000
QUIET = {"start": "stationary", "burn_in": 0, "exact": False, "report": False, "extra_evaluations": 0}


def true_lengths(config: dict) -> dict[str, float]:
    """For one chain, and the first parameter."""
    long = mhbench.run(**config, chains=1, n_steps=LONG_RUN, seeds=2000, seed=10**6).estimates
    long = long[long.parameter == long.parameter[0]]
    lengths = {each: LONG_RUN * long.estimate[long.statistic == each].var() / ERROR**2 for each in STATISTICS}
    time = mhbench.exact_answers(config["targets"][0], config["proposals"][0], config["scales"]).iact_mean
    if time > 0:
        lengths["mean"] = time * long.truth[long.statistic == "sd"].iloc[0] ** 2 / ERROR**2
    return lengths


def main(trials: int) -> None:
    held: dict[tuple[int, str], list[bool]] = {}
    ratios: dict[tuple[int, str], list[float]] = {}
    for target, proposal, scale in CASES:
        config = {"targets": [target], "proposals": [proposal], "scales": scale, **QUIET}
        truth = true_lengths(config)
        for seeds in (1, 8):
            for trial in range(trials):
                results = mhbench.run(**config, chains=2, n_steps=5000, seeds=seeds, seed=trial, n_jobs=1)
                for statistic in STATISTICS:
                    row = results.steps_needed(statistic, ERROR).iloc[0]
                    if row.steps > 0:
                        true = truth[statistic] / 2
                        held.setdefault((seeds, statistic), []).append(
                            row.steps_low <= true <= row.steps_high
                        )
                        ratios.setdefault((seeds, statistic), []).append(row.steps / true)
    rows = [
        [
            str(seeds),
            statistic,
            rate(sum(hits), len(hits)),
            "{:.2f} to {:.2f}".format(*np.quantile(ratios[seeds, statistic], [0.05, 0.95])),
        ]
        for (seeds, statistic), hits in held.items()
    ]
    print(
        markdown(
            ["Seeds", "Statistic", "The interval holds the true length", "Estimate over truth, in 90%"], rows
        )
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    main(parser.parse_args().trials)
