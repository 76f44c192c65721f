"""Diagnostics for draws from anywhere."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mhbench.diagnostics.parameter import Diagnostics, diagnose_parameter
from mhbench.errors import InputError
from mhbench.model.draws import as_draws

if TYPE_CHECKING:
    import pandas as pd


def diagnose(draws: Any, names: Sequence[str] | None = None) -> "pd.DataFrame":
    """Bulk, tail and mean ESS, R-hat and the mean's MCSE, a row a parameter (Vehtari et al. 2021).

    `draws` has the shape (chain, draw[, parameter]). As in R's `posterior`, a parameter that is constant,
    not finite or too short gets missing values.
    """
    import pandas as pd

    array = as_draws(draws)
    count = array.shape[2]
    if names is None:
        names = ["x"] if count == 1 else [f"x[{j}]" for j in range(count)]
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for {count} parameters.")
    rows = []
    for j, name in enumerate(names):
        series = np.require(array[:, :, j], requirements=["C", "A", "W"])
        found = diagnose_parameter(series) if np.isfinite(series).all() else Diagnostics()
        rows.append({"parameter": name, **vars(found)})
    return pd.DataFrame(rows)
