"""Where mhbench finds its shipped data and keeps its caches."""

import contextlib
import csv
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def shipped(folder: str) -> Path:
    """`conf` or `experiments`: inside the package when installed, beside it in a clone."""
    inside = PACKAGE / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def _real(path: str) -> str:
    """Homebrew names its prefix through a symbolic link, and Windows ignores letter case."""
    return os.path.normcase(os.path.realpath(path))


@cache
def _library_roots() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    roots = [paths["stdlib"], paths["purelib"], paths["platlib"], os.path.join(sys.base_prefix, "DLLs")]
    roots += [*site.getsitepackages(), site.getusersitepackages()]
    # On Windows `site` lists the prefix itself, which may well be the folder of the user's project.
    prefixes = {_real(sys.prefix), _real(sys.base_prefix)}
    return tuple(root + os.sep for root in map(_real, roots) if root not in prefixes)


@cache
def _installed_in(folder: str) -> frozenset[str]:
    """The files that pip has recorded in a folder, as with `pip install --target`."""
    found = set()
    with contextlib.suppress(OSError, ValueError):
        for record in Path(folder).glob("*.dist-info/RECORD"):
            with record.open(encoding="utf-8", newline="") as lines:
                found |= {os.path.normpath(os.path.join(folder, row[0])) for row in csv.reader(lines) if row}
    return frozenset(found)


@cache
def _is_in_library_root(file: str) -> bool:
    # A package manager may link each file into a real folder, so the file's own link is not followed at
    # first.
    folder = _real(os.path.dirname(file)) + os.sep
    return folder.startswith(_library_roots()) or _real(file).startswith(_library_roots())


def is_installed(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package."""
    if os.path.isabs(file) and _is_in_library_root(file):
        return True
    return any(file in _installed_in(folder) for folder in sys.path if folder and file.startswith(folder))


@cache
def cache_folder() -> Path | None:
    """The folder for compiled code and exact answers, or None if it cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("MHBENCH_CACHE_DIR") or Path(home, "mhbench"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def importable(folders: Iterable[Path]) -> Iterator[None]:
    """Modules in these folders can be imported until the block ends."""
    added = [name for name in dict.fromkeys(map(str, folders)) if name not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [name for name in sys.path if name not in added]
