"""Runs the catalogue's experiments and judges what their sources published."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mhbench.basics import catalogue, validate
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.paths import shipped
from mhbench.basics.wording import paragraphs_html
from mhbench.checks.claims import Claim, cells_of_claim, check_claim, claims_of
from mhbench.config.compose import compose
from mhbench.config.entries import plain
from mhbench.config.settings import output_folder
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.results import Results
from mhbench.store.schema import Manifest
from mhbench.sweep.pipeline import plan_sweep, run_plan

LEVEL = 0.01
COLUMNS = [
    "experiment",
    "source",
    "what",
    "published",
    "ours_text",
    "ours",
    "ours_sd",
    "ours_se",
    "exact",
    "p_value",
    "verdict",
    "kind",
]
PAPER = "paper"
KINDS = {
    "published": "published numbers",
    "claim": "claims made in words",
    "exact": "checks against our own exact values",
    PAPER: "costs from a research paper",
}
_FEWEST_SEEDS = 5


@dataclass(repr=False)
class Reproduction:
    """`table` has a row for each figure or claim."""

    table: pd.DataFrame
    details: Manifest

    @property
    def passed(self) -> bool:
        return bool((self.table.verdict == "pass").all())

    @property
    def headline(self) -> str:
        table = self.table
        counts = []
        # Tables from the first release do not say of what kind each row is.
        kinds = table["kind"] if "kind" in table else pd.Series("", table.index)
        for kind, words in (KINDS | {"": "figures and claims"}).items():
            if len(verdicts := table.verdict[kinds == kind]):
                counts.append(f"{(verdicts == 'pass').sum()} of {len(verdicts)} {words}")
        return f"These pass, at an overall level of {100 * self.details['level']:g}%: {'; '.join(counts)}."

    def _repr_html_(self) -> str:
        shown = self.table[["experiment", "what", "published", "ours_text", "exact", "verdict"]]
        return paragraphs_html(self.headline) + shown.to_html(index=False, na_rep="")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        failed = self.table[self.table.verdict != "pass"]
        return " ".join(
            [*(f"FAIL {row.experiment}: {row.what}." for row in failed.itertuples()), self.headline]
        )


def _kind(claim: Claim) -> str:
    if "cost" in claim:
        return PAPER
    if "published" in claim:
        return "published"
    return "claim" if {"between", "exceeds"} & claim.keys() else "exact"


def run_experiments(
    names: Sequence[str],
    overrides: Config,
    out: object,
    config_dirs: Sequence[Path],
    command: str | None,
    report: Callable[[Results, Path], object],
    write: Callable[[Reproduction, Path], None],
) -> Reproduction:
    overrides = dict(overrides)
    level = validate.between("level", overrides.pop("level", LEVEL), 0, 0.5)
    file = Path(overrides.pop("published", None) or shipped("experiments") / "published.yaml")
    if not file.is_file():
        raise InputError(f"published={file} is not a file.")
    experiments = catalogue.read_yaml(file)
    folder = output_folder(out)
    for name in names:
        if name not in experiments:
            raise unknown("experiment", name, experiments)
    if folder is not None:
        folders.check(folder, "reproduction")
    plans = {}
    claims = {}
    for name in dict.fromkeys(names or experiments):
        config = compose({"report": False, **overrides, "sweep": name}, config_dirs)
        plans[name] = plan_sweep(config | {"out": folder and folder / name})
        claims[name] = claims_of(experiments[name])
        if len(plans[name].settings.seeds) < _FEWEST_SEEDS:
            raise InputError(f"reproduce needs at least {_FEWEST_SEEDS} seeds to know the spread of runs.")
        for claim in claims[name]:
            cells_of_claim(claim, plans[name].grid.cells)

    tests = sum(not {"computed", "cost"} & claim.keys() for each in claims.values() for claim in each)
    rows = []
    with folders.claim(folder, "reproduction") if folder else contextlib.nullcontext():
        for name, plan in plans.items():
            results = run_plan(plan, Results, command, report)
            for claim in claims[name]:
                with np.errstate(all="ignore"):
                    row = check_claim(claim, plan.grid.cells, results, level / max(tests, 1))
                verdict = "pass" if row.passed and not results.failures() else "FAIL"
                about = {"experiment": name, "source": claim["source"], "what": claim["what"]}
                rows.append(about | vars(row) | {"verdict": verdict, "kind": _kind(claim)})
        config = {"experiments": list(plans), "level": level} | plain(overrides)
        reproduction = Reproduction(
            pd.DataFrame(rows, columns=COLUMNS),
            {"level": level, "command": command, "config": config} | environment(),
        )
        if folder is not None:
            write(reproduction, folder)
    return reproduction
