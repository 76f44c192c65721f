"""What is known of a cell without running it, computed once and kept in the cache folder."""

import contextlib
import dataclasses
import json
from typing import Any

import numpy as np

from mhbench.measure.scorer import METRICS, progress_lengths
from mhbench.paths import cache_folder
from mhbench.samplers.direct import Exact
from mhbench.sampling.draws import Schedule
from mhbench.sampling.method import Method
from mhbench.sampling.starts import Start
from mhbench.store.files import write_atomically
from mhbench.sweep.worker import Order, run_batch
from mhbench.targets.base import Target

_YARDSTICK_SEEDS = 16
_YARDSTICK_VALUES = 100_000


def exact_fact(target: Target, method: Method, scale: float) -> dict[str, Any]:
    from mhbench.exact.answers import solve

    return dataclasses.asdict(solve(target, method, scale))


def yardstick_size(target: Target, draws: int) -> int:
    return max(min(draws, _YARDSTICK_VALUES // target.dim), 1)


def yardstick_fact(target: Target, draws: int) -> dict[str, Any]:
    """The quantile error and the time of exact independent draws, at each share of `draws`."""
    start = Start("points", np.zeros((1, target.dim)))
    order = Order("yardstick", np.nan, Schedule(1, draws, 0, 1), start, list(range(_YARDSTICK_SEEDS)))
    batch, lengths = run_batch(target, Exact(), order), progress_lengths(draws)
    each = np.median(batch.metrics[:, METRICS.index("wall_time_s")]) / draws
    return {
        "draws": lengths,
        "errors": batch.progress.mean(axis=0).tolist(),
        "seconds": [each * n for n in lengths],
    }


def recall(key: str) -> dict[str, Any] | None:
    folder = cache_folder()
    try:
        return json.loads((folder / "facts" / f"{key}.json").read_bytes()) if folder else None
    except (OSError, ValueError):
        return None


def remember(key: str, fact: dict[str, Any]) -> None:
    if folder := cache_folder():
        with contextlib.suppress(OSError):
            write_atomically(folder / "facts" / f"{key}.json", json.dumps(fact))
