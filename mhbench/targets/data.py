"""Observations for the posteriors: given inline, or read from a user's file."""

import os
from typing import Any

import numpy as np

from mhbench import validate
from mhbench.formats.data_files import read_labelled_columns


def observations(data: Any, column: str | None) -> np.ndarray:
    """One variable, from a list of numbers or from a column of a file."""
    if isinstance(data, str | os.PathLike):
        return read_labelled_columns(data, [column])[1][0]
    return validate.array("data", data)
