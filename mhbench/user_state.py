"""Keeps the state and the chance in users' code from leaking between chains and runs."""

import contextlib
import copy
import hashlib
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mhbench.fingerprint import Fingerprint, code_objects, is_global_generator, is_library


@contextlib.contextmanager
def seeded_globals(key: str) -> Iterator[None]:
    """Seed the global generators of NumPy and Python, and then give the caller theirs back."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    seed = hashlib.blake2b(key.encode(), digest_size=16).digest()
    np.random.seed(np.frombuffer(seed, np.uint32))
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


class Copier:
    """Copies a callable with all its state: attributes, closures, defaults and the globals that it names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        reached = Fingerprint(function).reached
        self._functions = [
            each
            for each in reached
            if isinstance(each, types.FunctionType) and not is_library(each.__module__)
        ]
        self._shared = {
            id(each): each
            for each in reached
            if isinstance(each, types.ModuleType)
            or str(type(each).__module__).startswith(("scipy.stats", "mhbench.targets"))
        }
        self._generators = [
            each
            for each in reached
            if isinstance(each, np.random.Generator | np.random.RandomState | random.Random)
        ]

    def __call__(self, rng: np.random.Generator) -> Callable[..., Any]:
        """A generator of the user's own is seeded anew from `rng`, or all the copies would draw alike."""
        memo: dict[int, Any] = dict(self._shared)
        for generator in self._generators:
            make = np.random.default_rng if isinstance(generator, np.random.Generator) else type(generator)
            memo[id(generator)] = (
                generator if is_global_generator(generator) else make(int(rng.integers(2**32)))
            )
        spaces: dict[int, dict[str, Any]] = {}
        cells: dict[int, types.CellType] = {}
        for old in self._functions:
            space = spaces.setdefault(id(old.__globals__), dict(old.__globals__))
            closure = tuple(cells.setdefault(id(cell), types.CellType()) for cell in old.__closure__ or ())
            memo[id(old)] = types.FunctionType(old.__code__, space, old.__name__, None, closure)

        def copied(value: Any) -> Any:
            if isinstance(value, types.MethodType):
                return types.MethodType(memo.get(id(value.__func__), value.__func__), copied(value.__self__))
            try:
                return copy.deepcopy(value, memo)
            except Exception:
                return value  # such as an open file

        for old in self._functions:
            new = memo[id(old)]
            for name in {
                name for code in code_objects(old.__code__) for name in code.co_names
            } & old.__globals__.keys():
                new.__globals__[name] = copied(old.__globals__[name])
            for cell in old.__closure__ or ():
                cells[id(cell)].cell_contents = copied(cell.cell_contents)
            new.__defaults__, new.__kwdefaults__, new.__dict__ = map(
                copied, (old.__defaults__, old.__kwdefaults__, old.__dict__)
            )
        return copied(self._function)
