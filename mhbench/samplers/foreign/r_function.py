"""A function in an R script, as a sampler."""

import contextlib
import os
import re
import shutil
from pathlib import Path

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.model import findings
from mhbench.model.draws import Observation
from mhbench.samplers.foreign.base import ForeignSampler, Output, ProgramError
from mhbench.samplers.foreign.r_process import r_process
from mhbench.samplers.outside import SampleFunction, Sampler
from mhbench.targets.base import Target
from mhbench.user_code.fingerprint import digest

_SETS_ITS_SEED = Observation(
    findings.DEPENDENT_CHAINS, "the function calls set.seed, so its chains repeat the same random numbers"
)


def _stamp(file: Path) -> str:
    """Changes with the script, and with the files beside it, which it may read."""
    others = []
    for each in sorted(file.parent.iterdir()):
        with contextlib.suppress(OSError):
            if each.is_file():
                others.append((each.name, each.stat().st_mtime_ns))
    return digest(repr([file.read_bytes(), others]))


class RFunction(ForeignSampler):
    why_unseen = "it runs in R"

    def __init__(self, file: Path, call: str, rscript: str) -> None:
        super().__init__(scaled=bool(re.search(r"(?<![\w.$])scale(?![\w.]|\s*=[^=])", call)))
        self._file = file
        self._call = call
        self._rscript = rscript
        self._stamp = ""

    @property
    def settings(self) -> dict[str, object]:
        return {"file": self._file.name, "call": self._call}

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        self._stamp = _stamp(self._file)
        self.chains(np.empty(0), np.empty((0, target.dim)), 0, scale)  # starts R, and runs the script
        # R compiles a function in its first two calls. Any error will show in the runs.
        with contextlib.suppress(ProgramError):
            self.chains(
                np.arange(2),
                np.resize(target.probe_points(), (2, target.dim)),
                3,
                scale if self.scaled else 1,
            )
        return super().prepare(target, scale)

    def chains(self, seeds: np.ndarray, starts: np.ndarray, n_steps: int, scale: float) -> Output:
        request = np.concatenate([[len(seeds), n_steps, scale], seeds, starts.ravel()])
        answer = r_process(self._rscript).ask([self._file.as_posix(), self._stamp, self._call], request)
        (seconds, sets_seed), shapes, values = np.split(answer, [2, 2 + 2 * len(seeds)])
        rows, columns = shapes.astype(int).reshape(2, -1)
        ends = np.cumsum(rows * columns)
        chains = [
            values[end - height * width : end].reshape(width, height).T
            for end, height, width in zip(ends.tolist(), rows.tolist(), columns.tolist(), strict=True)
        ]
        return Output(chains, float(seconds), (_SETS_ITS_SEED,) if sets_seed else ())


def from_r(
    file: str | os.PathLike[str], call: str, *, rscript: str | os.PathLike[str] | None = None
) -> Sampler:
    """A sampler that is written in R, to be listed among the proposals.

    The script is run once in each worker, unchanged. The R code has its own density, and the sweep's target
    is the truth that it is held to.

    Args:
        file: The R script that defines the function.
        call: R code that makes one chain. It may use `scale`, `start` and `n_steps`, and it gives a vector,
            or a matrix with a row for each step. The first row may be the start.
        rscript: The path of R's `Rscript`. By default it is the environment variable `MHBENCH_RSCRIPT`, or
            else is found on the `PATH`.

    Returns:
        A `Sampler`, which has a scale if the call uses one.

    Example:
        >>> mine = mhbench.from_r("hw.R", "rw.Metropolis(4, scale, start, n_steps)$x")  # doctest: +SKIP
        >>> mhbench.run(targets=["student_t"], proposals={"mine": mine}, scales=[2])  # doctest: +SKIP
    """
    if not isinstance(file, str | os.PathLike) or not (path := Path(file).expanduser()).is_file():
        raise InputError(f"there is no R script at {str(file)!r}.")
    if not isinstance(call, str) or "n_steps" not in call:
        raise InputError(
            f"call must be R code that uses n_steps, such as 'walk(scale, start, n_steps)'; not {call!r}."
        )
    wanted = os.fspath(rscript or os.environ.get("MHBENCH_RSCRIPT") or "Rscript")
    if not (program := shutil.which(os.path.expanduser(wanted))):
        raise InputError(
            f"cannot find the program {wanted}. Install R, or give the path of its Rscript as rscript= "
            "or in MHBENCH_RSCRIPT."
        )
    return RFunction(path.absolute(), call, os.path.abspath(program))
