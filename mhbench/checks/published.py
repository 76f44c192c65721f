"""Puts a source's figures beside ours: a sweep's own claims, and a textbook's if it runs as shipped."""

import logging
from collections.abc import Mapping
from pathlib import Path

import yaml

from mhbench.basics import catalogue
from mhbench.basics.errors import InputError
from mhbench.basics.paths import shipped
from mhbench.checks.claim_format import Claim, read_claims
from mhbench.checks.claims import FAIL, LEVEL, Referee
from mhbench.config.entries import plain
from mhbench.config.settings import LOGISTICS, Settings, read_settings
from mhbench.store.results import Results
from mhbench.sweep.cell import Cell
from mhbench.sweep.pipeline import Plan

log = logging.getLogger("mhbench")

Experiments = Mapping[str, Mapping[str, object]]


def read_experiments(given: object = None) -> Experiments:
    """A file that gives each sweep's name its `source` and `claims`; by default, ours."""
    file = shipped("experiments") / "published.yaml" if given is None else Path(str(given)).expanduser()
    if not file.is_file():
        raise InputError(f"published={file} is not a file.")
    try:
        content = catalogue.read_yaml(file)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"cannot read {file}: {' '.join(str(error).split())}") from None
    entries = content.values() if isinstance(content, dict) and content else [None]
    if not all(isinstance(each, dict) and each.get("claims") for each in entries):
        raise InputError(
            f"{file} must give the name of each sweep, and under it its 'source' and its list of 'claims'. "
            "Claims may also stand in the sweep's own file, under 'claims'."
        )
    return {str(name): entry for name, entry in content.items()}


def own_claims(settings: Settings, cells: list[Cell]) -> list[Claim]:
    return read_claims(settings.config["claims"], settings.config["source"], cells, settings.name)


def check_own_claims(plan: Plan) -> None:
    try:
        own_claims(plan.settings, plan.grid.cells)
    except InputError as error:
        raise InputError(f"{error} To run the sweep without its claims, give 'claims=[]'.") from None


def _textbooks_claims(settings: Settings, cells: list[Cell]) -> list[Claim]:
    name = settings.name
    experiment = read_experiments().get(name) if name in catalogue.options("sweep") else None
    if experiment is None or len(settings.seeds) < 2:
        return []
    # Hydra is slow to import, and other sweeps may do without it.
    from mhbench.config.compose import compose

    as_shipped = read_settings(compose({"sweep": name})).config
    compared = as_shipped.keys() - {*LOGISTICS, "seed", "seeds"}
    if any(plain(as_shipped[key]) != plain(settings.config[key]) for key in compared):
        return []
    claims = read_claims(experiment["claims"], experiment["source"], cells, name)
    return [claim for claim in claims if claim.is_of_the_source]


def add_published(settings: Settings, cells: list[Cell], results: Results) -> None:
    claims = own_claims(settings, cells)
    if claims and (
        results.failures() or (len(settings.seeds) < 2 and any(each.needs_spread for each in claims))
    ):
        log.warning("the claims are not checked, since that needs at least two seeds and no failed run")
        return
    claims += [] if results.failures() else _textbooks_claims(settings, cells)
    if not claims:
        return
    referee = Referee(cells, results, LEVEL / len(claims))
    rows = []
    for claim in claims:
        row = referee.check(claim)
        # A claim in words needs proof, which a sweep may have too few seeds to give.
        is_unproved = row.verdict == FAIL and (claim.between or claim.rival_id)
        rows.append([claim.what, row.published, row.ours_text, "not shown" if is_unproved else row.verdict])
    results.manifest["published"] = rows
