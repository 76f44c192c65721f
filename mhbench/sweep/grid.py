"""Expands settings into cells, each with an identity that owes nothing to its place in the grid."""

import dataclasses
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field

from mhbench.basics import catalogue
from mhbench.basics.errors import InputError, unknown
from mhbench.config.entries import Entry, build_entries, definitions, parameters, plain
from mhbench.config.settings import AUTO, DEFAULT, RUN_KEYS, Scales, Settings, budget_for, schedule
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.native.fallback import Fallback
from mhbench.scoring.metrics import METRICS
from mhbench.store.schema import Schema
from mhbench.sweep.allowance import Allowance, allowance_for
from mhbench.sweep.pilots import Tuning
from mhbench.sweep.truths import find_truth
from mhbench.targets.adapters.stan_program import StanProgram
from mhbench.targets.base import Target
from mhbench.targets.starts import Start, is_by_target, read_start
from mhbench.user_code.fingerprint import digest

MOST_RUNS = 2_000_000
MOST_CELLS = 50_000
_FEWEST_THINNED_DRAWS = 1000
_TINY = 1e-12  # stands for a scale that is still to be tuned, since a proposal objects only to large ones
# A parameter gets a prefix when it becomes a column, if it has the name of another column or one of these.
_RESERVED = re.compile(
    rf"({'|'.join([*METRICS, *RUN_KEYS])})(_se|_median)?"
    r"|\w+_exact\w*|\w+_expected|(mixing|tuning)_\w+|evaluations_to_accuracy\w*"
)


@dataclass
class Cell:
    id: str
    target: Entry[Target]
    proposal: Entry[Method]
    scale: float  # NaN for a proposal without one
    schedule: Schedule
    start: Start
    start_setting: object
    axes: dict[str, object]  # by column
    support_gap: str | None
    is_auto: bool = False  # whether `scale` is found by tuning, before the runs
    start_id: str = ""  # of the stream of its starts, if other cells share that
    fallback: Fallback | None = None  # set once a function that it uses is found to differ when compiled
    fits_budget: bool = False  # whether `schedule` has been cut to the steps that its budget pays for
    tuning: Tuning = field(default_factory=Tuning)
    allowance: Allowance = field(default_factory=Allowance)  # which all the cells of its target share

    @property
    def entries(self) -> tuple[Entry[Target], Entry[Method]]:
        return self.target, self.proposal

    @property
    def label(self) -> str:
        return f"{self.proposal.name} on {self.target.name}"

    @property
    def is_users_sampler(self) -> bool:
        return self.proposal.built.is_users and not self.proposal.built.is_stepwise

    @property
    def is_direct(self) -> bool:
        """Whether it makes independent draws, with no chain."""
        return self.proposal.built.is_direct


@dataclass
class Grid:
    cells: list[Cell]
    axes: dict[str, str]  # column -> "run", "target" or "proposal"
    skipped: list[dict[str, str]]
    unused: list[str]  # warnings of settings that have no effect


def _columns(targets: list[Entry], proposals: list[Entry]) -> dict[tuple[str, str], str]:
    """The column for each (owner, parameter) that is an axis."""
    owned = [("target", key) for entry in targets for key in entry.axes]
    owned += [("proposal", key) for entry in proposals for key in entry.axes]
    shared = {key for owner, key in owned if owner == "target" and ("proposal", key) in owned}
    schema = Schema({}, METRICS)
    taken = {*schema.columns("runs"), *schema.columns("summary")}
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


def _entries(settings: Settings) -> tuple[list[Entry], list[Entry]]:
    axes = {key: values for key, values in settings.axes.items() if key not in RUN_KEYS}
    defined = {group: definitions(group, settings.config[group]) for group in ("targets", "proposals")}
    targets, used_by_targets = build_entries("targets", defined["targets"], axes)
    proposals, used_by_proposals = build_entries("proposals", defined["proposals"], axes)
    for key in axes.keys() - used_by_targets - used_by_proposals:
        known = [
            name
            for group, entries in defined.items()
            for entry, definition in entries.items()
            for parameter in parameters(definition) or {}
            for name in (parameter, f"{group}.{entry}.{parameter}")
        ]
        raise unknown("axis", key, {*RUN_KEYS, *known})
    for name in _names_in(settings.scales) - {*defined["proposals"], *defined["targets"]}:
        raise unknown("proposal or target under scales", name, [*defined["proposals"], *defined["targets"]])
    for start in settings.axes.get("start", [settings.config["start"]]):
        if is_by_target(start):
            for name in start.keys() - defined["targets"].keys():
                raise unknown("target under start", name, [*defined["targets"], "distribution"])
    if isinstance(budgets := settings.config["budget"], Mapping):
        for name in budgets.keys() - {DEFAULT, *defined["targets"]}:
            raise unknown("target under budget", name, [*defined["targets"], DEFAULT])
    return targets, proposals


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


def _truth_and_allowance(
    target: Entry, scales: Mapping[tuple[Entry, Entry], Sized], schedules: list[Schedule], settings: Settings
) -> Allowance:
    """The truth is found first, since a proposal or a start may need it. Returns what that leaves."""
    runs = len(settings.seeds) * sum(len(each) for (owner, _), each in scales.items() if owner is target)
    evaluations = runs * sum(plan.chains * plan.n_steps for plan in schedules)
    allowance = allowance_for(target.built, evaluations, settings.extra_evaluations)
    find_truth(target.built, allowance, runs * sum(plan.chains for plan in schedules))
    return allowance


def _schedules(settings: Settings, variants: list[dict[str, object]], target: Entry) -> list[Schedule]:
    budget = {"budget": budget_for(settings.config["budget"], target.name)}
    return [schedule(settings.config | budget | variant) for variant in variants]


def _thinned_without_loss(plan: Schedule, target: Target, method: Method) -> Schedule:
    """By a tenth of a random walk's least autocorrelation time, which raises a variance by under 1%."""
    thin = min(target.dim // 3, plan.kept // _FEWEST_THINNED_DRAWS) if method.is_random_walk else 1
    return dataclasses.replace(plan, thin=max(thin, 1))


def expand(settings: Settings) -> Grid:
    # Checked before any entry is built, which for a huge axis would itself take long.
    _refuse_oversize(max(map(len, settings.axes.values()), default=1), len(settings.seeds))
    run_axes = {key: values for key, values in settings.axes.items() if key in RUN_KEYS}
    targets, proposals = _entries(settings)
    pairs = list(_pairs(targets, proposals))
    scales = {
        (target, proposal): settings.scales_of(proposal.name, target.name)
        if proposal.built.scaled
        else [math.nan]
        for target, proposal in pairs
    }
    count = sum(map(len, scales.values())) * math.prod(map(len, run_axes.values()))
    _refuse_oversize(count, len(settings.seeds))

    variants = [dict(zip(run_axes, values, strict=True)) for values in itertools.product(*run_axes.values())]
    schedules = {target: _schedules(settings, variants, target) for target in targets}
    columns = _columns(targets, proposals)
    allowances = {
        target: _truth_and_allowance(target, scales, schedules[target], settings) for target in targets
    }
    cells: dict[str, Cell] = {}
    skipped: dict[tuple[str, str, str], None] = {}
    starts: dict[tuple[int, int], Start] = {}
    for target, proposal in pairs:
        owned = {columns["target", key]: value for key, value in target.axes.items()}
        owned |= {columns["proposal", key]: value for key, value in proposal.axes.items()}
        usable = []
        for scale in scales[target, proposal]:
            if settings.scale_by_dimension and not isinstance(scale, str):
                scale /= math.sqrt(target.built.dim)
            if reason := proposal.built.objection(target.built, _TINY if isinstance(scale, str) else scale):
                skipped[target.name, proposal.name, reason] = None
            else:
                usable.append(scale)
        gap = proposal.built.misses_support(target.built) if usable else None
        for (index, variant), scale in itertools.product(enumerate(variants), usable):
            plan = schedules[target][index]
            if variant.get("thin", settings.config["thin"]) == AUTO:
                plan = _thinned_without_loss(plan, target.built, proposal.built)
            start = variant.get("start", settings.config["start"])
            start = start.get(target.name, "dispersed") if is_by_target(start) else start
            if (id(target), index) not in starts:
                try:
                    starts[id(target), index] = read_start(start, target.built, plan.chains)
                except InputError as error:
                    raise InputError(f"target {target.name}: {error}") from None
            begin = starts[id(target), index]
            where = begin.value if begin.kind == "points" else start
            identity = [settings.seed, target.name, target.settings, proposal.name, proposal.settings]
            identity += plain([scale, plan.identity, where])
            cell_id = "c" + digest(json.dumps(identity, sort_keys=True))
            axes = owned | {key: getattr(plan, key, value) for key, value in variant.items()}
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
                support_gap=gap,
                is_auto=scale == AUTO,
                allowance=allowances[target],
                # On a Stan program one start can trap a chain, so all proposals get the same ones.
                start_id=f"{settings.seed}/{target.name}" if target.built.find(StanProgram) else "",
            )
    if not cells:
        reasons = "; ".join(f"{proposal} on {target}: {reason}" for target, proposal, reason in skipped)
        raise InputError(
            f"nothing is left to run. {reasons or 'No proposal is for these targets (see only_on)'}."
        )
    owners = {column: owner for (owner, _), column in columns.items()} | dict.fromkeys(run_axes, "run")
    skips = [dict(zip(("target", "proposal", "reason"), each, strict=True)) for each in skipped]
    known = {*catalogue.options("targets"), *(entry.name for entry in targets)}
    unused = [
        f"only_on of {entry.name} names '{name}', which is no target"
        for entry in proposals
        for name in entry.only_on or ()
        if name not in known
    ]
    return Grid(list(cells.values()), owners, skips, unused)
