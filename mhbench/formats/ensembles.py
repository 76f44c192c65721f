"""Finds the walkers of an ensemble sampler in a table that has one row for each walker at each step."""

import math
from dataclasses import replace

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import counted
from mhbench.formats.named_draws import NamedDraws, Remark, omission

# An antithetic chain repeats its pattern at lag 2, and no ensemble is so small.
_FEWEST_WALKERS = 3
_FEWEST_STEPS = 4
_MOST_ROWS = 200_000
_MOST_COLUMNS = 20


def _variogram(rows: np.ndarray) -> np.ndarray:
    """V(L), the mean squared difference between the ranks of rows that are L apart, for L = 0, 1, ...

    Unlike an autocorrelation, it is not misled by a drift that all walkers share.
    """
    rows = rows[-_MOST_ROWS:, :_MOST_COLUMNS]
    count = len(rows)
    lags = np.arange(count // _FEWEST_STEPS + 1)
    total = np.zeros(lags.size)
    for column in rows.T:
        ranks = np.unique(column, return_inverse=True)[1].astype(float)
        if not ranks.any():
            continue
        ranks = (ranks - ranks.mean()) / ranks.std()
        products = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * count)) ** 2)[lags]
        squares = np.r_[0, np.cumsum(ranks**2)]
        total += squares[count - lags] + squares[count] - squares[lags] - 2 * products
    return total / (count - lags)


def _is_clearly_below(low: float, high: float, rows: int) -> bool:
    """By 15%, and by more than chance allows in so many rows."""
    return low < (1 - max(0.15, 8 / math.sqrt(rows))) * high


def repeating_lag(rows: np.ndarray) -> int | None:
    """The lag at which rows are clearly more alike than any nearer rows, which is a number of walkers."""
    variogram = _variogram(rows)
    if variogram.size <= _FEWEST_WALKERS:
        return None
    nearer = np.minimum.accumulate(variogram[1:])
    for lag in np.flatnonzero(variogram[2:] < nearer[:-1]) + 2:
        if _is_clearly_below(variogram[lag], nearer[lag - 2], len(rows)):
            return int(lag) if lag >= _FEWEST_WALKERS else None
    return None


def _with_suspicion(found: NamedDraws, lag: int, source: str) -> NamedDraws:
    doubt = (
        f"the rows of {source} repeat their pattern every {lag} rows, as those of {lag} interleaved walkers "
        f"do. If they are walkers, say walkers={lag}; if they are one chain, say walkers=false"
    )
    return replace(found, suspected_walkers=lag, doubts=[*found.doubts, doubt])


def _refuse_blocks(rows: np.ndarray, walkers: int, source: str) -> None:
    variogram = _variogram(rows)
    if walkers < variogram.size and _is_clearly_below(variogram[1], variogram[walkers], len(rows)):
        raise InputError(
            f"in {source}, neighbouring rows are more alike than rows that are {walkers} apart, so they are "
            f"not {walkers} interleaved walkers. If each walker's rows come in a block, add a column named "
            "walker."
        )


def _separated(found: NamedDraws, walkers: int, source: str) -> NamedDraws:
    """Each table of interleaved rows as `walkers` chains."""
    tables, length, width = found.values.shape
    steps, spare = divmod(length, walkers)
    if steps < _FEWEST_STEPS:
        raise InputError(f"{source} has {counted(length, 'row')}, which is too few for {walkers} walkers.")
    _refuse_blocks(found.values[0], walkers, source)
    lag = repeating_lag(found.values[0])
    if lag not in (None, walkers):
        raise InputError(
            f"{source} was to hold {walkers} walkers, but its rows repeat their pattern every {lag} rows. "
            f"Say walkers={lag}."
        )
    by_step = found.values[:, : steps * walkers].reshape(tables, steps, walkers, width)
    roles = [*found.roles, Remark(f"its rows are taken as {walkers} interleaved walkers of an ensemble")]
    if spare:
        roles.append(omission(f"the last {counted(spare, 'row')}", ", as their step is incomplete"))
    values = by_step.swapaxes(1, 2).reshape(-1, steps, width)
    return replace(found, values=values, walkers=walkers, roles=roles)


def with_walkers(found: NamedDraws, asked: int | None, source: str) -> NamedDraws:
    """The draws as the ensemble that the user, or else the file, says they are. 1 stands for no ensemble."""
    walkers = asked or found.walkers
    chains = len(found.values)
    if asked == 1:
        return replace(found, walkers=1)
    if walkers == 1:
        lag = repeating_lag(found.values[0]) if chains == 1 and not found.was_weighted else None
        return found if lag is None else _with_suspicion(found, lag, source)
    if chains == 1:
        return _separated(found, walkers, source)
    if chains % walkers:
        raise InputError(f"{source} comes in {chains} chains, which make no ensembles of {walkers} walkers.")
    remark = Remark(f"its chains are taken as the walkers of an ensemble of {walkers}")
    return replace(found, walkers=walkers, roles=[*found.roles, remark])
