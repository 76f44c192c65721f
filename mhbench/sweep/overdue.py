"""Names work that has gone on for suspiciously long, while it is still going on."""

from collections.abc import Callable
from typing import NamedTuple

from mhbench.basics.wording import duration, roughly_long
from mhbench.workers.activity import Activity
from mhbench.workers.progress import say

# These decide only when a line is printed.
_LEAST_SECONDS = 10.0
_TIMES_ITS_FELLOWS = 20
_SECONDS_WITHOUT_FELLOWS = 30.0


class Work(NamedTuple):
    name: str
    usual_seconds: float | None = None  # of its fellows, if any has finished


class Overdue:
    def __init__(self, work_of: Callable[[Activity], Work], has_timeout: bool) -> None:
        self._work_of = work_of
        self._advice = "" if has_timeout else " If it is stuck, timeout=SECONDS would fail it and go on."
        self._named: set[str] = set()

    def look_at(self, activities: list[Activity]) -> None:
        for each in activities:
            if each.seconds < _LEAST_SECONDS:
                continue
            name, usual = self._work_of(each)
            limit = _SECONDS_WITHOUT_FELLOWS if usual is None else _TIMES_ITS_FELLOWS * usual
            if each.seconds > limit and name not in self._named:
                self._named.add(name)
                fellows = "" if usual is None else f", where similar runs took {duration(usual)}"
                say(f"{name} has been going for {roughly_long(each.seconds)}{fellows}.{self._advice}")
