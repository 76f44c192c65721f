"""Sums up each data set as one row, from which the parameters are predicted.

Any function of the data is a valid feature, so these choices affect only the power of the tests.
"""

import itertools
import math

import numpy as np

from mhbench.posterior.data import Arrays

_MOST_ELEMENTS = 120
_MOST_MARGINS = 20
_SEGMENTS = 8
_MOST_REGRESSIONS = 6


def spaced(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many evenly spaced entries of the second axis."""
    return values[:, :: math.ceil(values.shape[1] / most)]


def moments(flat: np.ndarray) -> list[np.ndarray]:
    """Each row's mean, variance and first autocorrelation."""
    mean = flat.mean(axis=1)
    offsets = flat - mean[:, None]
    squares = np.einsum("ij,ij->i", offsets, offsets)
    lagged = np.einsum("ij,ij->i", offsets[:, 1:], offsets[:, :-1])
    return [mean, squares / flat.shape[1], lagged / np.where(squares > 0, squares, 1)]


def _of_array(stack: np.ndarray) -> list[np.ndarray]:
    flat = stack.reshape(len(stack), -1)
    size = flat.shape[1]
    if size == 1:
        return [flat]
    found = [*moments(flat), flat.min(axis=1), flat.max(axis=1), spaced(flat, _MOST_ELEMENTS)]
    if stack.ndim > 2:
        table = stack.reshape(*stack.shape[:2], -1)
        for rows in (table, table.swapaxes(1, 2)):
            means = rows.mean(axis=2)
            found += [spaced(means, _MOST_MARGINS), ((rows - means[:, :, None]) ** 2).sum(axis=(1, 2))]
    elif size >= 2 * _SEGMENTS:
        found.append(np.add.reduceat(flat, np.arange(_SEGMENTS) * size // _SEGMENTS, axis=1))
    return found


def _regression(response: np.ndarray, covariates: np.ndarray) -> list[np.ndarray]:
    """Least-squares coefficients, and the residual sum of squares."""
    columns = covariates.reshape(*response.shape, -1)[:, :, :_MOST_MARGINS]
    design = np.concatenate([np.ones((*response.shape, 1)), columns], axis=2)
    gram = design.swapaxes(1, 2) @ design
    diagonal = np.arange(gram.shape[1])
    # A slight ridge, since covariates may be collinear.
    gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + 1e-9) + 1e-12
    coefficients = np.linalg.solve(np.nan_to_num(gram), design.swapaxes(1, 2) @ response[:, :, None])
    return [coefficients[:, :, 0], ((response - (design @ coefficients)[:, :, 0]) ** 2).sum(axis=1)]


def without_missing(stacks: Arrays) -> Arrays:
    return {place: np.where(np.isnan(stack), 0, stack) for place, stack in stacks.items()}


class DataSummaries:
    def __init__(self, examples: Arrays) -> None:
        self._regressions = [
            (response, covariates)
            for (response, ours), (covariates, theirs) in itertools.permutations(examples.items(), 2)
            if ours.ndim == 2 and ours.shape == theirs.shape[:2] and ours.shape[1] > 2
            if (ours != ours[0]).any()
        ][:_MOST_REGRESSIONS]

    def rows(self, stacks: Arrays, count: int) -> np.ndarray:
        """For `count` data sets. Missing values count as 0."""
        stacks = without_missing(stacks)
        parts = [np.zeros(count)]
        for stack in stacks.values():
            parts += _of_array(stack)
        for response, covariates in self._regressions:
            parts += _regression(stacks[response], stacks[covariates])
        return np.column_stack(parts)
