"""Digests of code and data, so that nothing stale is ever reused.

A digest follows a function into the globals, closures, helpers and files that it names. Whatever cannot be
read gets a random digest: the cost of doubt is a recomputation, never an old result.
"""

import ast
import dis
import gc
import hashlib
import importlib.machinery
import importlib.util
import itertools
import os
import random
import sys
import types
import uuid
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mhbench.basics.paths import PACKAGE, is_installed
from mhbench.user_code.hidden_code import hidden_calls

_PLAIN = (type(None), bool, int, float, complex, bytes, range, type(...), np.generic, np.dtype, np.ufunc)


def digest(text: str | bytes, size: int = 8) -> str:
    return hashlib.blake2b(text.encode() if isinstance(text, str) else text, digest_size=size).hexdigest()


@cache
def package_digest() -> str:
    """A digest of all of mhbench, and of the versions of the libraries that decide a run's numbers."""
    files = sorted(PACKAGE.rglob("*.py"))
    versions = [importlib.import_module(name).__version__ for name in ("numpy", "scipy", "numba")]
    return digest(b"".join(file.read_bytes() for file in files) + repr(versions).encode())


def code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object and those nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_objects(constant)


@cache
def _meaning_of(file: str) -> bytes:
    """One of our own source files without its comments, docstrings and layout, which compile to nothing."""
    tree = ast.parse(Path(file).read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.dump(tree).encode()


def is_global_generator(value: object) -> bool:
    return any(value is getattr(module.random, "__self__", None) for module in (np.random, random))


def is_library(module_name: str | None) -> bool:
    """Whether a module is Python's, an installed package's or mhbench's, rather than the user's."""
    name = module_name if isinstance(module_name, str) else "builtins" if module_name else ""
    if name.partition(".")[0] in ("mhbench", *sys.builtin_module_names):
        return True
    file = getattr(sys.modules.get(name) or sys.modules.get(name.partition(".")[0]), "__file__", None)
    return name != "__main__" and file is not None and is_installed(file)


def _imported_by(code: types.CodeType, package: str | None) -> Iterator[str]:
    """The full names of all that its import statements may load, each after its packages."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # An import follows its level and its list of names.
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield from itertools.accumulate(name.split("."), "{}.{}".format)
            yield from (f"{name}.{member}" for member in members.argval or ())


def _is_users_module(name: str) -> bool:
    """No library is imported to find that out."""
    parent = name.rpartition(".")[0]
    if parent and not (_is_users_module(parent) and hasattr(importlib.import_module(parent), "__path__")):
        return False
    if name in sys.modules:
        return not is_library(name)
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    files = [os.path.join(folder, "__init__.py") for folder in spec.submodule_search_locations or ()]
    return not all(map(is_installed, [spec.origin] if spec.has_location and spec.origin else files))


class RunsUnseenCode:
    """An object whose work is done outside Python, where no change could be seen."""

    why_unseen: str


class Fingerprint:
    """Walks objects into one digest, and notes which of the user's modules they need."""

    def __init__(self, *objects: object, follow_mhbench: bool = False) -> None:
        self._hash = hashlib.blake2b(digest_size=12)
        self._seen: dict[int, tuple[int, object]] = {}
        self._follow_mhbench = follow_mhbench
        self.user_modules: set[str] = set()
        self.packages: set[str] = set()  # the top-level names of all modules that they use or import
        self.unseen: dict[str, None] = {}  # why some code that they may run is not in the digest
        self._add(list(objects))
        # What cannot be read, such as a C pointer, counts by its identity while `reached` keeps it alive.
        self.hex_in_process = self._hash.hexdigest()
        self.hex = self.hex_in_process if self.is_complete else uuid.uuid4().hex

    @property
    def is_complete(self) -> bool:
        return not self.unseen

    @property
    def reached(self) -> list[object]:
        return [value for _, value in self._seen.values()]

    def _follows(self, module: str) -> bool:
        return not is_library(module) or (self._follow_mhbench and module.startswith("mhbench."))

    def _write(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: object) -> None:
        if isinstance(value, _PLAIN):
            self._write(value)
        elif isinstance(value, str | os.PathLike):
            self._add_text(os.fspath(value))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._write(value.shape, value.dtype)
            self._hash.update(value.tobytes())
        elif type(value) is tuple:
            self._add_all("tuple", value)
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = (len(self._seen), value)
            try:
                self._add_composite(value)
            except Exception:
                what = getattr(value, "__qualname__", None) or f"a {type(value).__name__}"
                self.unseen[f"{what} cannot be read"] = None
                self._write(id(value))

    def _add_all(self, label: str, values: Sequence[object]) -> None:
        self._write(label, len(values))
        for value in values:
            self._add(value)

    def _add_text(self, text: str) -> None:
        self._write(text)
        if len(text) < 4096 and os.path.isfile(text):
            with open(text, "rb") as file:
                self._hash.update(hashlib.file_digest(file, "sha256").digest())

    def _add_composite(self, value: Any) -> None:
        if type(value) is list:
            self._add_all("list", value)
        elif isinstance(value, set | frozenset):
            self._add_all("set", sorted(value, key=repr))
        elif type(value) in (dict, types.MappingProxyType):
            self._add_all("dict", list(value.items()))
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, types.MethodType):
            self._add((value.__func__, value.__self__))
        elif isinstance(value, types.ModuleType):
            self._add_module(value.__name__)
            if not is_library(value.__name__):
                # It may be handed on as a value, so any of its names may be read.
                self._add(
                    {
                        name: each
                        for name, each in vars(value).items()
                        if name == "__getattr__" or not name.startswith(("__", "@"))
                    }
                )
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, property):
            self._add(value.fget)
        else:
            self._add_instance(value)

    def _add_module(self, name: str) -> None:
        self._write(name)
        self.packages.add(str(name).partition(".")[0])
        if not is_library(name):
            self.user_modules.add(name)
            file = getattr(sys.modules.get(name), "__file__", None) or ""
            if file.endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES)):
                self._add_text(file)
        elif not name.startswith("mhbench"):
            # Reinstalling a package rewrites its files, whether or not its version changes.
            file = getattr(sys.modules.get(name), "__file__", None)
            self._write(file and os.stat(file).st_mtime_ns)

    def _add_class(self, cls: type) -> None:
        self._write(cls.__qualname__)
        self._add_module(cls.__module__)
        if not is_library(cls.__module__):
            members = {
                name: member
                for name, member in vars(cls).items()
                if not name.startswith(("__", "_abc")) or isinstance(member, types.FunctionType)
                if not isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
            }
            self._add((members, cls.__bases__))

    def _add_function(self, function: types.FunctionType) -> None:
        module = function.__module__ or ""
        self._write(function.__qualname__)
        self._add_module(module)
        followed = self._follow_mhbench and module.startswith("mhbench.")
        if followed:
            self._hash.update(_meaning_of(function.__code__.co_filename))
        if followed or not is_library(module):
            self._add_code(function)
        elif "<locals>" not in function.__code__.co_qualname:
            return
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        self._add((cells, function.__defaults__, function.__kwdefaults__))
        if not is_library(module):
            self._add(vars(function))

    def _add_code(self, function: types.FunctionType) -> None:
        names: dict[str, None] = {}
        for code in code_objects(function.__code__):
            self._write(code.co_code, code.co_names, code.co_exceptiontable)
            constants = [item for item in code.co_consts if not isinstance(item, types.CodeType)]
            if self._follow_mhbench and constants[:1] == [function.__doc__]:
                del constants[0]
            self._add(tuple(constants))
            names.update(dict.fromkeys(code.co_names))
            if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
                self._add_local_imports(code, function.__globals__.get("__package__"))
            if not is_library(function.__module__):
                for name in hidden_calls(code, function.__globals__):
                    self.unseen[f"{function.__qualname__} uses {name}, which may run any code"] = None
            if {"import_module", "__import__"} & set(code.co_names):
                self.packages |= {each.partition(".")[0] for each in constants if isinstance(each, str)}
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        self._add_named(function.__globals__, list(names), enclosed, set())

    def _add_local_imports(self, code: types.CodeType, package: str | None) -> None:
        for name in _imported_by(code, package):
            self.packages.add(name.partition(".")[0])
            if _is_users_module(name):
                module = importlib.import_module(name)
                self._add_text(getattr(module, "__file__", None) or "")
                self._add_named({}, list(code.co_names), [module], set())

    def _add_named(
        self, space: dict[str, object], names: list[str], more: list[object], done: set[int]
    ) -> None:
        """What `names` mean in a namespace, and in the user's modules reached from it (`helpers.prior`)."""
        for value in [*(space[name] for name in names if name in space), *more]:
            self._add(value)
            if (
                isinstance(value, types.ModuleType)
                and self._follows(value.__name__)
                and id(value) not in done
            ):
                done.add(id(value))
                self._add_named(vars(value), names, [], done)

    def _add_instance(self, value: Any) -> None:
        if isinstance(value, RunsUnseenCode):
            self.unseen[value.why_unseen] = None
        self._add(type(value))
        kind = str(type(value).__module__)
        # Numba's dispatchers and intrinsics, and functools' wrappers, hold their function.
        for wrapped in ("py_func", "_defn", "__wrapped__"):
            if wrapped in dir(value):
                self._add(getattr(value, wrapped))
                if hasattr(value, "cache_info"):
                    # What `functools.cache` holds may have been read from a file that has changed since.
                    held = gc.get_referents(value)
                    self._add(
                        [each for each in held if type(each) not in (object, type) and not callable(each)]
                    )
                if is_library(kind):
                    return
        if kind.startswith("scipy.stats") and hasattr(value, "dist"):
            self._add((value.dist, value.args, value.kwds))
        elif hasattr(value, "_updated_ctor_param"):  # a family of SciPy distributions
            skipped = ("_random_state", "__doc__", "_ctor_param")
            self._add({name: item for name, item in value.__getstate__().items() if name not in skipped})
        elif is_global_generator(value):
            return  # it is seeded for each run
        elif kind.startswith("logging") or isinstance(value, types.BuiltinFunctionType):
            self._write(getattr(value, "__qualname__", ""), getattr(value, "__module__", ""))
            owner = getattr(value, "__self__", None)
            if isinstance(home := getattr(value, "__module__", None), str) and not is_library(home):
                self._add_module(home)
            self._add(None if isinstance(owner, types.ModuleType) else owner)
        else:
            recipe = value.__reduce_ex__(4)
            parts = [recipe] if isinstance(recipe, str) else recipe
            self._add(tuple(list(part) if isinstance(part, Iterator) else part for part in parts))
            # A user's class may leave out of its pickle what it then builds again.
            if not is_library(kind):
                self._add(getattr(value, "__dict__", None))
