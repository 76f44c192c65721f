"""What a process is working on, kept where another can read it even after a crash or during a hang."""

import contextlib
import math
import mmap
import struct
import time
from collections.abc import Iterator
from typing import NamedTuple

_LAYOUT = struct.Struct("dq")  # when the work began, and the run's place in its call
_NO_RUN = -1
SIZE = _LAYOUT.size


class Activity(NamedTuple):
    label: object  # of the call
    run: int | None  # its place among the call's runs, or None for any other work
    seconds: float  # since it began


class Lost(NamedTuple):
    """In place of the result of a call that crashed its worker, or took too long."""

    message: str
    run: int | None  # the place of the run that did so, if it was one
    stack: str = ""


class Record:
    def __init__(self, memory: mmap.mmap | bytearray) -> None:
        self._memory = memory

    def begin(self, run: int | None = None) -> None:
        _LAYOUT.pack_into(self._memory, 0, time.time(), _NO_RUN if run is None else run)

    def clear(self) -> None:
        _LAYOUT.pack_into(self._memory, 0, math.inf, _NO_RUN)

    def read(self, label: object = None) -> Activity:
        """Its `seconds` are negative if no work has begun."""
        began, run = _LAYOUT.unpack_from(self._memory)
        return Activity(label, None if run == _NO_RUN else run, time.time() - began)


own = Record(bytearray(SIZE))  # a worker replaces this with one that its parent shares


@contextlib.contextmanager
def run(place: int) -> Iterator[None]:
    own.begin(place)
    try:
        yield
    finally:
        own.begin()


def still_working() -> None:
    """Work that is no run, such as tuning, is timed from its last sign of life."""
    if own.read().run is None:
        own.begin()
