"""Reads `unconstrained` and `precondition`: the coordinates in which each proposal moves."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.config.settings import DEFAULT, distinct
from mhbench.model.shape import Tuned
from mhbench.proposals.reparameterised import Precondition
from mhbench.user_code.fingerprint import Fingerprint

KEYS = ("unconstrained", "precondition")
_PRECONDITIONS = ("none", "diagonal", "dense")
_FIELDS_OF_TUNED = {"scale", "mean", "covariance", "unconstrained"}


class Choice(NamedTuple):
    unconstrained: bool | None = None
    precondition: Precondition = "none"

    @property
    def identity(self) -> dict[str, object]:
        """What goes into a run's id: only what is away from its default."""
        given = {key: value for key, value in self._asdict().items() if value != self._field_defaults[key]}
        if isinstance(self.precondition, Tuned):
            given["precondition"] = Fingerprint(vars(self.precondition)).hex
        return given

    def shown(self, key: str) -> object:
        """As the value of an axis."""
        value = getattr(self, key)
        return f"tuned {Fingerprint(vars(value)).hex[:4]}" if isinstance(value, Tuned) else value


def _is_tuned(value: object) -> bool:
    return isinstance(value, Mapping) and "covariance" in value and value.keys() <= _FIELDS_OF_TUNED


def read_unconstrained(value: object) -> bool | None:
    return None if value is None else validate.switch("unconstrained", value)


def read_precondition(value: object) -> Precondition:
    if isinstance(value, Tuned):
        return value
    if isinstance(value, Mapping) and _is_tuned(value):
        return Tuned(
            value.get("scale", math.nan),
            value.get("mean"),
            value["covariance"],
            value.get("unconstrained", True),
        )
    if value is None or value is False:
        return "none"
    if not isinstance(value, str):
        raise InputError(f"precondition must be none, diagonal, dense or a Tuned; not {str(value)[:60]}.")
    if value not in _PRECONDITIONS:
        raise unknown("precondition", value, _PRECONDITIONS)
    return value  # type: ignore[return-value]


_READERS = {"unconstrained": read_unconstrained, "precondition": read_precondition}


class Setting:
    """One of the `KEYS`: a value or a list of them, or a choice among those by proposal or target."""

    def __init__(self, key: str, given: object, names: Collection[str]) -> None:
        self._by_name: dict[str, Setting] = {}
        self._values: list[object] = []
        if isinstance(given, Mapping) and not _is_tuned(given):
            for name in given.keys() - {*names, DEFAULT}:
                raise unknown(f"proposal or target under {key}", name, [*names, DEFAULT])
            self._by_name = {name: Setting(key, each, names) for name, each in given.items()}
        else:
            values = list(given) if isinstance(given, list | tuple) else [given]
            self._values = distinct(key, [_READERS[key](each) for each in values])

    @property
    def is_axis(self) -> bool:
        return len(self._values) > 1 or any(each.is_axis for each in self._by_name.values())

    def values(self, proposal: str, target: str) -> tuple[list[object], bool]:
        """Those for a pair, if any, and whether they are only a `default`. The target's come first."""
        for name in (target, proposal, DEFAULT):
            if name in self._by_name:
                found, is_default = self._by_name[name].values(proposal, target)
                if found:
                    return found, is_default or name == DEFAULT
        return self._values, False


def choices(
    settings: Mapping[str, Setting], proposal: str, target: str, takes_defaults: bool = True
) -> Iterator[Choice]:
    found = []
    for key in KEYS:
        values, is_default = settings[key].values(proposal, target)
        found.append(
            values if values and (takes_defaults or not is_default) else [Choice._field_defaults[key]]
        )
    return itertools.starmap(Choice, itertools.product(*found))
