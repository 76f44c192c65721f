"""The installed packages that users' code imports: their versions, and the state of their files."""

import functools
import glob
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path

from mhbench.basics.paths import is_installed

# Every key already holds their versions, and listing their files would slow every sweep.
_ALWAYS_KNOWN = ("mhbench", "numpy", "scipy", "numba")
_CODE_SUFFIXES = (".py", ".so", ".pyd", ".dll", ".dylib")
# The state in which this process first saw each package, which may be that of the code it has loaded.
_first_states: dict[str, str] = {}


def _locations(name: str) -> list[str]:
    """A package's folders, or a module's file. Nothing is imported."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    return list(
        spec.submodule_search_locations or ([spec.origin] if spec.has_location and spec.origin else [])
    )


@functools.lru_cache(1)
def _distributions_by_package(installed: tuple[str, ...]) -> Mapping[str, list[str]]:
    """`installed` only makes the cache notice a change."""
    return metadata.packages_distributions()


def _metadata_folders() -> tuple[str, ...]:
    return tuple(
        each for folder in sys.path for each in glob.glob(os.path.join(glob.escape(folder), "*-info"))
    )


def _is_installed(location: str) -> bool:
    return is_installed(os.path.join(location, "__init__.py") if os.path.isdir(location) else location)


def _distribution(name: str) -> metadata.Distribution | None:
    """None for Python's own modules, and for a user's files that were never installed."""
    if name in sys.stdlib_module_names or name == "__main__" or not name.isidentifier():
        return None
    if found := _named(name):
        return found
    # The import name may differ from the distribution's. That search is slow, so a lone script is spared it.
    if any(os.path.isdir(each) or is_installed(each) for each in _locations(name)):
        return next(map(_named, _distributions_by_package(_metadata_folders()).get(name, [])), None)
    return None


def _named(distribution: str) -> metadata.Distribution | None:
    return next(iter(metadata.distributions(name=distribution)), None)


def _with_requirements(distribution: metadata.Distribution) -> dict[str, str]:
    """Its version, and that of everything which it needs."""
    versions = {distribution.name: distribution.version}
    waiting = [distribution]
    while waiting:
        for requirement in waiting.pop().requires or []:
            name, *_ = re.split(r"[^\w.-]", requirement)
            is_optional = re.search(r"\bextra\s*==", requirement)
            if not is_optional and (found := _named(name)) and found.name not in versions:
                versions[found.name] = found.version
                waiting.append(found)
    return versions


def _files(location: str) -> list[Path]:
    """In an editable install only the code counts, since results may be written beside it."""
    if not os.path.isdir(location):
        return [Path(location)]
    is_editable = not _is_installed(location)
    return [
        file
        for file in sorted(Path(location).rglob("*"))
        if "__pycache__" not in file.parts
        and file.is_file()
        and (file.suffix in _CODE_SUFFIXES or not is_editable)
    ]


def _state(name: str) -> str:
    """Changes whenever the package is upgraded, edited or installed again."""
    distribution = _distribution(name)
    locations = _locations(name)
    if distribution is None and (name in sys.stdlib_module_names or not any(map(_is_installed, locations))):
        return ""
    facts: list[object] = [distribution and _with_requirements(distribution)]
    for location in locations:
        for file in _files(location):
            status = file.stat()
            facts.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashlib.blake2b(repr(facts).encode(), digest_size=12).hexdigest()


def states(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """For each import name, the state of its package when it was first seen, and now."""
    now = {name: _state(name) for name in sorted(names) if name not in _ALWAYS_KNOWN}
    return {name: (_first_states.setdefault(name, state), state) for name, state in now.items() if state}


def versions(names: Iterable[str]) -> dict[str, str]:
    """By the names under which the packages are installed."""
    found = (_distribution(name) for name in sorted(names) if name not in _ALWAYS_KNOWN)
    return {each.name: each.version for each in found if each}
