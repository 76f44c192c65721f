"""Says what is going on, once it has taken more than a few seconds."""

import contextlib
import sys
import threading
from collections.abc import Iterator

_QUIET_SECONDS = 3.0


def is_watched() -> bool:
    """Whether output goes to a terminal or a notebook, and not to a log."""
    return bool(sys.stderr) and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


def announce(words: str, in_logs: bool) -> None:
    """Logs hear only of waits that a user's own model causes, which may be long."""
    if sys.stderr and (in_logs or is_watched()):
        print(f"{words} ...", file=sys.stderr, flush=True)


@contextlib.contextmanager
def phase(words: str, in_logs: bool) -> Iterator[None]:
    """Workers cannot be forked while a phase is under way, since it has a thread."""
    if not (in_logs or is_watched()):
        yield
        return
    timer = threading.Timer(_QUIET_SECONDS, announce, (words, in_logs))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
