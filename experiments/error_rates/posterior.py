"""How often `verify_posterior`, with its defaults, fails right and broken samplers. Prints Markdown."""

import argparse
import time
from collections.abc import Iterator

import models
from joblib import Parallel, delayed

import mhbench
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

FITS = {
    "right": models.normal_mean_fit(),
    "biased by 0.3 sd": models.normal_mean_fit(shift=0.3),
    "20% too narrow": models.normal_mean_fit(width=0.8),
    "30% too wide": models.normal_mean_fit(width=1.3),
}


def cases() -> Iterator[tuple[list[str], dict]]:
    for name, model in models.MODELS.items():
        given = {"prior": model.prior, "simulate": model.simulate}
        for bug in ("", *model.bugs):
            yield [name, "`step`", bug or "right"], given | {"step": models.sweep_of(model.updates(bug))}
        for bug in ("", *model.density_bugs) if model.density_bugs else ():
            yield (
                [name, "`log_posterior`", bug or "right"],
                given | {"log_posterior": model.log_posterior(bug)},
            )
    for fault, fit in FITS.items():
        yield (
            ["Normal mean", "`fit`", fault],
            {"prior": models.normal_mean_prior, "simulate": models.normal_mean_data, "fit": fit},
        )


def trial(arguments: dict, seed: int) -> tuple[bool, float]:
    began = time.process_time()
    passed = mhbench.verify_posterior(**arguments, seed=seed, n_jobs=1).passed
    return not passed, time.process_time() - began


def study(arguments: dict, trials: int, jobs: int) -> list[str]:
    failed, seconds = zip(
        *Parallel(jobs)(delayed(trial)(arguments, seed) for seed in range(trials)), strict=True
    )
    return [f"{sum(failed)} of {trials}", f"{sum(seconds) / trials:.0f}", f"{max(seconds):.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = [labels + study(arguments, options.trials, options.jobs) for labels, arguments in cases()]
    columns = ["Model", "Tested", "Fault", "Failed", "Mean seconds", "Most seconds"]
    print(to_markdown(Table("posterior", "Error rates", columns, rows)))
