"""The replay: recorded runs, and the markup and script that show them. No sampler runs in the browser."""

import base64
import json
import math

import numpy as np

from mhbench.model.recording import Recording
from mhbench.report.markup import render
from mhbench.report.palette import Palette
from mhbench.scoring.ranking.settings import best_of
from mhbench.store.plot_data import PlotData
from mhbench.store.replay_data import replay_items
from mhbench.store.results import Results
from mhbench.store.rows import CellSummary, grouped

# Over all the runs of a page, which then take 1.1 MB.
_MOST_NUMBERS = 200_000


def _packed(values: np.ndarray) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _within(recording: Recording, numbers: int) -> Recording:
    steps = np.arange(1, recording.ends.size + 1)
    sizes = (steps + recording.ends) * recording.states.shape[1] + steps * len(recording[2:])
    return recording.first(max(int(np.searchsorted(sizes, numbers, side="right")), 1))


def _marginal(data: PlotData, j: int) -> dict[str, str]:
    names = ("edges", "density", "states", "true_shares")
    return {name: _packed(data[f"{name}/{j}"]) for name in names if f"{name}/{j}" in data}


def _target(results: Results, cell: CellSummary) -> dict[str, object]:
    data = results.portraits[cell.cell_id]
    items = replay_items(data)
    names = results.parameters(cell.cell_id)[: items["states"].shape[1]]
    return {
        "names": names,
        "hasTruth": bool(results.manifest["targets"][cell.target]["truth"]),
        "marginals": [_marginal(data, j) for j in range(len(names))],
        **{
            name: _packed(items[name]) for name in ("cloud", "box", "grid", "is_transformed") if name in items
        },
    }


def _run(results: Results, cell: CellSummary, colour: str, numbers: int) -> dict[str, object]:
    data = results.portraits[cell.cell_id]
    items = replay_items(data)
    recording = _within(Recording.from_arrays(items), numbers)
    arrays = recording._asdict() | {name: items[name] for name in ("candidate_density",) if name in items}
    return {
        "target": cell.setting,
        "proposal": cell.method,
        "scale": cell.scale_words,
        "colour": colour,
        "seed": int(data["seed"]),
        "burnIn": cell.burn_in,
        "thin": cell.thin,
        "exactAcceptance": _finite(cell["acceptance_exact"]),
        "acceptance": _finite(cell["acceptance"]),
        "efficiency": _finite(cell["ess_per_step"]),
        "arrays": {name: _packed(values) for name, values in arrays.items()},
    }


def replay_html(results: Results) -> str:
    """A self-contained piece of HTML. It is empty if no run was recorded, as in older folders."""
    cells = [cell for cell in results.cells if replay_items(results.portraits.get(cell.cell_id, {}))]
    if not cells:
        return ""
    settings = grouped(cells, "setting")
    cells.sort(key=lambda cell: cell.scale if cell.scale > 0 else 0)
    palette = Palette(results.cells)
    content = {
        "targets": [[name, _target(results, members[0])] for name, members in settings.items()],
        "runs": [_run(results, cell, palette.of(cell), _MOST_NUMBERS // len(cells)) for cell in cells],
        "configurations": len(results.cells),
        "first": cells.index(best_of(next(iter(settings.values())))),
    }
    return render("replay.html.j2", content=json.dumps(content, allow_nan=False))
