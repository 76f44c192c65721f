"""What is known of a cell without running it, computed once and kept in the cache folder."""

import contextlib
import json
from typing import Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.paths import cache_folder
from mhbench.exact.answers import FAILED, rough_answers, solve
from mhbench.exact.finite_run import solve_run
from mhbench.methods.protocol import Method
from mhbench.model.draws import Schedule
from mhbench.samplers.direct import Exact
from mhbench.scoring.metrics import by_name
from mhbench.scoring.scorer import progress_lengths
from mhbench.store.files import write_atomically
from mhbench.sweep.batches import BatchSpec, run_batch
from mhbench.targets.base import Target
from mhbench.targets.starts import Start
from mhbench.user_code.opened_files import Files
from mhbench.user_code.state import seeded_globals
from mhbench.verification.verify import ERROR, Verification, verify_kernel

Answer = dict[str, Any]

_BASELINE_SEEDS = 16
_BASELINE_VALUES = 100_000
_BASELINE_STREAM = "yardstick"  # as first released; another name would change the baseline's draws


def exact(target: Target, method: Method, scale: float) -> Answer:
    with seeded_globals("exact"):
        found = solve(target, method, scale)
    names = ("acceptance", "iact_mean", "iact_median", "note")
    return {name: getattr(found, name) for name in names} | {"failed": FAILED in found.note}


def finite_run(target: Target, method: Method, scale: float, start: Start, plan: Schedule) -> Answer:
    with seeded_globals("exact"):
        found = solve_run(target, method, scale, start, plan)
    kept = {name: value for name, value in found.items() if name not in ("steps", "distances")}
    return kept | {"failed": FAILED in found["mixing_note"]}


def exact_curve(target: Target, method: Method, lowest: float, highest: float) -> Answer:
    """Rows of scale, acceptance and the two autocorrelation times, for the figures."""
    scales = np.geomspace(lowest, highest, int(np.clip(2 * np.log(highest / lowest), 5, 12)))
    try:
        with seeded_globals("exact"):
            return {
                "curve": [[scale, *rough_answers(target, method, scale)] for scale in scales.tolist()],
                "failed": False,
            }
    except Exception:  # the cells' own exact answers report it
        return {"failed": True}


def verification(target: Target, method: Method, scale: float, seed: int, steps: int) -> Answer:
    try:
        found = verify_kernel(target, method, scale, seed, most_steps=steps)
    except InputError as error:
        found = Verification(ERROR, str(error))
    return {"verdict": found.verdict, "message": found.message, "failed": found.verdict == ERROR}


def baseline_size(target: Target, draws: int) -> int:
    return max(min(draws, _BASELINE_VALUES // target.dim), 1)


def independent_baseline(target: Target, draws: int) -> Answer:
    """The quantile error and the time of exact independent draws, at each share of `draws`."""
    start = Start("points", np.zeros((1, target.dim)))
    spec = BatchSpec(_BASELINE_STREAM, np.nan, Schedule(1, draws, 0, 1), start, list(range(_BASELINE_SEEDS)))
    batch, lengths = run_batch(target, Exact(), spec), progress_lengths(draws)
    each = np.median(by_name(batch.metrics)["wall_time_s"]) / draws
    return {
        "failed": any(batch.messages),
        "exact_draws": lengths,
        "exact_quantile_error": batch.progress.mean(axis=0).tolist(),
        "exact_time_s": [each * n for n in lengths],
    }


def read(key: str) -> Answer | None:
    folder = cache_folder()
    try:
        return json.loads((folder / "answers" / f"{key}.json").read_bytes()) if folder else None
    except (OSError, ValueError):
        return None


def write(key: str, answer: Answer, files: Files) -> None:
    """A failure may have a passing cause, so it is never kept."""
    if not answer["failed"] and (folder := cache_folder()):
        with contextlib.suppress(OSError):
            write_atomically(
                folder / "answers" / f"{key}.json", json.dumps({"answer": answer, "files": files})
            )
