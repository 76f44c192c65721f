"""Builds targets and proposals from names, `_target_` definitions or ready objects.

A definition imports and calls whatever it names: a config is code.
"""

import functools
import inspect
import itertools
import math
import os
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from mhbench.basics import catalogue, validate
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, describe, unknown
from mhbench.config.settings import distinct
from mhbench.methods.protocol import Method
from mhbench.proposals.independence import independence_from
from mhbench.proposals.user import Proposal
from mhbench.targets.adapters.scipy_adapter import from_scipy
from mhbench.targets.base import Target

# Keys of a definition that mhbench reads itself, and does not pass to the factory.
_OWN_KEYS = {"targets": ("below", "above"), "proposals": ("only_on",)}
_CODE_PARAMETERS = ("log_density", "propose", "sample", "gradient", "adapt", "derived", "draw")
_SCALAR_ANNOTATIONS = (int, float, int | None, float | None, "int", "float")


Built = TypeVar("Built", Target, Method)


@dataclass(eq=False)
class Entry(Generic[Built]):
    """One target or proposal, at one value of each of its axes."""

    name: str
    built: Built
    settings: dict[str, object]  # what identifies it, beside its name
    axes: dict[str, object] = field(default_factory=dict)
    only_on: list[str] | None = None


def plain(value: Any) -> Any:
    """A value as JSON can hold it, written the same however it was typed: 4 and 4.0, tuple and list."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | np.number):
        number = value.item() if isinstance(value, np.number) else value
        if not math.isfinite(number):
            return str(number)
        return int(number) if number % 1 == 0 and abs(number) < 2**63 else number
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [
            plain(item)
            for item in (value.tolist() if isinstance(value, np.ndarray) and value.ndim else value)
        ]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def definitions(group: str, given: Any) -> Config:
    """Each entry by name, as a `_target_` definition or a ready object."""
    if isinstance(given, Target | Method):
        given = {catalogue.SINGULAR[group]: given}
    if not isinstance(given, Mapping):
        names = [] if given is None else validate.as_list(given)
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{group} must be a list of built-in names, or a dict such as {{'mine': ...}}.")
        given = {name: name for name in names}
    found = {}
    for name, entry in given.items():
        if isinstance(entry, str) and "." in entry and entry != name:
            entry = {"_target_": entry}
        elif isinstance(entry, str):
            entry = catalogue.builtin(group, entry)
        elif isinstance(entry, Mapping) and "_target_" not in entry:
            entry = catalogue.builtin(group, str(name)) | dict(entry)
        if entry is not None:
            found[str(name)] = entry
    if not found:
        raise InputError(f"{group} is empty; name at least one. `mhbench list` shows them.")
    return found


def _locate(path: Any) -> Any:
    try:
        return pkgutil.resolve_name(path) if isinstance(path, str) else path
    except Exception as error:
        raise InputError(f"cannot import '{path}': {describe(error)}") from None


def _instantiate(node: Any) -> Any:
    """Call each nested `_target_`, as Hydra would."""
    if isinstance(node, list):
        return [_instantiate(item) for item in node]
    if not isinstance(node, Mapping):
        return node
    arguments = {key: _instantiate(value) for key, value in node.items() if key != "_target_"}
    if "_target_" not in node:
        return arguments
    factory: Callable[..., Any] = _locate(node["_target_"])
    positional = arguments.pop("_args_", [])
    if getattr(factory, "__module__", "").startswith("mhbench."):
        arguments |= {
            key: _locate(arguments[key]) for key in _CODE_PARAMETERS if isinstance(arguments.get(key), str)
        }
    if arguments.pop("_partial_", False):
        return functools.partial(factory, *positional, **arguments) if positional or arguments else factory
    return (
        factory
        if isinstance(factory, Target | Method) and not arguments
        else factory(*positional, **arguments)
    )


def parameters(definition: Any) -> Mapping[str, inspect.Parameter] | None:
    """What a definition's factory takes; None if it takes anything, or is no factory."""
    if not isinstance(definition, Mapping):
        return definition.parameters if isinstance(definition, Proposal) else {}
    if _locate(definition["_target_"]) is Proposal and "propose" in definition:
        functions = _instantiate(
            {key: definition[key] for key in ("_target_", "propose", "adapt") if key in definition}
        )
        own = inspect.signature(Proposal).parameters
        return {name: each for name, each in own.items() if name != "parameters"} | functions.parameters
    try:
        found = inspect.signature(_locate(definition["_target_"])).parameters
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        return None
    return None if any(each.kind is each.VAR_KEYWORD for each in found.values()) else found


def _ready(group: str, name: str, built: Any) -> Any:
    if group == "targets" and type(built).__module__.startswith("scipy.stats"):
        return from_scipy(built)
    if group == "proposals" and type(built).__module__.startswith("scipy.stats"):
        return independence_from(built)
    if not isinstance(built, Target if group == "targets" else Method):
        wrapper = (
            "mhbench.Target(log_density=f)"
            if group == "targets"
            else "mhbench.Proposal(propose=g) or mhbench.Sampler(f)"
        )
        raise InputError(f"{group}.{name} is a {type(built).__name__}; wrap it as {wrapper}.")
    return built.snapshot() if isinstance(built, Target) else built


def _build(group: str, name: str, definition: Any, axes: dict[str, object]) -> Entry:
    if not isinstance(definition, Mapping):
        built = _ready(group, name, definition.with_parameters(**axes) if axes else definition)
        return Entry(name, built, plain(built.settings), axes)
    definition = {**definition, **axes}
    own = {key: definition.pop(key) for key in _OWN_KEYS[group] if key in definition}
    given = {
        key: value for key, value in definition.items() if key not in ("_target_", "_args_", "_partial_")
    }
    known = parameters(definition)
    try:
        for key in given:
            if known is not None and key not in known:
                raise unknown("parameter", key, known)
        built = _ready(group, name, _instantiate(definition))
        settings = plain(built.settings or given)
        if group == "targets" and (own := {key: value for key, value in own.items() if value is not None}):
            built = built.with_probabilities(**own)
    except Exception as error:
        raise InputError(f"{group}.{name}: {describe(error)}") from None
    only_on = None if own.get("only_on") is None else validate.as_list(own["only_on"])
    return Entry(name, built, settings, axes, only_on)


def build_entries(group: str, defined: Config, axes: Mapping[str, list[Any]]) -> tuple[list[Entry], set[str]]:
    """Every entry at every combination of its axes, and the keys of `axes` that were used."""
    entries = []
    used = set()
    for name, definition in defined.items():
        known = parameters(definition)
        own_axes = {}
        prefix = f"{group}.{name}."
        for key, parameter in (known or {}).items():
            scalar = parameter.annotation in _SCALAR_ANNOTATIONS or (
                parameter.annotation is parameter.empty and type(parameter.default) in (int, float)
            )
            if scalar and isinstance(definition, Mapping) and validate.is_list(definition.get(key)):
                own_axes[key] = distinct(prefix + key, list(definition[key]))
        for key, values in axes.items():
            if key.startswith(prefix) and not isinstance(definition, Mapping | Proposal):
                raise InputError(
                    f"the axis {key} needs '{name}' to be given by name or _target_, not as an object."
                )
            if key.startswith(prefix) or key in (known or {}):
                own_axes[key.removeprefix(prefix)] = values
                used.add(key)
        for values in itertools.product(*own_axes.values()):  # type: ignore[assignment]
            entries.append(_build(group, name, definition, dict(zip(own_axes, values, strict=True))))
    return entries, used


def resolve(group: str, given: Any) -> Any:
    """One target or proposal, from its name, its definition or itself."""
    name = given if isinstance(given, str) else catalogue.SINGULAR[group]
    as_in_a_sweep = isinstance(given, list | tuple) or (
        isinstance(given, Mapping) and "_target_" not in given
    )
    found = definitions(group, given if as_in_a_sweep else {name: given})
    if len(found) > 1:
        raise InputError(f"give one {catalogue.SINGULAR[group]}, not {len(found)}.")
    return _build(group, *found.popitem(), {}).built


def resolve_pair(target: object, proposal: object, scale: object) -> tuple[Target, Method, float]:
    """A target, a proposal that makes sense on it, and the scale."""
    target = resolve("targets", target)
    method = resolve("proposals", proposal)
    scale = validate.positive("scale", scale) if method.scaled else math.nan
    if reason := method.objection(target, scale):
        raise InputError(f"the proposal does not fit the target: {reason}.")
    return target, method, scale
