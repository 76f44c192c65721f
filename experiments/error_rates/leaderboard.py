"""How often the leaderboard's intervals cover the scores that other root seeds give."""

import argparse

import pandas as pd
from joblib import Parallel, delayed

import mhbench

# A part of the standard suite, from each of its classes, since ten repeats of the whole take over an hour.
PART = {
    "targets": ["student_t", "normal", "banana", "funnel", "eight_schools"],
    "proposals": ["rw_normal", "adaptive", "hmc", "nuts", "mams"],
    "budget": 60_000,
}


def board(config: dict, seed: int) -> pd.DataFrame:
    return mhbench.run(sweep="leaderboard", seed=seed, n_jobs=1, **config).leaderboard.assign(seed=seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--whole", action="store_true", help="run the whole suite")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    config = {} if options.whole else PART
    boards = pd.concat(Parallel(options.jobs)(delayed(board)(config, seed) for seed in range(options.seeds)))
    pairs = boards.merge(boards, on="method", suffixes=("", "_other")).query("seed != seed_other")
    pairs["score covered"] = pairs.score_other.between(pairs.score_low, pairs.score_high)
    pairs["rank covered"] = pairs.rank_other.between(pairs.rank_low, pairs.rank_high)
    shares = ["score covered", "rank covered"]
    print(pairs.groupby("method")[shares].mean().round(3).to_string())
    print(pairs[shares].mean().round(3).to_string())
