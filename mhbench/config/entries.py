"""Builds targets and proposals from names, `_target_` definitions or ready objects.

A definition imports and calls whatever it names: a config is code.
"""

import functools
import glob
import inspect
import itertools
import math
import os
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from mhbench.basics import catalogue, validate
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import USER_ERRORS, InputError, describe, unknown
from mhbench.config.settings import distinct
from mhbench.methods.protocol import Method
from mhbench.model.shape import Tuned
from mhbench.proposals.independence import independence_from
from mhbench.proposals.reparameterised import Precondition, reparameterised, why_unplaceable
from mhbench.proposals.user import Proposal
from mhbench.scoring.metric import Metric
from mhbench.targets.adapters.scipy_adapter import from_scipy
from mhbench.targets.base import Target
from mhbench.user_code.fingerprint import Fingerprint

# Keys of a definition that mhbench reads itself, and does not pass to the factory.
_OWN_KEYS = {"targets": ("below", "above"), "proposals": ("only_on",)}
_CODE_PARAMETERS = ("log_density", "propose", "sample", "gradient", "adapt", "derived", "draw", "function")
_FROM_R = "mhbench.from_r"
_SCALAR_ANNOTATIONS = (int, float, int | None, float | None, "int", "float")


Built = TypeVar("Built", Target, Method, Metric)


@dataclass(eq=False, frozen=True)
class Entry(Generic[Built]):
    """One metric, or one target or proposal at one value of each of its axes."""

    name: str
    built: Built
    settings: dict[str, object]  # what identifies it, beside its name
    axes: dict[str, object] = field(default_factory=dict)
    only_on: list[str] | None = None
    coordinates: dict[str, object] = field(default_factory=dict)  # a proposal's, where they are not its own


def plain(value: Any) -> Any:
    """A value as JSON can hold it, written the same however it was typed: 4 and 4.0, tuple and list."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | np.number):
        number = value.item() if isinstance(value, np.number) else value
        if not math.isfinite(number):
            return str(number)
        return int(number) if number % 1 == 0 and abs(number) < 2**63 else number
    if isinstance(value, Tuned):
        return f"<tuned {Fingerprint(vars(value)).hex[:8]}>"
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


def _for_each_script(name: str, entry: Any) -> Config:
    """`from_r` with a pattern such as `homework/*.R` stands for an entry for each file, named after it."""
    pattern = entry.get("file") if isinstance(entry, Mapping) and entry["_target_"] == _FROM_R else None
    if not isinstance(pattern, str) or "*" not in pattern:
        return {name: entry}
    files = [Path(each) for each in sorted(glob.glob(os.path.expanduser(pattern)))]
    if not files:
        raise InputError(f"proposals.{name}: no file matches {pattern}.")
    folder = os.path.commonpath([file.parent for file in files])
    return {
        file.relative_to(folder).with_suffix("").as_posix(): {**entry, "file": str(file)} for file in files
    }


def definitions(group: str, given: Any) -> Config:
    """Each entry by name, as a `_target_` definition or a ready object."""
    if isinstance(given, Target | Method):
        given = {catalogue.SINGULAR[group]: given}
    if not isinstance(given, Mapping):
        names = [] if given is None else validate.as_list(given)
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{group} must be a list of built-in names, or a dict such as {{'mine': ...}}.")
        given = {name: name for name in names}
    found: Config = {}
    for name, entry in given.items():
        if isinstance(entry, str) and "." in entry and entry != name:
            entry = {"_target_": entry}
        elif isinstance(entry, str):
            entry = catalogue.builtin(group, entry)
        elif isinstance(entry, Mapping) and "_target_" not in entry:
            entry = catalogue.builtin(group, str(name)) | dict(entry)
        own = {} if entry is None else _for_each_script(str(name), entry)
        if clash := found.keys() & own.keys():
            raise InputError(f"{group} has two entries named '{min(clash)}'.")
        found |= own
    if not found:
        raise InputError(f"{group} is empty; name at least one. `mhbench list` shows them.")
    return found


def locate(path: Any) -> Any:
    try:
        return pkgutil.resolve_name(path) if isinstance(path, str) else path
    except USER_ERRORS as error:
        raise InputError(f"cannot import '{path}': {describe(error)}") from None


def instantiate(node: Any) -> Any:
    """Call each nested `_target_`, as Hydra would."""
    if isinstance(node, list):
        return [instantiate(item) for item in node]
    if not isinstance(node, Mapping):
        return node
    arguments = {key: instantiate(value) for key, value in node.items() if key != "_target_"}
    if "_target_" not in node:
        return arguments
    factory: Callable[..., Any] = locate(node["_target_"])
    positional = arguments.pop("_args_", [])
    if getattr(factory, "__module__", "").startswith("mhbench."):
        arguments |= {
            key: locate(arguments[key]) for key in _CODE_PARAMETERS if isinstance(arguments.get(key), str)
        }
    if arguments.pop("_partial_", False):
        return functools.partial(factory, *positional, **arguments) if positional or arguments else factory
    return (
        factory
        if isinstance(factory, Target | Method | Metric) and not arguments
        else factory(*positional, **arguments)
    )


def parameters(definition: Any) -> Mapping[str, inspect.Parameter] | None:
    """What a definition's factory takes; None if it takes anything, or is no factory."""
    if not isinstance(definition, Mapping):
        return definition.parameters if isinstance(definition, Proposal) else {}
    if locate(definition["_target_"]) is Proposal and "propose" in definition:
        keys = ("_target_", "propose", "log_density", "adapt")
        functions = instantiate({key: definition[key] for key in keys if key in definition})
        own = inspect.signature(Proposal).parameters
        return {name: each for name, each in own.items() if name != "parameters"} | functions.parameters
    try:
        found = inspect.signature(locate(definition["_target_"])).parameters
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
        built = _ready(group, name, instantiate(definition))
        settings = plain(built.settings or given)
        if group == "targets" and (own := {key: value for key, value in own.items() if value is not None}):
            built = built.with_probabilities(**own)
    except USER_ERRORS as error:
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


def resolve_pair(
    target: object,
    proposal: object,
    scale: object,
    unconstrained: bool | None = None,
    precondition: Precondition = "none",
) -> tuple[Target, Method, float]:
    """A target, a proposal that makes sense on it, and the scale."""
    target = resolve("targets", target)
    method = resolve("proposals", proposal)
    scale = validate.positive("scale", scale) if method.scaled else math.nan
    reason = why_unplaceable(method, target, unconstrained, precondition)
    method = reparameterised(method, target, unconstrained, precondition)
    if reason := reason or method.objection(target, scale):
        raise InputError(f"the proposal does not fit the target: {reason}.")
    return target, method, scale
