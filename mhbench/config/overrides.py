"""Reads the `key=value` words of a command line, with Hydra's grammar."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, QuotedString
from hydra.errors import HydraException

from mhbench.basics import catalogue
from mhbench.basics.errors import InputError

DELETE = object()
Overrides = dict[str, Any]
# Hydra's grammar would refuse accents in these, split them at commas, or read 007 as a number.
_VERBATIM_KEYS = (
    "out",
    "name",
    "scheduler",
    "reference",
    "data",
    "layout",
    "density",
    "log_density",
    "question",
    "source",
)
_LIST_KEYS = (
    "scales",
    "seeds",
    "targets",
    "proposals",
    "columns",
    "quantiles",
    "precondition",
    "unconstrained",
)


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _values(key: str, text: str, multirun: bool, config_dirs: Sequence[Path]) -> list[Any]:
    """One value, or several where the text is a Hydra sweep such as `1,2` or `range(3)`."""
    is_file = key == "sweep" and catalogue.is_sweep_file(text)
    if is_file or (key.rpartition(".")[2] in _VERBATIM_KEYS and not text.startswith("[")):
        is_several = (
            multirun
            and key.endswith(("name", "data"))
            and text == _unquoted(text)
            and not os.path.exists(text)
        )
        return [
            None if each == "null" else _unquoted(each)
            for each in (text.split(",") if is_several else [text])
        ]
    if re.search(r"(^|[\[,])[1-9]\d{0,2},0\d\d(?![\d.])", text):
        raise InputError(f"{key}={text}: write large numbers without commas, as in 10000 or 1e4.")
    try:
        override: Override = OverridesParser.create().parse_overrides([f"key={text}"])[0]
        if isinstance(override.value(), Glob):
            return list(override.value().filter(list(catalogue.options(key, config_dirs))))  # type: ignore[union-attr]
        if override.is_sweep_override():
            values = [_plain(value) for value in override.sweep_iterator()]
            # range(5,6) is the list [5], even though it is short.
            return [values] if len(values) == 1 and not multirun and key in _LIST_KEYS else values
        return [_plain(override.value())]
    except HydraException:
        if not text.startswith(("[", "{")):
            return [text]
    try:
        return [yaml.safe_load(text)]
    except yaml.YAMLError:
        raise InputError(
            f"cannot read {key}={text}. Quote a list and leave no gap in it: '{key}=[a,b]'."
        ) from None


def parse_overrides(
    words: Sequence[str], multirun: bool = False, config_dirs: Sequence[Path] = ()
) -> list[Overrides]:
    """The `key=value` words of a command line as one set of overrides for each job."""
    choices: dict[str, list[Any]] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if word.startswith("~"):
            choices[key[1:]] = [DELETE]
            continue
        if not equals or not key.lstrip("+"):
            raise InputError(f"expected key=value, not '{word}'. Quote a value that holds spaces.")
        key = key.lstrip("+")
        values = _values(key, text, multirun, config_dirs)
        if not values:
            raise InputError(f"{word} gives no value; give at least one.")
        if len(values) > 1 and not multirun:
            if key not in _LIST_KEYS and not key.startswith(
                ("axes.", "scales.", "precondition.", "unconstrained.")
            ):
                if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
                    raise InputError(
                        f"write {key}={text.replace(',', '')} if that is one number, "
                        f"or '{key}=[{text.replace(',', ', ')}]' for a list."
                    )
                raise InputError(
                    f"{word} gives several values. "
                    f"Write '{key}=[{text}]' for a list, or add -m for a job each."
                )
            values = [values]
        choices[key] = values
    return [
        dict(zip(choices, combination, strict=True)) for combination in itertools.product(*choices.values())
    ]
