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
    """The exact acceptance rate and autocorrelation times of one target, proposal and scale.

    With `start` or `n_steps`, it also gives what that finite run should show. Its `burn_in` is 0 unless
    given, and its other settings have a sweep's defaults. The target and the proposal take the forms that
    `run` takes.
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
    """The scale with the shortest exact autocorrelation time, with that time and its acceptance rate.

    `of` is "mean" or "median". By default it is the mean, unless the mean's time is infinite.
    """
    require_jit()
    built, method, _ = resolve_pair(target, proposal, 1e-12)
    return find_best_scale(built, method, of)
