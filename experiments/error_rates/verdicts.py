"""Which verdict a default sweep gives to real samplers, right and wrong, and which cause. Prints Markdown."""

import argparse
import logging
from collections import Counter

import real_samplers as real
from joblib import Parallel, delayed

import mhbench
from mhbench import targets
from mhbench.model import findings
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

LONG_BURN_IN = {"n_steps": 25_000, "burn_in": 20_000}
SMALL = {"n_steps": 600, "seeds": 4, "burn_in": 0.5}
# Each is a target, a sampler, and what differs from the default sweep.
CASES = {
    "Right: pseudo-marginal": ("normal", real.pseudo_marginal(), {}),
    "Right: tempering": ("normal", real.tempering(), {}),
    "Right: its own start": ("normal", real.own_start(), {}),
    "Right: adapts during burn-in": ("normal", real.adaptive(), {}),
    "Right: emcee's stretch move": (targets.normal(2), mhbench.samplers.Emcee("stretch"), SMALL),
    "Right: a `Sampler` on the Cauchy": ("cauchy", real.cauchy_walk(4), {}),
    "Right: `rw_normal` on the Cauchy": ("cauchy", "rw_normal", {"scales": 4, "n_steps": 50_000}),
    "Right: `slice` on the banana": ("banana", "slice", {"scales": 2, **LONG_BURN_IN}),
    "Right: `mala` on the banana": ("banana", "mala", {"scales": 0.7, **LONG_BURN_IN}),
    "Right: `rw_normal` on the funnel": ("funnel", "rw_normal", {"scales": 0.5, **LONG_BURN_IN}),
    "Right: `componentwise` on the eight schools": (
        "eight_schools",
        "componentwise",
        {"scales": 2, **LONG_BURN_IN},
    ),
    "Right, but no burn-in after its own start": (
        "normal",
        real.own_start(),
        {"n_steps": 2000, "burn_in": 0},
    ),
    "Pseudo-marginal that forgets its estimate": ("normal", real.pseudo_marginal(keeps_estimate=False), {}),
    "Tempering with a wrong swap": ("normal", real.tempering(swap_power=0.9), {}),
    "Its own start, and a variance 6% too large": ("normal", real.own_start(sd=1.03), {}),
    "Adapts for ever": ("normal", real.adaptive(stops=False), {}),
    "Unadjusted Langevin": ("normal", real.unadjusted_langevin(), {}),
    "Cauchy cut at ±30": ("cauchy", real.cauchy_walk(4, limit=30), {"start": 0}),
    "Flips every coin": (real.coins(), real.flips_every_coin(), {}),
    "Positive product": (targets.normal(3), real.positive_product(), {}),
    "ESS overstated 3 times": ("normal", real.shuffled(3), {"verify": False}),
}


def sweep(name: str, seed: int) -> tuple[list[str], str]:
    logging.getLogger("mhbench").setLevel(logging.ERROR)
    target, sampler, settings = CASES[name]
    results = mhbench.run(
        targets={"t": target}, proposals={"p": sampler}, seed=seed, exact=False, n_jobs=1, **settings
    )
    return findings.parse(results.summary["flags"][0]), results.summary.accuracy_cause[0]


def study(name: str, trials: int, jobs: int) -> list[str]:
    outcomes = Parallel(jobs)(delayed(sweep)(name, seed) for seed in range(trials))
    kinds = (
        {findings.MISSES_TRUTH, findings.WRONG_KERNEL},
        {findings.TAILS_UNEXPLORED},
        {findings.ESS_OVERSTATED},
    )
    counts = [sum(not kind.isdisjoint(raised) for raised, _ in outcomes) for kind in kinds]
    causes = Counter(cause for _, cause in outcomes if cause)
    return [name, *map(str, counts), ", ".join(f"`{cause}` {count}" for cause, count in causes.most_common())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    options = parser.parse_args()
    rows = [study(name, options.trials, options.jobs) for name in CASES if options.only in name]
    columns = ["Sampler", "Misses truth, or wrong kernel", "Tails unexplored", "ESS overstated", "Causes"]
    print(to_markdown(Table("verdicts", f"Counts in {options.trials} sweeps", columns, rows)))
