"""A proposal written as a plain Python function."""

import contextlib
import copy
import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import USER_ERRORS, InputError, unknown
from mhbench.kernels.external import CompiledProposal, external, in_python, read_move
from mhbench.kernels.protocol import Kernel, Setup
from mhbench.native import user_callbacks
from mhbench.native.fallback import CompiledUserCodeError, Fallback, RaisesInPythonError
from mhbench.proposals.base import LANGEVIN_ACCEPTANCE, MHProposal, Transition
from mhbench.proposals.seeing_chain import MOST_ALWAYS_COPIED, Habits, habits_of, kernel_seeing_chain
from mhbench.targets.base import Target
from mhbench.user_code.arguments import arguments_of, requires_argument
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.user_code.state import Copier, seeded_globals

# How many leading arguments mhbench gives to each of the user's functions.
_GIVEN_ARGUMENTS = {"propose": 3, "log_density": 3, "adapt": 2}
_RUNGS = np.r_[np.geomspace(1e-3, 0.1, 5), np.arange(0.25, 4, 0.25), np.geomspace(4, 1e4, 12)]


log = logging.getLogger("mhbench")


class Proposal(MHProposal):
    """A user's proposal.

    Args:
        propose: `g(rng, x, scale) -> (y, log q(x|y) − log q(y|x))`. Draw from `rng` alone. If it keeps
            state, each chain gets a copy of its own. If it has a further argument named `chain`, it is given
            a `Chain`, with its own state, the last move's outcome, and the target's density and gradient.
        log_density: Optionally `h(y, x, scale) -> log q(y|x)`, normalised. It unlocks the exact answers.
        scaled: False if `g` ignores its scale, so that it runs once and not once per scale.
        rule: `metropolis` or `barker`.
        compile: Whether to try Numba on `g` and `a`.
        adapt: Optionally `a(x, chain)`, called after each move of burn-in to tune `chain.state`.
        parameters: Values for further arguments of `g`, `h` and `a`. A sweep's `axes` can vary them.

    Example:
        >>> def propose(rng, x, scale):
        ...     return x + scale * rng.uniform(-1, 1, x.size), 0.0
        >>> mhbench.verify("normal", mhbench.Proposal(propose), scale=3).passed
        True
    """

    is_tested = False

    def __init__(
        self,
        propose: Callable[..., object],
        log_density: Callable[..., object] | None = None,
        *,
        scaled: bool = True,
        rule: str = "metropolis",
        compile: bool = True,
        adapt: Callable[..., object] | None = None,
        **parameters: object,
    ) -> None:
        if not callable(propose) or not (log_density is None or callable(log_density)):
            raise InputError(
                "propose must be a function (rng, x, scale), and log_density one of (y, x, scale)."
            )
        super().__init__(rule=rule)
        self.propose = propose
        self.log_density = log_density
        self.scaled = validate.switch("scaled", scaled)
        self.compile = validate.switch("compile", compile)
        self.adapt = adapt
        self._sees_chain = requires_argument(propose, "chain")
        if adapt is not None and not (callable(adapt) and self._sees_chain):
            raise InputError(
                "adapt must be a function (x, chain), and then propose must take (rng, x, scale, chain)."
            )
        self._given: dict[str, object] = {}
        self._bind(parameters)

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The further arguments of the user's functions."""
        found = [
            argument
            for role, given in _GIVEN_ARGUMENTS.items()
            for argument in list(arguments_of(getattr(self, role)).items())[given:]
        ]
        return {
            name: each
            for name, each in found
            if name != "chain" and each.kind < each.VAR_KEYWORD and each.kind != each.VAR_POSITIONAL
        }

    def _bind(self, values: dict[str, object]) -> None:
        for name in values.keys() - self.parameters.keys():
            raise unknown(
                "parameter", name, [*self.parameters, "log_density", "scaled", "rule", "compile", "adapt"]
            )
        self._given = self._given | values
        for role in _GIVEN_ARGUMENTS:
            function = getattr(self, role)
            if taken := {name: value for name, value in values.items() if name in arguments_of(function)}:
                setattr(self, role, functools.partial(function, **taken))

    def with_parameters(self, **values: object) -> "Proposal":
        changed = copy.copy(self)
        changed._bind(values)
        return changed

    @property
    def settings(self) -> dict[str, object]:
        return super().settings | self._given

    def objection(self, target: Target, scale: float) -> str | None:
        return None

    def _calls(self, propose: Callable[..., object], target: Target, scale: float, count: int) -> list[float]:
        rng = np.random.default_rng(0)
        x = target.probe_points()[0]
        results = []
        with contextlib.suppress(*USER_ERRORS), seeded_globals("probe"), np.errstate(all="ignore"):
            for _ in range(count):
                y = np.zeros(x.size)
                log_hastings = read_move(propose(rng, x.copy(), scale), y)
                results += [log_hastings, *y.tolist()]
        return results

    def adapts(self, target: Target, scale: float) -> bool:
        if self._sees_chain:
            return self.adapt is not None or self._habits(target, scale).keeps_state
        propose = Copier(self.propose)(np.random.default_rng(0))
        before = Fingerprint(propose)
        # After several numbers of calls, since a sign or a counter may come back to where it began.
        for calls in (1, 1, 1, 4, 46):
            self._calls(propose, target, scale if self.scaled else 1.0, calls)
            if not before.is_complete or Fingerprint(propose).hex != before.hex:
                return True
        return False

    def _habits(self, target: Target, scale: float) -> Habits:
        return habits_of((self.propose, self.adapt), target, scale if self.scaled else 1.0, self.rule)

    @property
    def warm_up(self) -> str:
        return "none" if self.adapt is None else "own"

    def usual_acceptance(self, target: Target) -> float | None:
        uses_gradient = self._sees_chain and self._habits(target, 1.0).uses_gradient
        return LANGEVIN_ACCEPTANCE if uses_gradient else super().usual_acceptance(target)

    def probe(self, target: Target) -> object:
        results = self._calls(Copier(self.propose)(np.random.default_rng(0)), target, 1.0, 4)
        before = Fingerprint(self.propose)
        self._calls(Copier(self.propose)(np.random.default_rng(0)), target, 1.0, 4)
        if before.is_complete and Fingerprint(self.propose).hex != before.hex:
            log.warning(
                "propose keeps state that cannot be copied, so all its chains and runs share it, and results "
                "depend on their order. Keep it in an object's own attributes, or in a closure"
            )
        return results

    def kernel(self, target: Target, scale: float) -> Kernel:
        scale = scale if self.scaled else 1.0
        if self._sees_chain:
            return kernel_seeing_chain((self.propose, self.adapt), target, scale, self.rule, self.compile)
        native, reason = user_callbacks.proposal_callback(self.propose) if self.compile else (None, "")
        fallbacks = [Fallback("propose", reason)] if reason else []
        compiled = CompiledProposal(native, self.propose, scale, target.dim) if native else None
        try:
            if compiled:
                compiled.check_sequence(target.probe_points()[0])
        except RaisesInPythonError:
            pass  # that proves nothing here, as no chain may ever come to this point
        except CompiledUserCodeError as error:
            compiled = None
            fallbacks = [error.fallback]
        copier = Copier(self.propose)
        keeps_state = functools.cache(lambda: self.adapts(target, scale))

        def proposer(setup: Setup) -> object:
            if compiled and not setup.interpret:
                setup.checks.append(compiled.check_logged_calls)
                return compiled.native
            setup.fallbacks += fallbacks
            # Copying is left out only for the thousands of short chains of `verify`, and only if it is
            # needless.
            if setup.rows > MOST_ALWAYS_COPIED and not keeps_state():
                return in_python([copier(setup.rngs[0])] * setup.rows, scale, setup)
            return in_python([copier(rng) for rng in setup.rngs], scale, setup)

        return external(proposer, target.dim, self.rule, compiled.data if compiled else None)

    def for_one_chain(self, scale: float) -> Callable[[np.random.Generator, np.ndarray], Any]:
        propose = Copier(self.propose)(np.random.default_rng(0))
        return lambda rng, x: propose(rng, x, scale if self.scaled else 1.0)

    def transition(self, target: Target, scale: float) -> Transition | None:
        if self.log_density is None or self._sees_chain:
            return None
        scale = scale if self.scaled else 1.0
        over_pairs = user_callbacks.pairwise(self.log_density, self.compile)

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
    rows = np.arange(len(x))
    last = marks.shape[1] - 1
    edges = []
    for index, outward in ((inside.argmax(axis=1), -1), (last - inside[:, ::-1].argmax(axis=1), 1)):
        good = marks[rows, index]
        bad = marks[rows, np.clip(index + outward, 0, last)]
        if (good != bad).any():
            for _ in range(30):
                middle = (good + bad) / 2
                reached = log_q(middle, x[:, 0]) > -np.inf
                good = np.where(reached, middle, good)
                bad = np.where(reached, bad, middle)
        edges.append(good)
    return edges
