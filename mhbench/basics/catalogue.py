"""The shipped config files, and a user's. Imports nothing heavy."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mhbench.basics.errors import unknown
from mhbench.basics.paths import shipped

# A config, or a part of one, as YAML or a caller gives it. `config.settings` checks it, and gives it types.
Config = dict[str, Any]
SINGULAR = {"sweep": "sweep", "targets": "target", "proposals": "proposal"}


def options(group: str, config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    """A group's files by name. As in Hydra, a shipped file wins over a user's of the same name."""
    folders = [*config_dirs, shipped("conf")]
    return dict(
        sorted({file.stem: file for folder in folders for file in (folder / group).glob("*.yaml")}.items())
    )


def description(file: Path) -> str:
    """A file's first comment."""
    lines = file.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#") and "@package" not in line), "")


def read_yaml(file: Path) -> Any:
    import yaml

    return yaml.load(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def defaults() -> Config:
    """Every config key with its default."""
    config = read_yaml(shipped("conf") / "config.yaml")
    chosen = [entry for entry in config.pop("defaults") if isinstance(entry, dict)]
    return config | {group: names for entry in chosen for group, names in entry.items() if group != "sweep"}


class Key(NamedTuple):
    name: str
    default: str
    meaning: str


def config_keys() -> list[Key]:
    """As the comment above each describes it in `config.yaml`. `help` and the manual both show these."""
    text = (shipped("conf") / "config.yaml").read_text(encoding="utf-8")
    found = re.findall(r"^((?:# .*\n)+)(\w+): (.+)$", text, re.MULTILINE)
    return [
        Key(name, default, " ".join(comment.replace("# ", "").split())) for comment, name, default in found
    ]


def builtin(group: str, name: str) -> Config:
    """The definition of a shipped target or proposal."""
    known = options(group)
    if name not in known:
        raise unknown(SINGULAR[group], name, known)
    return dict(read_yaml(known[name])[name])


def is_posterior(name: object) -> bool:
    """Whether a target's name is like posteriordb's, which join a data set and a model by a hyphen."""
    return "-" in str(name)


def is_sweep_file(word: str) -> bool:
    return word.lower().endswith((".yaml", ".yml"))


def code_folders(sweeps: Iterable[object], config_dirs: Sequence[Path] = ()) -> list[Path]:
    """Where the modules may lie that a user's YAML names: beside the file, or beside its folder."""
    folders = [path for folder in config_dirs for path in (folder.resolve(), folder.resolve().parent)]
    files = [Path(str(sweep)).expanduser() for sweep in sweeps if is_sweep_file(str(sweep))]
    return folders + [file.parent.resolve() for file in files]
