"""Draws as *holds*: stretches of one value. A rejected step repeats its state, so holds are fewer."""

import math

import numpy as np

from mhbench.native.cache import compiled


@compiled("Tuple((i8, i8, i8, f8))(f8[:, ::1], f8[::1], u4[::1], u4[:, ::1])")
def _find_holds(
    series: np.ndarray, values: np.ndarray, firsts: np.ndarray, at: np.ndarray
) -> tuple[int, int, int, float]:
    """Returns the numbers of holds and of moves, the longest stay, and the sum of squared jumps."""
    chains, n = series.shape
    count, moves, longest, jumps, one = np.uint64(0), 0, 0, 0.0, np.uint64(1)
    for c in range(chains):
        first, row, holds = count, series[c], at[c]
        for begin, end in ((0, n // 2), (n // 2, n - n // 2), (n - n // 2, n)):
            previous = math.nan  # differs from every value, so each part starts a hold
            for i in range(np.uint64(begin), np.uint64(end)):
                values[count], firsts[count] = row[i], c * n + np.int64(i)
                count += np.uint64(row[i] != previous)
                holds[i], previous = count - one, row[i]
        firsts[count], previous, stay = (c + 1) * n, row[0], 0
        for h in range(first, count):
            if values[h] != previous:
                moves, stay = moves + 1, 0
            stay += np.int64(firsts[h + one] - firsts[h])  # type: ignore[assignment]
            longest = stay if stay > longest else longest
            jumps += (values[h] - previous) * (values[h] - previous)
            previous = values[h]
    return np.int64(count), moves, longest, jumps  # type: ignore[return-value]


class Holds:
    """Of one parameter's draws, `(chain, draw)`.

    Diagnostics split each chain in two halves, and drop the middle draw of an odd length. No hold reaches
    across the end of a half.
    """

    def __init__(self, series: np.ndarray) -> None:
        self.series = np.require(series, float, ["C", "A", "W"])
        self.at: np.ndarray = np.empty(series.shape, np.uint32)  # each draw's hold
        values, firsts = np.empty(series.size + 1), np.empty(series.size + 1, np.uint32)
        count, self.moves, self.longest, self.squared_jumps = _find_holds(
            self.series, values, firsts, self.at
        )
        values.resize(count, refcheck=False)
        firsts.resize(count + 1, refcheck=False)
        self.values = values
        self.firsts = firsts  # each hold's first draw, counted over all chains; then their number
