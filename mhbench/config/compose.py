"""Composes a sweep's config with Hydra. No other module knows Hydra."""

import itertools
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mhbench.config import catalogue
from mhbench.errors import InputError, unknown
from mhbench.paths import shipped

DELETE = object()
Overrides = dict[str, Any]
# Hydra's grammar would refuse accents in these, split them at commas, or read 007 as a number.
_VERBATIM_KEYS = ("out", "name", "scheduler", "reference", "data", "decimal", "layout")


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _values(key: str, text: str, config_dirs: Sequence[Path]) -> list[Any]:
    """One value, or several where the text is a Hydra sweep such as `1,2` or `range(3)`."""
    if key.rpartition(".")[2] in _VERBATIM_KEYS and not text.startswith("["):
        return [None if text == "null" else _unquoted(text)]
    try:
        override: Override = OverridesParser.create().parse_overrides([f"key={text}"])[0]
        if isinstance(override.value(), Glob):
            return list(override.value().filter(list(catalogue.options(key, config_dirs))))  # type: ignore[union-attr]
        if override.is_sweep_override():
            return [_plain(value) for value in override.sweep_iterator()]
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
        values = _values(key, text, config_dirs)
        if not values:
            raise InputError(f"{word} gives no value; give at least one.")
        if len(values) > 1 and not multirun:
            if key not in ("scales", "seeds", "targets", "proposals") and not key.startswith("axes."):
                raise InputError(
                    f"{word} gives several values. "
                    f"Write '{key}=[{text}]' for a list, or add -m for a job each."
                )
            values = [values]
        choices[key] = values
    return [
        dict(zip(choices, combination, strict=True)) for combination in itertools.product(*choices.values())
    ]


def _from_hydra(arguments: list[str], config_dirs: Sequence[Path]) -> DictConfig:
    if config_dirs:
        quoted = (
            QuotedString(f"file://{folder.resolve()}", Quote.double).with_quotes() for folder in config_dirs
        )
        arguments = [*arguments, f"hydra.searchpath=[{','.join(quoted)}]"]
    # The caller may itself be a Hydra application, whose state must survive.
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(shipped("conf")), version_base="1.3"):
            config = hydra_compose("config", arguments)
    finally:
        GlobalHydra.instance().hydra = outer
    OmegaConf.set_struct(config, False)
    return config


def _selection(group: str, value: Any) -> list[str] | None:
    """The names that an override selects, or None if it is not a choice of names."""
    names = [value] if isinstance(value, str) else value
    if names in ([], [""]) or names is None or names is DELETE:
        raise InputError(f"{group} is empty; name at least one. `mhbench list` shows them.")
    is_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return list(dict.fromkeys(names)) if is_names else None


def compose(overrides: Mapping[str, Any], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    """The resolved config for `sweep`, `targets`, `proposals` and any other overrides."""
    for folder in config_dirs:
        if not folder.is_dir():
            raise InputError(f"--config-dir {folder} is not a folder.")
        # A user's YAML names code in a module that lies beside it, or beside its folder.
        sys.path += [
            path for path in (str(folder.resolve()), str(folder.resolve().parent)) if path not in sys.path
        ]
    values = dict(overrides)
    arguments, selected = [], {}
    sweep = values.pop("sweep", None)
    if sweep is not None:
        if str(sweep) not in catalogue.options("sweep", config_dirs):
            raise unknown("sweep", sweep, catalogue.options("sweep", config_dirs))
        # Said here, as Hydra misses a file's own `@package` line behind a byte-order mark or `---`.
        arguments.append(f"+sweep@_global_={sweep}")
    for group in ("targets", "proposals"):
        if group in values and (names := _selection(group, values[group])) is not None:
            selected[group] = names
            del values[group]
            files = [name for name in names if name in catalogue.options(group, config_dirs)]
            arguments.append(f"{group}=[{','.join(repr(name) for name in files)}]")
    try:
        config = _from_hydra(arguments, config_dirs)
        if config.get("name") is None and sweep is not None:
            config.name = str(sweep)
        for group, names in selected.items():
            _keep_only(config, group, names, config_dirs)
        for key, value in values.items():
            _apply(config, key, value)
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except UnicodeDecodeError as error:
        raise _not_utf8(error, config_dirs) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError) as error:
        cause = " ".join(str(error).partition("\n\n")[0].partition("Config search path")[0].split())
        raise InputError(f"cannot compose the config: {cause}") from None
    except ValueError as error:
        raise (
            error if isinstance(error, InputError) else InputError(f"cannot compose the config: {error}")
        ) from None


def _not_utf8(error: UnicodeDecodeError, config_dirs: Sequence[Path]) -> InputError:
    """Hydra does not say which file it was reading, so it is found by its bytes."""
    files = (file for group in catalogue.SINGULAR for file in catalogue.options(group, config_dirs).values())
    culprit = next((file for file in files if error.object in file.read_bytes()), "a config file")
    return InputError(f"{culprit} is not in UTF-8. Save it with that encoding.")


def _keep_only(config: DictConfig, group: str, names: list[str], config_dirs: Sequence[Path]) -> None:
    """Drop the sweep's own entries that the user did not select, and what refers to them."""
    entries = config.get(group) or {}
    files = catalogue.options(group, config_dirs)
    for name in names:
        if name in files and name not in entries:
            raise InputError(f"{files[name]} must define one entry under its own name, '{name}:'.")
        if name not in entries:
            raise unknown(catalogue.SINGULAR[group], name, {*files, *map(str, entries)})
    dropped = [name for name in entries if name not in names]
    config[group] = {name: entries[name] for name in names}
    axes = config.get("axes") or {}
    for name in dropped:
        if name in axes.get(group, {}):
            del axes[group][name]
            if not axes[group]:
                del axes[group]
        if group == "proposals" and isinstance(config.scales, DictConfig):
            config.scales.pop(name, None)


def _apply(config: DictConfig, key: str, value: Any) -> None:
    top, *rest = key.split(".")
    if top == "hydra":
        raise InputError(
            f"{key} has no effect, as mhbench runs and stores its own jobs. Use out= and n_jobs=."
        )
    if top not in config and top not in catalogue.defaults():
        raise unknown("key", top, [*catalogue.defaults(), "sweep"])
    if top in ("targets", "proposals") and len(rest) > 1 and rest[0] not in config[top]:
        raise InputError(
            f"{key}: '{rest[0]}' is not among this sweep's {top} ({', '.join(config[top])}). "
            f"Select it with '{top}=[{rest[0]}]'."
        )
    # One value for a key replaces the sweep's axis over it.
    if top != "axes" and OmegaConf.select(config, f"axes.{key}") is not None:
        _delete(config, f"axes.{key}")
    if value is DELETE:
        _delete(config, key)
    else:
        OmegaConf.update(config, key, value, merge=False, force_add=True)


def _delete(config: DictConfig, key: str) -> None:
    parent, _, last = key.rpartition(".")
    holder = OmegaConf.select(config, parent) if parent else config
    if not isinstance(holder, DictConfig) or last not in holder:
        raise InputError(f"cannot delete {key}: the config has no such key.")
    del holder[last]
    if not holder and "." in parent:
        _delete(config, parent)


def to_yaml(config: Mapping[str, Any]) -> str:
    return OmegaConf.to_yaml(dict(config))
