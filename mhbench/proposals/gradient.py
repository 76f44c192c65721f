"""Proposals that follow the gradient with steps of a fixed size: MALA and refractive sampling."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.kernels.coordinates import in_coordinates
from mhbench.kernels.density import Formula
from mhbench.kernels.gradient import formula_gradients
from mhbench.kernels.metropolis import RULES, Rule
from mhbench.kernels.protocol import Kernel, Points, Run, Setup, Step, rng_of
from mhbench.kernels.space import (
    Space,
    accept_trial,
    catch_up,
    copy_position,
    evaluate_trial,
    new_space,
)
from mhbench.methods.protocol import UNCONSTRAINED
from mhbench.native import variates
from mhbench.native.cache import jitable
from mhbench.proposals.base import LANDMARK_SCORES, LANGEVIN_ACCEPTANCE, MHProposal, Transition
from mhbench.proposals.walks import log_normal_pdf
from mhbench.targets.base import Target


class GradientProposal(MHProposal):
    """It moves on the unconstrained scale, unless a sweep says otherwise."""

    @abstractmethod
    def move(self, target: Target, scale: float) -> Kernel:
        """The kernel, in whatever coordinates it is given."""

    def kernel(self, target: Target, scale: float) -> Kernel:
        return in_coordinates(self.move(target, scale))

    @property
    def space(self) -> str:
        return UNCONSTRAINED

    def caveats(self, target: Target) -> list[str]:
        missing = (
            "the target has no gradient, so finite differences are used, at a counted cost of "
            f"{2 * target.dim} more evaluations for each gradient. Give the target gradient="
        )
        return [] if target.gradient else [missing]

    def usual_acceptance(self, target: Target) -> float | None:
        return LANGEVIN_ACCEPTANCE


class _Langevin(NamedTuple):
    space: Space
    scale: float


@functools.cache
def _langevin_step(rule: Rule) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Langevin, active: np.ndarray) -> None:
        space, scale = state
        here = space.current
        there = space.trial
        drift = scale * scale / 2
        catch_up(run, now, space, active)
        for row in range(active.size):
            if active[row]:
                for j in range(space.lower.size):
                    there.u[row, j] = (
                        here.u[row, j]
                        + drift * here.gradient[row, j]
                        + scale * variates.normal(rng_of(run, row))
                    )
        evaluate_trial(run, space, active)
        for row in range(active.size):
            if active[row]:
                squares = 0.0
                for j in range(space.lower.size):
                    move = there.u[row, j] - here.u[row, j]
                    squares += (move - drift * here.gradient[row, j]) ** 2 - (
                        move + drift * there.gradient[row, j]
                    ) ** 2
                accept_trial(run, now, space, row, squares / (4 * drift), rule)

    return step


@dataclass
class Mala(GradientProposal):
    """The Metropolis-adjusted Langevin algorithm: y = x + ε²∇log p(x)/2 + εz, where ε is `scale`.

    Its best acceptance rate in many dimensions is 0.574 (Roberts and Rosenthal 1998,
    doi:10.1111/1467-9868.00123).

    Args:
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Mala()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def move(self, target: Target, scale: float) -> Kernel:
        return Kernel(
            _langevin_step(RULES[self.rule]),
            lambda setup: _Langevin(new_space(setup), float(scale)),
            is_small=False,
        )

    def transition(self, target: Target, scale: float) -> Transition | None:
        formula = target.log_density
        if (
            not (isinstance(formula, Formula) and formula.gradient)
            or np.isfinite([target.lower, target.upper]).any()
        ):
            return None

        def centre(x: np.ndarray) -> np.ndarray:
            return x + scale**2 / 2 * formula_gradients(formula, x.reshape(-1, 1)).reshape(x.shape)

        return Transition(
            lambda y, x: log_normal_pdf((y - centre(x)) / scale) - math.log(scale),
            lambda x: centre(x) + scale * LANDMARK_SCORES,
        )


class _Ray(NamedTuple):
    space: Space
    scale: float
    steps: int
    ratio: float
    momentum: np.ndarray


@jitable
def refract(momentum: np.ndarray, gradient: np.ndarray, ratio: float) -> float:
    """Bend the momentum by Snell's law at the density's contour, and return the log Jacobian."""
    along = 0.0
    speed = 0.0
    steepness = 0.0
    for j in range(momentum.size):
        along += momentum[j] * gradient[j]
        speed += momentum[j] ** 2
        steepness += gradient[j] ** 2
    if not 0 < steepness < math.inf or along == 0:
        return 0.0
    speed = math.sqrt(speed)
    steepness = math.sqrt(steepness)
    indices = 1 / ratio if along > 0 else ratio  # uphill, the ray enters the denser medium
    cos_in = abs(along) / (speed * steepness)
    square = 1 - indices**2 * (1 - cos_in**2)
    if square > 0:
        keep = indices
        push = math.sqrt(square) - indices * cos_in
    else:
        keep, push = 1.0, -2 * cos_in  # total reflection
    for j in range(momentum.size):
        momentum[j] = keep * momentum[j] + push * math.copysign(speed / steepness, along) * gradient[j]
    return (
        (momentum.size - 1) * math.log(indices) + math.log(cos_in / math.sqrt(square)) if square > 0 else 0.0
    )


@functools.cache
def _refractive_step(rule: Rule) -> Step:
    @jitable
    def step(run: Run, now: Points, state: _Ray, active: np.ndarray) -> None:
        space = state.space
        momentum = state.momentum
        dim = state.space.lower.size
        catch_up(run, now, space, active)
        for row in range(active.size):
            if active[row]:
                copy_position(space.current, space.trial, row)
                run.log_ratio[row] = 0.0
                for j in range(dim):
                    momentum[row, j] = variates.normal(rng_of(run, row))
        for done in range(state.steps + 1):
            for row in range(active.size):
                if active[row]:
                    run.log_ratio[row] += refract(momentum[row], space.trial.gradient[row, :dim], state.ratio)
                    if done < state.steps:
                        for j in range(dim):
                            space.trial.u[row, j] += state.scale * momentum[row, j]
            if done < state.steps:
                evaluate_trial(run, space, active)
        for row in range(active.size):
            if active[row]:
                accept_trial(run, now, space, row, run.log_ratio[row], rule)

    return step


@dataclass
class Refractive(GradientProposal):
    """Refractive sampling (Boyles and Welling 2012), which uses only the gradient's direction.

    Args:
        steps: The number of steps of a ray, each `scale` times a normal momentum.
        ratio: The ratio of the refractive indices, by which the ray is bent at each step.
        rule: `metropolis` accepts with probability min(1, r), and `barker` with r/(1 + r).

    Example:
        >>> method = mhbench.proposals.Refractive(steps=2)
        >>> results = mhbench.run(targets=["correlated_normal"], proposals={"mine": method}, scales=[1])
    """

    steps: int = 4
    ratio: float = 1.3

    def validate(self) -> None:
        self.steps = validate.whole("steps", self.steps)
        self.ratio = validate.positive("ratio", self.ratio)

    def move(self, target: Target, scale: float) -> Kernel:
        def init(setup: Setup) -> _Ray:
            return _Ray(
                new_space(setup), float(scale), self.steps, self.ratio, np.zeros((setup.rows, target.dim))
            )

        return Kernel(_refractive_step(RULES[self.rule]), init, is_small=False)
