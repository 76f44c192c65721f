"""Observations for the posteriors: given inline, or read from a user's table."""

import logging
import os

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.formats.data_files import read_observations
from mhbench.formats.tables import is_frame

log = logging.getLogger("mhbench")


def observations(data: object, column: str | None, drop_missing: bool) -> tuple[np.ndarray, list[str]]:
    """One variable, from a list of numbers or a column of a table, and a note of what was read."""
    drop_missing = validate.switch("drop_missing", drop_missing)
    if not (isinstance(data, str | os.PathLike) or is_frame(data)):
        if column is not None:
            raise InputError(f"column={column} needs data to be a file or a DataFrame.")
        values = validate.as_list(data)
        if not any(each is None or each != each for each in values if np.ndim(each) == 0):
            return validate.array("data", data), []
        import pandas as pd

        data = pd.DataFrame({"data": values})
    found = read_observations(data, [column], drop_missing)
    return found.columns[0], [found.account]


def warn_of_unused(data: object, **given_and_default: tuple[object, object]) -> None:
    for name, (given, default) in given_and_default.items():
        if data is not None and given != default:
            log.warning(f"{name} only describes simulated data, so it has no effect beside data=")
