"""What a command is, and the texts of `--help` and `list`. Imports nothing heavy."""

import inspect
import json
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mhbench.basics import catalogue
from mhbench.basics.errors import unknown
from mhbench.basics.paths import shipped


@dataclass
class Arguments:
    typed: str
    command: str = "sweep"
    names: list[str] = field(default_factory=list)  # files, folders or experiments
    overrides: list[str] = field(default_factory=list)
    config_dirs: list[Path] = field(default_factory=list)
    config_name: str = ""
    against: str = ""  # a git revision
    switches: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Command:
    """The docstring of `run` is the command's help: a line that sums it up, and then the details."""

    synopsis: str
    run: Callable[[Arguments], int]

    @property
    def help(self) -> str:
        return f"python -m mhbench {self.synopsis}\n\n{inspect.getdoc(self.run)}"


def usage(commands: Iterable[Command]) -> str:
    lines = "\n".join(f"  {each.synopsis:<42} {each.help.splitlines()[2]}" for each in commands)
    return f"""\
mhbench measures Metropolis-Hastings samplers against exact answers.

Start here:
  python -m mhbench +sweep=rw_t_scales

Commands (`COMMAND --help` gives the settings of one, and `sweep --help` those of a sweep):
{lines}

The exit status is 0 if all is well, 1 if a check or a run failed, and 2 for bad input."""


def print_list(config_dirs: Sequence[Path]) -> None:
    headings = {
        "sweep": "Sweeps (python -m mhbench +sweep=NAME)",
        "targets": "Targets ('targets=[NAME,...]')",
        "proposals": "Proposals ('proposals=[NAME,...]')",
    }
    for group, heading in headings.items():
        print(heading)
        for name, file in catalogue.options(group, config_dirs).items():
            print(f"  {name:<23} {catalogue.description(file)}".rstrip())
        print()
    print("Try:  python -m mhbench list gamma")
    print("      python -m mhbench +sweep=rw_t_scales")
    print("      python -m mhbench 'targets=[gamma]' 'proposals=[rw_normal,rw_log]' 'scales=[0.5,1,2,4]'")


def print_entry(name: str, config_dirs: Sequence[Path]) -> None:
    """A sweep's file, or a target's or proposal's parameters with their defaults."""
    files = {group: catalogue.options(group, config_dirs) for group in catalogue.SINGULAR}
    if not any(name in each for each in files.values()):
        raise unknown("name", name, [known for each in files.values() for known in each])
    for group, file in ((group, each[name]) for group, each in files.items() if name in each):
        print(f"{name} ({catalogue.SINGULAR[group]}): {catalogue.description(file)}\n")
        if group == "sweep" or not file.is_relative_to(shipped("conf")):
            print(
                "".join(
                    line for line in file.read_text("utf-8-sig").splitlines(True) if not line.startswith("#")
                )
            )
            continue
        definition = catalogue.builtin(group, name)
        factory = pkgutil.resolve_name(definition["_target_"])
        if factory.__doc__ and not factory.__doc__.startswith(f"{factory.__name__}("):
            print(f"{inspect.getdoc(factory)}\n")
        print(f"Parameters and their defaults, which are set as {group}.{name}.PARAMETER=VALUE:")
        for key, parameter in inspect.signature(factory).parameters.items():
            print(f"  {key:<15} {json.dumps(definition.get(key, parameter.default), default=str)}")
        print()
