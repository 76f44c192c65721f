"""Rewrites a user's function, and the values that it names, into forms that Numba can compile.

A dict, a DataFrame or an object becomes a named tuple, and a column an array. That can change the meaning of
some code, as a column's `var()` is not an array's, so the result is always checked against Python.
"""

import functools
import inspect
import linecache
import math
import operator
import os
import random
import re
import types
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import overload
from scipy import special, stats

from mhbench.basics.paths import PACKAGE, is_installed
from mhbench.user_code import scipy_stats
from mhbench.user_code.columns import Column
from mhbench.user_code.fingerprint import is_library
from mhbench.user_code.reach import Reach, enclosed, instructions, names_in, strings_in
from mhbench.user_code.scipy_densities import arguments
from mhbench.user_code.scipy_special import compiled_special, logsumexp

_DEEPEST = 8
_MATH_THAT_RAISES = (
    "log",
    "log1p",
    "log2",
    "log10",
    "sqrt",
    "exp",
    "expm1",
    "gamma",
    "lgamma",
    "cosh",
    "sinh",
    "asin",
    "acos",
    "atanh",
)
_keys_of: dict[type, list[str]] = {}
_SCALARS = (int, float, bool, str, type(None), np.generic)


class NotCompilableError(Exception):
    """The message names the construct, its line and the cure."""


def where(file: str, line: int | None) -> str:
    source = linecache.getline(file, line or 0).strip()
    return f"{file}, line {line}" + (f": {source[:80]}" if source else "")


@overload(operator.getitem, prefer_literal=True, strict=False)
def _by_key(record: Any, key: Any) -> Any:
    keys = _keys_of.get(getattr(record, "instance_class", type), [])
    if isinstance(key, numba.types.StringLiteral) and key.literal_value in keys:
        index = keys.index(key.literal_value)
        return lambda record, key: record[index]
    return None


def _refuse_hidden_state(function: types.FunctionType) -> None:
    """Numba would compile these, and give them another meaning."""
    closure = enclosed(function)
    known = function.__globals__ | closure
    file = function.__code__.co_filename
    loaded = None
    for step, line in instructions(function):
        stores_in_closure = step.opname == "STORE_DEREF" and step.argval in closure
        if stores_in_closure or step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
            raise NotCompilableError(
                f"it changes '{step.argval}' between calls ({where(file, line)}). "
                "Only a function that keeps no state is compiled"
            )
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            loaded = known.get(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(loaded, types.ModuleType):
            loaded = getattr(loaded, step.argval, None)
        else:
            loaded = None
        if isinstance(getattr(loaded, "__self__", None), np.random.RandomState | random.Random):
            raise NotCompilableError(
                f"it draws from a global generator ({where(file, line)}), which mhbench seeds for each run. "
                "Draw from the rng that a proposal is given"
            )


@functools.cache
def _raising(function: Callable[[float], float]) -> Dispatcher:
    """A function of `math` that raises where Python's does. Numba's gives NaN or an infinity."""

    def checked(x: float) -> float:
        value = function(x)
        if not math.isfinite(value) and (math.isfinite(x) or (math.isnan(value) and not math.isnan(x))):
            raise ValueError
        return value

    return numba.njit(checked, no_cpython_wrapper=True)


class Converter:
    def __init__(self, function: object, math_raises: bool = True) -> None:
        self._raising = _MATH_THAT_RAISES if math_raises else ()
        functions = Reach(function).without_unused_methods()
        # Of a dict or an object, only the keys and attributes that the code mentions are kept.
        self._names = names_in(functions) | strings_in(functions)

    def _record(self, items: Mapping[Any, Any], depth: int) -> Any:
        kept = {key: self.value(items[key], depth + 1) for key in items if key in self._names}
        cls = namedtuple("record", list(kept), rename=True)  # type: ignore[misc]
        _keys_of[cls] = list(kept)
        return cls(*kept.values())

    def _module(self, module: types.ModuleType, depth: int) -> types.ModuleType:
        copy = types.ModuleType(module.__name__)
        for name in self._names & set(dir(module)):
            setattr(copy, name, self.value(getattr(module, name), depth + 1))
        return copy

    def _from_scipy(self, value: Any) -> Any:
        if value is special.logsumexp:
            return logsumexp
        if isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is not value:
            return compiled_special(value.__name__) or value
        if type(value).__name__ == "multivariate_normal_frozen":
            return scipy_stats.frozen_class("multivariate_normal")(value.mean, value.cov)
        for name in scipy_stats.NAMES:
            if value is getattr(stats, name):
                return scipy_stats.family(name)
            if type(getattr(value, "dist", None)) is type(getattr(stats, name)):
                loc, scale, shapes = arguments(value)
                numbers = [
                    np.asarray(each, float) if np.ndim(each) else float(each)
                    for each in (*shapes, loc, scale)
                ]
                return scipy_stats.frozen_class(name)(*numbers[: len(scipy_stats.frozen_class(name)._fields)])
        return value

    def value(self, value: Any, depth: int) -> Any:
        kind = str(type(value).__module__)
        if depth > _DEEPEST or isinstance(value, (*_SCALARS, type)):
            return value
        if isinstance(value, types.ModuleType):
            wanted = value.__name__ in ("math", "scipy", "scipy.stats", "scipy.special") or not is_library(
                value.__name__
            )
            return self._module(value, depth) if wanted else value
        if (
            kind == "builtins"
            and getattr(value, "__self__", None) is math
            and value.__name__ in self._raising
        ):
            return _raising(value)
        if isinstance(value, np.ufunc) or value is special.logsumexp or kind.startswith("scipy.stats"):
            return self._from_scipy(value)
        if isinstance(value, Mapping) or (kind.startswith("pandas") and hasattr(value, "columns")):
            return self._record(value, depth)
        is_numbers = isinstance(value, list) and all(isinstance(each, int | float) for each in value)
        if (
            isinstance(value, np.ndarray)
            or is_numbers
            or (kind.startswith("pandas") and hasattr(value, "to_numpy"))
        ):
            array = np.array(value, order="C")
            array.flags.writeable = False  # a write would be lost, so it must not compile
            if array.dtype.kind not in "biuf":
                return value
            return array.view(Column) if kind.startswith("pandas") else array
        if type(value) is tuple:
            return tuple(self.value(each, depth + 1) for each in value)
        if isinstance(value, types.FunctionType):
            return value if is_library(value.__module__) else self._function(value, depth)
        if isinstance(value, functools.partial | types.MethodType) or (
            callable(value) and not is_library(kind)
        ):
            return self.bound(value, None, depth)
        return (
            self._record(vars(value), depth) if not is_library(kind) and hasattr(value, "__dict__") else value
        )

    def _function(self, function: types.FunctionType, depth: int, with_defaults: bool = True) -> Dispatcher:
        _refuse_hidden_state(function)
        code = function.__code__
        space = function.__globals__
        names = names_in([function]) & space.keys()
        converted = {
            name: self.value(space[name], depth + 1) for name in names if space[name] is not function
        }
        cells = tuple(
            types.CellType(self.value(each.cell_contents, depth + 1)) for each in function.__closure__ or ()
        )
        # Numba ignores the defaults of keyword-only arguments, so they become ordinary ones.
        code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
        defaults = (
            (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
            if with_defaults
            else None
        )
        copy = types.FunctionType(code, space | converted, None, defaults, cells)
        # A bad index or a division by zero raises, and the run is then replayed in Python.
        return numba.njit(copy, boundscheck=True, error_model="python")

    def bound(self, function: Any, free: int | None, depth: int = 0, by_name: tuple[str, ...] = ()) -> Any:
        """A compiled function of `free` arguments and then those `by_name`.

        Those of a partial or a method, and defaults, are filled in.
        """
        given: tuple[object, ...] = ()
        keywords: dict[str, object] = {}
        while not isinstance(function, types.FunctionType):
            if isinstance(function, functools.partial):
                given = function.args + given
                keywords = function.keywords | keywords
                function = function.func
            elif (
                isinstance(function, types.MethodType)
                and type(function.__self__).__module__.startswith("scipy.stats")
                and not given
            ):
                passed = "".join(f", {key}={key}" for key in keywords)
                source = f"def defined(x): return owner.{function.__name__}(x{passed})"
                return numba.njit(
                    scipy_stats.define(source, owner=self.value(function.__self__, depth), **keywords)
                )
            elif isinstance(function, types.MethodType):
                given = (vars(function.__self__), *given)
                function = function.__func__
            elif not is_library(type(function).__module__):
                function = function.__call__
            else:
                return function
        if is_library(function.__module__):
            raise NotCompilableError(
                f"it is {function.__qualname__}, from the installed package {function.__module__}"
            )
        parameters = inspect.signature(function, follow_wrapped=False).parameters
        unset = [name for name in list(parameters)[len(given) :] if name not in (*keywords, *by_name)]
        free = (
            sum(parameters[name].default is inspect.Parameter.empty for name in unset)
            if free is None
            else free
        )
        values = (
            {name: parameters[name].default for name in unset[free:]}
            | dict(zip(parameters, given, strict=False))
            | keywords
        )
        if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters.values()):
            code = function.__code__
            raise NotCompilableError(
                f"it takes *args or **kwargs ({where(code.co_filename, code.co_firstlineno)}). "
                "Name its arguments"
            )
        compiled = self._function(function, depth, with_defaults=False)
        passed_on = [*unset[:free], *by_name]
        if passed_on == list(parameters):
            return compiled
        source = f"def defined({', '.join(passed_on)}): return _compiled({', '.join(parameters)})"
        constants = {name: self.value(value, depth + 1) for name, value in values.items()}
        return numba.njit(scipy_stats.define(source, _compiled=compiled, **constants))


_CAUSES = (
    (
        r"The state has no key '([^']*)'",
        "chain.state['{}'] is not set in the first 2,500 steps, so its type is unknown",
    ),
    (r"The state has another type for the key '([^']*)'", "chain.state['{}'] changes its type"),
    (r"Untyped global name '(\w+)'", "Numba cannot use '{}'"),
    (r"Unknown attribute '(\w+)'", "Numba does not know '.{}' there"),
    (r"unsupported NumPy function '([\w.]+)'", "Numba does not support {}"),
    (
        r"No implementation of function Function\(<(?:built-in )?(?:function|class|ufunc) '?([\w.]+)",
        "Numba has no '{}' for these arguments",
    ),
    (
        r"Invalid use of BoundFunction\(.*?'(\w+)'\)",
        "Numba has no '.{}' for this distribution or these arguments",
    ),
    (r"unsupported opcode \((\w+)\)", "Numba does not support this statement ({})"),
)


def explain(error: BaseException, function: object) -> str:
    """Why a function was not compiled, in one line."""
    if isinstance(error, NotCompilableError):
        return str(error)
    text = str(error)
    found = [
        (match.start(), words.format(match[1]))
        for pattern, words in _CAUSES
        for match in re.finditer(pattern, text)
    ]
    cause = max(found)[1] if found else "Numba cannot compile it"
    places = [
        (os.path.abspath(file) if os.path.exists(file) else file, int(line))
        for file, line in re.findall(r'File "([^"]+)", line (\d+)', text)
    ]
    places = [
        (file, line)
        for file, line in places
        if not (file.startswith((str(PACKAGE), "<string>")) or is_installed(file))
    ]
    if not places and (code := getattr(getattr(function, "func", function), "__code__", None)):
        places = [(code.co_filename, code.co_firstlineno)]
    place = f" ({where(*places[0])})" if places else ""
    return (
        f"{cause}{place}. Write that part with NumPy or math, "
        "or move it out of the function. A density can also be vectorized=True"
    )
