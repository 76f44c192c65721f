"""Puts a textbook's figures beside ours, when its sweep is run as it is shipped."""

import numpy as np

from mhbench.basics import catalogue
from mhbench.basics.paths import shipped
from mhbench.config.entries import plain
from mhbench.config.settings import LOGISTICS, read_settings
from mhbench.store.results import Results
from mhbench.sweep.pipeline import Plan

# A row with one of these keys is something that the source prints or claims, and not a check of our own.
_OF_THE_SOURCE = {"published", "each", "between", "exceeds"}


def add_published(plan: Plan, results: Results) -> None:
    name = plan.settings.name
    if name not in catalogue.options("sweep") or len(plan.settings.seeds) < 2 or results.failures():
        return
    experiment = catalogue.read_yaml(shipped("experiments") / "published.yaml").get(name, {"claims": []})
    if not any(_OF_THE_SOURCE & claim.keys() for claim in experiment["claims"]):
        return
    # Hydra is slow to import, and other sweeps may do without it.
    from mhbench.checks.claims import check_claim, claims_of
    from mhbench.config.compose import compose

    as_shipped = read_settings(compose({"sweep": name})).config
    if any(
        plain(value) != plain(plan.settings.config[key])
        for key, value in as_shipped.items()
        if key not in (*LOGISTICS, "seed", "seeds")
    ):
        return
    with np.errstate(all="ignore"):
        rows = [
            (claim["what"], check_claim(claim, plan.grid.cells, results, 0.01))
            for claim in claims_of(experiment)
            if _OF_THE_SOURCE & claim.keys()
        ]
    results.manifest["published"] = [[what, row.published, row.ours_text] for what, row in rows]
