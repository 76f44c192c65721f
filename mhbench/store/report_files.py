"""A report's files, listed as they are written so that the next report removes them and no others."""

import contextlib
import re
from pathlib import Path

from mhbench.store.files import write_atomically

_LIST = ".report-files"
# A results folder is data: whatever its list says, nothing outside these names is removed.
_OURS = re.compile(r"(figures|tables)/[\w-]+\.\w+")


def remove_report(folder: Path) -> None:
    listed = folder / _LIST
    names = listed.read_text(errors="replace").splitlines() if listed.exists() else []
    for name in ["report.html", *filter(_OURS.fullmatch, names), _LIST]:
        (folder / name).unlink(missing_ok=True)
    for name in ("figures", "tables"):
        with contextlib.suppress(OSError):  # it holds the user's own files, or was never made
            (folder / name).rmdir()


class ReportFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        remove_report(folder)

    def write(self, name: str, content: str | bytes) -> None:
        with (self._folder / _LIST).open("a") as listed:
            listed.write(name + "\n")
        write_atomically(self._folder / name, content)
