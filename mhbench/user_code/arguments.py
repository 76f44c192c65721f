"""Which arguments a user's function takes."""

import inspect
from collections.abc import Callable, Mapping


def arguments_of(function: Callable[..., object] | None) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters if function else {}
    except (TypeError, ValueError):
        return {}


def requires_argument(function: Callable[..., object], name: str) -> bool:
    """An argument with a default is the user's own setting, and is left alone."""
    argument = arguments_of(function).get(name)
    return argument is not None and argument.default is argument.empty
