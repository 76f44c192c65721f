"""A progress bar for terminals, which keeps quiet in logs."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_DRAWINGS = 0.1


@contextlib.contextmanager
def progress_bar(name: str, total: int) -> Iterator[Callable[[int], None]]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    label = progress.TextColumn("{task.description}", markup=False)
    # Drawn from this thread: one of its own would forbid forking workers.
    bar = progress.Progress(label, *columns, console=Console(stderr=True), transient=True, auto_refresh=False)
    task = bar.add_task(name, total=total)
    drawn_at = 0.0

    def advance(count: int) -> None:
        nonlocal drawn_at
        bar.advance(task, count)
        if time.monotonic() - drawn_at > _SECONDS_BETWEEN_DRAWINGS:
            bar.refresh()
            drawn_at = time.monotonic()

    with bar:
        yield advance
