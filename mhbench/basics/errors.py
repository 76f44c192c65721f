"""The errors that users see, and the helpers that word them."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path

from mhbench.basics.paths import PACKAGE, is_installed

WORKER_KILLED = "a worker was killed, perhaps for lack of memory."
# What a user's function can raise. `sys.exit()` in one is a fault like any other.
USER_ERRORS = (Exception, SystemExit)


class WeakGateWarning(UserWarning):
    """The gate or `verify_posterior` passed, but could have missed a serious fault.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", mhbench.WeakGateWarning)  # a weak pass now raises
    """


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command line exits with status 2.

    Example:
        >>> mhbench.targets.gamma(shape=-1)
        Traceback (most recent call last):
        mhbench.basics.errors.InputError: ...
    """


class SweepInterruptedError(RuntimeError):
    """A sweep stopped early, for a cause outside it. What finished is stored."""


# What other programs and textbooks call things. A hint is given only if its name is among the choices.
_SYNONYMS = {
    "n_steps": "iterations iter n_iter niter steps draws n_draws samples n_samples nsim num_samples length n",
    "burn_in": "burnin burn warmup warm_up n_warmup num_warmup tune discard",
    "chains": "n_chains nchains num_chains chain",
    "thin": "thinning n_thin",
    "seeds": "repeats replicates replications reps runs n_runs n_seeds",
    "scales": "scale step step_size stepsize sd sigma proposal_sd",
    "start": "init inits initial x0",
    "n_jobs": "workers cores jobs processes",
    "out": "output outdir output_dir dir folder",
    "rw_normal": "metropolis mh rwm rwmh random_walk rw metropolis_hastings",
    "independence": "independent imh",
    "adaptive": "am adaptive_metropolis haario",
    "componentwise": "mwg metropolis_within_gibbs single_site",
    "mala": "langevin",
    "hmc": "hamiltonian",
    "tempering": "parallel_tempering pt mc3",
    "normal": "gaussian norm gauss",
    "student_t": "t student",
    "exponential": "exp expon",
    "multivariate_normal": "mvn mvnormal",
    "cars": "regression",
    "df": "nu dof",
    "dim": "d dimension dimensions ndim",
}


def _is_misspelling(typed: str, name: str) -> bool:
    """One slip, or two in a long name. Anything looser leads to other models, as from `scale` to `shape`."""
    common = sum(block.size for block in difflib.SequenceMatcher(None, typed, name).get_matching_blocks())
    return common >= 2 and max(len(typed), len(name)) - common <= (1 if len(name) < 8 else 2)


def unknown(kind: str, name: object, known: Iterable[str], most: int = 40) -> InputError:
    """The error for a name that does not exist, with the one that was meant or else the choices."""
    choices = sorted(set(known))
    typed = str(name).lower().replace("-", "_")
    meant = [each for each in choices if typed in _SYNONYMS.get(each, "").split()]
    meant += [
        each for each in difflib.get_close_matches(typed, choices, 5, 0.5) if _is_misspelling(typed, each)
    ]
    if meant:
        return InputError(f"unknown {kind} '{name}'. Did you mean '{meant[0]}'?")
    cure = f"Choose from: {', '.join(choices[:most])}" if choices else "There is none to choose from"
    if typed == "scale" and "rate" in choices:
        cure += " (the rate is 1/scale)"
    return InputError(f"unknown {kind} '{name}'. {cure}.")


def is_users(frame: traceback.FrameSummary) -> bool:
    return (
        not frame.filename.startswith((str(PACKAGE), "<frozen", "numpy/", "scipy/", "pandas/"))
        and not is_installed(frame.filename)
        and (frame.filename, frame.name) != ("<string>", "__init__")  # written by `dataclass`
    )


def place_of(frame: traceback.FrameSummary) -> str:
    return f"{frame.filename}, line {frame.lineno}" + (f": {frame.line}" if frame.line else "")


def describe(error: BaseException) -> str:
    """An exception on one line, with the user's last line that led to it, and the library that raised it."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        text = f"SystemExit: the code called sys.exit({'' if error.code is None else repr(error.code)})"
    frames = traceback.extract_tb(error.__traceback__)
    places = []
    if own := list(filter(is_users, frames)):
        places.append(place_of(own[-1]))
    if frames and is_installed(frames[-1].filename) and not frames[-1].filename.startswith(str(PACKAGE)):
        file = "/".join(Path(frames[-1].filename).parts[-2:])
        places.append(f"raised in {file}, line {frames[-1].lineno}, in {frames[-1].name}")
    if places:
        text += f" ({'; '.join(places)})"
    return " ".join(text.split())


def whole_traceback(error: BaseException) -> str:
    return "".join(traceback.format_exception(error))
