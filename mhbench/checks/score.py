"""Diagnostics, and errors against a truth, for draws that another program made."""

import functools
import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted, joined, listing, paragraphs_html, sentence
from mhbench.config.entries import resolve
from mhbench.config.measures import read_metrics, read_quantiles
from mhbench.config.settings import output_folder
from mhbench.formats.draws_files import distinct_chains, read_draws
from mhbench.formats.matching import match, with_labels
from mhbench.formats.named_draws import Column, NamedDraws, Remark, omission
from mhbench.model import findings
from mhbench.model.draws import Draws, Schedule, share_of_moves
from mhbench.model.verdict import in_words
from mhbench.scoring.accuracy.checklist import power_clause
from mhbench.scoring.dependence import last_draws
from mhbench.scoring.diagnose import diagnostics_of
from mhbench.scoring.judgement import Judgement, judge
from mhbench.scoring.metric import Metric, measure
from mhbench.scoring.scorer import Scorer
from mhbench.scoring.statistics import Statistic
from mhbench.scoring.weighted import weighted_statistics
from mhbench.store import folder as folders
from mhbench.store.batch import Scores as RunScores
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
    move_rate: float = math.nan  # the share of the steps that changed any parameter
    metrics: dict[str, float] = field(default_factory=dict)  # the values of those that were asked for
    quantiles: tuple[float, ...] = ()  # the further levels in `estimates`
    ess_note: str = ""  # what contradicts the ESS
    layout_note: str = ""  # another way to read the draws, which may explain their flags
    not_judged: list[str] = field(default_factory=list)  # the parameters that vary, but could not be judged

    @property
    def verdict(self) -> str:
        lines = [self.layout_note] if self.layout_note else []
        for name in self.flags:
            which = (
                f" for {listing(self.flagged[name]).replace('; ', ', ')}" if self.flagged.get(name) else ""
            )
            lines.append(f"Flagged '{name}'{which}. {findings.explanation(name)}")
        if self.ensemble_note:
            lines.append(self.ensemble_note)
        if self.ess_note:
            lines.append(sentence(self.ess_note))
        if self.accuracy_note:
            lines.append(f"In particular, {self.accuracy_note}.")
        if not lines:
            power = power_clause(self.detectable_variance_error)
            lines = ["Nothing is flagged.", *([sentence(power)] if power else [])]
            lines[0] = "The other parameters have no flag." if self.not_judged else lines[0]
        if self.not_judged:
            names = joined(self.not_judged)
            lines.insert(0, f"Not judged, for want of a truth or because some draws are not finite: {names}.")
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
def _judged(
    scorer: Scorer, values: np.ndarray, found: NamedDraws, quantiles: tuple[float, ...]
) -> tuple[RunScores, Judgement]:
    """The draws as one run of a sweep.

    Walkers count as an ensemble, or as separate chains if that gives a smaller ESS. The series of an
    ensemble's means cannot show walkers that never mix.
    """
    is_chain = found.unordered is None
    by_walkers = {
        count: scorer.score([Draws(values, walkers=count)], quantiles=quantiles, is_chain=is_chain)
        for count in {found.walkers, 1}
    }
    walkers = min(by_walkers, key=lambda count: by_walkers[count].metric("ess_bulk")[0])
    scores = by_walkers[walkers]
    series, kept, _ = values.shape
    if is_chain:
        scores.last_draws = last_draws(Draws(values, walkers=found.walkers), kept)[None]
    return scores, judge(scorer, scores, quantiles, series // walkers, kept, is_in_order=not is_chain)


def _estimates(
    rows: list[Statistic], scores: RunScores, weighted: dict[str, dict[str, float]]
) -> pd.DataFrame:
    """`weighted` has the values of weighted draws, by parameter, which replace those of their resample."""
    table = pd.DataFrame(rows)
    values = zip(rows, scores.estimates[0, 0], strict=True)
    table.insert(
        2, "estimate", [weighted.get(row.parameter, {}).get(row.statistic, value) for row, value in values]
    )
    table.insert(4, "error", table.estimate - table.truth)
    table.insert(5, "mcse", scores.estimates[0, 1])
    table["z"] = table.error / np.hypot(table.mcse, table.truth_mcse).replace(0, math.nan)
    return table


def _metric_values(metrics: Mapping[str, Metric], values: np.ndarray) -> dict[str, float]:
    with np.errstate(all="ignore"):
        found, (errors,) = measure(metrics, [Draws(values)])
    for name, message in errors.items():
        log.warning(f"the metric '{name}' has no value: {message}")
    return {name: float(of_runs[0]) for name, of_runs in found.items()}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _store(scores: Scores, files: Sequence[object], folder: Path) -> None:
    details: Manifest = {
        "files": [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)],
        "read": scores.account,
        "flags": scores.flags,
        "accuracy_note": scores.accuracy_note,
        "quantile_error": _known(scores.quantile_error),
        "ks_distance": _known(scores.ks_distance),
        "sliced_wasserstein": _known(scores.sliced_wasserstein),
        "sliced_wasserstein_exact": _known(scores.sliced_wasserstein_exact),
        "move_rate": _known(scores.move_rate),
        "metric_values": {name: _known(value) for name, value in scores.metrics.items()},
    }
    with folders.claim(folder, "score"):
        write_tables({"diagnostics": scores.diagnostics, "estimates": scores.estimates}, folder)
        folders.write_manifest(folder, "score", details | environment())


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
    metrics: Mapping[str, object] | None = None,
    quantiles: Sequence[float] | None = None,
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
        metrics: Your own functions of the draws, by name, as in a sweep. They get the target's parameters in
            its order, or without a target all the parameters in the order of `diagnostics`.
        quantiles: Further levels of quantiles to estimate.

    Returns:
        The `flags` that were raised, the `verdict` in words, the tables `diagnostics` and `estimates`, the
        `move_rate`, and the values of the `metrics` by name.

    Example:
        >>> draws = np.random.default_rng(1).normal(size=(4, 1000))
        >>> mhbench.score(draws, target="normal").flags
        []
    """
    added = read_metrics(metrics)
    further = read_quantiles(quantiles)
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
        not_judged = [] if is_constant else names
        if names:
            found.roles.append(Remark(f"not judged, as {why}: {listing(names)}"))
    for j in np.flatnonzero(~np.isfinite(values).all(axis=(0, 1))).tolist():
        row, draw = np.argwhere(~np.isfinite(values[:, :, j]))[0]
        cause = (
            f"'{found.names[j]}' is {values[row, draw, j]} at draw {draw + dropped + 1} of chain {row + 1}"
        )
        if j in judged:
            raise InputError(f"{cause}, so it cannot be scored.")
        log.warning(f"{cause}; it has no diagnostics")

    scorer = Scorer(truth)
    measured, judgement = _judged(scorer, values[:, :, judged], found, further)
    weighted = {}
    if found.unordered:
        for name, j in zip(truth.names, judged, strict=True):
            weighted[name] = weighted_statistics(found.unordered, j, further)
    chains, kept, _ = values.shape
    ensemble_flag, ensemble_note = _about_ensemble(found, kept, float(measured.metric("ess_bulk")[0]))
    accuracy = judgement.accuracy
    distance = scorer.joint_distance
    of_ess = (findings.DEPENDENT_CHAINS, findings.ESS_OVERSTATED)
    scores = Scores(
        chains,
        kept,
        diagnostics_of(values, found.names, found.walkers, found.unordered),
        _estimates(scorer.statistics(further).rows, measured, weighted),
        list(dict.fromkeys(filter(None, [*judgement.flags, ensemble_flag]))),
        quantile_error=float(measured.metric("quantile_error")[0]),
        ks_distance=float(measured.metric("ks_distance")[0]),
        sliced_wasserstein=float(measured.metric("sliced_wasserstein")[0]),
        sliced_wasserstein_exact=distance.of_exact_draws(chains * kept) if distance else math.nan,
        accuracy_note=accuracy.words() if accuracy else "",
        flagged=measured.flags[0],
        account=found.account,
        plot_data=functools.partial(
            plot_data_of, Draws(values[:, :, judged[:MOST_PARAMETERS]]), truth, Schedule(chains, kept, 0, 1)
        ),
        detectable_variance_error=accuracy.detectable_variance_error if accuracy else math.nan,
        walkers=found.walkers,
        ensemble_note=ensemble_note,
        is_ordered=found.unordered is None,
        move_rate=math.nan if found.unordered else share_of_moves(values[:, :, judged]),
        metrics=_metric_values(added, values if target is None else values[:, :, judged]),
        quantiles=further,
        layout_note=found.layout_note if findings.NOT_CONVERGED in judgement.flags else "",
        not_judged=not_judged,
        ess_note=in_words(each for each in judgement.verdict.findings if each.name in of_ess),
    )
    if folder is not None:
        _store(scores, files, folder)
    return scores
