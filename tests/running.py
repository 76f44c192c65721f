"""A sweep in a process of its own, long enough to be struck midway."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import psutil
from helpers import QUICK_WORDS, ROOT, command, wait_until

LONG = {"scales": [1, 2, 3, 4], "seeds": 8, "n_steps": 1_000_000, "thin": 1000}
LONG_WORDS = (*QUICK_WORDS, *(f"{key}={value}".replace(" ", "") for key, value in LONG.items()), "out=out")
IDLE_THREAD = "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"


def has_stored_runs(_):
    return any(Path("out/parts").glob("*.npz"))


@contextlib.contextmanager
def started(*words, until=has_stored_runs, threads=False):
    """A sweep under way. With threads of its own, it cannot fork its workers and has loky start them."""
    if threads:
        Path("threaded").mkdir()
        Path("threaded/sitecustomize.py").write_text(IDLE_THREAD)
    process = subprocess.Popen(
        command(*words),
        env=os.environ | ({"PYTHONPATH": f"threaded{os.pathsep}{ROOT}"} if threads else {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs, and so their children, start with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def is_ready():
        with contextlib.suppress(psutil.NoSuchProcess):  # a child that ended as `until` looked at it
            return process.poll() is not None or until(process)

    try:
        wait_until(is_ready)
        assert process.poll() is None, process.communicate()
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
