"""Runs the catalogue's experiments and judges what their sources published."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mhbench.basics import catalogue, validate
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import paragraphs_html
from mhbench.checks.claim_format import Claim, read_claims
from mhbench.checks.claims import FAIL, LEVEL, Referee
from mhbench.checks.published import Experiments, own_claims, read_experiments
from mhbench.checks.true_values import FurtherRuns
from mhbench.config.compose import compose
from mhbench.config.entries import plain
from mhbench.config.settings import output_folder
from mhbench.model.findings import UNDECIDED
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.results import Results
from mhbench.store.schema import Manifest
from mhbench.sweep.cell import Cell
from mhbench.sweep.pipeline import Plan, plan_sweep, run_plan

_TIME_LIMIT = 60  # seconds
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
    "margin",
    "remark",
]
PAPER = "paper"
TRUE_VALUE = "true value"
KINDS = {
    "published": "published numbers",
    TRUE_VALUE: "true values",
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
                undecided = (verdicts == UNDECIDED).sum()
                counts.append(f"{(verdicts == 'pass').sum()} of {len(verdicts)} {words}")
                counts[-1] += f" ({undecided} undecided)" if undecided else ""
        return f"These pass, at an overall level of {100 * self.details['level']:g}%: {'; '.join(counts)}."

    @property
    def remarks(self) -> list[str]:
        """Why some claims could not be decided."""
        if "remark" not in self.table:
            return []
        return [f"'{row.what}': {row.remark}." for row in self.table.itertuples() if row.remark]

    def _repr_html_(self) -> str:
        shown = self.table.filter(
            ["experiment", "what", "published", "ours_text", "exact", "margin", "verdict"]
        )
        return paragraphs_html(self.headline, *self.remarks) + shown.to_html(index=False, na_rep="")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        failed = self.table[self.table.verdict != "pass"]
        return " ".join(
            [*(f"{row.verdict} {row.experiment}: {row.what}." for row in failed.itertuples()), self.headline]
        )


def _run(
    plan: Plan, command: str | None, report: Callable[[Results, Path], object]
) -> tuple[Results, list[Cell]]:
    """With the cells as they ran, at their tuned scales."""
    ran: list[Cell] = []
    return run_plan(plan, Results, command, report, lambda _, cells, __: ran.extend(cells)), ran


def _kind(claim: Claim) -> str:
    if claim.cost:
        return PAPER
    if claim.true_value:
        return TRUE_VALUE
    if claim.published:
        return "published"
    return "claim" if claim.is_of_the_source else "exact"


def _planned(
    sweep: str, experiments: Experiments, overrides: Config, folder: Path | None, config_dirs: Sequence[Path]
) -> tuple[Plan, list[Claim]]:
    """A sweep's claims are those in its own file, and those that `experiments` has under its name."""
    name = _name_of(sweep)
    if not catalogue.is_sweep_file(sweep) and sweep not in catalogue.options("sweep", config_dirs):
        if sweep in experiments:
            raise InputError(
                f"there are claims for '{sweep}', but no such sweep. Give its file: reproduce {sweep}.yaml."
            )
        raise unknown("experiment", sweep, experiments)
    config = compose({"report": False, **overrides, "sweep": sweep}, config_dirs)
    listed = experiments.get(name, {})
    if not (listed or config["claims"]):
        raise InputError(f"{sweep} has no claims to check. List them in it, under 'claims'.")
    plan = plan_sweep(config | {"out": folder and folder / name})
    claims = own_claims(plan.settings, plan.grid.cells)
    claims += read_claims(listed.get("claims"), listed.get("source"), plan.grid.cells, name)
    if len(plan.settings.seeds) < _FEWEST_SEEDS and any(claim.needs_spread for claim in claims):
        raise InputError(f"reproduce needs at least {_FEWEST_SEEDS} seeds to know the spread of runs.")
    return plan, claims


def _name_of(sweep: str) -> str:
    return Path(sweep).stem if catalogue.is_sweep_file(sweep) else sweep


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
    seconds = validate.positive("time_limit", overrides.pop("time_limit", _TIME_LIMIT))
    published = overrides.pop("published", None) or None
    experiments = read_experiments(published)
    folder = output_folder(out)
    if folder is not None:
        folders.check(folder, "reproduction")
    planned: dict[str, tuple[Plan, list[Claim]]] = {}
    for sweep in dict.fromkeys([*names, *filter(None, [overrides.pop("sweep", None)])] or experiments):
        if _name_of(sweep) in planned:
            raise InputError(f"two of the sweeps are named '{_name_of(sweep)}'; check them one at a time.")
        # A user's file does not get the claims of a textbook's sweep that happens to have its name.
        listed = {} if catalogue.is_sweep_file(sweep) and published is None else experiments
        planned[_name_of(sweep)] = _planned(sweep, listed, overrides, folder, config_dirs)

    tests = sum(claim.is_tested for _, claims in planned.values() for claim in claims)
    rows = []
    with folders.claim(folder, "reproduction") if folder else contextlib.nullcontext():
        for name, (plan, claims) in planned.items():
            results, cells = _run(plan, command, report)
            referee = Referee(cells, results, level / max(tests, 1), FurtherRuns(plan, seconds))
            for claim in claims:
                about = {"experiment": name, "source": claim.source, "what": claim.what, "kind": _kind(claim)}
                rows.append(about | vars(referee.check(claim)))
                if results.failures():
                    rows[-1]["verdict"] = FAIL
        config = {"experiments": list(planned), "level": level} | plain(overrides)
        reproduction = Reproduction(
            pd.DataFrame(rows, columns=COLUMNS),
            {"level": level, "command": command, "config": config} | environment(),
        )
        if folder is not None:
            write(reproduction, folder)
    return reproduction
