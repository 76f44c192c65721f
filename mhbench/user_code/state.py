"""Keeps the state and the chance in users' code from leaking between chains and runs."""

import contextlib
import copy
import hashlib
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mhbench.user_code.fingerprint import is_global_generator, is_library
from mhbench.user_code.reach import Reach, names_in


@contextlib.contextmanager
def seeded_globals(key: str) -> Iterator[None]:
    """Seed the global generators of NumPy and Python, and then give the caller theirs back."""
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    seed = hashlib.blake2b(key.encode(), digest_size=16).digest()
    np.random.seed(np.frombuffer(seed, np.uint32))
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def _holds_data(cls: type) -> bool:
    """Whether an ordinary class of the user's has attributes of its own, in which state could be kept."""
    if type(cls) is not type or is_library(cls.__module__) or hasattr(cls, "__slots__"):
        return False
    members = [each for name, each in vars(cls).items() if not name.startswith("__")]
    return any(not hasattr(each, "__get__") for each in members) or any(map(_holds_data, cls.__bases__))


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    if isinstance(value, types.MethodType):
        return types.MethodType(memo.get(id(value.__func__), value.__func__), _copied(value.__self__, memo))
    if isinstance(value, staticmethod | classmethod):
        return type(value)(_copied(value.__func__, memo))
    if isinstance(value, property):
        return property(*(_copied(each, memo) for each in (value.fget, value.fset, value.fdel)))
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        return value  # such as an open file


def _is_shared(value: object) -> bool:
    """Whether all copies may use one object: it holds no state of a chain's, and is costly to copy."""
    module = str(type(value).__module__)
    return isinstance(value, types.ModuleType) or module.startswith(("scipy.stats", "mhbench.targets"))


class Copier:
    """Copies a callable with all its state: its attributes, closures and defaults, and the globals, classes
    and modules of the user's that it names.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        reach = Reach(function)
        self._functions = reach.functions
        self._modules = reach.modules
        self._names = names_in(reach.functions)
        classes = filter(_holds_data, reach.of_kind(type))
        self._classes = sorted(classes, key=lambda each: len(each.__mro__))  # bases first
        self._shared = {id(each): each for each in reach.values if _is_shared(each)}
        generators = np.random.Generator | np.random.RandomState | random.Random
        self._generators = [each for each in reach.values if isinstance(each, generators)]

    @property
    def has_generators(self) -> bool:
        """Whether it draws from a random generator of its own."""
        return not all(map(is_global_generator, self._generators))

    def __call__(self, rng: np.random.Generator) -> Callable[..., Any]:
        """A generator of the user's own is seeded anew from `rng`, or all the copies would draw alike."""
        memo: dict[int, Any] = dict(self._shared)
        for generator in self._generators:
            make = np.random.default_rng if isinstance(generator, np.random.Generator) else type(generator)
            memo[id(generator)] = (
                generator if is_global_generator(generator) else make(int(rng.integers(2**32)))
            )
        # The copies are made empty and filled afterwards, since they may refer to each other.
        spaces: dict[int, dict[str, Any]] = {}
        cells: dict[int, types.CellType] = {}
        for module in self._modules:
            memo[id(module)] = types.ModuleType(module.__name__)
            spaces[id(vars(module))] = vars(memo[id(module)])
            spaces[id(vars(module))].update(vars(module))
        for cls in self._classes:
            memo[id(cls)] = type(cls.__name__, tuple(memo.get(id(base), base) for base in cls.__bases__), {})
        for old in self._functions:
            space = spaces.setdefault(id(old.__globals__), dict(old.__globals__))
            closure = tuple(cells.setdefault(id(cell), types.CellType()) for cell in old.__closure__ or ())
            memo[id(old)] = types.FunctionType(old.__code__, space, old.__name__, None, closure)

        for cls in self._classes:
            for name in vars(cls).keys() - {"__dict__", "__weakref__"}:
                setattr(memo[id(cls)], name, _copied(vars(cls)[name], memo))
        for space in spaces.values():
            space |= {name: _copied(space[name], memo) for name in self._names & space.keys()}
        for old in self._functions:
            new = memo[id(old)]
            for cell in old.__closure__ or ():
                cells[id(cell)].cell_contents = _copied(cell.cell_contents, memo)
            new.__defaults__, new.__kwdefaults__, new.__dict__ = (
                _copied(each, memo) for each in (old.__defaults__, old.__kwdefaults__, old.__dict__)
            )
        return _copied(self._function, memo)
