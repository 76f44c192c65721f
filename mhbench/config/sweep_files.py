"""Makes a user's sweep file mean what it seems to say, before Hydra composes it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mhbench.basics import catalogue
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError

GROUPS = ("targets", "proposals")


def refuse_hydra_key(key: str) -> InputError:
    ways = {
        "launcher": "Choose the workers with n_jobs= and backend=dask",
        "dir": "Choose the folder with out=",
        "mode": "Add -m for a job for each value",
        "sweeper": "Give a list, as in 'scales=[1,2]', or add -m for a job for each value",
        "searchpath": "Add a folder with --config-dir",
    }
    way = next((text for word, text in ways.items() if word in key), "Use out=, n_jobs= and -m")
    return InputError(f"{key} has no effect, as mhbench runs and stores its own jobs. {way}.")


def _read(file: Path) -> Config:
    try:
        content = OmegaConf.to_container(OmegaConf.create(file.read_text(encoding="utf-8-sig")))
    except UnicodeDecodeError:
        raise InputError(f"{file} is not in UTF-8. Save it with that encoding.") from None
    except (OSError, yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        raise InputError(
            f"cannot read {file}: {' '.join(str(error).split()) or 'it holds no settings'}"
        ) from None
    if not isinstance(content, dict) or not content:
        raise InputError(f"{file} must hold settings, such as 'targets: [gamma]'.")
    if "hydra" in content:
        raise refuse_hydra_key(f"{file}: the block hydra: {str(content['hydra'])[:40]}")
    return {str(key): value for key, value in content.items()}


def _entries(group: str, given: Any, file: Path) -> Config:
    """From a name, a list of names and one-entry mappings, or a mapping."""
    items = [given] if isinstance(given, str | Mapping) else given
    if not items or not isinstance(items, list) or not all(isinstance(item, str | Mapping) for item in items):
        raise InputError(f"{file}: {group} must list names, as in [gamma], or map them to parameters.")
    return {
        name: entry
        for item in items
        for name, entry in (item if isinstance(item, Mapping) else {item: None}).items()
    }


def normalised(file: Path, config_dirs: Sequence[Path]) -> tuple[str, dict[str, list[str]]]:
    """The file as Hydra needs it, and the names that it selects from a sweep that it builds on.

    Hydra would add a file's targets to the default ones, and cannot merge a list of names at all.
    """
    content = _read(file)
    selected = {}
    defaults = content.pop("defaults", None) or []
    for key in (key for entry in defaults if isinstance(entry, dict) for key in entry if "hydra/" in key):
        raise refuse_hydra_key(f"{file}: {key}")
    has_parent = any(isinstance(entry, str) and entry != "_self_" for entry in defaults)
    for group in (group for group in GROUPS if group in content):
        is_chosen = any(
            isinstance(entry, dict) and any(key.endswith(group) for key in entry) for entry in defaults
        )
        is_mapping = isinstance(content[group], Mapping)
        entries = _entries(group, content[group], file)
        # Beside `defaults` that already choose, a mapping only sets parameters, and null drops an entry.
        if is_mapping and (has_parent or is_chosen):
            continue
        known = catalogue.options(group, config_dirs)
        defaults = [
            each
            for each in defaults
            if not (isinstance(each, dict) and any(key.endswith(group) for key in each))
        ]
        is_own = {
            name: isinstance(entry, str) or (isinstance(entry, Mapping) and "_target_" in entry)
            for name, entry in entries.items()
        }
        defaults.append(
            {f"override /{group}": [name for name in entries if name in known and not is_own[name]]}
        )
        content[group] = {name: entry for name, entry in entries.items() if entry is not None}
        selected[group] = list(entries)
    # Hydra wants overrides last.
    defaults.sort(
        key=lambda entry: isinstance(entry, dict) and any(key.startswith("override") for key in entry)
    )
    return f"# @package _global_\n{OmegaConf.to_yaml({'defaults': defaults} | content)}", selected
