"""Diagnostics, and errors against a truth, for draws that another program made."""

import functools
import logging
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, listing, paragraphs_html
from mhbench.config.entries import resolve
from mhbench.config.settings import output_folder
from mhbench.formats.draws_files import distinct_chains, read_draws
from mhbench.formats.matching import match
from mhbench.formats.named_draws import Column, NamedDraws, Remark, omission
from mhbench.model import flags
from mhbench.model.draws import Draws, Schedule
from mhbench.scoring.accuracy.checklist import power_words
from mhbench.scoring.diagnose import diagnostics_of
from mhbench.scoring.metrics import by_name
from mhbench.scoring.scorer import Scorer
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.plot_data import MOST_PARAMETERS, PlotData, plot_data_of
from mhbench.store.tabular import write_tables
from mhbench.targets.base import Target, no_density

log = logging.getLogger("mhbench")


@dataclass(repr=False)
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
    flagged: dict[str, list[str]] = field(default_factory=dict)  # the parameters that raised each flag
    account: str = ""  # what was read, and what was left out
    plot_data: Callable[[], PlotData] = dict
    detectable_variance_error: float = math.nan

    @property
    def verdict(self) -> str:
        lines = []
        for name in self.flags:
            which = (
                f" for {listing(self.flagged[name]).replace('; ', ', ')}" if self.flagged.get(name) else ""
            )
            lines.append(f"Flagged '{name}'{which}: {flags.MEANINGS[name]}.")
        if self.accuracy_note:
            lines.append(f"In particular, {self.accuracy_note}.")
        return " ".join(lines) or f"Nothing is flagged. {power_words(self.detectable_variance_error)}".strip()

    def _repr_html_(self) -> str:
        return paragraphs_html(self.verdict, self.account) + self.diagnostics.to_html(
            index=False, float_format="{:.4g}".format
        )

    def __repr__(self) -> str:
        return f"{self.account} {self.verdict}"


def _truth_for(
    found: NamedDraws, target: object, reference: object, in_order: bool
) -> tuple[Target, list[int]]:
    """The truth, and the columns of the draws that it is about."""
    if target is not None and reference is not None:
        raise InputError("give either target= or reference=, not both.")
    if target is not None:
        built = resolve("targets", target)
        return built, list(match(found, built.names, "target", True, in_order).values())
    moves = (found.values != found.values[0, 0]).any(axis=(0, 1))
    if reference is None:
        usable = [j for j in range(len(found.names)) if np.isfinite(found.values[:, :, j]).all()]
        if not usable:
            raise InputError("every parameter has draws that are NaN or infinite.")
        usable = [j for j in usable if moves[j]] or usable
        is_whole = not (found.values[:, :, usable] % 1).any()
        return Target(
            no_density, len(usable), names=[found.names[j] for j in usable], discrete=is_whole
        ), usable
    sources = [reference]
    if isinstance(reference, list | tuple) and all(isinstance(each, str | os.PathLike) for each in reference):
        sources = list(reference)
    trusted = read_draws(*sources, columns_are_parameters=len(found.names))
    found.roles.append(Remark(f"the reference: {trusted.account[0].lower()}{trusted.account[1:-1]}"))
    pairs = match(found, trusted.names, "reference", not trusted.named, in_order)
    pairs = {
        k: j for k, j in pairs.items() if moves[j] or (trusted.values[:, :, k] != found.values[0, 0, j]).any()
    } or pairs
    draws = trusted.values[:, :, list(pairs)]
    names = [found.names[j] for j in pairs.values()]
    return Target(no_density, len(names), names=names, reference=draws, discrete=not (draws % 1).any()), list(
        pairs.values()
    )


def score(
    *files: object,
    target: object = None,
    reference: object = None,
    burn_in: float = 0,
    layout: str | None = None,
    out: str | os.PathLike[str] | None = None,
    chain: Column = None,
    weight: Column = None,
    columns: Sequence[str | int] | str | None = None,
) -> Scores:
    """Diagnose some draws, and measure them against a `target` or the trusted draws of a `reference`.

    The draws are files, arrays, dicts, DataFrames or ArviZ objects. `burn_in` is a number, or a share, of
    leading draws to drop. `layout`, `chain`, `weight` and `columns` are as in `read_draws`.
    """
    folder = output_folder(out)
    if folder is not None:
        folders.check(folder, "score")
    found = read_draws(*files, layout=layout, chain=chain, weight=weight, columns=columns)
    if len(distinct := distinct_chains(found.values)) < len(found.values):
        found.roles.append(
            omission(counted(len(found.values) - len(distinct), "chain"), " as copies of others")
        )
        found.values = found.values[distinct]
    length = found.values.shape[1]
    share = validate.number("burn_in", burn_in)
    dropped = int(share * length) if 0 < share < 1 else validate.whole("burn_in", burn_in, 0)
    if dropped >= length:
        raise InputError(f"burn_in ({dropped}) must be below the {length} draws of a chain.")
    values = found.values[:, dropped:]
    truth, judged = _truth_for(found, target, reference, in_order=columns is not None)
    for is_constant, why in ((True, "they are constant"), (False, "they have no truth or are not finite")):
        names = [
            name
            for j, name in enumerate(found.names)
            if j not in judged and (np.ptp(values[:, :, j]) == 0) == is_constant
        ]
        if names:
            found.roles.append(Remark(f"not judged, as {why}: {listing(names)}"))
    for j in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))):
        row, draw = np.argwhere(~np.isfinite(values[:, :, j]))[0]
        cause = (
            f"'{found.names[j]}' is {values[row, draw, j]} at draw {draw + dropped + 1} of chain {row + 1}"
        )
        if j in judged:
            raise InputError(f"{cause}, so it cannot be scored.")
        log.warning(f"{cause}; it has no diagnostics")

    scorer = Scorer(truth)
    with np.errstate(all="ignore"):
        measured = scorer.score([Draws(values[:, :, judged])])
    metrics = by_name(measured.metrics)
    estimates = pd.DataFrame(scorer.statistics, columns=["parameter", "statistic", "truth", "truth_mcse"])
    estimates.insert(2, "estimate", measured.estimates[0, 0])
    estimates.insert(4, "error", estimates.estimate - estimates.truth)
    estimates.insert(5, "mcse", measured.estimates[0, 1])
    estimates["z"] = estimates.error / np.hypot(estimates.mcse, estimates.truth_mcse).replace(0, math.nan)
    accuracy = scorer.accuracy.test(measured.evidence, metrics["ess_bulk"], len(values), values[:, :, 0].size)
    raised = list(measured.flags[0]) + ([flags.MISSES_TRUTH] if accuracy.misses_truth else [])
    overall = {
        name: float(metrics[name][0]) for name in ("quantile_error", "ks_distance", "sliced_wasserstein")
    }
    if scorer.joint_distance:
        overall["sliced_wasserstein_exact"] = scorer.joint_distance.of_exact_draws(values[:, :, 0].size)
    scores = Scores(
        len(values),
        length - dropped,
        diagnostics_of(values, found.names),
        estimates,
        raised,
        accuracy_note=accuracy.words(),
        detectable_variance_error=accuracy.detectable_variance_error,
        flagged=measured.flags[0],
        account=found.account,
        plot_data=functools.partial(
            plot_data_of,
            Draws(values[:, :, judged[:MOST_PARAMETERS]]),
            truth,
            Schedule(len(values), length - dropped, 0, 1),
        ),
        **overall,
    )
    if folder is not None:
        with folders.claim(folder, "score"):
            write_tables({"diagnostics": scores.diagnostics, "estimates": estimates}, folder)
            known = {name: None if math.isnan(value) else value for name, value in overall.items()}
            details = {
                "files": [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)],
                "read": found.account,
                "flags": raised,
                "accuracy_note": scores.accuracy_note,
            }
            folders.write_manifest(folder, "score", details | known | environment())
    return scores
