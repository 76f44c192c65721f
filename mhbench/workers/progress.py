"""Says what is going on, once it has taken more than a few seconds."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from mhbench.basics.wording import roughly_long

Item = TypeVar("Item")

_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_BETWEEN_LINES = 30.0
_last_line = -math.inf


def _is_terminal() -> bool:
    return bool(sys.stderr) and sys.stderr.isatty()


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook, and not to a log."""
    return _is_terminal() or "ipykernel" in type(sys.stderr).__module__


def begin_silence() -> None:
    """From now, a log may go for half a minute without a line."""
    global _last_line
    _last_line = time.monotonic()


def say(words: str) -> None:
    begin_silence()
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(words, file=sys.stderr, flush=True)


@contextlib.contextmanager
def repeating(action: Callable[[], None]) -> Iterator[None]:
    """A thread calls `action` a few times a second, until the block ends. Workers cannot be forked in it."""
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(_SECONDS_BETWEEN_LOOKS):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


class Meter:
    """Counts finished work. A terminal gets a bar, and anything else a line now and then."""

    def __init__(self, words: str, total: int, is_prompt: bool, stack: contextlib.ExitStack) -> None:
        self._words = words
        self._total = total
        self._is_prompt = is_prompt
        self._stack = stack
        self._done = 0
        self._has_spoken = False
        self._began = time.monotonic()
        self._timed_from = self._began
        self._next_drawing = self._began
        self._draw: Callable[[], None] | None = None
        self._showing = threading.Lock()

    def _start_bar(self) -> Callable[[], None]:
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
        label = progress.TextColumn("{task.description}", markup=False)
        # A thread of its own would forbid forking workers.
        bar = progress.Progress(
            label, *columns, console=Console(stderr=True), transient=True, auto_refresh=False
        )
        task = bar.add_task(self._words, total=self._total)
        self._stack.enter_context(bar)
        return lambda: bar.update(
            task, description=self._words, completed=self._done, total=self._total, refresh=True
        )

    def _say_line(self, now: float) -> None:
        is_due = now - _last_line > _SECONDS_BETWEEN_LINES
        if not self._done:
            if is_due or (self._is_prompt and not self._has_spoken):
                say(f"{self._words} ...")
                self._has_spoken = True
            return
        left = (now - self._timed_from) * (self._total / self._done - 1)
        if is_due or (self._is_prompt and left > _QUIET_SECONDS):
            wait = roughly_long(max(left, 1))
            say(f"{self._words}: {self._done:,} of {self._total:,}, with about {wait} to go")
            self._is_prompt = False

    def show(self) -> None:
        now = time.monotonic()
        if now - self._began < _QUIET_SECONDS or 0 < self._total <= self._done:
            return
        with self._showing:
            if self._total > 1 and _is_terminal():
                if now >= self._next_drawing:
                    self._draw = self._draw or self._start_bar()
                    self._draw()
                    self._next_drawing = now + _SECONDS_BETWEEN_LOOKS / 2
            elif self._is_prompt or _last_line > -math.inf:
                self._say_line(now)

    def turn_to(self, words: str) -> None:
        """The work that is left is of another kind, so it is counted and timed afresh."""
        if words != self._words:
            self._words = words
            self._total -= self._done
            self._done = 0
            self._timed_from = time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        self.show()


@contextlib.contextmanager
def progress(words: str, total: int = 0, *, in_logs: bool = False, forks: bool = False) -> Iterator[Meter]:
    """Shows a phase of work. The block may report how much more of the `total` is done.

    A log gets a line after half a minute of silence. With `in_logs`, which is for waits that a user's own
    model causes, it gets the first as soon as a terminal would. A block that `forks` workers may have no
    thread, so it must call `show` itself.
    """
    with contextlib.ExitStack() as stack:
        meter = Meter(words, total, in_logs or _is_watched(), stack)
        with contextlib.nullcontext() if forks else repeating(meter.show):
            yield meter


def counted_through(words: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items of a loop whose progress is shown. Each must take little time."""
    with progress(words, len(items), forks=True) as meter:
        for item in items:
            yield item
            meter.advance(1)
