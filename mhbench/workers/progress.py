"""Says what is going on, once it has taken more than a few seconds."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from mhbench.basics.wording import roughly_long

_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_DRAWINGS = 0.1
_SECONDS_BETWEEN_LINES = 30.0


def _is_terminal() -> bool:
    return bool(sys.stderr) and sys.stderr.isatty()


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook, and not to a log."""
    return _is_terminal() or "ipykernel" in type(sys.stderr).__module__


def _say(words: str) -> None:
    if sys.stderr:
        print(words, file=sys.stderr, flush=True)


class _Meter:
    """Counts finished work. A terminal gets a bar, and anything else a line now and then."""

    def __init__(self, words: str, total: int, stack: contextlib.ExitStack) -> None:
        self._words = words
        self._total = total
        self._stack = stack
        self._done = 0
        self._began = time.monotonic()
        self._next_showing = self._began + _QUIET_SECONDS
        self._draw: Callable[[], None] | None = None

    def _start_bar(self) -> Callable[[], None]:
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
        label = progress.TextColumn("{task.description}", markup=False)
        # Drawn from this thread: one of its own would forbid forking workers.
        bar = progress.Progress(
            label, *columns, console=Console(stderr=True), transient=True, auto_refresh=False
        )
        task = bar.add_task(self._words, total=self._total)
        self._stack.enter_context(bar)
        return lambda: bar.update(task, completed=self._done, refresh=True)

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        if now < self._next_showing or not 0 < self._done < self._total:
            return
        if _is_terminal():
            self._draw = self._draw or self._start_bar()
            self._draw()
            self._next_showing = now + _SECONDS_BETWEEN_DRAWINGS
            return
        left = (now - self._began) * (self._total / self._done - 1)
        if left > _QUIET_SECONDS:
            _say(f"{self._words}: {self._done:,} of {self._total:,}, with about {roughly_long(left)} to go")
            self._next_showing = now + _SECONDS_BETWEEN_LINES


@contextlib.contextmanager
def progress(
    words: str, total: int = 0, *, in_logs: bool, forks: bool = False
) -> Iterator[Callable[[int], None]]:
    """Shows a phase of work. The block may report how much more of the `total` is done.

    Logs hear only of waits that a user's own model causes, which is what `in_logs` says. A block that `forks`
    workers may have no timer's thread, so it is shown only when it reports.
    """
    if not (in_logs or _is_watched()):
        yield lambda _: None
        return
    with contextlib.ExitStack() as stack:
        if not forks:
            timer = threading.Timer(_QUIET_SECONDS, _say, [f"{words} ..."])
            timer.daemon = True
            timer.start()
            stack.callback(timer.join)
            stack.callback(timer.cancel)
        yield _Meter(words, total, stack).advance
