"""Counts the errors at which Stan rejects a candidate, by their kind, in compiled code and in Python."""

import ctypes
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mhbench.model import findings
from mhbench.model.draws import Observation
from mhbench.native.cache import jitable
from mhbench.native.pointers import call_address, pointer_to

# A tally has the address of Stan's function that frees a message, a place for Stan to put one, and then for
# each kind of message its hash, its count and the address of its first text.
_FREE, MESSAGE, _FIRST_KIND = range(3)
_KINDS = 64
_ZERO, _NINE, _PLUS, _MINUS, _POINT, _EXPONENT = b"09+-.e"
# Stan stops at these errors, but its C interface tells them from the others only by their words.
_OF_THE_PROGRAM = re.compile(
    r"\bindex\b|out of bounds|element out of range|size mismatch|match in size|non-zero size"
)
_OF_A_VALUE = re.compile(r"but must be")


@jitable
def note_error(address: int) -> None:
    """Counts the message that Stan has just put into the tally at this address."""
    tally = pointer_to(address, np.int64)
    text = pointer_to(tally[MESSAGE], np.uint8)
    kind = 1
    at = 0
    while tally[MESSAGE] and text[at]:
        letter = text[at]
        if not (_ZERO <= letter <= _NINE or letter in (_PLUS, _MINUS, _POINT, _EXPONENT)):
            kind = (31 * kind + letter) % 1_000_000_007
        at += 1
    place = _FIRST_KIND
    while tally[place + 1] and tally[place] != kind and place < _FIRST_KIND + 3 * (_KINDS - 1):
        place += 3
    tally[place + 1] += 1
    if tally[place + 1] == 1:
        tally[place] = kind
        tally[place + 2] = tally[MESSAGE]
    else:
        call_address(tally[_FREE], tally[MESSAGE])
    tally[MESSAGE] = 0


class ErrorTally:
    """Of one thread's model."""

    def __init__(self, free: int, rejections: Sequence[str]) -> None:
        self._compiled = np.zeros(_FIRST_KIND + 3 * _KINDS, np.int64)
        self._compiled[_FREE] = free
        self._rejections = rejections
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    @property
    def address(self) -> int:
        return int(self._compiled.ctypes.data)

    def add(self, message: str, count: int = 1) -> None:
        message = " ".join(message.split()).removesuffix(".")
        kind = Observation("", message).kind
        self._first.setdefault(kind, message)
        self._counts[kind] += count

    def _is_fault(self, message: str) -> bool:
        is_intended = _OF_A_VALUE.search(message) or any(text in message for text in self._rejections)
        return bool(_OF_THE_PROGRAM.search(message)) and not is_intended

    def take(self) -> list[Observation]:
        """The errors since the last call. One that is neither a `reject` nor a domain error has a flag."""
        free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(int(self._compiled[_FREE]))
        for _, count, text in self._compiled[_FIRST_KIND:].reshape(-1, 3).tolist():
            if text:
                self.add(ctypes.string_at(text).decode(errors="replace"), count)
                free(text)
        self._compiled[_FIRST_KIND:] = 0
        found = []
        for kind, count in self._counts.most_common():
            message = self._first[kind]
            if self._is_fault(message):
                clause = f"Stan met an error in the program, '{message}', which cuts the posterior"
                found.append(Observation(findings.NAN_DENSITY, clause, count))
            else:
                found.append(Observation("", f"Stan rejected candidates with '{message}'", count))
        self._counts.clear()
        self._first.clear()
        return found
