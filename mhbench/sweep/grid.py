"""Expands settings into cells, each with an identity that owes nothing to its place in the grid."""

import dataclasses
import functools
import itertools
import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from mhbench.basics import catalogue
from mhbench.basics.errors import InputError, unknown
from mhbench.config.coordinates import KEYS as COORDINATE_KEYS
from mhbench.config.entries import Entry, build_entries, definitions, parameters, plain
from mhbench.config.measures import read_metrics, read_quantiles
from mhbench.config.settings import AUTO, BY_TARGET, DEFAULT, RUN_KEYS, Scales, Settings, budget_for, schedule
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.scoring.metric import Metric
from mhbench.scoring.metrics import METRICS
from mhbench.store.schema import Schema
from mhbench.sweep.cell import Cell
from mhbench.sweep.placing import Placer
from mhbench.sweep.truths import with_truths
from mhbench.targets.adapters.stan_program import StanProgram
from mhbench.targets.base import Target
from mhbench.targets.starts import Start, is_by_target, read_start
from mhbench.user_code.fingerprint import digest

MOST_RUNS = 2_000_000
MOST_CELLS = 50_000
_FEWEST_THINNED_DRAWS = 1000
# A parameter gets a prefix when it becomes a column, if it has the name of another column or one of these.
_RESERVED = re.compile(
    rf"({'|'.join([*METRICS, *RUN_KEYS])})(_se|_median)?"
    r"|\w+_exact\w*|\w+_expected|(mixing|tuning)_\w+|evaluations_to_accuracy\w*"
)


@dataclass
class Grid:
    cells: list[Cell]
    axes: dict[str, str]  # column -> "run", "target" or "proposal"
    skipped: list[dict[str, str]]
    unused: list[str]  # warnings of settings that have no effect


def _columns(
    targets: list[Entry], proposals: list[Entry], coordinates: list[str]
) -> dict[tuple[str, str], str]:
    """The column for each (owner, parameter) that is an axis."""
    owned = [("target", key) for entry in targets for key in entry.axes]
    owned += [("proposal", key) for entry in proposals for key in entry.axes]
    shared = {key for owner, key in owned if owner == "target" and ("proposal", key) in owned}
    schema = Schema({}, METRICS)
    taken = {*schema.columns("runs"), *schema.columns("summary"), *coordinates}
    columns = {}
    for owner, key in dict.fromkeys(owned):
        column = f"{owner}_{key}" if key in shared or _RESERVED.fullmatch(key) else key
        while column in taken:
            column = f"{owner}_{column}"
        taken.add(column)
        columns[owner, key] = column
    return columns


def _names_in(scales: Scales) -> set[str]:
    return set(scales).union(*map(_names_in, scales.values())) if isinstance(scales, dict) else set()


def _entries(settings: Settings) -> tuple[list[Entry], list[Entry], Placer]:
    axes = {key: values for key, values in settings.axes.items() if key not in RUN_KEYS}
    defined = {group: definitions(group, settings.config[group]) for group in ("targets", "proposals")}
    targets, used_by_targets = build_entries("targets", defined["targets"], axes)
    proposals, used_by_proposals = build_entries("proposals", defined["proposals"], axes)
    unused = axes.keys() - used_by_targets - used_by_proposals
    # A parameter of the user's that has the name of one of these keys keeps its axis.
    coordinates = {key: axes[key] if key in unused else settings.config[key] for key in COORDINATE_KEYS}
    for key in unused - coordinates.keys():
        known = [
            name
            for group, entries in defined.items()
            for entry, definition in entries.items()
            for parameter in parameters(definition) or {}
            for name in (parameter, f"{group}.{entry}.{parameter}")
        ]
        raise unknown("axis", key, {*RUN_KEYS, *COORDINATE_KEYS, *known})
    for name in _names_in(settings.scales) - {*defined["proposals"], *defined["targets"]}:
        raise unknown("proposal or target under scales", name, [*defined["proposals"], *defined["targets"]])
    for start in settings.axes.get("start", [settings.config["start"]]):
        if is_by_target(start):
            for name in start.keys() - defined["targets"].keys():
                raise unknown("target under start", name, [*defined["targets"], "distribution"])
    for key in BY_TARGET:
        if isinstance(by_name := settings.config[key], Mapping):
            for name in by_name.keys() - {DEFAULT, *defined["targets"]}:
                raise unknown(f"target under {key}", name, [*defined["targets"], DEFAULT])
    return targets, proposals, Placer(settings, coordinates, [*defined["proposals"], *defined["targets"]])


def _pairs(targets: list[Entry], proposals: list[Entry]) -> Iterator[tuple[Entry, Entry]]:
    for target, proposal in itertools.product(targets, proposals):
        if proposal.only_on is None or target.name in proposal.only_on:
            yield target, proposal


def _refuse_oversize(cells: int, seeds: int) -> None:
    if cells * seeds > MOST_RUNS or cells > MOST_CELLS:
        raise InputError(
            f"the grid has {cells:,} configurations × {seeds:,} seeds = {cells * seeds:,} runs, "
            "whose tables need at least "
            f"{cells * seeds * 4e-6:,.1f} GB. "
            f"The limits are {MOST_RUNS:,} runs and {MOST_CELLS:,} configurations: "
            "lower seeds, shorten an axis, or split the sweep with -m."
        )


def _metric_entries(settings: Settings, axes: Collection[str]) -> tuple[Entry[Metric], ...]:
    metrics = read_metrics(settings.config["metrics"])
    for name in metrics:
        if clashes := sorted({name, f"{name}_se", f"{name}_median"}.intersection(axes)):
            raise InputError(
                f"metrics.{name}: the name '{clashes[0]}' is taken by an axis. Give the metric another name."
            )
    return tuple(Entry(name, metric, {}) for name, metric in metrics.items())


def _schedules(settings: Settings, variants: list[dict[str, object]], target: Entry) -> list[Schedule]:
    budget = {"budget": budget_for(settings.config["budget"], target.name)}
    return [schedule(settings.config | budget | variant) for variant in variants]


def _thinned_without_loss(plan: Schedule, target: Target, method: Method) -> Schedule:
    """By a tenth of a random walk's least autocorrelation time, which raises a variance by under 1%."""
    thin = min(target.dim // 3, plan.kept // _FEWEST_THINNED_DRAWS) if method.is_random_walk else 1
    return dataclasses.replace(plan, thin=max(thin, 1))


def _cell_id(
    settings: Settings, target: Entry, proposal: Entry, scale: float | str, plan: Schedule, where: object
) -> str:
    identity = [settings.seed, target.name, target.settings, proposal.name, proposal.settings]
    identity += plain([scale, plan.identity, where])
    return "c" + digest(json.dumps(identity, sort_keys=True))


def _start(given: object, target: Entry[Target], chains: int) -> Start:
    try:
        return read_start(given, target.built, chains)
    except InputError as error:
        raise InputError(f"target {target.name}: {error}") from None


def expand(settings: Settings) -> Grid:
    # Checked before any entry is built, which for a huge axis would itself take long.
    _refuse_oversize(max(map(len, settings.axes.values()), default=1), len(settings.seeds))
    run_axes = {key: values for key, values in settings.axes.items() if key in RUN_KEYS}
    targets, proposals, placer = _entries(settings)
    pairs = list(_pairs(targets, proposals))
    count = sum(placer.count(*pair) for pair in pairs) * math.prod(map(len, run_axes.values()))
    _refuse_oversize(count, len(settings.seeds))

    variants = [dict(zip(run_axes, values, strict=True)) for values in itertools.product(*run_axes.values())]
    schedules = {target: _schedules(settings, variants, target) for target in targets}
    columns = _columns(targets, proposals, placer.axes)
    metrics = _metric_entries(settings, [*columns.values(), *placer.axes])
    quantiles = read_quantiles(settings.config["quantiles"])
    # The truth is found first, since a proposal or a start may need it.
    truths = {target: with_truths(target, schedules[target], settings) for target in targets}
    cells: dict[str, Cell] = {}
    skipped: dict[tuple[str, str, str], None] = {}
    starts: dict[tuple[Entry, int], Start] = {}
    gap_of = functools.cache(lambda target, proposal: proposal.built.misses_support(target.built))
    for (listed, unplaced), (index, variant) in itertools.product(pairs, enumerate(variants)):
        target, allowance = truths[listed][index]
        owned = {columns["target", key]: value for key, value in target.axes.items()}
        owned |= {columns["proposal", key]: value for key, value in unplaced.axes.items()}
        start = variant.get("start", settings.config["start"])
        start = start.get(target.name, "dispersed") if is_by_target(start) else start
        for proposal, coordinates, scale, objection in placer.place(target, unplaced):
            if objection:
                skipped[target.name, proposal.name, objection] = None
                continue
            plan = schedules[listed][index]
            if variant.get("thin", settings.config["thin"]) == AUTO:
                plan = _thinned_without_loss(plan, target.built, proposal.built)
            if (target, index) not in starts:
                starts[target, index] = _start(start, target, plan.chains)
            begin = starts[target, index]
            cell_id = _cell_id(
                settings, target, proposal, scale, plan, begin.value if begin.kind == "points" else start
            )
            axes = owned | coordinates | {key: getattr(plan, key, value) for key, value in variant.items()}
            if cell_id in cells:
                raise InputError(
                    f"two values of an axis mean the same ({cells[cell_id].axes} and {axes}); drop one."
                )
            cells[cell_id] = Cell(
                id=cell_id,
                target=target,
                proposal=proposal,
                scale=1.0 if isinstance(scale, str) else scale,
                schedule=plan,
                start=begin,
                start_setting=start,
                axes=plain(axes),
                support_gap=gap_of(target, proposal),
                is_auto=scale == AUTO,
                allowance=allowance,
                metrics=metrics,
                quantiles=quantiles,
                # On a Stan program one start can trap a chain, so all proposals get the same ones.
                start_id=f"{settings.seed}/{target.name}" if target.built.find(StanProgram) else "",
            )
    if not cells:
        reasons = "; ".join(f"{proposal} on {target}: {reason}" for target, proposal, reason in skipped)
        raise InputError(
            f"nothing is left to run. {reasons or 'No proposal is for these targets (see only_on)'}."
        )
    owners = {column: owner for (owner, _), column in columns.items()}
    owners |= dict.fromkeys(placer.axes, "proposal") | dict.fromkeys(run_axes, "run")
    skips = [dict(zip(("target", "proposal", "reason"), each, strict=True)) for each in skipped]
    known = {*catalogue.options("targets"), *(entry.name for entry in targets)}
    unused = [
        f"only_on of {entry.name} names '{name}', which is no target"
        for entry in proposals
        for name in entry.only_on or ()
        if name not in known
    ]
    return Grid(list(cells.values()), owners, skips, unused)
