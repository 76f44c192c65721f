"""Exact answers for a discrete target, from the chain's own transition matrix."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from mhbench.exact.settling import UNREACHABLE, Answer, settle_widening
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target
from mhbench.targets.builtin.discrete import GoodSequences

_MOST_STATES = 200_000
_LONGEST_STRING = 22
_TAILS = (1e-9, 1e-12, 1e-15)
UNKNOWN_DENSITY = "the proposal's density is not known"


def list_states(target: Target, tail: float = _TAILS[-1]) -> np.ndarray | None:
    """The states of positive probability as rows, less far tails; None if there are too many."""
    if sequences := target.find(GoodSequences):
        return sequences.enumerate() if target.dim <= _LONGEST_STRING else None
    values = target.truth.marginals[0].atoms(tail, _MOST_STATES) if target.truth and target.dim == 1 else None
    return None if values is None else values[:, None]


def _time(flux: Any, probabilities: np.ndarray, values: np.ndarray, iterative: bool) -> float:
    """τ of a function, from the Poisson equation, which is symmetric when written with the flux."""
    flux = flux - sparse.diags_array(flux.diagonal())
    if csgraph.connected_components(flux > 0, directed=False)[0] > 1:
        return math.inf
    centred = values - probabilities @ values
    free = np.flatnonzero(np.arange(values.size) != probabilities.argmax())
    outflow = flux.sum(axis=1)
    scaling = sparse.diags_array(outflow[free] ** -0.5)
    system = (scaling @ (sparse.diags_array(outflow) - flux).tocsr()[free][:, free] @ scaling).tocsc()
    load = scaling @ (probabilities * centred)[free]
    if iterative:
        solution, failed = sparse_linalg.cg(system, load, rtol=1e-10)
    else:
        solution = sparse_linalg.spsolve(system, load)
        failed = False
    return math.inf if failed else float(2 * (load @ solution) / (probabilities @ centred**2) - 1)


def discrete_answers(target: Target, proposal: MHProposal, scale: float) -> list[Answer]:
    """The acceptance rate, τ of the mean, and τ of the median's indicator."""
    assert target.truth is not None
    marginal = target.truth.marginals[0]
    ranges = [list_states(target, tail) for tail in _TAILS]
    if ranges[-1] is None:
        return [Answer(reason="the target has too many states to list")] * 3
    solved: dict[int, list[float]] = {}
    for states in ranges:
        assert states is not None
        if len(states) in solved:
            continue
        moves = proposal.accepted_moves(target, scale, states)
        if moves is None:
            return [Answer(reason=UNKNOWN_DENSITY + ", or joins too many states")] * 3
        log_p = target.density(interpret=True)(states)
        probabilities = np.exp(log_p - log_p.max())
        probabilities /= probabilities.sum()
        flux = sparse.diags_array(probabilities) @ moves
        values = target.record(states)[:, 0]
        functions = (values, (values <= marginal.ppf(0.5)).astype(float))
        times = [_time(flux, probabilities, f, target.dim > 1) if np.ptp(f) else math.nan for f in functions]
        solved[len(states)] = [float(flux.sum()), *times]
    acceptance, *sequences = np.array([solved[len(states)] for states in ranges if states is not None]).T
    answers = [Answer(min(float(acceptance[-1]), 1.0))]
    for sequence in sequences:
        constant = Answer(reason="it is constant, so it has no autocorrelation")
        answers.append(constant if np.isnan(sequence).any() else settle_widening(sequence))
    if proposal.misses_support(target):
        answers[1:] = [Answer(reason=UNREACHABLE)] * 2
    return answers
