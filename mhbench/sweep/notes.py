"""What a sweep tells its user beside the numbers: its models, its caveats, and settings without effect."""

from collections.abc import Iterator, Mapping

from mhbench.basics import calls, catalogue
from mhbench.basics.catalogue import Config
from mhbench.basics.wording import joined
from mhbench.config.entries import Entry
from mhbench.config.settings import Settings
from mhbench.native.fallback import Fallback
from mhbench.store.parts import Batch
from mhbench.sweep.grid import Cell, Grid
from mhbench.targets.base import Target
from mhbench.targets.mistakes import looks_like_plain_density

# A density this slow spends its time in a solver or the like, which its user could not rewrite for Numba.
_BEYOND_COMPILING_SECONDS = 1e-3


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


def likely_mistakes(grid: Grid) -> list[str]:
    return [
        f"{entry.name}: log_density looks like a plain density, "
        "because it is never negative and falls to 0. Return its logarithm"
        for entry in dict.fromkeys(cell.target for cell in grid.cells)
        if looks_like_plain_density(entry.built)
    ]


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


def work_left_out(cells: list[Cell], density_calls: Mapping[str, int]) -> list[str]:
    """What was cut because a density is slow, and then where the calls went."""
    notes = {f"{cell.target.name}: {cell.allowance.note}": None for cell in cells if cell.allowance.note}
    return [*notes, calls.in_words(density_calls)] if notes else []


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
