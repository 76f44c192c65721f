"""Ctrl-C. It can strike any line of any library, which may swallow it or turn it into another error."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

STATUS = 130
_SECONDS_TO_TIDY_UP = 4.0  # the manual promises five, which includes ending
_SHOW_CURSOR = "\x1b[?25h"  # the progress bar hides it
_heard = threading.Event()
_listeners: list[threading.Thread] = []


class _Interrupt(KeyboardInterrupt):
    """If a plain one passes through `exec`, Python exits by the signal even though it was caught."""


def was_heard() -> bool:
    return _heard.is_set()


def check() -> None:
    """Raise a Ctrl-C that was swallowed. What has been computed since cannot be trusted."""
    if _heard.is_set():
        raise _Interrupt


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Ctrl-C waits until the block ends, unless it is pressed again."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed = not pressed
        if not pressed:
            handler(number, frame)

    try:
        signal.signal(signal.SIGINT, note)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, None)


@contextlib.contextmanager
def kept_from_children() -> Iterator[None]:
    """Processes that start in the block never hear Ctrl-C, even before they can choose to ignore it."""
    with held(), contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def listening_threads() -> int:
    """They wait for a signal and hold no lock, so it is safe to fork beside them."""
    return sum(each.is_alive() for each in _listeners)


def _listen(on_ctrl_c: Callable[[], None]) -> None:
    """Python's own handler waits until compiled code returns, so a thread hears the signal too."""
    ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    signal.set_wakeup_fd(theirs.detach(), warn_on_full_buffer=False)

    def wait() -> None:
        with contextlib.closing(ours):
            while signal.SIGINT not in ours.recv(64):
                pass
            on_ctrl_c()

    _listeners.append(threading.Thread(target=wait, daemon=True))
    _listeners[-1].start()


def run_command(command: Callable[[], int], message: str) -> int:
    """Run this process's one command. Whatever becomes of a Ctrl-C, it ends with one message and STATUS."""
    has_stopped = threading.Event()

    def say(text: str) -> None:
        with contextlib.suppress(OSError):
            os.write(2, f"{text}\n".encode())

    def stop_by_force() -> None:
        if has_stopped.wait(_SECONDS_TO_TIDY_UP):
            return
        say(f"{_SHOW_CURSOR}\n{message}" if os.isatty(2) else message)
        os._exit(STATUS)

    def hear(*_: object) -> None:
        if not _heard.is_set():
            _heard.set()
            # Half-built objects complain as they are collected.
            sys.unraisablehook = lambda _: None
            raise _Interrupt

    # A shell starts its background jobs with Ctrl-C ignored, and they should stay so.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, hear)
        _listen(stop_by_force)
    try:
        status = command()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        check()
    except BaseException as error:
        if not (_heard.is_set() or isinstance(error, KeyboardInterrupt)):
            raise
        has_stopped.set()
        say(message)
        return STATUS
    return status
