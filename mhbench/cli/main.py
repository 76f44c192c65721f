"""Reads the command line, picks the command, and turns errors into one message and an exit status."""

import logging
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mhbench import __version__
from mhbench.basics import catalogue, encoding, interrupts
from mhbench.basics.errors import InputError, SweepInterruptedError, describe, unknown
from mhbench.basics.paths import importable
from mhbench.cli.commands import COMMANDS
from mhbench.cli.listing import Arguments, usage
from mhbench.workers import crashes, process

_SWITCHES = {
    "-m": "multirun",
    "--multirun": "multirun",
    "--no-timing": "no_timing",
    "--strict": "strict",
    "--resolve": "resolve",
    "--run": "run",
    "-r": "run",
}
_CONFIG_DIR = ("--config-dir", "-cd", "--config-path", "-cp")
_CONFIG_NAME = ("--config-name", "-cn")
_AGAINST = "--against"
_CANNOT_TEST = 125  # for `git bisect run`, which takes any other status below 128 for a verdict
_SHOW_CONFIG = ("--cfg", "-c")
_AS_KEYS = ("--format", "--out", "--level", "--target", "--reference")
_HYDRAS_OTHER_OPTIONS = {
    ("--info", "-i"): "`list` shows what can be run, and --cfg job shows the composed config",
    ("--hydra-help",): "See `sweep --help`",
    ("--package", "-p"): "--cfg job shows the whole config",
    ("--shell-completion", "-sc"): "`list` shows the names that can be typed",
    ("--experimental-rerun",): "The same command carries on where it stopped, and fresh=true repeats it",
}
_COMMANDS_OF = {
    "--no-timing": ["compare", "history"],
    "--strict": ["compare"],
    _AGAINST: ["compare"],
    **{option: ["sweep", "verify"] for option in _CONFIG_NAME},
}
_CARRY_ON = "Finished runs are stored; the same command carries on."


def _take_option(arguments: Arguments, option: str, value: str) -> None:
    if not value:
        raise InputError(f"{option} needs a value.")
    if option in _CONFIG_DIR:
        arguments.config_dirs.append(Path(os.path.expanduser(value)))
    elif option in _CONFIG_NAME:
        arguments.config_name = value
    elif option == _AGAINST:
        arguments.against = value
    elif option not in _SHOW_CONFIG:
        arguments.overrides.append(f"{option[2:]}={value}")
    elif value == "job":
        arguments.switches.add("show_config")
    else:
        raise InputError(f"{option} {value}: mhbench uses none of Hydra's own settings. Write --cfg job.")


def _choose_sweep_file(arguments: Arguments) -> None:
    """`FILE.yaml` and `--config-name NAME` both stand for `+sweep=`."""
    chosen = [name for name in arguments.names if catalogue.is_sweep_file(name)]
    arguments.names = [name for name in arguments.names if name not in chosen]
    if name := arguments.config_name:
        files = (
            folder / f"{name}{ending}"
            for folder in (*arguments.config_dirs, Path())
            for ending in ("", ".yaml", ".yml")
        )
        found = next((str(file) for file in files if file.is_file()), name)
        if found != "config":
            chosen.append(found)
    if len(chosen) + any(word.lstrip("+").startswith("sweep=") for word in arguments.overrides) > 1:
        raise InputError(
            "give one sweep: a file, or +sweep=NAME. A file can build on a sweep with 'defaults: [NAME]'."
        )
    arguments.overrides += [f"sweep={file}" for file in chosen]


def _parse(words: Sequence[str]) -> Arguments:
    arguments = Arguments(shlex.join(["python", "-m", "mhbench", *words]))
    remaining = iter(words)
    options = []
    for word in remaining:
        option, equals, value = word.partition("=")
        if word in _SWITCHES:
            arguments.switches.add(_SWITCHES[word])
            options.append(word)
        elif option in (*_CONFIG_DIR, *_CONFIG_NAME, *_SHOW_CONFIG, *_AS_KEYS, _AGAINST):
            _take_option(arguments, option, value if equals else next(remaining, ""))
            if option not in (*_CONFIG_DIR, *_AS_KEYS):
                options.append(option)
        elif way := next((way for names, way in _HYDRAS_OTHER_OPTIONS.items() if option in names), None):
            raise InputError(f"mhbench does not take Hydra's {option}. {way}.")
        elif word.startswith("-"):
            example = f"{option.lstrip('-').replace('-', '_')}={value or '...'}"
            raise InputError(
                f"unknown option {option}. Settings are written key=value, as in {example}; see --help."
            )
        elif word != "sweep" and word in COMMANDS and arguments.command == "sweep" and not arguments.names:
            arguments.command = word
        elif (equals and not os.path.exists(word)) or (word.startswith("~") and not word.startswith("~/")):
            arguments.overrides.append(word)
        elif word != "sweep" or arguments.command != "sweep":
            arguments.names.append(word)
    for option in options:
        users = _COMMANDS_OF.get(option, ["sweep"])
        if arguments.command not in users:
            raise InputError(
                f"{option} has no effect on {arguments.command}; it is for {' and '.join(users)}."
            )
    if arguments.against:
        _choose_sweep_file(arguments)
    if arguments.command in ("sweep", "verify"):
        _choose_sweep_file(arguments)
        for name in arguments.names[:1]:
            if name in catalogue.options("sweep", arguments.config_dirs):
                raise InputError(f"to run the sweep '{name}', write +sweep={name}.")
            if arguments.overrides or arguments.command == "verify":
                raise InputError(f"expected key=value, not '{name}'. Quote a value that holds spaces.")
            raise unknown("command", name, COMMANDS)
    return arguments


def _sweeps_named(arguments: Arguments) -> list[str]:
    settings = (word.lstrip("+").partition("=") for word in arguments.overrides)
    values = [value for key, _, value in settings if key == "sweep"]
    named = [each.strip("'\"") for value in values for each in (value, *value.split(","))]
    return named + arguments.names


def _run(words: Sequence[str]) -> int:
    if not words or {"-h", "--help"} & set(words) or words[0] == "help":
        named = next((COMMANDS[word] for word in words if word in COMMANDS), None)
        print(named.help if named else usage(COMMANDS.values()))
        return 0
    if "--version" in words:
        print(f"mhbench {__version__}")
        return 0
    arguments = _parse(words)
    # As under `python -m`, the console script finds the user's modules in the working directory.
    with importable([Path.cwd(), *catalogue.code_folders(_sweeps_named(arguments), arguments.config_dirs)]):
        return COMMANDS[arguments.command].run(arguments)


def _is_against(words: Sequence[str]) -> bool:
    return "compare" in words and any(word.partition("=")[0] == _AGAINST for word in words)


def _advice_after_a_stop(words: Sequence[str]) -> str:
    return "" if _is_against(words) else _CARRY_ON


def _run_and_explain(words: Sequence[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=encoding.HANDLER)
    handler = logging.StreamHandler(sys.stderr)
    log = logging.getLogger("mhbench")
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
        return _CANNOT_TEST if _is_against(words) else 2
    except SweepInterruptedError as error:
        print(f"error: {error} {_advice_after_a_stop(words)}".strip(), file=sys.stderr)
        return _CANNOT_TEST if _is_against(words) else 1
    except SystemExit as error:  # in a user's code, where no run could take the blame
        print(f"error: {describe(error)}", file=sys.stderr)
        return _CANNOT_TEST if _is_against(words) else 2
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
    crashes.explain_in_this_process()
    typed = sys.argv[1:]
    return interrupts.run_command(
        lambda: _run_and_explain(typed), f"interrupted. {_advice_after_a_stop(typed)}".strip()
    )
