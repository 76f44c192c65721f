"""Draws as *holds*: stretches of one value. A rejected step repeats its state, so holds are fewer."""

import itertools
import math

import numpy as np

from mhbench.native.cache import compiled


@compiled("i8(f8[:, ::1], f8[::1], u4[::1], u4[:, ::1], f8[:, ::1])")
def _find_holds(
    chains: np.ndarray, values: np.ndarray, firsts: np.ndarray, at: np.ndarray, totals: np.ndarray
) -> int:
    """Counts the holds. `totals` receives each chain's moves, longest stay and sum of squared jumps."""
    n = chains.shape[1]
    count = np.uint64(0)
    one = np.uint64(1)
    for c in range(len(chains)):
        first = count
        row = chains[c]
        holds = at[c]
        for begin, end in ((0, n // 2), (n // 2, n - n // 2), (n - n // 2, n)):
            previous = math.nan  # differs from every value, so each part starts a hold
            for i in range(np.uint64(begin), np.uint64(end)):
                values[count] = row[i]
                firsts[count] = c * n + np.int64(i)
                count += np.uint64(row[i] != previous)
                holds[i] = count - one
                previous = row[i]
        firsts[count] = (c + 1) * n
        previous = row[0]
        moves = 0
        stay = 0
        longest = 0
        jumps = 0.0
        for h in range(first, count):
            if values[h] != previous:
                moves = moves + 1
                stay = 0
            stay += np.int64(firsts[h + one] - firsts[h])  # type: ignore[assignment]
            longest = stay if stay > longest else longest
            jumps += (values[h] - previous) * (values[h] - previous)
            previous = values[h]
        totals[0, c] = moves
        totals[1, c] = longest
        totals[2, c] = jumps
    return np.int64(count)  # type: ignore[return-value]


class Holds:
    """Of a stack `(series, chain, draw)`. The holds of one series follow those of the last.

    Diagnostics split each chain in two halves, and drop the middle draw of an odd length. No hold reaches
    across the end of a half.
    """

    def __init__(self, stack: np.ndarray) -> None:
        self.stack = np.require(stack, float, ["C", "A", "W"])
        self.at: np.ndarray = np.empty(stack.shape, np.uint32)  # each draw's hold
        self.size = stack[0].size
        rows = (-1, stack.shape[2])
        values = np.empty(stack.size + 1)
        firsts = np.empty(stack.size + 1, np.uint32)
        totals = np.empty((3, *stack.shape[:2]))
        count = _find_holds(
            self.stack.reshape(rows), values, firsts, self.at.reshape(rows), totals.reshape(3, -1)
        )
        values.resize(count, refcheck=False)
        firsts.resize(count + 1, refcheck=False)
        self.values = values
        self.firsts = firsts  # each hold's first draw, counted over the whole stack; then their number
        self.starts = np.append(self.at[:, 0, 0], count)  # each series' first hold; then their number
        self.spans = [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]
        self.moves = totals[0].sum(axis=1)
        self.longest = totals[1].max(axis=1)
        self.squared_jumps = totals[2].sum(axis=1)

    def offsets_from(self, centres: np.ndarray) -> np.ndarray:
        """Each hold's value less the centre of its series."""
        return self.values - (centres if centres.size == 1 else centres.repeat(np.diff(self.starts)))

    def averages(self, values: np.ndarray) -> np.ndarray:
        """Each series' mean, over its draws, of a value for each hold."""
        return np.add.reduceat(values * (self.firsts[1:] - self.firsts[:-1]), self.starts[:-1]) / self.size
