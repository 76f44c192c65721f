"""A sweep and its cells in a few words."""

import math

from mhbench.basics import calls
from mhbench.basics.wording import counted, joined, listing, roughly, sentence
from mhbench.model import findings
from mhbench.report.answer import short_name
from mhbench.scoring.accuracy.checklist import power_clause
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped


def list_cells(found: list[CellSummary], every: list[CellSummary], flag: str, most: int) -> str:
    """The cells with a flag, in few words.

    Those of one setting, or else of one contender, are named together.
    """
    if len(grouped(every, "setting")) == 1:
        shares = (cell.share_words(flag) for cell in found)
        return joined(
            (
                short_name(cell, every) + (f" ({share})" if share else "")
                for cell, share in zip(found, shares, strict=True)
            ),
            most,
        )

    def together(members: list[CellSummary], attribute: str) -> str:
        return listing((getattr(cell, attribute) for cell in members), most // 2 + 1).replace("; ", ", ")

    by_setting = grouped(found, "setting")
    by_contender = grouped(found, "contender")
    if len(by_contender) < len(by_setting):
        return listing(
            (f"{name} on {together(cells, 'setting')}" for name, cells in by_contender.items()), most
        )
    return listing((f"{together(cells, 'contender')} on {name}" for name, cells in by_setting.items()), most)


def describe_sweep(results: Results, cells: list[CellSummary]) -> str:
    def values(name: str) -> str:
        return "/".join(list(dict.fromkeys(f"{cell[name]:,}" for cell in cells))[:6])

    start = results.manifest["config"]["start"]
    budget = results.manifest["config"].get("budget")
    text = f"Each of {counted(len(cells), 'configuration')}" if len(cells) > 1 else "The sampler"
    if all(cell.is_direct for cell in cells):
        return (
            f"{text} is run with {counted(cells[0].n_runs, 'seed')}, "
            f"making {values('chains')} × {values('n_steps')} independent draws."
        )
    text += (
        f" is run with {counted(cells[0].n_runs, 'seed')}. "
        f"A run is {values('chains')} chain{'' if values('chains') == '1' else 's'}"
    )
    if budget or "budget" in results.manifest["axes"]:
        text += (
            " with a budget of "
            f"{roughly(budget) + ' ' if isinstance(budget, int | float) else ''}density "
            f"evaluations{' that depends on the target' if isinstance(budget, dict) else ''}"
        )
    else:
        text += f" of {values('n_steps')} steps, with a burn-in of {values('burn_in')}"
    if results.manifest["config"]["thin"] == "auto":
        most = max(cell.thin for cell in cells)
        text += f", and random walks are thinned by up to {most}" if most > 1 else ""
    elif values("thin") != "1":
        text += f", thinned by {values('thin')}"
    if starts := results.manifest.get("starts"):
        listed = [
            f"{words} ({listing(names, 3)})"
            if len(starts) > 1 and "start" not in results.manifest["axes"]
            else words
            for words, names in starts.items()
        ]
        return f"{text}. Chains start {listing(listed, 4)}."
    shown = f"drawn from {start['distribution']}" if isinstance(start, dict) else str(start)[:40]
    return text + ("." if "start" in results.manifest["axes"] else f", start {shown}.")


def opening(results: Results) -> list[tuple[str, str]]:
    """The question, the model, the source and the runs, each with its label."""
    config = results.manifest["config"]
    models = results.manifest.get("models") or list(results.manifest["targets"])
    density_calls = results.manifest.get("density_calls")
    cells = results.cells
    several = len(results.manifest["targets"]) > 1
    default = (
        "Which proposal and scale sample best?"
        if len(grouped(cells, "method")) > 1
        else "Which scale samples best?"
    )
    default = default if len(cells) > len(grouped(cells, "setting")) else "How well does this sampler work?"
    described = listing(models) if len(models) < 5 else joined(results.manifest["targets"], 12)
    lines = [
        ("Question", str(config.get("question") or default)),
        (
            "Models" if several else "Model",
            f"{described}.",
        ),
        ("Source", f"{config['source']}." if config.get("source") else ""),
        ("Runs", describe_sweep(results, cells)),
        ("Calls", sentence(calls.in_words(density_calls)) if density_calls else ""),
    ]
    return [line for line in lines if line[1]]


def accuracy_notes(cells: list[CellSummary]) -> list[tuple[str, str]]:
    """What the test of accuracy and `verify` found in each cell, the gravest first."""
    found = []
    for cell in sorted(
        cells, key=lambda cell: (findings.WRONG_KERNEL not in cell.flag_list, len(cell.flag_list))
    ):
        if note := cell.shown("accuracy_note"):
            found.append((cell.label, f"{note}."))
    return found


def power_of_passes(cells: list[CellSummary]) -> str:
    """What the test of accuracy could have seen in the configurations that have no flag."""
    sizes = [cell["detectable_variance_error"] for cell in cells if not cell.flag_list]
    sizes = [size for size in sizes if size > 0]
    if not sizes:
        return ""
    opening = "Unflagged runs pass the test of accuracy"
    if min(sizes) > 0.5:
        return f"{opening}, but {power_clause(min(sizes))}."
    best, worst = (math.ceil(100 * size) for size in (min(sizes), max(sizes)))
    words = f"{opening}, which catches a variance {best}% off nine times in ten"
    if worst > best:
        words += (
            f" in the most precise of them, and one {'over 50' if worst > 50 else worst}% off in the least"
        )
    return f"{words}."
