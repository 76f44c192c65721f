"""Observations for the posteriors: given inline, or read from a user's file."""

import os
from typing import Any

import numpy as np

from mhbench import validate


def observations(data: Any, column: str | None) -> np.ndarray:
    """One variable, from a list of numbers or from a column of a file."""
    if isinstance(data, str | os.PathLike):
        from mhbench.store.data_files import read_columns

        return read_columns(data, [column])[0]
    return validate.array("data", data)
