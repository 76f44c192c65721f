"""What a command is, and the texts of `--help` and `list`. Imports nothing heavy."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mhbench import catalogue


@dataclass
class Arguments:
    typed: str
    command: str = "sweep"
    names: list[str] = field(default_factory=list)  # files, folders or experiments
    overrides: list[str] = field(default_factory=list)
    config_dirs: list[Path] = field(default_factory=list)
    config_name: str = ""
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
    print("Try:  python -m mhbench +sweep=rw_t_scales")
    print("      python -m mhbench 'targets=[gamma]' 'proposals=[rw_normal,rw_log]' 'scales=[0.5,1,2,4]'")
