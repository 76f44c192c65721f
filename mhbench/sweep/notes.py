"""What a sweep tells its user beside the numbers: its models, its caveats, and settings without effect."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

from mhbench.basics import calls, catalogue
from mhbench.basics.catalogue import Config
from mhbench.basics.wording import counted, joined, listing
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.model.draws import BudgetedSchedule, Observation, merged
from mhbench.native.fallback import Fallback
from mhbench.scoring.judgement import Judgement
from mhbench.store.batch import Batch
from mhbench.sweep.allowance import Allowance, cuts_in_words
from mhbench.sweep.cell import Cell
from mhbench.sweep.grid import Grid
from mhbench.targets.adapters.stan_program import StanProgram
from mhbench.targets.base import Target

# A density this slow spends its time in a solver or the like, which its user could not rewrite for Numba.
_BEYOND_COMPILING_SECONDS = 1e-3
# One chain in many may fail to settle by chance, or be trapped, which a longer burn-in would not cure.
_COMMONLY_UNSETTLED = 0.25
_MOST_OBSERVATIONS = 2


def unused_settings(given: Config, settings: Settings, grid: Grid) -> Iterator[str]:
    proposals = {cell.proposal.name: cell.proposal for cell in grid.cells}
    unscaled = [name for name, entry in proposals.items() if not entry.built.scaled]
    if isinstance(settings.scales, dict):
        yield from (
            f"scales.{name} has no effect, as {name} has no scale"
            for name in unscaled
            if name in settings.scales
        )
    elif len(unscaled) == len(proposals):
        keys = [
            key
            for key in ("scales", "scale_by_dimension")
            if given.get(key) is not None and given[key] is not False
        ]
        yield from (
            f"{key} has no effect, as no proposal here has a scale ({', '.join(unscaled)})" for key in keys
        )
    if given.get("budget") is not None and settings.config["n_steps"] != catalogue.defaults()["n_steps"]:
        yield "n_steps has no effect beside budget, which sets the length of each run"
    if settings.scale_by_dimension and all(cell.is_auto for cell in grid.cells):
        yield "scale_by_dimension has no effect with scales=auto"
    yield from grid.unused


def caveats(grid: Grid) -> list[str]:
    notes = [f"skipped {skip['proposal']} on {skip['target']}: {skip['reason']}" for skip in grid.skipped]
    for cell in grid.cells:
        notes += [f"{cell.target.name}: {note}" for note in cell.target.built.notes]
        if cell.start.note:
            notes.append(f"{cell.target.name}: {cell.start.note}")
        if cell.target.built.is_noisy:
            notes.append(
                f"{cell.target.name}: the density is noisy, since it gave different values at one point. "
                "It is treated as an unbiased estimate (pseudo-marginal), which a chain keeps until it moves"
            )
        program = cell.target.built.find(StanProgram)
        if program and cell.proposal.coordinates.get("unconstrained") is False:
            notes.append(
                f"{cell.target.name}: unconstrained=false has no effect, as a Stan program has no other space"
            )
        if cell.support_gap:
            notes.append(f"{cell.proposal.name} on {cell.target.name}: {cell.support_gap}")
        if cell.target.built.truth_problem:
            notes.append(f"no truth for {cell.target.name}: {cell.target.built.truth_problem}")
        if cell.proposal.built.tunes_its_scale and not cell.schedule.burn_in:
            notes.append(
                f"{cell.proposal.name} learns during burn-in, and burn_in is 0: it keeps its first scale"
            )
        own = cell.proposal.built.caveats(cell.target.built)
        notes += [f"{cell.proposal.name} on {cell.target.name}: {note}" for note in own]
    return list(dict.fromkeys(notes))


def work_left_out(
    cells: list[Cell], allowances: Mapping[str, Allowance], density_calls: Mapping[str, int]
) -> list[str]:
    """What was cut because a density is slow, and then where the calls went."""
    by_target = defaultdict(list)
    for cell in cells:
        by_target[cell.target.name].append(allowances[cell.id])
    notes = [f"{name}: {words}" for name, own in by_target.items() if (words := cuts_in_words(own))]
    return [*notes, calls.in_words(density_calls)] if notes else []


def reduced_checks(cells: list[Cell], judgements: Mapping[str, Judgement]) -> list[str]:
    reduced = [
        f"for {cell.label_with_scale}, {judgements[cell.id].reduced_check}"
        for cell in cells
        if judgements[cell.id].reduced_check
    ]
    if not reduced:
        return []
    return [
        f"verify was reduced, as the sampler is slow: {listing(reduced, 12)}. "
        "The speed of this machine decided that. For the full test, give extra_evaluations=all"
    ]


def short_warm_ups(cells: list[Cell], batches: Mapping[str, Batch]) -> list[str]:
    """Where burn-in was too short for mhbench's warm-up, or for a sampler's own."""
    unsettled: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    notes = []
    for cell in cells:
        batch = batches[cell.id]
        if not batch.succeeded.any():
            continue
        method = cell.proposal.built
        has_budget = isinstance(cell.schedule, BudgetedSchedule)
        setting = "budget or burn_in" if has_budget else "burn_in"
        if batch.unsettled.sum() >= _COMMONLY_UNSETTLED * cell.schedule.chains * batch.succeeded.sum():
            unsettled[cell.target.name, setting][cell.proposal.name] = None
        steps = batch.burn_in[batch.succeeded].min()
        if steps < method.least_burn_in and (has_budget or method.takes_burn_in):
            notes.append(
                f"{cell.label} had only {counted(int(steps), 'step')} of warm-up"
                f"{' in some runs' * has_budget}, "
                f"and needs {method.least_burn_in} to learn the target's shape. Raise {setting}"
            )
    return list(dict.fromkeys(notes)) + [
        f"{target}: the burn-in was too short to learn the target's shape for {joined(names, 4)}. "
        f"Raise {setting}"
        for (target, setting), names in unsettled.items()
    ]


def observations(cells: list[Cell], batches: Mapping[str, Batch]) -> list[str]:
    """The commonest of what was seen on each target. What raises a flag is in its cell's own words."""
    seen: dict[str, list[Observation]] = defaultdict(list)
    for cell in cells:
        for each in batches[cell.id].observed:
            if not each.flag:
                seen[cell.target.name if each.times else cell.label].append(each)
    return [
        f"{name}: {'; '.join(each.words for each in merged(own)[:_MOST_OBSERVATIONS])}"
        for name, own in seen.items()
    ]


def failed_metrics(batches: Collection[Batch]) -> list[str]:
    """One line for each metric that some runs lack, with its commonest error."""
    errors: dict[str, Counter[str]] = defaultdict(Counter)
    for batch in batches:
        for of_run in filter(None, batch.metric_errors):
            for name, message in of_run.items():
                errors[name][message] += 1
    runs = counted(sum(len(batch.seeds) for batch in batches), "run")
    return [
        f"the metric '{name}' has no value in {messages.total():,} of {runs}: {messages.most_common(1)[0][0]}"
        for name, messages in errors.items()
    ]


def owner_of(fallback: Fallback, cell: Cell) -> Entry:
    return cell.proposal if fallback.is_of_proposal else cell.target


def why_interpreted(cells: list[Cell], batches: dict[str, Batch]) -> list[str]:
    """One line for each of a user's functions that ran in Python without their asking."""
    first: dict[str, str] = {}
    for cell in cells:
        for fallback in sorted(batches[cell.id].fallbacks, key=lambda each: each.words):
            if cell.allowance.seconds_each > _BEYOND_COMPILING_SECONDS and not fallback.differs:
                continue
            group = "proposal" if fallback.is_of_proposal else "target"
            name = f"{group} {owner_of(fallback, cell).name}"
            first[name] = min(first.get(name, fallback.words), fallback.words)
    return [f"{name}: {words}" for name, words in first.items()]


def describe_models(cells: list[Cell]) -> list[str]:
    """Each target in words. One that is swept along an axis is described at its first value."""
    first: dict[str, Entry[Target]] = {}
    for cell in cells:
        first.setdefault(cell.target.name, cell.target)
    models = []
    for name, entry in first.items():
        words = entry.built.description or f"your own density of {joined(entry.built.names)}"
        for axis in entry.axes:
            values = dict.fromkeys(str(cell.target.axes[axis]) for cell in cells if cell.target.name == name)
            if len(values) > 1:
                words += f", and again for {axis} = {joined(list(values)[1:])}"
        models.append(f"{name}: {words}" if len(first) > 1 else words)
    return models
