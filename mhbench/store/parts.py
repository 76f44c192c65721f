"""Finished runs, stored batch by batch as they arrive, so that a sweep can carry on where it stopped.

Parts are a cache, filed under a digest of the config and code that made them. The tables do not need them.
"""

import json
import logging
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from mhbench.basics import interrupts
from mhbench.model.draws import Draws
from mhbench.native.fallback import Fallback
from mhbench.store.batch import Batch
from mhbench.store.files import replacing
from mhbench.store.tabular import read_parquet, stamp_of, write_parquet

log = logging.getLogger("mhbench")

_PLOT_DATA = "plot:"
_OTHERS = "others"  # all that is no array of numbers, as JSON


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
        """A run that failed, or whose metric did, is not stored, so the next command tries it again."""
        for seed in batch.seeds.tolist():
            file = draws_path(self._folder, f"{cell_id}-{seed}")
            if seed in batch.draws:
                _write_draws(file, batch.draws[seed], names, key)
            elif file.parent.is_dir() and file.exists() and not self._has_draws(key, file.stem):
                file.unlink()  # made by other code, so it would be taken for this run's
        is_whole = batch.succeeded & ~batch.metric_errors.astype(bool)
        good = batch.only(set(batch.seeds[is_whole].tolist()))
        if not good.seeds.size:
            return
        others = {
            "objects": {name: each.tolist() for name, each in good.arrays().items() if each.dtype == object},
            "metrics": list(good.metrics),
            "fallbacks": list(good.fallbacks),
            "files": good.files,
        }
        arrays = {name: each for name, each in good.arrays().items() if each.dtype != object}
        arrays["metrics"] = np.array(list(good.metrics.values()))
        arrays[_OTHERS] = np.array(json.dumps(others).encode())
        arrays |= {_PLOT_DATA + item: value for item, value in good.plot_data.items()}
        with (
            replacing(self._folder / "parts" / f"{key}-{uuid.uuid4().hex[:12]}.npz") as path,
            path.open("wb") as stream,
        ):
            np.savez(stream, **arrays)  # type: ignore[arg-type]


def _read_part(file: Path) -> Batch:
    with file.open("rb") as stream:
        if zipfile.ZipFile(stream).testzip() is not None:
            raise ValueError("bad checksum")
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as stored:
            arrays = dict(stored)
    others = json.loads(arrays.pop(_OTHERS).item())
    arrays |= {name: np.array(values, object) for name, values in others["objects"].items()}
    plotted = [name for name in arrays if name.startswith(_PLOT_DATA)]
    return Batch(
        plot_data={name.removeprefix(_PLOT_DATA): arrays.pop(name) for name in plotted},
        metrics=dict(zip(others["metrics"], arrays.pop("metrics"), strict=True)),
        fallbacks={Fallback(*each) for each in others["fallbacks"]},
        files=others["files"],
        **arrays,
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
