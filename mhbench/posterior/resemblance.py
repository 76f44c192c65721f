"""How far data that are simulated again from some parameters lie from the real data.

Where labels or signs can be exchanged, no parameter has a linear relation to the data, but the data that it
gives still resemble them. Simulated data are a random function of the parameters, so these distances are test
quantities like any other (Modrák et al. 2023, arXiv:2211.02383), and their choice affects only power.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mhbench.posterior.data import Arrays
from mhbench.posterior.data_summaries import moments, spaced, without_missing

_MOST_ARRAYS = 4
_MOST_ELEMENTS = 256
_MOST_ROWS = 32
_MOST_PAIRS = 160


def _pairs(count: int) -> np.ndarray:
    """All pairs of so many things if they are few, and else the neighbours and some at random."""
    if count * (count - 1) <= 2 * _MOST_PAIRS:
        return np.array(np.triu_indices(count, 1))
    neighbours = np.arange(min(count - 1, _MOST_PAIRS // 4))
    at_random = np.random.default_rng(0).integers(count, size=(2, _MOST_PAIRS - neighbours.size))
    return np.hstack([[neighbours, neighbours + 1], at_random])


def _mean_gap(real: np.ndarray, again: np.ndarray) -> np.ndarray:
    return np.abs(real - again).mean(axis=1)


def _unlikeness(real: np.ndarray, again: np.ndarray) -> np.ndarray:
    """One minus the correlation along each row."""
    real = real - real.mean(axis=1, keepdims=True)
    again = again - again.mean(axis=1, keepdims=True)
    scale = np.sqrt(np.einsum("ij,ij->i", real, real) * np.einsum("ij,ij->i", again, again))
    return 1 - np.einsum("ij,ij->i", real, again) / np.where(scale > 0, scale, 1)


class _Aspect(NamedTuple):
    """Something about one array of the data, and how two values of it are compared."""

    name: str
    of: Callable[[np.ndarray], np.ndarray]  # (data set, ...) -> (data set, value)
    distance: Callable[[np.ndarray, np.ndarray], np.ndarray] = _mean_gap


def _flat(stack: np.ndarray) -> np.ndarray:
    return spaced(stack.reshape(len(stack), -1), _MOST_ELEMENTS)


def _table(stack: np.ndarray) -> np.ndarray:
    table = spaced(stack.reshape(*stack.shape[:2], -1), _MOST_ROWS)
    return spaced(table.swapaxes(1, 2), _MOST_ROWS).swapaxes(1, 2)


def _products_of_rows(table: np.ndarray) -> np.ndarray:
    centred = table - table.mean(axis=1, keepdims=True)
    first, second = np.triu_indices(table.shape[1], 1)
    return (centred @ centred.swapaxes(1, 2))[:, first, second]


def _covariances(table: np.ndarray) -> np.ndarray:
    centred = table - table.mean(axis=1, keepdims=True)
    return (centred.swapaxes(1, 2) @ centred).reshape(len(table), -1)


def _aspects(examples: np.ndarray) -> Iterator[_Aspect]:
    yield _Aspect("their values", _flat)
    size = _flat(examples).shape[1]
    if size < 3:
        return
    first, second = _pairs(size)

    def gaps(stack: np.ndarray) -> np.ndarray:
        flat = _flat(stack)
        return np.abs(flat[:, first] - flat[:, second])

    yield _Aspect("their distribution", lambda stack: np.sort(_flat(stack), axis=1))
    yield _Aspect("their serial correlation", lambda stack: moments(_flat(stack))[2][:, None])
    yield _Aspect("the gaps between their values", gaps, _unlikeness)
    if (gaps(examples) == 0).mean() > 0.02:
        yield _Aspect("the ties between their values", lambda stack: 1.0 * (gaps(stack) == 0), _unlikeness)
    if examples.ndim > 2 and min(_table(examples).shape[1:]) > 1:
        yield _Aspect(
            "the likeness of their rows", lambda stack: _products_of_rows(_table(stack)), _unlikeness
        )
        yield _Aspect("their covariances", lambda stack: _covariances(_table(stack)), _unlikeness)
        yield _Aspect("their columns' means", lambda stack: _table(stack).mean(axis=1))


class Resemblance:
    def __init__(self, real: Arrays, again: Arrays) -> None:
        """From some data sets, and others from the same parameters. The most alike arrays are used."""
        real = without_missing(real)
        again = without_missing(again)
        random = [place for place, stack in real.items() if (stack != stack[0]).any()]
        aspects = {place: list(_aspects(real[place])) for place in random}

        def excess(place: str) -> float:
            """Below 0 if unrelated data lie farther. It is about 0 for covariates that are drawn afresh."""
            shares = []
            for aspect in aspects[place]:
                ours, theirs = aspect.of(real[place]), aspect.of(again[place])
                unrelated = aspect.distance(ours, np.roll(theirs, 1, axis=0))
                shares.append(np.sign(aspect.distance(ours, theirs) - unrelated).mean())
            return min(shares)

        self._aspects = {place: aspects[place] for place in sorted(random, key=excess)[:_MOST_ARRAYS]}
        self.names = [aspect.name for own in self._aspects.values() for aspect in own]

    def distances(self, real: Arrays, others: list[Arrays], count: int) -> np.ndarray:
        """(other, data set, aspect). Each of the `others` has `count` data sets, as `real` has."""
        found = np.zeros((len(others), count, len(self.names)))
        real = without_missing(real)
        others = list(map(without_missing, others))
        column = 0
        for place, aspects in self._aspects.items():
            for aspect in aspects:
                ours = aspect.of(real[place])
                for row, other in zip(found, others, strict=True):
                    row[:, column] = aspect.distance(ours, aspect.of(other[place]))
                column += 1
        return found
