"""Diagnostics, and errors against a truth, for draws that another program made."""

import logging
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mhbench import validate
from mhbench.config.entries import resolve
from mhbench.config.settings import output_folder
from mhbench.errors import InputError
from mhbench.formats.draws_files import read_draws
from mhbench.formats.draws_table import NamedDraws
from mhbench.model.draws import Draws
from mhbench.scoring import flags
from mhbench.scoring.diagnose import diagnose
from mhbench.scoring.scorer import Scorer
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.tabular import write_tables
from mhbench.targets.base import Target, no_density

log = logging.getLogger("mhbench")


@dataclass
class Scores:
    chains: int
    draws: int
    diagnostics: pd.DataFrame
    estimates: pd.DataFrame
    flags: list[str]
    quantile_error: float = math.nan
    ks_distance: float = math.nan
    sliced_wasserstein: float = math.nan
    sliced_wasserstein_exact: float = math.nan
    accuracy_note: str = ""


def _shared_names(
    found: NamedDraws, names: list[str], what: str, by_position: bool
) -> tuple[list[str], list[int]]:
    """The truth's names that the draws have, and their columns."""
    own = [name.lower() for name in found.names]
    shared = [name for name in names if name.lower() in own] if found.named else []
    if shared and (len(shared) == len(names) or not by_position):
        return shared, [
            found.names.index(name) if name in found.names else own.index(name.lower()) for name in shared
        ]
    if len(names) == len(own) and (not shared or by_position):
        if len(names) > 1 and found.named:
            pairs = [f"{theirs} as {ours}" for theirs, ours in zip(found.names, names, strict=True)]
            log.warning(f"matched by position: {', '.join(pairs[:8])}")
        return names, list(range(len(names)))
    raise InputError(
        f"the draws have {', '.join(found.names[:8])}, but the {what} has {', '.join(names[:8])}. "
        "Name the columns alike."
    )


def _truth_for(found: NamedDraws, target: Any, reference: Any) -> tuple[Target, list[int]]:
    if target is not None and reference is not None:
        raise InputError("give either target= or reference=, not both.")
    if target is not None:
        built = resolve("targets", target)
        return built, _shared_names(found, built.names, "target", by_position=True)[1]
    if reference is None:
        usable = [j for j in range(len(found.names)) if np.isfinite(found.values[:, :, j]).all()]
        if not usable:
            raise InputError("every parameter has draws that are NaN or infinite.")
        return Target(no_density, len(usable), names=[found.names[j] for j in usable]), usable
    trusted = read_draws(*validate.as_list(reference), columns_are_parameters=len(found.names))
    names, columns = _shared_names(found, trusted.names, "reference", by_position=not trusted.named)
    draws = trusted.values[:, :, [trusted.names.index(name) for name in names]]
    return Target(
        no_density, len(names), names=names, reference=draws, discrete=not (draws % 1).any()
    ), columns


def score(
    *files: str | os.PathLike[str],
    target: Any = None,
    reference: Any = None,
    burn_in: float = 0,
    layout: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Scores:
    """Diagnose the draws in some files, and measure them against a `target` or a `reference` file.

    `burn_in` is a number, or a share, of leading draws to drop. `layout` names a bare array's axes.
    """
    folder = output_folder(out)
    if folder is not None:
        folders.check(folder, "score")
    found = read_draws(*files, layout=layout)
    length, share = found.values.shape[1], validate.number("burn_in", burn_in)
    dropped = int(share * length) if 0 < share < 1 else validate.whole("burn_in", burn_in, 0)
    if dropped >= length:
        raise InputError(f"burn_in ({dropped}) must be below the {length} draws of a chain.")
    values = found.values[:, dropped:]
    truth, columns = _truth_for(found, target, reference)
    for j in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))):
        chain, draw = np.argwhere(~np.isfinite(values[:, :, j]))[0]
        cause = (
            f"'{found.names[j]}' is {values[chain, draw, j]} at draw "
            f"{draw + dropped + 1} of chain {chain + 1}"
        )
        if j in columns:
            raise InputError(f"{cause}, so it cannot be scored.")
        log.warning(f"{cause}; it has no diagnostics")

    scorer = Scorer(truth)
    with np.errstate(all="ignore"):
        measured = scorer.score(Draws(values[:, :, columns], seconds=math.nan))
    estimates = pd.DataFrame(scorer.statistics, columns=["parameter", "statistic", "truth", "truth_mcse"])
    estimates.insert(2, "estimate", measured.estimates[0])
    estimates.insert(4, "error", estimates.estimate - estimates.truth)
    estimates.insert(5, "mcse", measured.estimates[1])
    estimates["z"] = estimates.error / np.hypot(estimates.mcse, estimates.truth_mcse).replace(0, math.nan)
    ess = np.array([measured.metrics["ess_bulk"]])
    accuracy = scorer.accuracy.judge(measured.evidence[None], ess, len(values), values[:, :, 0].size)
    raised = measured.flags + ([flags.MISSES_TRUTH] if accuracy.misses_truth else [])
    overall = {
        name: measured.metrics[name] for name in ("quantile_error", "ks_distance", "sliced_wasserstein")
    }
    if scorer.joint_distance:
        overall["sliced_wasserstein_exact"] = scorer.joint_distance.of_exact_draws(values[:, :, 0].size)
    scores = Scores(
        len(values),
        length - dropped,
        diagnose(values, found.names),
        estimates,
        raised,
        accuracy_note=accuracy.words(),
        **overall,
    )
    if folder is not None:
        with folders.claim(folder, "score"):
            write_tables({"diagnostics": scores.diagnostics, "estimates": estimates}, folder)
            known = {name: None if math.isnan(value) else value for name, value in overall.items()}
            details = {
                "files": [os.fspath(file) for file in files],
                "flags": raised,
                "accuracy_note": scores.accuracy_note,
            }
            folders.write_manifest(folder, "score", details | known | environment())
    return scores
