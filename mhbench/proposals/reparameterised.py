"""A proposal in other coordinates than its own: what `unconstrained=` and `precondition=` make of it."""

import functools
import math
from typing import Literal

import numpy as np

from mhbench.kernels.coordinates import in_coordinates
from mhbench.kernels.density import Formula
from mhbench.kernels.protocol import Coordinates, Kernel
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import (
    LEARNT_SHAPES,
    ORIGINAL,
    UNCONSTRAINED,
    Method,
    Repeat,
    Runner,
    needs_real_numbers,
)
from mhbench.methods.running import ChainRunner, with_python_fallback
from mhbench.model.draws import Projection
from mhbench.model.recording import Recording
from mhbench.model.shape import Tuned, typical_rows
from mhbench.proposals.base import MHProposal
from mhbench.proposals.warm_up import Outcome, WarmedUp, WarmUp, ample_evaluations
from mhbench.targets.base import Target
from mhbench.targets.gaussian import normal
from mhbench.user_code.state import seeded_globals

Precondition = Literal["none", "diagonal", "dense"] | Tuned
_STEPS_TO_FIND_COST = 60
_SEES_LITTLE = "in other coordinates it would know only that the target has no bounds"


@functools.cache
def standard_normal(dim: int, has_gradient: bool) -> Target:
    """All that a proposal is told of its target in other coordinates: its dimension, and no bounds."""
    known = normal(dim)
    formula = known.log_density
    assert isinstance(formula, Formula)
    seen = Formula(formula.function, formula.data, gradient=formula.gradient if has_gradient else None)
    return Target(seen, dim, truth=known.truth)


class Reparameterised(MHProposal):
    def __init__(self, inner: MHProposal, unconstrained: bool, precondition: Precondition) -> None:
        super().__init__(rule=inner.rule)
        self.inner = inner
        self.unconstrained = unconstrained
        self.precondition = precondition
        self.scaled = inner.scaled

    @property
    def learns_shape(self) -> bool:
        return self.precondition in LEARNT_SHAPES

    @property
    def _keeps_coordinates(self) -> bool:
        """Only a gradient kernel is then changed, which loses its own."""
        return not self.unconstrained and self.precondition == "none"

    def seen(self, target: Target) -> Target:
        return target if self._keeps_coordinates else standard_normal(target.dim, target.gradient is not None)

    @property
    def is_tested(self) -> bool:
        return self.inner.is_tested

    @property
    def tunes_its_scale(self) -> bool:
        return self.inner.tunes_its_scale

    @property
    def least_burn_in(self) -> int:
        return self.inner.least_burn_in if self.precondition == "none" else 0

    @property
    def space(self) -> str:
        return UNCONSTRAINED if self.unconstrained else ORIGINAL

    @property
    def warm_up(self) -> str:
        if isinstance(self.precondition, Tuned):
            return "given"
        return self.precondition if self.learns_shape else self.inner.warm_up

    @property
    def is_random_walk(self) -> bool:
        return self.inner.is_random_walk

    @property
    def uses_truth(self) -> bool:
        return self.inner.uses_truth

    def objection(self, target: Target, scale: float) -> str | None:
        if reason := self.inner.objection(self.seen(target), scale):
            return reason if self._keeps_coordinates else f"{_SEES_LITTLE}, and then {reason}"
        return None

    def misses_support(self, target: Target) -> str | None:
        return self.inner.misses_support(self.seen(target))

    def caveats(self, target: Target) -> list[str]:
        return self.inner.caveats(self.seen(target))

    def adapts(self, target: Target, scale: float) -> bool:
        return self.learns_shape or self.inner.adapts(self.seen(target), scale)

    def probe(self, target: Target) -> object:
        return self.inner.probe(self.seen(target))

    def usual_acceptance(self, target: Target) -> float | None:
        return self.inner.usual_acceptance(self.seen(target))

    def kernel(self, target: Target, scale: float) -> Kernel:
        kernel = self.inner.kernel(self.seen(target), scale)
        return kernel if self._keeps_coordinates else in_coordinates(kernel)

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(
            self.unconstrained, self.precondition.shape if isinstance(self.precondition, Tuned) else None
        )

    def step_cost(self, target: Target, scale: float) -> float | None:
        """On a standard normal, which is roughly what it will see."""
        if not self.learns_shape:
            return None
        seen = self.seen(target)
        steps = _STEPS_TO_FIND_COST

        def measure(interpret: bool) -> float:
            stream = Stream("cost of a step")
            runner = ChainRunner(self.inner, seen, scale, stream, interpret=interpret)
            draws = runner.run(seen.exact_draws(stream.rng, 1), 2 * steps, steps)
            return (draws.n_evaluations - draws.n_evaluations_burn_in) / steps

        with seeded_globals("cost of a step"):
            return max(with_python_fallback(measure)[0], 1)

    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> Runner:
        cost = self.step_cost(target, scale)
        if cost is None:
            return super().runner(target, scale, streams, interpret, whole_states)
        return WarmedUp(
            target.density(interpret),
            self.kernel(target, scale),
            streams,
            None if whole_states else target.find(Projection),
            interpret,
            self.unconstrained,
            self.precondition == "dense",
            cost,
        )

    def recording(self, target: Target, scale: float, run: Repeat) -> Recording | None:
        """The first steps of a warm-up are not the proposal's."""
        return None if self.learns_shape else super().recording(target, scale, run)

    def settled(
        self, target: Target, starts: np.ndarray, key: str, evaluations: float | None = None
    ) -> tuple[Method, np.ndarray, int]:
        if not self.learns_shape:
            return self, starts, 0

        def learn(interpret: bool) -> Outcome:
            streams = [Stream(f"{key}/warm-up/{chain}") for chain in range(len(starts))]
            warm_up = WarmUp(
                target.density(interpret),
                streams,
                interpret,
                self.unconstrained,
                self.precondition == "dense",
            )
            return warm_up.run(starts, evaluations or ample_evaluations(target.dim))

        found, _ = with_python_fallback(learn)
        covariances = found.shape.covariance
        rows = typical_rows(found.shape.centre, covariances)
        tuned = Tuned(math.nan, found.shape.centre[rows[0]], covariances[rows[0]], self.unconstrained)
        return Reparameterised(self.inner, self.unconstrained, tuned), found.states[rows], found.evaluations


def why_unplaceable(
    method: Method, target: Target, unconstrained: bool | None, precondition: Precondition
) -> str | None:
    """Why these settings make no sense for a method on a target, if so."""
    has_shape = precondition != "none" and not (isinstance(precondition, Tuned) and precondition.mean is None)
    if unconstrained is None and not has_shape:
        return None
    key = "precondition" if has_shape else "unconstrained"
    if not isinstance(method, MHProposal):
        return f"{key} is for proposals whose steps mhbench makes, and this is a whole sampler"
    if (has_shape or unconstrained) and needs_real_numbers(target):
        return f"{key} needs a target of real numbers, and this one has whole numbers"
    if isinstance(precondition, Tuned) and precondition.mean is not None:
        if precondition.mean.size != target.dim:
            return f"precondition has {precondition.mean.size} coordinates, and the target has {target.dim}"
        if target.is_bounded and unconstrained not in (None, precondition.unconstrained):
            return "precondition was learnt in another space than unconstrained asks for"
    return None


def reparameterised(
    method: Method, target: Target, unconstrained: bool | None, precondition: Precondition
) -> Method:
    """The method under these settings, which is itself if they change nothing on this target."""
    if isinstance(precondition, Tuned):
        if precondition.mean is None:
            precondition = "none"
        else:
            unconstrained = precondition.unconstrained
    if not isinstance(method, MHProposal):
        return method
    if precondition != "none":
        return Reparameterised(method, unconstrained is not False, precondition)
    if (
        unconstrained is None
        or not target.is_bounded
        or method.space == (UNCONSTRAINED if unconstrained else ORIGINAL)
    ):
        return method
    return Reparameterised(method, unconstrained, precondition)
