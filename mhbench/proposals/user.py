"""A proposal written as a plain Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mhbench.errors import InputError
from mhbench.kernels.external import external, in_python
from mhbench.kernels.protocol import Kernel, Setup
from mhbench.native import user_code
from mhbench.proposals.base import MHProposal, Transition
from mhbench.targets.base import Target

_RUNGS = np.r_[np.geomspace(1e-3, 0.1, 5), np.arange(0.25, 4, 0.25), np.geomspace(4, 1e4, 12)]


class Proposal(MHProposal):
    """A user's proposal.

    Args:
        propose: `g(rng, x, scale) -> (y, log q(x|y) − log q(y|x))`. Draw from `rng` alone.
        log_density: Optionally `h(y, x, scale) -> log q(y|x)`, normalised. It unlocks the exact answers.
        scaled: False if `g` ignores its scale, so that it runs once and not once a scale.
        rule: `metropolis` or `barker`.
        compile: Whether to try Numba on `g`.
    """

    is_users = True

    def __init__(
        self,
        propose: Callable[..., Any],
        log_density: Callable[..., Any] | None = None,
        *,
        scaled: bool = True,
        rule: str = "metropolis",
        compile: bool = True,
    ) -> None:
        if not callable(propose) or not (log_density is None or callable(log_density)):
            raise InputError(
                "propose must be a function (rng, x, scale), and log_density one of (y, x, scale)."
            )
        super().__init__(rule=rule)
        self.propose, self.log_density, self.scaled, self.compile = propose, log_density, scaled, compile

    def objection(self, target: Target, scale: float) -> str | None:
        return None

    def kernel(self, target: Target, scale: float) -> Kernel:
        scale = scale if self.scaled else 1.0
        native = user_code.proposal_callback(self.propose) if self.compile else None

        def proposer(setup: Setup) -> object:
            return in_python(self.propose, scale, setup) if native is None or setup.interpret else native

        return external(proposer, target.dim, self.rule, scale)

    def for_one_chain(self, scale: float) -> Callable[[np.random.Generator, np.ndarray], Any]:
        return lambda rng, x: self.propose(rng, x, scale if self.scaled else 1.0)

    def transition(self, target: Target, scale: float) -> Transition | None:
        if self.log_density is None:
            return None
        scale = scale if self.scaled else 1.0
        over_pairs = user_code.pairwise(self.log_density)

        def log_q(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            y, x = np.broadcast_arrays(y, x)
            return over_pairs(y.flatten(), x.flatten(), scale).reshape(y.shape)

        def landmarks(x: np.ndarray) -> np.ndarray:
            marks = x + scale * np.r_[-_RUNGS[::-1], 0, _RUNGS]
            return np.column_stack([marks, *_support_edges(log_q, x, marks)])

        return Transition(log_q, landmarks)


def _support_edges(log_q: Callable[..., np.ndarray], x: np.ndarray, marks: np.ndarray) -> list[np.ndarray]:
    """For each x, the lowest and highest y that it proposes: a jump in q must not fall inside a panel."""
    inside = log_q(marks, x) > -np.inf
    rows, last, edges = np.arange(len(x)), marks.shape[1] - 1, []
    for index, outward in ((inside.argmax(axis=1), -1), (last - inside[:, ::-1].argmax(axis=1), 1)):
        good, bad = marks[rows, index], marks[rows, np.clip(index + outward, 0, last)]
        for _ in range(30 if (good != bad).any() else 0):
            middle = (good + bad) / 2
            reached = log_q(middle, x[:, 0]) > -np.inf
            good, bad = np.where(reached, middle, good), np.where(reached, bad, middle)
        edges.append(good)
    return edges
