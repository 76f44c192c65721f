"""Finds where a function may run code that its text does not name."""

import dis
import functools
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


@functools.lru_cache(1024)
def _globals_and_imports(code: types.CodeType) -> tuple[list[str], list[str]]:
    steps = list(dis.get_instructions(code))
    loaded = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    return loaded, [step.argval for step in steps if step.opname == "IMPORT_NAME"]


def _home_of(value: object) -> str:
    return str(getattr(value, "__name__" if isinstance(value, types.ModuleType) else "__module__", ""))


def hidden_calls(code: types.CodeType, space: Mapping[str, object]) -> Iterator[str]:
    """The names through which it may do so. `space` holds its globals."""
    loaded, imported = _globals_and_imports(code)
    yield from (name for name in loaded if name in _BUILTINS and name not in space)
    for module in [*imported, *(_home_of(space[name]) for name in loaded if name in space)]:
        package = module.partition(".")[0]
        if package in _LOADERS:
            yield package.lstrip("_")
        yield from (f"{package}.{name}" for name in _ATTRIBUTES.get(package, ()) if name in code.co_names)
