"""A *series* is one parameter's chains in one run. Series are measured in *stacks* `(series, chain, draw)`.

A short series costs less to measure than the Python calls that go with it, and a stack shares those calls.
What is found for a series never depends on the others in its stack.
"""

from collections.abc import Iterator

import numpy as np

from mhbench.native.cache import compiled

# Larger stacks would no longer fit in the processor's cache.
STACK_DRAWS = 2**18
COLUMNS_AT_ONCE = 8


@compiled("void(f8[:, ::1], i8, f8[:, ::1])")
def _copy_columns(rows: np.ndarray, first: int, columns: np.ndarray) -> None:
    for t in range(len(rows)):
        row = rows[t, first:]
        for j in range(len(columns)):
            columns[j, t] = row[j]


def stacks_of(values: np.ndarray, most_draws: int = STACK_DRAWS) -> Iterator[tuple[slice, np.ndarray]]:
    """Of `([run, ]chain, draw, parameter)`: some parameters, with a stack of all runs of each in turn."""
    chains, n, count = values.shape[-3:]
    rows = np.require(values, float, ["C", "A", "W"]).reshape(-1, count)
    if count == 1:
        yield slice(0, 1), rows.reshape(-1, chains, n)
        return
    stacked = max(most_draws // len(rows), 1)
    # Neighbours in memory are fetched together anyway, so copying one at a time would read all several times.
    copied = max(COLUMNS_AT_ONCE // stacked, 1) * stacked
    for first in range(0, count, copied):
        columns = np.empty((min(copied, count - first), len(rows)))
        for at in range(0, len(columns), COLUMNS_AT_ONCE):
            _copy_columns(rows, first + at, columns[at : at + COLUMNS_AT_ONCE])
        for at in range(0, len(columns), stacked):
            some = columns[at : at + stacked]
            yield slice(first + at, first + at + len(some)), some.reshape(-1, chains, n)
