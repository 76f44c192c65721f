"""Reads what a user's `fit` returns, and thins it to draws that are nearly independent."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import stats

from mhbench.basics.errors import InputError
from mhbench.diagnostics.autocorrelation import ess_of_mean
from mhbench.posterior.parameters import Layout, Parameters

_MOST_DRAWS = 100
_MOST_FOR_ESS = 4000


def draws_by_name(output: Any) -> tuple[Mapping[str, object], bool]:
    """A fit's draws, and whether they are known to have chains on their first axis."""
    if hasattr(output, "posterior"):
        output = output.posterior
    if hasattr(output, "data_vars"):
        return {
            str(name): each.transpose("chain", "draw", ...).values for name, each in output.data_vars.items()
        }, True
    if not hasattr(output, "items"):
        raise InputError(
            "fit must return a dict of arrays with the draws on their first axis, or an ArviZ object; "
            f"not {type(output).__name__}."
        )
    return dict(output.items()), False


def _chains_of(given: Any, key: str, shape: tuple[int, ...] | None, has_chains: bool) -> np.ndarray:
    """One parameter as (chain, draw, ...). One whose length varies is a list, with an entry for each draw."""
    if shape is None:
        return np.fromiter(given, object)[None]
    values = np.asarray(given, float)
    if not has_chains and (values.shape[1:] == shape or values.shape[1:] == (1,)):
        values = values[None]
    is_number = values.ndim > 1 and math.prod(shape) == math.prod(values.shape[2:]) == 1
    if values.shape[2:] != shape and not is_number:
        raise InputError(
            f"fit gave {key} the shape {np.shape(given)}. With the draws first, "
            f"it should be {('draws', *shape)}."
        )
    return values.reshape(*values.shape[:2], *shape)


def _least_ess(rows: np.ndarray, is_whole: np.ndarray) -> float:
    """Over the elements' ranks and their distances from the middle, which often mix more slowly."""
    chains, length, _ = rows.shape
    if length < 8:
        return 1.0
    rows = rows[:, :: math.ceil(chains * length / _MOST_FOR_ESS)]
    moves = np.ptp(rows, axis=(0, 1)) > 0
    # A whole number may rightly have only one value.
    if not (moves | is_whole).all():
        return 1.0
    if not moves.any():
        return float(chains * length)
    ranks = stats.rankdata(rows[:, :, moves].reshape(-1, moves.sum()), axis=0).T.reshape(
        moves.sum(), chains, -1
    )
    stack = np.concatenate([ranks, np.abs(ranks - ranks.mean())])
    return float(np.nanmin(np.append(ess_of_mean(np.ascontiguousarray(stack)), chains * length)))


def independent_draws(
    output: object, layout: Layout, keys: list[str], pilot: np.ndarray, unordered: Collection[str]
) -> tuple[list[Parameters], float]:
    """Draws twice the autocorrelation time apart, counted back from each chain's last; and the fit's ESS.

    `pilot` holds draws of the prior as rows. The ESS of the `unordered` parameters is that of their sorted
    values.
    """
    draws, has_chains = draws_by_name(output)
    chains = {key: _chains_of(draws[key], key, layout.slots[key].shape, has_chains) for key in keys}
    shapes = {each.shape[:2] for each in chains.values()}
    if len(shapes) > 1:
        raise InputError("fit must give every parameter the same number of draws, on the first axis.")
    count, length = shapes.pop()
    columns = [np.zeros((count, length, 0))]
    is_whole: list[bool] = []
    for key, values in chains.items():
        prior = pilot[:, layout.slots[key].columns]
        if values.dtype == object:
            continue
        varies = (np.nan_to_num(prior) != np.nan_to_num(prior[0])).any(axis=0)
        values = values.reshape(count, length, -1)[:, :, varies]
        if not np.isfinite(values).all():
            raise FloatingPointError(f"the draws of {key} hold {values[~np.isfinite(values)][0]}")
        columns.append(np.sort(values, axis=2) if key in unordered else values)
        is_whole += (prior[:, varies] % 1 == 0).all(axis=0).tolist()
    with np.errstate(all="ignore"):
        ess = _least_ess(np.concatenate(columns, axis=2), np.array(is_whole, bool))
    stride = max(math.ceil(2 * count * length / ess - 2), math.ceil(count * length / _MOST_DRAWS), 1)
    kept = [list(itertools.chain.from_iterable(each[:, ::-stride])) for each in chains.values()]
    return [dict(zip(chains, values, strict=True)) for values in zip(*kept, strict=True)], ess
