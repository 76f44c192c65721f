"""Records the files that users' code really reads, so that results are reused only while those
are unchanged.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from mhbench.basics.paths import PACKAGE, cache_folder, is_installed

# For each path, as it was opened, a digest of its content; empty if there was no such file.
Files = dict[str, str]

_recordings: list[set[str]] = []


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if (
        _recordings
        and event in ("open", "sqlite3.connect")
        and isinstance(arguments[0], str | bytes | os.PathLike)
    ):
        is_written = event == "open" and arguments[2] & os.O_WRONLY
        for paths in () if is_written else _recordings:
            paths.add(os.fsdecode(arguments[0]))


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _digest(path: str) -> str:
    try:
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        pass
    return ""


def _is_plugin_search(path: str) -> bool:
    """A library's first search for plugins opens each entry of the import path, and packages' metadata."""
    is_entry = path in sys.path and not os.path.isfile(path)
    return is_entry or os.path.dirname(path).endswith((".egg-info", ".dist-info"))


@contextlib.contextmanager
def recording() -> Iterator[Files]:
    """The mapping is filled when the block ends. A module that is imported counts by its source."""
    _listen()
    files: Files = {}
    paths: set[str] = set()
    _recordings.append(paths)
    try:
        yield files
    finally:
        _recordings[:] = [each for each in _recordings if each is not paths]
        ours = (f"{PACKAGE}{os.sep}", f"{cache_folder()}{os.sep}", "/proc/", "/sys/", "/dev/")
        for path in paths:
            with contextlib.suppress(ValueError):
                path = importlib.util.source_from_cache(path)
            if not (_is_plugin_search(path) or is_installed(os.path.abspath(path)) or path.startswith(ours)):
                files[path] = _digest(path)


def unchanged(files: Mapping[str, str], known: Files | None = None) -> bool:
    """`known` remembers the digests from one call to the next."""
    known = {} if known is None else known
    known |= {path: _digest(path) for path in files if path not in known}
    return all(known[path] == content for path, content in files.items())
