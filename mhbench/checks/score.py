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
from mhbench.basics.wording import counted, listing, paragraphs_html, sentence
from mhbench.config.entries import resolve
from mhbench.config.settings import output_folder
from mhbench.formats.draws_files import distinct_chains, read_draws
from mhbench.formats.matching import match, with_labels
from mhbench.formats.named_draws import Column, NamedDraws, Remark, omission
from mhbench.model import findings
from mhbench.model.draws import Draws, Schedule
from mhbench.scoring.accuracy.checklist import power_clause
from mhbench.scoring.diagnose import diagnostics_of
from mhbench.scoring.metrics import by_name
from mhbench.scoring.scorer import Scorer
from mhbench.scoring.scorer import Scores as RunScores
from mhbench.scoring.weighted import weighted_statistics
from mhbench.store import folder as folders
from mhbench.store.environment import environment
from mhbench.store.plot_data import MOST_PARAMETERS, PlotData, plot_data_of
from mhbench.store.schema import Manifest
from mhbench.store.tabular import write_tables
from mhbench.targets.base import Target, no_density
from mhbench.targets.capabilities import Labels

log = logging.getLogger("mhbench")

# emcee asks for runs of so many autocorrelation times, as the ESS of a shorter one comes out too high.
_FEWEST_AUTOCORRELATION_TIMES = 50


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
    walkers: int = 1
    ensemble_note: str = ""
    is_ordered: bool = True  # False for draws that are no chain

    @property
    def verdict(self) -> str:
        lines = []
        for name in self.flags:
            which = (
                f" for {listing(self.flagged[name]).replace('; ', ', ')}" if self.flagged.get(name) else ""
            )
            lines.append(f"Flagged '{name}'{which}. {findings.explanation(name)}")
        if self.ensemble_note:
            lines.append(self.ensemble_note)
        if self.accuracy_note:
            lines.append(f"In particular, {self.accuracy_note}.")
        if not lines:
            power = power_clause(self.detectable_variance_error)
            lines = ["Nothing is flagged.", *([sentence(power)] if power else [])]
        return " ".join(lines)

    def _repr_html_(self) -> str:
        return paragraphs_html(self.verdict, self.account) + self.diagnostics.to_html(
            index=False, float_format="{:.4g}".format
        )

    def __repr__(self) -> str:
        return f"{self.account} {self.verdict}"


def _are_whole(values: np.ndarray) -> list[bool]:
    return (values % 1 == 0).all(axis=(0, 1)).tolist()


def _truth_for(
    found: NamedDraws, target: object, reference: object, in_order: bool
) -> tuple[Target, list[int]]:
    """The truth, and the columns of the draws that it is about."""
    if target is not None and reference is not None:
        raise InputError("give either target= or reference=, not both.")
    if target is not None:
        built = resolve("targets", target)
        if labels := built.find(Labels):
            found = with_labels(found, labels.names)
        return built, list(match(found, built.names, "target", True, in_order).values())
    moves = (found.values != found.values[0, 0]).any(axis=(0, 1))
    if reference is None:
        usable = [j for j in range(len(found.names)) if np.isfinite(found.values[:, :, j]).all()]
        if not usable:
            raise InputError("every parameter has draws that are NaN or infinite.")
        usable = [j for j in usable if moves[j]] or usable
        names = [found.names[j] for j in usable]
        return Target(
            no_density, len(names), names=names, discrete=_are_whole(found.values[:, :, usable])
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
    truth = Target(no_density, len(names), names=names, reference=draws, discrete=_are_whole(draws))
    return truth, list(pairs.values())


@np.errstate(all="ignore")
def _cautious_scores(scorer: Scorer, values: np.ndarray, walkers: int) -> tuple[RunScores, int]:
    """The scores of walkers, and the number of walkers that was used.

    They count as an ensemble, or as separate chains if that gives a smaller ESS. The series of an ensemble's
    means cannot show walkers that never mix.
    """
    scores = {count: scorer.score([Draws(values, walkers=count)]) for count in {walkers, 1}}
    chosen = min(scores, key=lambda count: by_name(scores[count].metrics)["ess_bulk"][0])
    return scores[chosen], chosen


def _about_ensemble(found: NamedDraws, steps: int, ess: float) -> tuple[str, str]:
    """A flag that only walkers can raise, and its explanation; or two empty strings."""
    if lag := found.suspected_walkers:
        return findings.INTERLEAVED, (
            f"The rows repeat their pattern every {lag} rows. "
            f"Say walkers={lag} to confirm this, or walkers=false if they are one chain."
        )
    times = ess / len(found.values)
    if found.walkers > 1 and times < _FEWEST_AUTOCORRELATION_TIMES:
        return findings.TOO_SHORT, (
            f"For an ensemble, that limit is an ESS of {_FEWEST_AUTOCORRELATION_TIMES} for each walker, "
            f"and these {steps:,} steps give {times:.1f}."
        )
    return "", ""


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
    walkers: int | None = None,
    ordered: bool | None = None,
) -> Scores:
    """Diagnose some draws, and measure them against a `target` or the trusted draws of a `reference`.

    Args:
        *files: The draws, as files, arrays, dicts, DataFrames or ArviZ objects.
        target: A target, or the name of a built-in one, as the truth.
        reference: Trusted draws, as the truth. Their own Monte Carlo error is allowed for.
        burn_in: The number, or the share, of leading draws to drop.
        layout: The axes of a bare array or table, such as "draw,chain".
        out: A folder for the tables and a page with plots.
        chain: The column of chain labels; False if there is none.
        weight: The column of weights; False if there is none.
        columns: The parameters to keep, in this order.
        walkers: The number of walkers of an ensemble; False if there is none.
        ordered: False for independent draws whose order means nothing, and True for a chain.

    Returns:
        The `flags` that were raised, the `verdict` in words, and the tables `diagnostics` and `estimates`.

    Example:
        >>> draws = np.random.default_rng(1).normal(size=(4, 1000))
        >>> mhbench.score(draws, target="normal").flags
        []
    """
    folder = output_folder(out)
    if folder is not None:
        folders.check(folder, "score")
    found = read_draws(
        *files, layout=layout, chain=chain, weight=weight, columns=columns, walkers=walkers, ordered=ordered
    )
    if len(distinct := distinct_chains(found.values)) < len(found.values):
        found.roles.append(
            omission(counted(len(found.values) - len(distinct), "chain"), " as copies of others")
        )
        found.values = found.values[distinct]
        found.walkers = math.gcd(found.walkers, len(distinct))
    length = found.values.shape[1]
    share = validate.number("burn_in", burn_in)
    dropped = int(share * length) if 0 < share < 1 else validate.whole("burn_in", burn_in, 0)
    if dropped and found.unordered:
        raise InputError("these draws are no chain, so they have no burn-in. Leave burn_in out.")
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
    measured, dependent = _cautious_scores(scorer, values[:, :, judged], found.walkers)
    metrics = by_name(measured.metrics)
    estimates = pd.DataFrame(scorer.statistics, columns=["parameter", "statistic", "truth", "truth_mcse"])
    estimates.insert(2, "estimate", measured.estimates[0, 0])
    if found.unordered:
        exact = {
            name: weighted_statistics(found.unordered, j) for name, j in zip(truth.names, judged, strict=True)
        }
        estimates["estimate"] = [
            exact.get(row.parameter, {}).get(row.statistic, row.estimate) for row in estimates.itertuples()
        ]
    estimates.insert(4, "error", estimates.estimate - estimates.truth)
    estimates.insert(5, "mcse", measured.estimates[0, 1])
    estimates["z"] = estimates.error / np.hypot(estimates.mcse, estimates.truth_mcse).replace(0, math.nan)
    accuracy = scorer.accuracy.test(
        measured.evidence, metrics["ess_bulk"], len(values), values[:, :, 0].size, dependent
    )
    ensemble_flag, ensemble_note = _about_ensemble(found, length - dropped, float(metrics["ess_bulk"][0]))
    raised = [name for name in measured.flags[0] if not found.unordered or name not in findings.OF_CHAINS]
    if ensemble_flag:
        raised.append(ensemble_flag)
    if accuracy.misses_truth:
        raised.append(findings.MISSES_TRUTH)
    overall = {
        name: float(metrics[name][0]) for name in ("quantile_error", "ks_distance", "sliced_wasserstein")
    }
    if scorer.joint_distance:
        overall["sliced_wasserstein_exact"] = scorer.joint_distance.of_exact_draws(values[:, :, 0].size)
    scores = Scores(
        len(values),
        length - dropped,
        diagnostics_of(values, found.names, found.walkers, found.unordered),
        estimates,
        list(dict.fromkeys(raised)),
        walkers=found.walkers,
        is_ordered=found.unordered is None,
        ensemble_note=ensemble_note,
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
            details: Manifest = {
                "files": [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)],
                "read": found.account,
                "flags": scores.flags,
                "accuracy_note": scores.accuracy_note,
                "quantile_error": known["quantile_error"],
                "ks_distance": known["ks_distance"],
                "sliced_wasserstein": known["sliced_wasserstein"],
                "sliced_wasserstein_exact": known.get("sliced_wasserstein_exact"),
            }
            folders.write_manifest(folder, "score", details | environment())
    return scores
