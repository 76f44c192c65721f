"""Any program that prints its draws, as a sampler."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Sequence

import numpy as np

from mhbench.basics.errors import InputError, unknown
from mhbench.formats.draws_files import read_chain
from mhbench.samplers.foreign.base import ForeignSampler, Output, ProgramError, last_words
from mhbench.samplers.outside import Sampler
from mhbench.workers import crashes, process

_NAMES = ("scale", "start", "n_steps", "seed")
_PLACEHOLDER = re.compile(r"\{(" + "|".join(_NAMES) + r")\}")
_WHOLE_ARGUMENT = re.compile(r"(?:-[\w-]+=)?\{(\w+)\}")


def _written(number: float) -> str:
    """A whole number has no decimal point, so that a program may read it as an integer."""
    return repr(float(number)).removesuffix(".0")


class Command(ForeignSampler):
    why_unseen = "it runs in another program"

    def __init__(self, arguments: list[str], program: str) -> None:
        super().__init__(scaled=any("{scale}" in each for each in arguments))
        self._arguments = arguments
        self._program = program
        self._folder = os.getcwd()

    @property
    def settings(self) -> dict[str, object]:
        return {"arguments": self._arguments}

    def _output(self, values: dict[str, str]) -> bytes:
        words = [_PLACEHOLDER.sub(lambda found: values[found[1]], each) for each in self._arguments[1:]]
        with subprocess.Popen(
            [self._program, *words],
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as running:
            try:
                printed, complaints = running.communicate()
            except BaseException:
                process.kill_descendants(running.pid)
                running.kill()
                raise
        if running.returncode or not printed.strip():
            what = crashes.ending(running.returncode) if running.returncode else "printed no draws"
            said = f". Its standard error ends: {last_words(complaints)}" if complaints.strip() else ""
            raise ProgramError(f"{self._arguments[0]} {what}{said}")
        return printed

    def chains(self, seeds: np.ndarray, starts: np.ndarray, n_steps: int, scale: float) -> Output:
        chains = []
        seconds = 0.0
        for seed, start in zip(seeds, starts, strict=True):
            values = {"scale": _written(scale), "start": ",".join(map(_written, start))}
            began = time.perf_counter()
            printed = self._output(values | {"n_steps": str(n_steps), "seed": str(seed)})
            seconds += time.perf_counter() - began
            try:
                chains.append(read_chain(printed, f"the output of {self._arguments[0]}", len(start)))
            except InputError as error:
                raise ProgramError(str(error)) from None
        return Output(chains, seconds)


def from_command(arguments: Sequence[str | float | os.PathLike[str]]) -> Sampler:
    """A sampler in any program, to be listed among the proposals.

    The program is run once for each chain, with no shell. It prints a row for each step, in any format that
    `read_draws` takes, and the first row may be the start. It has its own density, and the sweep's target is
    the truth that it is held to.

    Args:
        arguments: The program and its arguments, in which `{scale}`, `{start}`, `{n_steps}` and `{seed}` are
            filled in. The coordinates of a start are separated by commas.

    Returns:
        A `Sampler`, which has a scale if the arguments use one.

    Example:
        >>> words = ["./walk", "{n_steps}", "{scale}", "{start}", "{seed}"]
        >>> mine = mhbench.from_command(words)  # doctest: +SKIP
        >>> mhbench.run(targets=["normal"], proposals={"mine": mine}, scales=[2])  # doctest: +SKIP
    """
    if not isinstance(arguments, list | tuple) or not arguments:
        raise InputError(f"arguments must be a list, such as ['./walk', '{{n_steps}}']; not {arguments!r}.")
    for each in arguments:
        if not isinstance(each, str | int | float | os.PathLike):
            raise InputError(
                f"each argument must be text, not {each!r}. In YAML, write '{{n_steps}}' in quotes."
            )
    words = [str(each) for each in arguments]
    for word in words:
        if (found := _WHOLE_ARGUMENT.fullmatch(word)) and found[1] not in _NAMES:
            raise unknown("placeholder", found[1], _NAMES)
    if not any("{n_steps}" in word for word in words):
        raise InputError("no argument holds {n_steps}, so the program cannot be told how many steps to make.")
    if not (program := shutil.which(os.path.expanduser(words[0]))):
        raise InputError(f"cannot find the program {words[0]!r}, or it may not be run.")
    return Command(words, os.path.abspath(program))
