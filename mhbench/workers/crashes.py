"""Says what crashed, from the stack that Python's `faulthandler` writes as a process dies."""

import atexit
import contextlib
import faulthandler
import functools
import re
import signal
import subprocess
import sys
import traceback
from pathlib import Path

from mhbench.basics import interrupts
from mhbench.basics.errors import is_users, place_of
from mhbench.basics.paths import PACKAGE

_HEADING = re.compile(r"^(?:Fatal Python error|Windows fatal exception): (.*)$", re.MULTILINE)
_FRAME = re.compile(r'^  File "(.*)", line (\d+) in (.*)$', re.MULTILINE)
_ESCAPE = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4})|U([0-9a-f]{8}))")
_TRUTH = PACKAGE / "targets" / "truth"
_OF_RUNS = "With n_jobs=2 the runs are made in worker processes, where a crash fails only its own run."
_OF_THE_TRUTH = (
    "mhbench was integrating your density to find the truth. Give support= to keep that in bounds."
)
_WINDOWS_EXCEPTIONS = {
    0xC0000005: "an access violation",
    0xC00000FD: "a stack overflow",
    0xC0000409: "an abort",
}


def ending(status: int) -> str:
    """How a process with this exit status ended, as in "crashed with the signal SIGSEGV"."""
    if status & 0xFFFFFFFF in _WINDOWS_EXCEPTIONS:
        return f"crashed with {_WINDOWS_EXCEPTIONS[status & 0xFFFFFFFF]}"
    if status < 0 and -status in set(signal.Signals):  # on Windows, 0 is among the signals
        return f"crashed with the signal {signal.Signals(-status).name} ({signal.strsignal(-status)})"
    return f"ended with exit status {status}"


def last_stack(dump: str) -> str:
    """On Windows, an exception that was then handled is written too."""
    headings = list(_HEADING.finditer(dump))
    return dump[headings[-1].start() :] if headings else ""


def _unescaped(path: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[0][2:], 16)), path)


def place_in(stack: str) -> str:
    """The user's last line, in brackets that follow a sentence."""
    frames = (
        traceback.FrameSummary(_unescaped(file), int(line), name)
        for file, line, name in _FRAME.findall(stack)
    )
    own = next(filter(is_users, frames), None)
    return f" ({place_of(own)})" if own else ""


def _explain() -> None:
    """In a process of its own, which reads what its parent writes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stack = last_stack(sys.stdin.buffer.read().decode(errors="replace"))
    if heading := _HEADING.match(stack):
        files = (Path(_unescaped(file)) for file, _, _ in _FRAME.findall(stack))
        advice = _OF_THE_TRUTH if any(file.is_relative_to(_TRUTH) for file in files) else _OF_RUNS
        place = place_in(stack) or ", in compiled code"
        print(f"error: Python crashed: {heading[1].strip()}{place}. {advice}", file=sys.stderr)


@functools.cache
def explain_in_this_process() -> None:
    """A process that has crashed cannot safely say so, and so a small second one waits to do that."""
    if faulthandler.is_enabled():
        return
    code = f"import sys; sys.path[0] = sys.argv[1]; import {__name__} as crashes; crashes._explain()"
    with contextlib.suppress(OSError), interrupts.kept_from_children():
        helper = subprocess.Popen(
            [sys.executable, "-c", code, str(PACKAGE.parent)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )
        assert helper.stdin is not None
        faulthandler.enable(helper.stdin, all_threads=False)
        atexit.register(_dismiss, helper)


def _dismiss(helper: "subprocess.Popen[bytes]") -> None:
    faulthandler.disable()
    helper.kill()
    helper.communicate()
