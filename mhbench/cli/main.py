"""Reads the command line, picks the command, and turns errors into one message and an exit status."""

import logging
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mhbench import __version__, interrupts, process
from mhbench.cli.commands import COMMANDS
from mhbench.cli.listing import Arguments, usage
from mhbench.config import catalogue
from mhbench.errors import InputError, SweepInterruptedError, unknown

_SWITCHES = {"-m": "multirun", "--multirun": "multirun", "--no-timing": "no_timing", "--resolve": "resolve"}
_CONFIG_DIR, _SHOW_CONFIG = ("--config-dir", "-cd"), ("--cfg", "-c")
_AS_KEYS = ("--format", "--out", "--level", "--target", "--reference")
_CARRY_ON = "Finished runs are stored; the same command carries on."


def _parse(words: Sequence[str]) -> Arguments:
    arguments = Arguments(shlex.join(["python", "-m", "mhbench", *words]))
    remaining = iter(words)
    for word in remaining:
        option, equals, value = word.partition("=")
        if word in _SWITCHES:
            arguments.switches.add(_SWITCHES[word])
        elif option in (*_CONFIG_DIR, *_SHOW_CONFIG, *_AS_KEYS):
            value = value if equals else next(remaining, "")
            if not value:
                raise InputError(f"{option} needs a value.")
            if option in _CONFIG_DIR:
                arguments.config_dirs.append(Path(os.path.expanduser(value)))
            elif option in _SHOW_CONFIG:
                arguments.switches.add("show_config")
            else:
                arguments.overrides.append(f"{option[2:]}={value}")
        elif word.startswith("-"):
            cure = (
                "Settings are written key=value, "
                f"as in {option.lstrip('-').replace('-', '_')}={value or '...'}"
            )
            raise InputError(f"unknown option {option}. {cure}; see --help.")
        elif word != "sweep" and word in COMMANDS and arguments.command == "sweep" and not arguments.names:
            arguments.command = word
        elif (equals and not os.path.exists(word)) or (word.startswith("~") and not word.startswith("~/")):
            arguments.overrides.append(word)
        else:
            arguments.names.append(word)
    if arguments.names and arguments.command in ("sweep", "verify"):
        name = arguments.names[0]
        if name in catalogue.options("sweep", arguments.config_dirs):
            raise InputError(f"to run the sweep '{name}', write +sweep={name}.")
        if arguments.overrides or arguments.command == "verify":
            raise InputError(f"expected key=value, not '{name}'. Quote a value that holds spaces.")
        raise unknown("command", name, COMMANDS)
    return arguments


def _run(words: Sequence[str]) -> int:
    if not words or {"-h", "--help"} & set(words) or words[0] == "help":
        named = next((COMMANDS[word] for word in words if word in COMMANDS), None)
        print(named.help if named else usage(COMMANDS.values()))
        return 0
    if "--version" in words:
        print(f"mhbench {__version__}")
        return 0
    arguments = _parse(words)
    return COMMANDS[arguments.command].run(arguments)


def _run_and_explain(words: Sequence[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    handler, log = logging.StreamHandler(sys.stderr), logging.getLogger("mhbench")
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    log.addHandler(handler)
    handler.addFilter(lambda _: not interrupts.was_heard())
    try:
        status = _run(words)
        sys.stdout.flush()
        return status
    except InputError as error:
        interrupts.check()
        print(f"error: {error}", file=sys.stderr)
        return 2
    except SweepInterruptedError as error:
        print(f"error: {error} {_CARRY_ON}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        log.removeHandler(handler)


def main(words: Sequence[str] | None = None) -> int:
    if words is not None:
        return _run_and_explain(words)
    # The process is ours, not a caller's.
    process.collect_rarely()
    process.start_no_idle_threads()
    return interrupts.run_command(lambda: _run_and_explain(sys.argv[1:]), f"interrupted. {_CARRY_ON}")
