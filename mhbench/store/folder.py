"""Claims an output folder: never one that is not ours, and never two commands at once."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from mhbench.basics.errors import InputError, SweepInterruptedError
from mhbench.store.files import TEMPORARY_SUFFIX, write_atomically
from mhbench.store.schema import Manifest

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_LOCK = ".mhbench.lock"
_HARMLESS = {".DS_Store", "Thumbs.db", ".gitkeep", "lost+found"}


def read_manifest(folder: Path) -> Manifest | None:
    """Our manifest in a folder, or None if it has none that can be read."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("program") != "mhbench":
        return None
    version = manifest.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, newer than this mhbench reads ({FORMAT_VERSION}). "
            "Upgrade mhbench."
        )
    return cast(Manifest, manifest)


def write_manifest(folder: Path, kind: str, content: Manifest) -> None:
    manifest = Manifest(program="mhbench", format_version=FORMAT_VERSION, kind=kind) | content
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def check(folder: Path, kind: str) -> None:
    """Raise unless results of this kind may be written to a folder. Changes nothing."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"out={folder} cannot be written: {existing} is a file. Choose another out.")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"out={folder} cannot be written: {existing} is read-only. Choose another out.")
        names = set(os.listdir(folder)) - _HARMLESS if existing == folder else set()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"out={folder} cannot be written: {getattr(error, 'strerror', error)}.") from None
    manifest = read_manifest(folder)
    if manifest is None and names and _LOCK not in names:
        raise InputError(
            f"out={folder} holds files that are not mhbench's, so it is left alone. "
            "Choose a new or empty folder."
        )
    if manifest is not None and manifest.get("kind") != kind:
        raise InputError(
            f"out={folder} holds the results of a {manifest.get('kind')}, not a {kind}. Choose another out."
        )


@contextlib.contextmanager
def claim(folder: Path, kind: str) -> Iterator[None]:
    """Hold a folder for one command. The system drops the lock if the command is killed."""
    from filelock import FileLock, Timeout

    check(folder, kind)
    # The forked workers of a killed command hold its lock for a moment longer.
    lock = FileLock(folder / _LOCK, timeout=1)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"out={folder} is in use by another mhbench command. Wait for it, or choose another out."
        ) from None
    except OSError as error:
        raise InputError(f"out={folder} cannot be written: {error.strerror}. Choose another out.") from None
    try:
        for pattern in ("", "parts/", "draws/", "tables/", "figures/"):
            for leftover in folder.glob(f"{pattern}.*{TEMPORARY_SUFFIX}"):
                leftover.unlink()
        if read_manifest(folder) is None:
            write_manifest(folder, kind, {})
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise SweepInterruptedError(f"cannot write to {folder}: {os.strerror(error.errno)}.") from None
    finally:
        lock.release()
