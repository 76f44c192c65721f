"""Records the files that users' code really reads, so that results are reused only while those
are unchanged.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from mhbench.basics.paths import PACKAGE, cache_folder, is_installed

# For each path, as it was opened, a digest of its content; empty if there was no such file.
Files = dict[str, str]


class _Recordings(threading.local):
    """The paths opened during each recording that is under way. The caller's other threads are not heard."""

    def __init__(self) -> None:
        self.active: list[set[str]] = []


_recordings = _Recordings()


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    if event == "open" and arguments[2] & os.O_WRONLY:
        return
    for paths in _recordings.active:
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
def recording(wanted: bool = True) -> Iterator[Files]:
    """The mapping is filled when the block ends. A module that is imported counts by its source.

    Python cannot remove an audit hook, so this is `wanted` only where a user's code gives reusable results.
    """
    files: Files = {}
    if not wanted:
        yield files
        return
    _listen()
    paths: set[str] = set()
    _recordings.active.append(paths)
    try:
        yield files
    finally:
        _recordings.active.pop()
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
