"""Mixtures and cycles of proposals, and parallel tempering around one."""

import pkgutil
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from mhbench.basics import catalogue, validate
from mhbench.basics.errors import InputError
from mhbench.kernels.combinators import cycle, mixture, tempered
from mhbench.kernels.protocol import Kernel
from mhbench.methods.protocol import MIXED
from mhbench.proposals.base import MHProposal
from mhbench.proposals.exchange import Exchange
from mhbench.targets.base import Target

# A proposal, a built-in one's name, or {name: {parameter: value}}.
Part = MHProposal | str | Mapping[str, Any]


def _proposal(part: Part) -> MHProposal:
    built: object = part
    if isinstance(part, str) or (isinstance(part, Mapping) and len(part) == 1):
        name, parameters = (part, None) if isinstance(part, str) else next(iter(part.items()))
        definition = catalogue.builtin("proposals", name) | dict(parameters or {})
        built = pkgutil.resolve_name(definition.pop("_target_"))(**definition)
    if isinstance(built, Tempering | Exchange):
        raise InputError(f"{type(built).__name__.lower()} cannot be a part of another kernel.")
    if not isinstance(built, MHProposal):
        raise InputError(
            f"{part!r} is not a kernel. Give a proposal, its name, or {{name: {{parameter: value}}}}."
        )
    return built


def _one_for_each(name: str, values: Sequence[float] | None, count: int) -> list[float]:
    numbers = [
        validate.positive(f"each of {name}", each)
        for each in validate.as_list([1] * count if values is None else values)
    ]
    if len(numbers) != count:
        raise InputError(f"{name} has {len(numbers)} values for {count} kernels.")
    return numbers


class _Combination(MHProposal):
    def __init__(self, kernels: Sequence[Part], scales: Sequence[float] | None = None) -> None:
        super().__init__()
        self.kernels = [_proposal(part) for part in validate.as_list(kernels)]
        if not self.kernels:
            raise InputError("kernels is empty; name at least one.")
        self.scales = _one_for_each("scales", scales, len(self.kernels))
        self.weights = [1.0] * len(self.kernels)  # in proportion to how often each is applied
        self.scaled = any(each.scaled for each in self.kernels)

    @property
    def is_tested(self) -> bool:
        return super().is_tested and all(each.is_tested for each in self.kernels)

    @property
    def space(self) -> str:
        spaces = {each.space for each in self.kernels}
        return spaces.pop() if len(spaces) == 1 else MIXED

    @property
    def warm_up(self) -> str:
        return "none" if all(each.warm_up == "none" for each in self.kernels) else "own"

    @property
    def least_burn_in(self) -> int:
        return max(each.least_burn_in for each in self.kernels)

    @property
    def is_random_walk(self) -> bool:
        return all(each.is_random_walk for each in self.kernels)

    @property
    def settings(self) -> dict[str, object]:
        return {
            "family": type(self).__name__,
            "kernels": [each.settings for each in self.kernels],
            "scales": self.scales,
        }

    @property
    def tunes_its_scale(self) -> bool:
        return self.scaled and all(each.tunes_its_scale for each in self.kernels if each.scaled)

    @property
    def uses_truth(self) -> bool:
        return any(each.uses_truth for each in self.kernels)

    def _parts(self, scale: float) -> list[tuple[MHProposal, float]]:
        return [(each, scale * factor) for each, factor in zip(self.kernels, self.scales, strict=True)]

    def _kernels(self, target: Target, scale: float) -> list[Kernel]:
        return [each.kernel(target, own) for each, own in self._parts(scale)]

    def objection(self, target: Target, scale: float) -> str | None:
        return next(filter(None, (each.objection(target, own) for each, own in self._parts(scale))), None)

    def misses_support(self, target: Target) -> str | None:
        gaps = [each.misses_support(target) for each in self.kernels]
        return gaps[0] if all(gaps) else None

    def caveats(self, target: Target) -> list[str]:
        return [note for each in self.kernels for note in each.caveats(target)]

    def adapts(self, target: Target, scale: float) -> bool:
        return any(each.adapts(target, own) for each, own in self._parts(scale))

    def usual_acceptance(self, target: Target) -> float | None:
        """The mean of its kernels' rates. One without a scale accepts at a rate that nobody chose."""
        rates = [each.usual_acceptance(target) if each.scaled else None for each in self.kernels]
        known = [rate for rate in rates if rate is not None]
        return statistics.fmean(known, self.weights) if len(known) == len(rates) else None

    def probe(self, target: Target) -> object:
        return [each.probe(target) for each in self.kernels]


class Cycle(_Combination):
    """One step applies each of several kernels in turn.

    Args:
        kernels: Proposals, each as a name, a name with its parameters, or an object.
        scales: A factor on the sweep's scale for each kernel.

    Example:
        >>> method = mhbench.proposals.Cycle(["rw_normal", "rw_uniform"], scales=[1, 5])
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def kernel(self, target: Target, scale: float) -> Kernel:
        return cycle(self._kernels(target, scale))


class Mixture(_Combination):
    """One step applies one of several kernels, drawn at random.

    Args:
        kernels: Proposals, each as a name, a name with its parameters, or an object.
        weights: Proportional to each kernel's probability; equal by default.
        scales: A factor on the sweep's scale for each kernel.

    Example:
        >>> method = mhbench.proposals.Mixture(["rw_normal", "rw_uniform"], weights=[3, 1])
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def __init__(
        self,
        kernels: Sequence[Part],
        weights: Sequence[float] | None = None,
        scales: Sequence[float] | None = None,
    ) -> None:
        super().__init__(kernels, scales)
        self.weights = _one_for_each("weights", weights, len(self.kernels))

    @property
    def settings(self) -> dict[str, object]:
        return super().settings | {"weights": self.weights}

    def kernel(self, target: Target, scale: float) -> Kernel:
        return mixture(self._kernels(target, scale), self.weights)


class Tempering(_Combination):
    """Parallel tempering (Geyer 1991): replicas run on p^(1/T), and neighbours swap their states.

    Only the replica at temperature 1 is kept, but all are counted in the cost.

    Args:
        kernel: The proposal of each replica.
        temperatures: The temperatures T, which rise from 1.

    Example:
        >>> method = mhbench.proposals.Tempering(temperatures=[1, 4, 16])
        >>> results = mhbench.run(targets=["separated_mixture"], proposals={"mine": method}, scales=[1])
    """

    def __init__(self, kernel: Part = "rw_normal", temperatures: Sequence[float] = (1, 3, 9)) -> None:
        super().__init__([kernel])
        self.temperatures = [
            validate.positive("each of temperatures", each) for each in validate.as_list(temperatures)
        ]
        if (
            len(self.temperatures) < 2
            or self.temperatures[0] != 1
            or sorted(set(self.temperatures)) != self.temperatures
        ):
            raise InputError(f"temperatures must start at 1 and rise, as in [1, 3, 9]; not {temperatures}.")

    @property
    def settings(self) -> dict[str, object]:
        return super().settings | {"temperatures": self.temperatures}

    def adapts(self, target: Target, scale: float) -> bool:
        return True  # the hot replicas remember the chain's past

    def kernel(self, target: Target, scale: float) -> Kernel:
        return tempered(self._kernels(target, scale)[0], tuple(self.temperatures))
