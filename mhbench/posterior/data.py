"""Finds the numbers in whatever `simulate` returns, and stacks those of many data sets into arrays."""

import contextlib
import itertools
import math
import numbers
import zlib
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]  # by their place in the data
TEXT = "/text"  # ends the place of symbols that were turned into numbers

_DEEPEST = 5
_MOST_ARRAYS = 40
_MOST_NODES = 64
_NUMBERS = frozenset({float, int, bool, np.float64, np.int64, np.bool_})


def _codes(symbols: Iterable[object]) -> np.ndarray:
    """Equal symbols get equal numbers, which is all that can be said of words or letters."""
    return np.array([zlib.crc32(str(each).encode()) % 9973 for each in symbols], float)


def _add_array(values: np.ndarray, place: str, depth: int, found: Arrays) -> None:
    if values.dtype.kind in "biuf":
        found[place] = values
    elif values.dtype.names:
        for name in values.dtype.names:
            _add_array(values[name], f"{place}/{name}", depth + 1, found)
    elif values.dtype.kind in "US":
        found[place + TEXT] = _codes(values.flat).reshape(values.shape)
    elif values.dtype.hasobject and values.ndim:
        _add_list(values.tolist(), place, depth + 1, found)


def _add_list(items: Sequence[Any], place: str, depth: int, found: Arrays) -> None:
    """Items of one kind become one array: a table if they are equally long, and else end to end."""
    if _NUMBERS.issuperset(map(type, items)):
        found[place] = np.array(items, float)
        return
    if all(isinstance(each, str) and " " not in each for each in items):
        found[place + TEXT] = _codes(items)
        return
    parts: list[Arrays] = [{} for _ in items]
    for item, part in zip(items, parts, strict=True):
        _add(list(item) if type(item) is tuple else item, "", depth + 1, part)
    for inner in dict.fromkeys(itertools.chain.from_iterable(parts)):
        arrays = [part[inner] for part in parts if inner in part]
        if len({each.shape for each in arrays}) == 1:
            found[place + inner] = np.array(arrays)
        else:
            found[place + inner] = np.concatenate([each.ravel() for each in arrays])


def _add(data: Any, place: str, depth: int, found: Arrays) -> None:
    parts: Iterable[tuple[object, object]] = ()
    if type(data) is np.ndarray:
        _add_array(data, place, depth, found)
    elif depth > _DEEPEST or isinstance(data, bytes | type):
        return
    elif isinstance(data, numbers.Real):
        found[place] = np.array(data, float)
    elif isinstance(data, str):
        found[place + TEXT] = _codes(data.split() if " " in data else data)
    elif isinstance(data, list):
        _add_list(data, place, depth, found)
    elif isinstance(data, tuple):  # which holds different things
        parts = enumerate(data)
    elif isinstance(data, Set):
        _add_list(sorted(data, key=repr), place, depth, found)
    elif hasattr(data, "toarray"):  # a sparse matrix
        _add_array(data.toarray(), place, depth, found)
    elif isinstance(data, Mapping) or hasattr(data, "columns"):
        parts = data.items()
    elif isinstance(data, np.ma.MaskedArray):
        _add_array(np.ma.filled(data.astype(float), np.nan), place, depth, found)
    elif hasattr(data, "__array__"):
        _add_array(np.asarray(data), place, depth, found)
    elif hasattr(data, "edges") and hasattr(data, "nodes"):  # a graph
        _add_list(list(data.edges), place, depth, found)
    elif not callable(data):
        names = [*getattr(data, "__dict__", ()), *getattr(data, "__slots__", ())]
        parts = [(name, getattr(data, name, None)) for name in names]
    for key, part in parts:
        _add(part, f"{place}/{key}", depth + 1, found)


def arrays_in(data: object) -> Arrays:
    found: Arrays = {}
    _add(data, "", 0, found)
    return found


def require_finite(arrays: Arrays, had_numpy_error: bool) -> None:
    """A NaN among other numbers may stand for a missing value, unless arithmetic has just made one."""
    for values in arrays.values():
        if not np.isfinite(values).all() and (
            np.isinf(values).any() or np.isnan(values).all() or had_numpy_error
        ):
            raise FloatingPointError(f"the data hold {values[~np.isfinite(values)].flat[0]}")


def _nodes_of_edges(examples: list[np.ndarray]) -> int:
    """How many nodes there are, if these look like lists of a graph's edges; else 0."""
    present = [each for each in examples if each.size]
    if not present or any(each.shape[1:] != (2,) for each in present):
        return 0
    values = np.concatenate(present)
    return int(values.max()) + 1 if ((values >= 0) & (values < _MOST_NODES) & (values % 1 == 0)).all() else 0


def _adjacency(edges: np.ndarray, nodes: int) -> np.ndarray:
    matrix = np.zeros((nodes, nodes))
    if edges.shape[1:] == (2,):
        first, second = np.clip(np.nan_to_num(edges), 0, nodes - 1).astype(int).T
        matrix[first, second] = matrix[second, first] = 1
    return matrix


class DataLayout:
    """Gives every data set the same shape. Any function of the data is valid, so this affects only power."""

    def __init__(self, examples: list[Arrays]) -> None:
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._nodes: dict[str, int] = {}
        self._varying: list[str] = []
        places = dict.fromkeys(itertools.chain.from_iterable(examples))
        for place in itertools.islice(places, _MOST_ARRAYS):
            arrays = [each.get(place, np.zeros(0)) for each in examples]
            if len({each.shape for each in arrays}) == 1:
                shape = arrays[0].shape
            elif nodes := _nodes_of_edges(arrays):
                self._nodes[place] = nodes
                shape = (nodes, nodes)
            else:
                self._varying.append(place)
                shape = (math.ceil(np.mean([each.size for each in arrays])),)
            if math.prod(shape):
                self._shapes[place] = shape
        self.size = sum(map(math.prod, self._shapes.values()))
        self.has_numbers = not all(place.endswith(TEXT) for place in self._shapes)

    def _stacked(self, place: str, arrays: list[np.ndarray]) -> np.ndarray:
        shape = self._shapes[place]
        if place in self._nodes:
            return np.array([_adjacency(each, self._nodes[place]) for each in arrays]).reshape(-1, *shape)
        with contextlib.suppress(ValueError):
            values = np.array(arrays, float)
            if values.shape[1:] == shape:
                return values
        return np.array([np.resize(each, shape) for each in arrays], float).reshape(-1, *shape)

    def stacks(self, data_sets: Sequence[Arrays]) -> Arrays:
        """With the data sets on the first axis. An array of another length is cut short, or repeated."""
        nothing = np.zeros(0)
        found = {}
        for place in self._shapes:
            arrays = [each.get(place, nothing) for each in data_sets]
            found[place] = self._stacked(place, arrays)
            if place in self._varying:
                found[f"{place}/size"] = np.array([each.size for each in arrays], float)
                found[f"{place}/sum"] = np.array([each.sum() for each in arrays], float)
        return found
