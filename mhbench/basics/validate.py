"""Checks that turn what people type into clean values, or say what is wrong with it."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mhbench.basics.errors import InputError


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def as_list(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return result


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return result


def between(name: str, value: object, low: float, high: float) -> float:
    result = number(name, value)
    if not low < result < high:
        raise InputError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}.")
    return result


def whole(name: str, value: object, least: int = 1) -> int:
    """A whole number, which may be written as 1e5."""
    result = number(name, value)
    if result != int(result) or not least <= result < 2**63:
        raise InputError(f"{name} must be a whole number from {least} up to 2^63, not {value!r}.")
    return int(value) if isinstance(value, int | np.integer) else int(result)


def switch(name: str, value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return word in ("true", "yes", "on", "1")


def array(name: str, value: object, ndim: int = 1) -> np.ndarray:
    """A list (or list of rows) of finite numbers."""
    try:
        result = np.atleast_1d(np.array(value, dtype=float))
    except (TypeError, ValueError):
        result = np.empty(0)
    if result.ndim != ndim or result.size == 0 or not np.isfinite(result).all():
        shape = "a list of finite numbers" if ndim == 1 else "a list of equally long rows of finite numbers"
        raise InputError(f"{name} must be {shape}, not {str(value)[:80]}.")
    return result


def covariance_matrix(name: str, value: object) -> np.ndarray:
    matrix = array(name, value, ndim=2)
    if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T, rtol=1e-8, atol=0):
        raise InputError(f"{name} must be a square, symmetric matrix.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not positive definite, so it is no covariance matrix.") from None
    return matrix


def stochastic_matrix(name: str, value: object) -> np.ndarray:
    matrix = array(name, value, ndim=2)
    if matrix.shape[0] != matrix.shape[1] or (matrix < 0).any():
        raise InputError(f"{name} must be a square matrix with no negative entry.")
    for row, total in enumerate(matrix.sum(axis=1)):
        if abs(total - 1) > 1e-6:
            raise InputError(f"row {row} of {name} sums to {total:.7g}; every row must sum to 1.")
    return matrix / matrix.sum(axis=1, keepdims=True)
