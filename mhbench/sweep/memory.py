"""Refuses, before anything starts, a sweep that cannot fit in memory."""

import contextlib
from pathlib import Path

import psutil

from mhbench.basics.errors import InputError
from mhbench.diagnostics.stacks import COLUMNS_AT_ONCE
from mhbench.sweep.cell import Cell

# Diagnostics hold up to this many bytes for each kept draw of the one parameter they are working on.
_DIAGNOSTIC_BYTES = 105
_ESTIMATE_ROW_BYTES = 250
_PAIR_BYTES = 200
_CHAIN_BYTES = 2000


def available_bytes() -> float:
    limits = [psutil.virtual_memory().total]
    for cgroup in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(cgroup).read_text()))
    return min(limits)


def kept_bytes(cell: Cell) -> float:
    target = cell.target.built
    series = cell.schedule.chains * cell.proposal.built.series_per_chain(target)
    return 8.0 * series * cell.schedule.kept * len(target.names)


def run_bytes(cell: Cell) -> float:
    """The peak memory of one run."""
    target = cell.target.built
    plan = cell.schedule
    copies = min(len(target.names), COLUMNS_AT_ONCE) if len(target.names) > 1 else 0
    peak = kept_bytes(cell) * (1 + (copies + _DIAGNOSTIC_BYTES / 8) / len(target.names))
    peak += plan.chains * _CHAIN_BYTES
    if not cell.proposal.built.is_stepwise:
        return (
            peak
            + 24.0 * plan.chains * cell.proposal.built.series_per_chain(target) * plan.n_steps * target.dim
        )
    return peak + 8.0 * plan.chains * min(plan.burn_in, 800) * len(target.names)


def affordable_workers(cells: list[Cell], n_seeds: int, draws_stay_in_memory: bool) -> int:
    """How many runs fit in memory at once, beside the tables. Raises if not even one does."""
    memory = available_bytes()
    largest = max(cells, key=run_bytes)
    if run_bytes(largest) > memory:
        cure = (
            "Lower n_steps or chains"
            if not largest.proposal.built.is_stepwise
            else "Raise thin, or lower n_steps or chains"
        )
        raise InputError(
            f"one run of {largest.proposal.name} on {largest.target.name} "
            f"needs {run_bytes(largest) / 1e9:,.1f} GB "
            f"of memory for its draws and diagnostics, and this machine has {memory / 1e9:.1f} GB. {cure}."
        )
    counts = [len(cell.target.built.names) for cell in cells]
    tables = n_seeds * sum(
        13.0 * count * _ESTIMATE_ROW_BYTES + min(count**2 / 2, 5000) * _PAIR_BYTES for count in counts
    )
    if draws_stay_in_memory:
        tables += n_seeds * sum(map(kept_bytes, cells))
    if tables + run_bytes(largest) > memory:
        cure = (
            "Give out= so that the draws go to disk"
            if draws_stay_in_memory
            else "Lower seeds, or split the sweep with -m"
        )
        raise InputError(
            f"the results need {tables / 1e9:,.1f} GB of memory, "
            f"and this machine has {memory / 1e9:.1f} GB. {cure}."
        )
    return int(min((memory - tables) / run_bytes(largest), 10**6))
