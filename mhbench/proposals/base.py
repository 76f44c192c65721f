"""What every Metropolis-Hastings proposal provides."""

import functools
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from mhbench.basics.errors import InputError, unknown
from mhbench.kernels.chains import Chains
from mhbench.kernels.density import Density
from mhbench.kernels.metropolis import RULES
from mhbench.kernels.protocol import Coordinates, Kernel
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import ORIGINAL, Method, Repeat, Runner, needs_real_numbers
from mhbench.model.draws import Projection
from mhbench.model.recording import Recording
from mhbench.targets.base import Target

# Standard-normal scores at which a proposal's quantiles mark out its shape for integration.
LANDMARK_SCORES = np.r_[-8, -6.5, -5.25, -4.25, np.linspace(-3.5, 3.5, 15), 4.25, 5.25, 6.5, 8]
# Cited: the best rate of the Langevin algorithm in many dimensions (Roberts and Rosenthal 1998).
LANGEVIN_ACCEPTANCE = 0.574


@dataclass(frozen=True)
class Transition:
    """A one-dimensional proposal's density, for the exact answers."""

    log_q: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (y, x) -> log q(y|x), normalised
    landmarks: Callable[[np.ndarray], np.ndarray]  # x as a column -> for each, points that resolve q(·|x)
    symmetric: bool = False


def _density_for(kernel: Kernel, target: Target, interpret: bool) -> Density:
    return (
        Density(kernel.density, target.lower, target.upper) if kernel.density else target.density(interpret)
    )


def walk_acceptance(dim: int) -> float:
    """A random walk's best acceptance rate: 0.44 in one dimension, and 0.234 in many.

    Both ends are from Roberts, Gelman and Gilks (1997, doi:10.1214/aoap/1034625254), and 1/dim joins them.
    """
    return 0.234 + 0.206 / dim


def _same(first: object, second: object) -> bool:
    """Equality that also holds for arrays, and for functions that were given the same arguments."""
    if isinstance(first, functools.partial) and isinstance(second, functools.partial):
        return _same([first.func, first.args, first.keywords], [second.func, second.args, second.keywords])
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return first is second or np.array_equal(np.asarray(first, object), np.asarray(second, object))


@dataclass(kw_only=True, eq=False)
class MHProposal(Method):
    """`rule` is `metropolis`, min(1, r), or `barker`, r/(1 + r)."""

    rule: str = "metropolis"
    is_stepwise = True

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise unknown("acceptance rule", self.rule, RULES)
        self.validate()

    def __eq__(self, other: object) -> bool:
        """By all attributes, since a subclass that is no dataclass has no fields but `rule`."""
        return type(self) is type(other) and _same(vars(self), vars(other))

    def validate(self) -> None:
        """Check and tidy the parameters."""

    def require_metropolis_rule(self) -> None:
        if self.rule != "metropolis":
            raise InputError(f"{type(self).__name__} has no use for rule={self.rule}; leave rule out.")

    @abstractmethod
    def kernel(self, target: Target, scale: float) -> Kernel: ...

    @property
    def space(self) -> str:
        return ORIGINAL

    @property
    def coordinates(self) -> Coordinates:
        """Those of any part of its kernel that can change them."""
        return Coordinates()

    def without_learning(self) -> "MHProposal":
        """As it is once it has learnt a shape and a scale, which it is then given."""
        return self

    def objection(self, target: Target, scale: float) -> str | None:
        return needs_real_numbers(target)

    def usual_acceptance(self, target: Target) -> float | None:
        return walk_acceptance(target.dim)

    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> Runner:
        kernel = self.kernel(target, scale)
        projection = None if whole_states else target.find(Projection)
        return Chains(
            _density_for(kernel, target, interpret),
            kernel,
            streams,
            projection,
            interpret,
            False,
            self.coordinates,
        )

    def recording(self, target: Target, scale: float, run: Repeat) -> Recording | None:
        kernel = self.kernel(target, scale)
        density = _density_for(kernel, target, run.interpret)
        chains = Chains(density, kernel, run.streams, None, run.interpret, True, self.coordinates)
        found = chains.record(run.begin(), run.burn_in, run.steps, run.most_points)
        return found._replace(probability=self.acceptance_probability(found.probability))

    def transition(self, target: Target, scale: float) -> Transition | None:
        """The proposal's density on a one-dimensional target, if it is known."""
        return None

    def candidate_density(self, target: Target, scale: float, at: np.ndarray) -> np.ndarray | None:
        if (transition := self.transition(target, scale)) is None:
            return None
        first, last = (transition.log_q(at, np.full(at.size, x)) for x in at[[at.size // 3, -at.size // 3]])
        return np.exp(first) if np.array_equal(first, last) else None

    def proposal_matrix(
        self, target: Target, scale: float, states: np.ndarray
    ) -> sparse.sparray | np.ndarray | None:
        """Q between a discrete target's states (rows of `states`), if it is known. Rows may sum below 1."""
        transition = self.transition(target, scale)
        if transition is None or len(states) > 2000 or target.dim > 1:
            return None
        x, y = np.meshgrid(states[:, 0], states[:, 0], indexing="ij")
        return np.exp(transition.log_q(y.ravel(), x.ravel())).reshape(x.shape)

    def acceptance_probability(self, log_ratio: np.ndarray) -> np.ndarray:
        return special.expit(log_ratio) if self.rule == "barker" else np.exp(np.minimum(log_ratio, 0))

    def accepted_moves(self, target: Target, scale: float, states: np.ndarray) -> sparse.sparray | None:
        """The sparse matrix of probabilities that state i proposes state j and accepts it."""
        matrix = self.proposal_matrix(target, scale, states)
        if matrix is None:
            return None
        proposals = sparse.csr_array(matrix)
        proposals.eliminate_zeros()
        moves = proposals.tocoo()
        log_p = target.density(interpret=True)(states)
        if moves.nnz:
            with np.errstate(divide="ignore"):
                hastings = np.log(proposals[moves.col, moves.row] / moves.data)
            moves.data = moves.data * self.acceptance_probability(
                log_p[moves.col] - log_p[moves.row] + hastings
            )
        return moves.tocsr()


class RandomWalk(MHProposal):
    @property
    def is_random_walk(self) -> bool:
        return True
