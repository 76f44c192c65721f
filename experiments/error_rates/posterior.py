"""How often `verify_posterior` fails right samplers and faulty ones. Prints Markdown."""

import argparse
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import latent_models
import models
from joblib import Parallel, delayed
from mutants import Mutant, mutants_of, updates_of
from rates import rate

import mhbench
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

MODELS = models.MODELS | latent_models.MODELS
FITS = {
    "right": models.normal_mean_fit(),
    "biased by 0.3 sd": models.normal_mean_fit(shift=0.3),
    "20% too narrow": models.normal_mean_fit(width=0.8),
    "30% too wide": models.normal_mean_fit(width=1.3),
}
# The level holds for any number of replicates, so most trials of a right sampler are short ones.
SHORT = 1000
FULL_TRIALS = 2


class Outcome(NamedTuple):
    failed: bool
    is_weak: bool
    wrong_steps: list[str]
    seconds: float


def trial(model: object, seed: int, **arguments: object) -> Outcome:
    warnings.simplefilter("ignore", mhbench.WeakGateWarning)
    began = time.process_time()
    result = mhbench.verify_posterior(model.prior, model.simulate, seed=seed, n_jobs=1, **arguments)
    return Outcome(
        not result.passed, bool(result.weaknesses), result.wrong_steps, time.process_time() - began
    )


def faulty_trial(model: object, mutant: Mutant, seed: int) -> Outcome:
    return trial(model, seed, step=updates_of(model, mutant))


def median_seconds(outcomes: list[Outcome]) -> str:
    return f"{statistics.median(each.seconds for each in outcomes):.1f}"


def row(
    name: str, right: list[Outcome], full: list[Outcome], faulty: list[tuple[Mutant, Outcome]]
) -> list[str]:
    caught = [outcome for _, outcome in faulty if outcome.failed]
    named = sum(mutant.step in outcome.wrong_steps for mutant, outcome in faulty)
    return [
        name,
        rate(sum(each.failed for each in right), len(right)),
        rate(len(caught), len(faulty)),
        rate(named, len(faulty)),
        median_seconds(caught),
        median_seconds(full),
    ]


def study_steps(names: list[str], trials: int, parallel: Parallel) -> Iterator[str]:
    rows = []
    totals: tuple[list, list, list] = [], [], []
    for name in names:
        model = MODELS[name]
        right = parallel(
            delayed(trial)(
                model, seed, step=model.updates(), replicates=None if seed < FULL_TRIALS else SHORT
            )
            for seed in range(trials)
        )
        mutants = mutants_of(model)
        outcomes = parallel(delayed(faulty_trial)(model, each, seed) for seed, each in enumerate(mutants))
        faulty = list(zip(mutants, outcomes, strict=True))
        if weak := sum(each.is_weak for each in right):
            yield f"- Weak passes in {name}: {weak} of {trials}"
        yield from (f"- Missed in {name}: {each.change}" for each, outcome in faulty if not outcome.failed)
        print(f"{name} is done.", file=sys.stderr)
        rows.append(row(name, right, right[:FULL_TRIALS], faulty))
        for total, own in zip(totals, (right, right[:FULL_TRIALS], faulty), strict=True):
            total += own
    columns = [
        "Model",
        "Right, but failed",
        "Changes caught",
        "Step named",
        "Seconds to fail",
        "Seconds to pass",
    ]
    yield to_markdown(Table("steps", "Steps", columns, [*rows, row("All", *totals)]))


class NormalMean:
    prior = staticmethod(models.normal_mean_prior)
    simulate = staticmethod(models.normal_mean_data)


def study_others(trials: int, parallel: Parallel) -> str:
    cases = [(f"`fit`, {fault}", NormalMean, {"fit": fit}) for fault, fit in FITS.items()]
    for name, model in models.MODELS.items():
        for bug in model.density_bugs:
            cases.append(
                (f"`log_posterior` of {name}, {bug}", model, {"log_posterior": model.log_posterior(bug)})
            )
    rows = []
    for label, model, arguments in cases:
        found = parallel(delayed(trial)(model, seed, **arguments) for seed in range(trials))
        rows.append([label, rate(sum(each.failed for each in found), trials), median_seconds(found)])
    return to_markdown(Table("others", "Fits and densities", ["Tested", "Failed", "Seconds"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=39, help="of each right sampler")
    parser.add_argument("--other-trials", type=int, default=50, help="of each fit and density")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="the models whose names hold this text")
    options = parser.parse_args()
    with Parallel(options.jobs) as workers:
        for text in study_steps([name for name in MODELS if options.only in name], options.trials, workers):
            print(text, flush=True)
        if options.other_trials:
            print(study_others(options.other_trials, workers))
