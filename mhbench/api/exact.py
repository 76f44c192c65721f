"""Exact answers, for targets and proposals given in any form."""

import dataclasses

import numpy as np

from mhbench.basics import catalogue
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError
from mhbench.config.entries import resolve_pair
from mhbench.config.settings import schedule
from mhbench.exact.answers import ExactAnswers, solve
from mhbench.exact.finite_run import solve_run
from mhbench.exact.optimum import BestScale, find_best_scale
from mhbench.native.cache import require_jit
from mhbench.targets.starts import read_start


def exact_answers(
    target: object,
    proposal: object,
    scale: float = 1.0,
    *,
    start: object = None,
    n_steps: int | None = None,
    burn_in: float | None = None,
    thin: int | None = None,
) -> ExactAnswers:
    """Compute, without sampling, what one proposal at one scale does on a target.

    With `start` or `n_steps`, it also gives what that finite run should show.

    Args:
        target: A target, or the name of a built-in one.
        proposal: A proposal, or the name of a built-in one.
        scale: The proposal's scale.
        start: Where the run starts, as in a sweep.
        n_steps: The length of the run, with its burn-in.
        burn_in: The steps that are dropped; 0 unless given.
        thin: Every so many steps are kept.

    Returns:
        The stationary `acceptance` rate and the autocorrelation times `iact_mean` and `iact_median`. For a
        finite run it also has `acceptance_expected` and `mixing_steps`, the burn-in needed.

    Example:
        >>> round(mhbench.exact_answers("normal", "rw_normal", scale=2).acceptance, 3)
        0.5
    """
    require_jit()
    built, method, scale = resolve_pair(target, proposal, scale)
    answers = solve(built, method, scale)
    if start is None and n_steps is None:
        if burn_in is not None or thin is not None:
            raise InputError("burn_in and thin describe a finite run, so give start= or n_steps= too.")
        return answers
    given = {"start": start, "n_steps": n_steps, "burn_in": burn_in or 0, "thin": thin}
    config: Config = catalogue.defaults() | {key: value for key, value in given.items() if value is not None}
    found = solve_run(
        built, method, scale, read_start(config["start"], built, config["chains"]), schedule(config)
    )
    fields = {name: value for name, value in vars(found).items() if name != "figures"}
    fields["steps"] = np.array(found.steps)
    fields["distances"] = np.array(found.distances)
    fields["failed"] = found.failed or answers.failed
    return dataclasses.replace(answers, **fields)


def best_scale(target: object, proposal: object, of: str | None = None) -> BestScale:
    """Find the scale with the shortest exact autocorrelation time, on a one-dimensional target.

    Args:
        target: A target, or the name of a built-in one.
        proposal: A proposal, or the name of a built-in one.
        of: "mean" or "median": whose time to shorten. By default it is the mean's, unless that is infinite.

    Returns:
        The best `scale`, with its autocorrelation time and its `acceptance` rate.

    Example:
        >>> round(mhbench.best_scale("normal", "rw_normal").acceptance, 2)
        0.43
    """
    require_jit()
    built, method, _ = resolve_pair(target, proposal, 1e-12)
    return find_best_scale(built, method, of)
