"""The R process that serves this worker. `serve.R` is its other half."""

import atexit
import collections
import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mhbench.samplers.foreign.base import ProgramError, last_words
from mhbench.workers import crashes, process

_SERVER = Path(__file__).with_name("serve.R")
_LINES_KEPT = 10


class RProcess:
    def __init__(self, rscript: str) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="mhbench-r-"))
        self._done = uuid.uuid4().hex
        self._process = subprocess.Popen(
            [rscript, "--vanilla", str(_SERVER), self._folder.as_posix(), self._done],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def _wait_for_answer(self) -> bool:
        """Whether it is an error. All that the script prints is dropped, unless R ends."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            os.write(self._process.stdin.fileno(), b"\n")
        printed: collections.deque[bytes] = collections.deque(maxlen=_LINES_KEPT)
        for line in self._process.stdout:
            if line.startswith(self._done.encode()):
                return line.split()[1] == b"error"
            printed.append(line)
        words = last_words(b"".join(printed))
        raise ProgramError(
            f"R {crashes.ending(self._process.wait())}" + (f". Its last output was: {words}" if words else "")
        )

    def ask(self, texts: Sequence[str], numbers: np.ndarray) -> np.ndarray:
        head = b"".join(text.encode() + b"\0" for text in texts)
        (self._folder / "request").write_bytes(head + np.r_[float(numbers.size), numbers].tobytes())
        try:
            is_error = self._wait_for_answer()
        except BaseException:
            self.stop()
            raise
        answer = (self._folder / "answer").read_bytes()
        if is_error:
            raise ProgramError("R says: " + answer.rstrip(b"\0").decode(errors="replace"))
        return np.frombuffer(answer)

    def stop(self, patience: float = 0) -> None:
        """With no more input, an idle R ends by itself."""
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if self.is_running:
            process.kill_descendants(self._process.pid)
            self._process.kill()
        self._process.wait()
        self._process.stdout.close()
        shutil.rmtree(self._folder, ignore_errors=True)


# By process and thread, since a forked worker inherits its parent's.
_serving: dict[tuple[int, int, str], RProcess] = {}


def r_process(rscript: str) -> RProcess:
    key = os.getpid(), threading.get_ident(), rscript
    if key in _serving and not _serving[key].is_running:
        _serving.pop(key).stop()
    if key not in _serving:
        _serving[key] = RProcess(rscript)
    return _serving[key]


@atexit.register
def _stop_all() -> None:
    for (pid, *_), each in _serving.items():
        if pid == os.getpid():
            each.stop(patience=1)
