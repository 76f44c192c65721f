"""Which verdicts a default sweep and `verify` give to the samplers of the corpus. Prints Markdown."""

import argparse
import logging
import time
from collections import Counter

from corpus import RIGHT, WRONG, Case
from joblib import Parallel, delayed
from rates import rate

import mhbench
from mhbench.model import findings
from mhbench.report.markup import to_markdown
from mhbench.report.table import Table

PROVED = "Proved wrong"
VERIFY_FAILS = "`verify` fails"
MISSED = "Flagged as inaccurate"
BLAMED = "Cause `sampler`"
EXCUSED = "Cause `tails` or `start`"
OVERSTATED = "`ESS overstated`"
EVENTS = (PROVED, VERIFY_FAILS, MISSED, BLAMED, EXCUSED, OVERSTATED)


def trial(name: str, seed: int) -> Counter[str]:
    logging.getLogger("mhbench").setLevel(logging.ERROR)
    began = time.process_time()
    target, sampler, scale = Case(*(RIGHT | WRONG)[name]())
    results = mhbench.run(
        targets={"t": target}, proposals={"p": sampler}, scales=scale, seed=seed, exact=False, n_jobs=1
    )
    row = results.summary.iloc[0]
    flags = set(findings.parse(row["flags"]))
    verdict = row["verify"]
    is_proved = findings.WRONG_KERNEL in flags
    # A sweep verifies only its user's samplers.
    if not verdict:
        verified = mhbench.verify(target, sampler, scale, seed)
        verdict = verified.verdict
        is_proved = verified.proved
    events = {
        PROVED: is_proved,
        VERIFY_FAILS: verdict != findings.PASS,
        MISSED: not flags.isdisjoint(findings.INACCURATE),
        BLAMED: row.accuracy_cause == findings.CAUSE_SAMPLER,
        EXCUSED: row.accuracy_cause in (findings.CAUSE_TAILS, findings.CAUSE_START),
        OVERSTATED: findings.ESS_OVERSTATED in flags,
    }
    return Counter(
        {event: int(happened) for event, happened in events.items()}
        | {"seconds": time.process_time() - began}
    )


def study(names: list[str], trials: int, parallel: Parallel) -> list[str]:
    """Prints what happened to each sampler, and returns the rates over all of them."""
    total: Counter[str] = Counter()
    for name in names:
        counts = sum(parallel(delayed(trial)(name, seed) for seed in range(trials)), Counter())
        seen = ", ".join(f"{event} {counts[event]}" for event in EVENTS if counts[event])
        print(f"- {name}, in {counts['seconds'] / trials:.1f} s: {seen or 'nothing'}", flush=True)
        total += counts
    return [rate(total[event], trials * len(names)) if names else "" for event in EVENTS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--right", type=int, default=36, help="seeds for each right sampler")
    parser.add_argument("--wrong", type=int, default=8, help="seeds for each wrong sampler")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="the samplers whose names hold this text")
    options = parser.parse_args()
    with Parallel(options.jobs) as workers:
        rates = [
            study([name for name in corpus if options.only in name], trials, workers)
            for corpus, trials in ((RIGHT, options.right), (WRONG, options.wrong))
        ]
    rows = [list(row) for row in zip(EVENTS, *rates, strict=True)]
    print(to_markdown(Table("verdicts", "Verdicts", ["Verdict", "Right samplers", "Wrong samplers"], rows)))
