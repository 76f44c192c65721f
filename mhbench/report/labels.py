"""A sweep and its cells in a few words."""

from mhbench.scoring import flags
from mhbench.scoring.rows import CellSummary, grouped
from mhbench.store.results import Results
from mhbench.wording import counted, listing


def list_cells(found: list[CellSummary], name_settings: bool, most: int) -> str:
    """Cells in few words: those of one setting, or else of one contender, are named together."""
    if not name_settings:
        return listing((cell.contender for cell in found), most)

    def together(members: list[CellSummary], attribute: str) -> str:
        return listing((getattr(cell, attribute) for cell in members), most // 2 + 1).replace("; ", ", ")

    by_setting, by_contender = grouped(found, "setting"), grouped(found, "contender")
    if len(by_contender) < len(by_setting):
        return listing(
            (f"{name} on {together(cells, 'setting')}" for name, cells in by_contender.items()), most
        )
    return listing((f"{together(cells, 'contender')} on {name}" for name, cells in by_setting.items()), most)


def describe_sweep(results: Results, cells: list[CellSummary]) -> str:
    def values(name: str) -> str:
        return "/".join(list(dict.fromkeys(f"{cell[name]:,}" for cell in cells))[:6])

    start = results.manifest["config"]["start"]
    text = f"{counted(len(cells), 'cell')} × {counted(cells[0].n_runs, 'seed')}; a run is {values('chains')} "
    text += (
        f"chain{'' if values('chains') == '1' else 's'} of {values('n_steps')} steps, "
        f"burn-in {values('burn_in')}"
    )
    text += f", thinned by {values('thin')}" if values("thin") != "1" else ""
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


def findings(cells: list[CellSummary]) -> list[tuple[str, str]]:
    """What the test of accuracy and `verify` found in each cell, the gravest first."""
    found = []
    for cell in sorted(
        cells, key=lambda cell: (flags.WRONG_KERNEL not in cell.flag_list, len(cell.flag_list))
    ):
        if note := cell.shown("accuracy_note"):
            harmless = set(cell.flag_list).isdisjoint(flags.INACCURATE)
            found.append(
                (cell.label, f"{note}{', which is far below the error of one run' if harmless else ''}.")
            )
    return found
