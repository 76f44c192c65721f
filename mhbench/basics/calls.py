"""Counts the calls of users' densities, by what they were for."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

from mhbench.basics.wording import joined

_counts: ContextVar[Counter[str] | None] = ContextVar("counts", default=None)
_purpose: ContextVar[str] = ContextVar("purpose", default="checking the input")


def add(count: int) -> None:
    if (counts := _counts.get()) is not None and count:
        counts[_purpose.get()] += count


@contextlib.contextmanager
def counting(counts: Counter[str]) -> Iterator[None]:
    token = _counts.set(counts)
    try:
        yield
    finally:
        _counts.reset(token)


@contextlib.contextmanager
def purpose(words: str) -> Iterator[None]:
    token = _purpose.set(words)
    try:
        yield
    finally:
        _purpose.reset(token)


def in_words(counts: Mapping[str, int]) -> str:
    parts = [f"{count:,} for {words}" for words, count in Counter(counts).most_common()]
    return f"your density was called {sum(counts.values()):,} times: {joined(parts, 10)}"
