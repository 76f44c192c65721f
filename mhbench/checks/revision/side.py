"""One side of a comparison, as the command sees it: a process that runs seeds when it is asked to."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mhbench.basics import interrupts
from mhbench.basics.errors import InputError
from mhbench.basics.paths import PACKAGE, cache_folder
from mhbench.checks.revision.repository import BY_HAND
from mhbench.store.results import Results, load

if TYPE_CHECKING:
    from mhbench.checks.revision.side_process import Reply, Setup

# This very mhbench is the referee on both sides, whatever the working directory holds.
_START = (
    "import sys; sys.path[0] = sys.argv[1]; import mhbench; del sys.path[0]; "
    "from mhbench.checks.revision.side_process import serve; serve(sys.argv[2])"
)
_LAST_WORDS = 300  # characters of what a process printed before it died


class UnprovedError(InputError):
    """A side may have run the other's code."""


class Side:
    def __init__(self, name: str, words: str, setup: "Setup", working_directory: Path, scratch: Path) -> None:
        """`words` name it in a sentence."""
        self.words = words
        self.modules: dict[str, str] = {}
        self.opened: list[str] = []
        self.warnings: dict[str, None] = {}
        self._tree = setup["tree"]
        self._is_old = setup["tree"] == setup["old"]
        self._folder = scratch / name
        self._log = scratch / f"{name}.log"
        own = {
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(scratch / f"{name}-numba"),
            "MHBENCH_CACHE_DIR": str((cache_folder() or scratch / "cache").resolve()),
            "OPENBLAS_NUM_THREADS": "1",
        }
        working_directory.mkdir(parents=True, exist_ok=True)
        with self._log.open("wb") as log, interrupts.kept_from_children():
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(PACKAGE.parent), str(scratch)],
                cwd=working_directory,
                env=os.environ | own,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                encoding="utf-8",
            )
        self.send(setup)

    def send(self, request: object) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # `receive` then says why
            print(json.dumps(request), file=self._process.stdin, flush=True)

    def failed(self, cause: str) -> InputError:
        cause = cause.replace(self._tree + os.sep, "").rstrip(".")
        cure = f" That side has only the files that git tracks there, and nothing is built for it. {BY_HAND}"
        return InputError(f"the sweep fails on {self.words}: {cause}.{cure if self._is_old else ''}")

    def receive(self) -> "Reply":
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            printed = " ".join(self._log.read_text("utf-8", "replace").split())[-_LAST_WORDS:]
            raise self.failed(f"its process ended with status {self._process.wait()}. {printed}".strip())
        reply: Reply = json.loads(line)
        self.modules = reply["modules"]
        self.opened = reply["opened"]
        self.warnings |= dict.fromkeys(reply["warnings"])
        if reply.get("is_unproved"):
            raise UnprovedError(reply["error"])
        if "error" in reply:
            raise self.failed(reply["error"])
        return reply

    def run(self, seeds: list[int]) -> None:
        self.send(seeds)
        self.receive()

    def ask_for_results(self) -> None:
        self.send(str(self._folder))

    def results(self) -> Results:
        self.receive()
        return load(self._folder)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
