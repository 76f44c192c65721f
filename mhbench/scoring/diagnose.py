"""Diagnostics for draws from anywhere."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.diagnostics.parameter import DIAGNOSTICS, diagnose_ensemble, diagnose_stack
from mhbench.diagnostics.stacks import stacks_of
from mhbench.formats.draws_files import read_draws
from mhbench.formats.named_draws import NamedDraws, WeightedRows, made_up_names
from mhbench.model.draws import as_draws
from mhbench.scoring.weighted import weighted_diagnostics

if TYPE_CHECKING:
    import pandas as pd


log = logging.getLogger("mhbench")


def diagnose(draws: object, names: Sequence[str] | None = None, **reading: Any) -> "pd.DataFrame":
    """Compute the ESS, R-hat and the Monte Carlo error of some draws.

    The formulas are those of Vehtari et al. (2021, doi:10.1214/20-BA1221). As in R's `posterior`, a parameter
    that is constant, not finite or too short gets missing values.

    Args:
        draws: An array of shape (chain, draw[, parameter]), or anything that `read_draws` takes.
        names: A name for each parameter.
        **reading: The keywords of `read_draws`.

    Returns:
        A DataFrame with a row for each parameter: `ess_bulk`, `ess_tail`, `ess_mean`, `rhat` and `mcse_mean`.

    Example:
        >>> draws = np.random.default_rng(1).normal(size=(4, 1000))
        >>> mhbench.diagnose(draws).rhat.round(2).tolist()
        [1.0]
    """
    if reading or not isinstance(draws, np.ndarray | list | tuple):
        read = read_draws(draws, **reading)
        for role in read.roles:
            if role.left_out:
                log.warning(role.words)
    else:
        values = as_draws(draws)
        read = NamedDraws(values, made_up_names(values.shape[2]))
        if len(values) > max(values.shape[1], 64):
            shape = f"the array is read as {len(values):,} chains of {values.shape[1]} draws"
            cure = "If its rows are draws, give layout='draw,parameter' or layout='draw,chain'"
            if values.shape[1] < 50:
                raise InputError(f"{shape}. {cure}; if it is right, give layout='chain,draw'.")
            log.warning(f"{shape}. {cure}")
    table = diagnostics_of(read.values, read.names if names is None else names, read.walkers, read.unordered)
    table.attrs["read"] = read.account
    return table


def diagnostics_of(
    array: np.ndarray, names: Sequence[str], walkers: int = 1, unordered: WeightedRows | None = None
) -> "pd.DataFrame":
    import pandas as pd

    count = array.shape[2]
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for {count} parameters.")
    found = np.full((count, len(DIAGNOSTICS)), np.nan)
    for some, stack in stacks_of(array):
        if (finite := np.isfinite(stack).all(axis=(1, 2))).any():
            usable = stack if finite.all() else stack[finite]
            found[some][finite] = (
                diagnose_stack(usable) if walkers == 1 else diagnose_ensemble(usable, walkers)
            )
    table = pd.DataFrame({"parameter": list(names), **dict(zip(DIAGNOSTICS, found.T, strict=True))})
    return table.assign(**weighted_diagnostics(unordered)) if unordered else table
