"""Where mhbench finds its shipped data and keeps its caches."""

import contextlib
import csv
import os
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def shipped(folder: str) -> Path:
    """`conf` or `experiments`: inside the package when installed, beside it in a clone."""
    inside = PACKAGE / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


@cache
def _library_roots() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    roots = [paths["stdlib"], paths["purelib"], paths["platlib"], *site.getsitepackages()]
    return tuple(root + os.sep for root in [*roots, site.getusersitepackages()])


@cache
def _installed_in(folder: str) -> frozenset[str]:
    """The files that pip has recorded in a folder, as with `pip install --target`."""
    found = set()
    with contextlib.suppress(OSError, ValueError):
        for record in Path(folder).glob("*.dist-info/RECORD"):
            with record.open(encoding="utf-8", newline="") as lines:
                found |= {os.path.normpath(os.path.join(folder, row[0])) for row in csv.reader(lines) if row}
    return frozenset(found)


def is_installed(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package."""
    return file.startswith(_library_roots()) or any(
        file in _installed_in(folder) for folder in sys.path if folder and file.startswith(folder)
    )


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
