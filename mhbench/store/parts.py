"""Finished runs, stored batch by batch as they arrive, so that a sweep can carry on where it stopped.

Parts are a cache, filed under a digest of the config and code that made them. The tables do not need them.
"""

import dataclasses
import json
import logging
import math
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mhbench.basics import interrupts
from mhbench.basics.errors import describe, whole_traceback
from mhbench.model.draws import Draws
from mhbench.native.fallback import Fallback
from mhbench.store.files import replacing
from mhbench.store.tabular import read_parquet, stamp_of, write_parquet
from mhbench.user_code.opened_files import Files

log = logging.getLogger("mhbench")

_NUMBERS = (
    "seeds",
    "series",
    "metrics",
    "estimates",
    "progress",
    "evidence",
    "missed",
    "calibration",
    "n_steps",
    "burn_in",
    "states",
    "differed",
    "chain_spread",
    "last_draws",
    "real_errors",
    "burn_in_share",
)
_TEXTS = ("flags", "flagged_parameters", "engines", "messages", "tracebacks")
_COLUMNS = _NUMBERS + _TEXTS
_PLOT_DATA = "plot:"


@dataclass
class Batch:
    """Some runs of one cell; each array has a row for each run."""

    seeds: np.ndarray
    series: np.ndarray  # how many: the chains, times an ensemble's walkers
    metrics: np.ndarray
    estimates: np.ndarray
    progress: np.ndarray
    evidence: np.ndarray
    missed: np.ndarray
    n_steps: np.ndarray  # which vary under a budget
    burn_in: np.ndarray  # ... as these may
    states: np.ndarray  # at the checkpoints from which burn-in is estimated
    calibration: np.ndarray
    flags: np.ndarray
    flagged_parameters: np.ndarray
    engines: np.ndarray
    differed: np.ndarray  # whether it ran in Python because compiled code was found to differ
    messages: np.ndarray  # empty unless the run failed
    tracebacks: np.ndarray
    chain_spread: np.ndarray  # for each parameter, to test the claimed ESS
    last_draws: np.ndarray  # of a user's sampler, to see whether its chains are independent
    real_errors: np.ndarray  # of each chain as it grows
    burn_in_share: np.ndarray  # of the run's cost
    plot_data: dict[str, np.ndarray] = field(default_factory=dict)
    draws: dict[int, Draws] = field(default_factory=dict)
    fallbacks: set[Fallback] = field(default_factory=set)
    seconds_per_run: float = math.nan
    files: Files = field(default_factory=dict)  # those that the user's code read

    def fail(self, rows: int | slice | list[int], error: BaseException) -> None:
        self.messages[rows] = describe(error)
        self.tracebacks[rows] = whole_traceback(error)

    def only(self, seeds: set[int]) -> "Batch":
        rows = np.array([seed in seeds for seed in self.seeds.tolist()], bool)
        plot_data = self.plot_data if self.plot_data and int(self.plot_data["seed"]) in seeds else {}
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return dataclasses.replace(self, **columns, plot_data=plot_data, draws={})

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """All the runs, in order of seed."""
        order = np.concatenate([batch.seeds for batch in batches]).argsort()
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches])[order] for name in _COLUMNS
        }
        joined = Batch(**columns)
        plotted = [batch.plot_data for batch in batches if batch.plot_data]
        joined.plot_data = min(plotted, key=lambda plot_data: int(plot_data["seed"]), default={})
        joined.draws = {seed: draws for batch in batches for seed, draws in batch.draws.items()}
        joined.fallbacks = {each for batch in batches for each in batch.fallbacks}
        return joined


def draws_path(folder: Path, run_id: str) -> Path:
    return folder / "draws" / f"{run_id}.parquet"


class PartStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = defaultdict(list)
        for file in sorted((folder / "parts").glob("*.npz")):
            self._files[file.name.partition("-")[0]].append(file)

    def discard(self, key: str) -> None:
        for file in self._files.pop(key, []):
            file.unlink()

    def read(self, key: str, cell_id: str, with_draws: bool) -> Iterator[Batch]:
        for file in self._files[key]:
            try:
                batch = _read_part(file)
            except Exception:
                interrupts.check()
                log.warning(f"{file} is damaged; its runs are computed again")
                file.unlink()
                continue
            if with_draws:
                batch = batch.only(
                    {seed for seed in batch.seeds.tolist() if self._has_draws(key, f"{cell_id}-{seed}")}
                )
            yield batch

    def _has_draws(self, key: str, run_id: str) -> bool:
        file = draws_path(self._folder, run_id)
        try:
            return file.exists() and stamp_of(read_parquet(file)) == key
        except Exception:
            log.warning(f"{file} is damaged; its run is computed again")
            return False

    def write(self, key: str, cell_id: str, batch: Batch, names: Sequence[str]) -> None:
        """Failed runs are not stored, so the next command tries them again."""
        for seed in batch.seeds.tolist():
            file = draws_path(self._folder, f"{cell_id}-{seed}")
            if seed in batch.draws:
                _write_draws(file, batch.draws[seed], names, key)
            elif file.parent.is_dir() and file.exists() and not self._has_draws(key, file.stem):
                file.unlink()  # made by other code, so it would be taken for this run's
        good = batch.only(set(batch.seeds[batch.messages == ""].tolist()))
        if not good.seeds.size:
            return
        arrays = {name: getattr(good, name) for name in _NUMBERS}
        arrays |= {name: getattr(good, name).astype(str) for name in _TEXTS}
        arrays["fallbacks"] = np.array(json.dumps(list(good.fallbacks)))
        arrays["files"] = np.array(list(good.files.items()), str).reshape(-1, 2)
        arrays |= {_PLOT_DATA + item: value for item, value in good.plot_data.items()}
        with (
            replacing(self._folder / "parts" / f"{key}-{uuid.uuid4().hex[:12]}.npz") as path,
            path.open("wb") as stream,
        ):
            np.savez(stream, **arrays)


def _read_part(file: Path) -> Batch:
    with file.open("rb") as stream:
        if zipfile.ZipFile(stream).testzip() is not None:
            raise ValueError("bad checksum")
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as stored:
            texts = {name: stored[name].astype(object) for name in _TEXTS}
            plot_data = {
                name.removeprefix(_PLOT_DATA): stored[name]
                for name in stored.files
                if name.startswith(_PLOT_DATA)
            }
            return Batch(
                **{name: stored[name] for name in _NUMBERS},
                **texts,
                plot_data=plot_data,
                fallbacks={Fallback(*each) for each in json.loads(stored["fallbacks"].item())},
                files=dict(stored["files"].tolist()),
            )


def _write_draws(file: Path, draws: Draws, names: Sequence[str], key: str) -> None:
    chain, draw = np.indices(draws.values.shape[:2]).reshape(2, -1)
    columns = {".chain": chain, ".iteration": draw} | {
        name: draws.values[:, :, j].ravel() for j, name in enumerate(names)
    }
    if draws.log_weights is not None:
        columns[".log_weight"] = draws.log_weights.ravel()
    with replacing(file) as path:
        write_parquet(pa.table(columns), path, key)
