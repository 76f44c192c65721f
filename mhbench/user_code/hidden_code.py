"""Finds where a function may run code that its text does not name."""

import dis
import types
from collections.abc import Iterator, Mapping

# Each of these modules exists to load or run code that is chosen as the program runs.
_LOADERS = (
    "importlib",
    "runpy",
    "pkgutil",
    "subprocess",
    "ctypes",
    "cffi",
    "pickle",
    "_pickle",
    "cloudpickle",
    "dill",
)
_BUILTINS = ("eval", "exec", "globals", "__import__")
_ATTRIBUTES = {"os": ("system", "popen"), "sys": ("modules",), "joblib": ("load",)}


def _modules_used(code: types.CodeType, space: Mapping[str, object]) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            yield step.argval
        elif step.opname == "LOAD_GLOBAL" and step.argval in space:
            value = space[step.argval]
            yield str(getattr(value, "__name__" if isinstance(value, types.ModuleType) else "__module__", ""))


def hidden_calls(code: types.CodeType, space: Mapping[str, object]) -> Iterator[str]:
    """The names through which it may do so. `space` holds its globals."""
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" and step.argval in _BUILTINS and step.argval not in space:
            yield step.argval
    for module in _modules_used(code, space):
        package = module.partition(".")[0]
        if package in _LOADERS:
            yield package.lstrip("_")
        yield from (f"{package}.{name}" for name in _ATTRIBUTES.get(package, ()) if name in code.co_names)
