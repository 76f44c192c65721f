"""Composes a sweep's config with Hydra."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mhbench.basics import catalogue
from mhbench.basics.catalogue import Config, is_sweep_file
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.paths import shipped
from mhbench.config.overrides import DELETE
from mhbench.config.sweep_files import GROUPS, normalised, refuse_hydra_key

log = logging.getLogger("mhbench")

_FILE = "given_file"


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


def _user_sweeps(sweep: str, config_dirs: Sequence[Path], scratch: Path) -> tuple[str, dict[str, list[str]]]:
    """Put users' sweep files in `scratch` as Hydra needs them.

    Gives the chosen one's name and its selections.
    """
    files = catalogue.options("sweep", config_dirs)
    if is_sweep_file(sweep):
        files[_FILE] = Path(sweep).expanduser()
        sweep = _FILE
    elif sweep not in files:
        raise unknown("sweep", sweep, files)
    elif any(
        (folder / "sweep" / f"{sweep}.yaml").exists() and folder.resolve() != shipped("conf").resolve()
        for folder in config_dirs
    ) and files[sweep].is_relative_to(shipped("conf")):
        log.warning(f"the built-in sweep '{sweep}' is used, and not yours of the same name; rename yours")
    (scratch / "sweep").mkdir()
    selected: dict[str, list[str]] = {}
    for name, file in files.items():
        try:
            if name == _FILE or not file.is_relative_to(shipped("conf")):
                text, own = normalised(file, config_dirs)
                (scratch / "sweep" / f"{name}.yaml").write_text(text, encoding="utf-8")
                selected = own if name == sweep else selected
        except InputError:
            if name == sweep:
                raise
    return sweep, selected


def compose(overrides: Config, config_dirs: Sequence[Path] = ()) -> Config:
    """The resolved config for `sweep` (a name or a file), `targets`, `proposals` and any other overrides."""
    values = dict(overrides)
    given = values.pop("sweep", None)
    sweep = None if given is None else str(given)
    for folder in config_dirs:
        if not folder.is_dir():
            raise InputError(f"--config-dir {folder} is not a folder.")
    if sweep is not None and is_sweep_file(sweep):
        config_dirs = [*config_dirs, Path(sweep).expanduser().parent]
    with tempfile.TemporaryDirectory() as scratch:
        arguments: list[str] = []
        own: dict[str, list[str]] = {}
        if sweep is not None:
            name, own = _user_sweeps(sweep, config_dirs, Path(scratch))
            arguments.append(f"+sweep@_global_={name}")
        title = None if sweep is None else Path(sweep).stem if is_sweep_file(sweep) else sweep
        return _compose(arguments, values, own, title, [Path(scratch), *config_dirs])


def _compose(
    arguments: list[str],
    values: Config,
    selected: dict[str, list[str]],
    title: str | None,
    config_dirs: Sequence[Path],
) -> Config:
    for group in GROUPS:
        if group in values and (names := _selection(group, values[group])) is not None:
            selected[group] = names
            del values[group]
            files = [name for name in names if name in catalogue.options(group, config_dirs)]
            arguments.append(f"{group}=[{','.join(repr(name) for name in files)}]")
    try:
        config = _from_hydra(arguments, config_dirs)
        if config.get("name") is None:
            config.name = title
        for group, names in selected.items():
            _keep_only(config, group, names, config_dirs)
        for key, value in values.items():
            _apply(config, key, value)
        has_formula = any(config.get(key) is not None for key in ("density", "log_density"))
        if has_formula and "targets" not in selected and not any(key.startswith("targets") for key in values):
            config.targets = {}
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
        if name not in entries and not (group == "targets" and catalogue.is_posterior(name)):
            raise unknown(catalogue.SINGULAR[group], name, {*files, *map(str, entries)})
    dropped = [
        name
        for name in {*entries, *(config.get("axes") or {}).get(group, {})}
        if name not in names and (name in entries or name in files)
    ]
    config[group] = {name: entries.get(name, {}) for name in names}
    axes = config.get("axes") or {}
    for name in dropped:
        if name in axes.get(group, {}):
            del axes[group][name]
            if not axes[group]:
                del axes[group]
        for key in ("scales", "unconstrained", "precondition"):
            if isinstance(by_name := config[key], DictConfig):
                for choices in (
                    by_name,
                    *(each for each in by_name.values() if isinstance(each, DictConfig)),
                ):
                    choices.pop(name, None)
        if group == "targets" and isinstance(config.start, DictConfig) and name != "distribution":
            config.start.pop(name, None)
        for key in ("budget", "extra_evaluations"):
            if group == "targets" and isinstance(config[key], DictConfig):
                config[key].pop(name, None)


def _apply(config: DictConfig, key: str, value: Any) -> None:
    top, *rest = key.split(".")
    if top.partition("/")[0] == "hydra":
        raise refuse_hydra_key(key)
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
    elif key in GROUPS and isinstance(value, dict):
        config[key] = {name: {} if entry is None else entry for name, entry in value.items()}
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


def to_yaml(config: Config) -> str:
    return OmegaConf.to_yaml(dict(config))
