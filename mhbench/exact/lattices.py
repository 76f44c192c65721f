"""A sampler and its start as a chain on finitely many states, from which its law can be pushed forward.

On a continuous target, a function is represented by its values at nodes and by cubic interpolation between
them. The integral over the candidate follows the proposal, so steps may be far smaller or larger than the
nodes' spacing. Each starting point is a further state, which keeps the mass that has never moved.
"""

import math

import numpy as np
from scipy import sparse, special

from mhbench.exact.continuous import GAUSS, Mesh
from mhbench.exact.discrete import UNKNOWN_DENSITY, list_states
from mhbench.exact.propagation import Lattice
from mhbench.model.marginals import Marginal
from mhbench.native.cache import compiled
from mhbench.proposals.base import MHProposal, Transition
from mhbench.targets.base import Target
from mhbench.targets.starts import CANDIDATES, Start

_MOST_DENSE_STATES = 1000
_MOST_SPARSE_WORK = 3e8


class NoLawError(Exception):
    """Says why the law cannot be computed."""


def _start_cdf(start: Start, target: Target, x: np.ndarray) -> np.ndarray:
    """The distribution function of a random start, before draws outside the support are redrawn."""
    lower = target.lower[0]
    upper = target.upper[0]
    if start.kind == "distribution":
        return start.value.cdf(x)
    if start.kind == "around":
        centre = np.clip(0.0 if target.start is None else target.start[0], lower, upper)
        return np.interp(x, [max(centre - 2, lower), min(centre + 2, upper)], [0, 1])
    if not target.all_whole and np.isfinite([lower, upper]).any():
        x = np.clip(x, lower, upper)
        x = (np.log(x - lower) if lower > -math.inf else np.zeros_like(x)) - (
            np.log(upper - x) if upper < math.inf else 0
        )
    return np.interp(x - (np.clip(0, lower, upper) if target.all_whole else 0), [-2, 2], [0, 1])


def _start_masses(
    start: Start, target: Target, values: np.ndarray, masses: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """A random start's probabilities, for `values` that have the target's `masses` and lie
    between `edges`.
    """
    if start.kind == "stationary":
        return masses
    if start.kind == "outlying":
        # The farthest of several draws, where ties are shared in proportion to their probability.
        group = np.unique(np.abs(values - start.value[0][0]), return_inverse=True)[1]
        tied = np.bincount(group, masses)
        found = masses * np.nan_to_num(np.diff(np.r_[0, np.cumsum(tied)] ** CANDIDATES) / tied)[group]
    elif target.dim > 1:
        raise NoLawError("the law of this start is not known")
    elif start.kind == "cold" and target.values is not None:
        found = 1.0 * (masses > 0)
    else:
        found = np.diff(_start_cdf(start, target, edges)) * (masses > 0)
    if not found.sum() > 0:
        raise NoLawError("the start lies too far out in the target's tails")
    return found / found.sum()


def discrete_lattice(
    target: Target, proposal: MHProposal, scale: float, start: Start, n_steps: int
) -> Lattice:
    states = list_states(target)
    if states is None:
        raise NoLawError("the target has too many states to list")
    if target.dim == 1 and target.values is None:
        # A far start needs the states between it and the bulk, and some beyond.
        ends = _start_range(start, target)
        low = min(states[0, 0], math.floor(ends[0]) - 200)
        high = max(states[-1, 0], math.ceil(ends[1]) + 200)
        if high - low > 200_000:
            raise NoLawError("too many states lie between the start and the target")
        states = np.arange(max(low, target.lower[0]), min(high, target.upper[0]) + 1)[:, None]
    log_p = target.density(interpret=True)(states)
    states = states[np.isfinite(log_p)]
    log_p = log_p[np.isfinite(log_p)]
    moves = proposal.accepted_moves(target, scale, states)
    if moves is None:
        raise NoLawError(UNKNOWN_DENSITY)
    acceptance = moves.sum(axis=1)
    masses = special.softmax(log_p)
    values = target.record(states)[:, 0]
    if start.kind == "points":
        first = np.mean([(states == point).all(axis=1) for point in start.value], axis=0)
    else:
        first = _start_masses(start, target, values, masses, np.r_[values - 0.5, values[-1] + 0.5])
    matrix = sparse.csr_array(moves + sparse.diags_array(1 - acceptance))
    if len(states) > _MOST_DENSE_STATES and matrix.nnz * n_steps > _MOST_SPARSE_WORK:
        raise NoLawError("the target has too many states for so long a run")
    return Lattice(
        matrix if len(states) > _MOST_DENSE_STATES else matrix.toarray(), first, masses, acceptance, values
    )


def _start_range(start: Start, target: Target) -> np.ndarray:
    assert target.truth is not None
    if start.kind == "points":
        return np.array([start.value.min(), start.value.max()])
    if start.kind == "distribution":
        return start.value.ppf([1e-6, 1 - 1e-6])
    if start.kind in ("stationary", "outlying"):
        return target.truth.marginals[0].ppf(np.array([0.05, 0.95]))
    return np.sort(start.positions(target, np.random.default_rng(0), 200), axis=None)[[0, -1]]


def nodes_for(
    mesh: Mesh, transition: Transition, ends: np.ndarray, bounds: tuple[float, float], count: int
) -> np.ndarray:
    """Nodes that follow the target, the proposal near the start, and the way from the start to the bulk."""
    marginal: Marginal = mesh.marginal
    step = (
        min(float(np.ptp(np.quantile(transition.landmarks(np.array([[end]])), [0.35, 0.65]))) for end in ends)
        or mesh.spread
    )
    step = min(step, mesh.spread)
    reach = np.abs(ends - mesh.median).max()
    margin = 0.5 * reach + 10 * step
    inner = np.clip([marginal.ppf(1e-10), marginal.isf(1e-10)], mesh.knots[0], mesh.knots[-1])
    low = min(inner[0], max(ends[0] - margin, mesh.knots[0] if bounds[0] > -math.inf else -math.inf), ends[0])
    high = max(inner[1], min(ends[1] + margin, mesh.knots[-1] if bounds[1] < math.inf else math.inf), ends[1])
    around = np.sinh(np.linspace(-30, 30, 1201))
    x = np.unique(
        np.clip(
            np.r_[mesh.knots, mesh.median + mesh.spread * around, (ends[:, None] + step * around).ravel()],
            low,
            high,
        )
    )
    way = np.clip(x, min(ends[0], mesh.median) - margin / 4, max(ends[1], mesh.median) + margin / 4)
    measures = [
        (3, np.interp(x, mesh.knots, np.arange(mesh.knots.size))),
        (1, np.arcsinh((x - mesh.median) / mesh.spread)),
        (1, np.arctan((x[:, None] - ends) / (3 * step + reach / 10)).sum(axis=1)),
        (1 + 2 * (reach > 3 * mesh.spread), way),
    ]
    index = sum(weight * (each - each[0]) / np.ptp(each) for weight, each in measures if np.ptp(each) > 0)
    return np.unique(np.interp(np.linspace(0, np.max(index), count + 1), index, x))


@compiled("void(f8[::1], i8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _deposit(
    nodes: np.ndarray, rows: np.ndarray, ys: np.ndarray, masses: np.ndarray, out: np.ndarray
) -> None:
    """Share each mass among the four nodes around its y, by the weights of cubic interpolation."""
    at = 0
    for k in range(ys.size):
        at = at if nodes[at] <= ys[k] else 0
        while at + 2 < nodes.size and nodes[at + 1] <= ys[k]:
            at += 1
        first = at - (at > 0) - (at + 2 == nodes.size)
        for i in range(first, first + 4):
            above = masses[k]
            below = 1.0
            for j in range(first, first + 4):
                if j != i:
                    above = above * (ys[k] - nodes[j])
                    below = below * (nodes[i] - nodes[j])
            out[rows[k], i] += above / below


def _moves(
    mesh: Mesh, transition: Transition, proposal: MHProposal, nodes: np.ndarray, xs: np.ndarray
) -> np.ndarray:
    """For each x, the probability of an accepted move, as weights on the nodes."""
    marks = np.sort(
        np.broadcast_to(
            transition.landmarks(xs[:, None]), (xs.size, transition.landmarks(xs[:1, None]).shape[-1])
        )
    )
    for _ in range(1 + (nodes.size > 300)):
        marks = np.sort(np.hstack([marks, (marks[:, 1:] + marks[:, :-1]) / 2]))
    edges = np.sort(
        np.hstack(
            [np.broadcast_to(nodes, (xs.size, nodes.size)), np.clip(marks, nodes[0], nodes[-1]), xs[:, None]]
        )
    )
    widths = np.diff(edges)
    within = (edges[:, 1:] > marks[:, :1]) & (edges[:, :-1] < marks[:, -1:]) if transition.symmetric else True
    rows, panels = np.nonzero((widths > 0) & within)
    ys = (edges[rows, panels, None] + widths[rows, panels, None] * GAUSS).ravel()
    weights = np.repeat(widths[rows, panels] / 2, 2)
    rows = np.repeat(rows, 2)
    log_q = transition.log_q(ys, xs[rows])
    log_ratio = mesh.log_density(ys) - mesh.log_density(xs)[rows]
    if not (transition.symmetric):
        log_ratio += transition.log_q(xs[rows], ys) - log_q
    masses = np.nan_to_num(np.exp(log_q) * weights * proposal.acceptance_probability(log_ratio), posinf=0)
    moves = np.zeros((xs.size, nodes.size))
    _deposit(nodes, rows, ys, masses, moves)
    return moves


def continuous_lattice(
    target: Target, mesh: Mesh, proposal: MHProposal, transition: Transition, start: Start, count: int
) -> Lattice:
    nodes = nodes_for(
        mesh, transition, _start_range(start, target), (target.lower[0], target.upper[0]), count
    )
    points, shares = (
        np.unique(start.value, return_counts=True) if start.kind == "points" else (np.empty(0), np.empty(0))
    )
    values = np.r_[nodes, points]
    moves = np.pad(_moves(mesh, transition, proposal, nodes, values), ((0, 0), (0, points.size)))
    acceptance = moves.sum(axis=1)
    moves /= np.maximum(acceptance, 1)[:, None]
    acceptance = np.minimum(acceptance, 1)

    def on_nodes(masses: np.ndarray) -> np.ndarray:
        law = np.zeros((1, values.size))
        _deposit(nodes, np.zeros(middles.size, np.int64), middles, masses, law)
        return law[0]

    edges = np.unique(np.linspace(nodes[:-1], nodes[1:], 33))
    middles = (edges[1:] + edges[:-1]) / 2
    masses = special.softmax(mesh.log_density(middles) + np.log(np.diff(edges)))
    first = (
        np.r_[np.zeros_like(nodes), shares / shares.sum()]
        if points.size
        else on_nodes(_start_masses(start, target, middles, masses, edges))
    )
    return Lattice(moves + np.diag(1 - acceptance), first, on_nodes(masses), acceptance, values)
