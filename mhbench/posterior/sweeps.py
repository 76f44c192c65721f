"""Applies a user's steps to replicates, one after another, as their sampler would."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from mhbench.basics.errors import USER_ERRORS
from mhbench.posterior.failures import FailureLog
from mhbench.posterior.measurements import Version
from mhbench.posterior.model import Model, Replicates
from mhbench.posterior.parameters import Parameters, copied

Step = Callable[[np.random.Generator, Parameters, object], Parameters | None]


class Fault(Enum):
    """Faults that are planted on purpose, to learn whether the test would see them."""

    PRIOR = "a step that ignores the data and draws from the prior"
    OTHER_DATA = "your sampler, given another data set than the real one"


@dataclass(frozen=True)
class Sweep:
    steps: Mapping[str, Step]  # in their order, by the words that name them in a message
    repeats: int = 1
    fault: Fault | None = None

    def _apply(
        self, rng: np.random.Generator, start: Parameters, data: object, trail: list[tuple[str, Parameters]]
    ) -> Parameters:
        """A step may return only what it has changed, or change its argument and return nothing.

        Whatever it adds to the state, such as a latent value, is passed on to the next step.
        """
        state = copied(start)
        for _ in range(self.repeats):
            for name, step in self.steps.items():
                trail.append((name, state))
                changed = step(rng, state, copied(data))
                if type(changed) is dict or isinstance(changed, Mapping):
                    state = {**state, **changed}
                elif changed is not None:
                    raise TypeError(f"a step must return a dict of parameters, not {type(changed).__name__}")
        # A step may hand out an array that it will fill again.
        return copied(state)

    def apply(
        self, model: Model, rng: np.random.Generator, replicates: Replicates, log: FailureLog
    ) -> tuple[Replicates, Version]:
        """The replicates in which it worked, and their states afterwards."""
        ends = list(replicates.states)
        trails: list[list[tuple[str, Parameters]]] = [[] for _ in ends]
        raised: dict[int, BaseException] = {}
        for at, (start, data) in enumerate(zip(replicates.states, replicates.data, strict=True)):
            try:
                if self.fault is Fault.PRIOR:
                    ends[at] = copied(dict(model.prior(rng)))
                    continue
                if self.fault is Fault.OTHER_DATA:
                    # From the same parameters: data that contradict them could hang a step that draws by
                    # rejection.
                    data = model.simulate(rng, copied(start))
                ends[at] = self._apply(rng, start, data, trails[at])
            except USER_ERRORS as error:
                raised[at] = error
            else:
                if log.numpy_errors:
                    log.note_overflow(start)
        rows, errors = model.layout.rows(ends)
        errors |= raised
        for at in sorted(errors):
            log.record(*_first_fault(model, trails[at], errors[at]), replicates.states[at])
        kept = [at for at in range(len(ends)) if at not in errors]
        return replicates.without(errors), Version([ends[at] for at in kept], rows[kept])


def _first_fault(
    model: Model, trail: list[tuple[str, Parameters]], error: BaseException
) -> tuple[str, BaseException]:
    """The step at fault, which may have handed on a NaN. A trail holds each step's input."""
    for (name, _), (_, output) in itertools.pairwise(trail):
        try:
            model.layout.row(output)
        except FloatingPointError as earlier:
            return name, earlier
        except (ValueError, TypeError):
            continue  # another shape is fine until the sweep ends
    return trail[-1][0] if trail else "simulate", error
