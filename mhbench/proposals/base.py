"""What every Metropolis-Hastings proposal provides."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from mhbench.basics.errors import InputError, unknown
from mhbench.kernels.chains import Chains
from mhbench.kernels.density import Density
from mhbench.kernels.metropolis import RULES
from mhbench.kernels.protocol import Kernel
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method, Repeat, needs_real_numbers
from mhbench.model.draws import Projection
from mhbench.model.recording import Recording
from mhbench.targets.base import Target

# Standard-normal scores at which a proposal's quantiles mark out its shape for integration.
LANDMARK_SCORES = np.r_[-8, -6.5, -5.25, -4.25, np.linspace(-3.5, 3.5, 15), 4.25, 5.25, 6.5, 8]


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


@dataclass(kw_only=True)
class MHProposal(Method):
    """`rule` is `metropolis`, min(1, r), or `barker`, r/(1 + r)."""

    rule: str = "metropolis"
    is_stepwise = True

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise unknown("acceptance rule", self.rule, RULES)
        self.validate()

    def validate(self) -> None:
        """Check and tidy the parameters."""

    def require_metropolis_rule(self) -> None:
        if self.rule != "metropolis":
            raise InputError(f"{type(self).__name__} has no use for rule={self.rule}; leave rule out.")

    @abstractmethod
    def kernel(self, target: Target, scale: float) -> Kernel: ...

    def objection(self, target: Target, scale: float) -> str | None:
        return needs_real_numbers(target)

    def usual_acceptance(self, target: Target) -> float | None:
        """A random walk's: 0.44 in one dimension, and 0.234 in many (doi:10.1214/aoap/1034625254)."""
        return 0.234 + 0.207 / target.dim

    def runner(
        self,
        target: Target,
        scale: float,
        streams: list[Stream],
        interpret: bool = False,
        whole_states: bool = False,
    ) -> Chains:
        kernel = self.kernel(target, scale)
        projection = None if whole_states else target.find(Projection)
        return Chains(_density_for(kernel, target, interpret), kernel, streams, projection, interpret)

    def recording(self, target: Target, scale: float, run: Repeat) -> Recording:
        kernel = self.kernel(target, scale)
        density = _density_for(kernel, target, run.interpret)
        chains = Chains(density, kernel, run.streams, None, run.interpret, records=True)
        found = chains.record(run.begin(), run.burn_in, run.steps, run.most_points)
        return found._replace(probability=self.acceptance_probability(found.probability))

    def transition(self, target: Target, scale: float) -> Transition | None:
        """The proposal's density on a one-dimensional target, if it is known."""
        return None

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
