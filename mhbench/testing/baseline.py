"""Where a test's baseline lies, what it holds, and which results may become one."""

import hashlib
from pathlib import Path

import pytest

from mhbench.basics.wording import counted
from mhbench.checks.gate_accuracy import why_untestable
from mhbench.checks.gate_metrics import FEWEST_SEEDS
from mhbench.model import findings
from mhbench.scoring.ranking.performance import is_biased
from mhbench.store import folder as folders
from mhbench.store.files import slug
from mhbench.store.results import Results
from mhbench.store.schema import TABLES, Manifest
from mhbench.store.tabular import write_tables

FOLDER = "mhbench_baselines"
# The gate reads only these. The other tables are stored without their rows.
_NEEDED = ("runs", "summary", "cell_estimates", "timing", "accuracy")


def baseline_folder(test: pytest.Item, call: int) -> Path:
    """Such as `mhbench_baselines/test_file/test_name`, beside the test's file."""
    classes = [node.name for node in test.listchain() if isinstance(node, pytest.Class)]
    name = "-".join([*classes, test.name])
    safe = slug(name)
    if safe != name:
        # Parameters that differ only in punctuation or letter case must not share a folder.
        safe += "-" + hashlib.blake2b(name.encode(), digest_size=3).hexdigest()
    return test.path.parent / FOLDER / test.path.stem / (safe if call == 1 else f"{safe}.{call}")


def objections(results: Results) -> list[str]:
    """Why these results cannot be a baseline, if they cannot."""
    found = [f"{counted(count, 'run')} failed: {message}" for message, count in results.failures().items()]
    for cell in filter(is_biased, results.cells):
        why = cell.shown("accuracy_note") or findings.BY_NAME[findings.MISSES_SUPPORT].meaning
        found.append(f"{cell.label}: the sampler is wrong: {why}.")
    for cell in results.cells:
        if reason := why_untestable(cell):
            found.append(f"{cell.label}: its accuracy cannot be judged, because {reason}.")
    if (seeds := min(cell.n_runs for cell in results.cells)) < FEWEST_SEEDS:
        found.append(f"The gate needs at least {FEWEST_SEEDS} seeds, and these results have {seeds}.")
    return found


def write_baseline(results: Results, folder: Path, is_timed: bool) -> None:
    """An ordinary folder of results, without its CSV files, its plots, or any path of this machine."""
    folders.check(folder, "sweep")
    tables = {name: table if name in _NEEDED else table.slice(0, 0) for name, table in results.tables.items()}
    stamp = write_tables(tables, folder, parquet_only=TABLES)
    config = results.manifest["config"] | {"out": None}
    own: Manifest = {"config": config, "command": None, "stamp": stamp, "is_timed": is_timed}
    folders.write_manifest(folder, "sweep", results.manifest | own)
