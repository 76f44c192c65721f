"""The errors that users see, and the helpers that word them."""

import difflib
import traceback
from collections.abc import Iterable

from mhbench.paths import PACKAGE, is_installed

WORKER_KILLED = "a worker was killed, perhaps for lack of memory."


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command line exits with status 2."""


class SweepInterruptedError(RuntimeError):
    """A sweep stopped early, for a cause outside it. What finished is stored."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {kind} '{name}'. Did you mean '{nearest[0]}'?")
    cure = f"Choose from: {', '.join(choices[:40])}" if choices else "There is none to choose from"
    return InputError(f"unknown {kind} '{name}'. {cure}.")


def describe(error: BaseException) -> str:
    """An exception on one line, with the last line of the user's own code that led to it."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    own = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((str(PACKAGE), "<frozen", "numpy/", "scipy/", "pandas/"))
        and not is_installed(frame.filename)
        and (frame.filename, frame.name) != ("<string>", "__init__")  # written by `dataclass`
    ]
    if own:
        source = f": {own[-1].line}" if own[-1].line else ""
        text += f" ({own[-1].filename}, line {own[-1].lineno}{source})"
    return " ".join(text.split())
