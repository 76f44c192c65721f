"""What a user's proposal may know of its own chain, and the kernel that keeps that up to date."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mhbench.kernels.chain_memory import (
    CHAIN,
    CHAIN_BYTES,
    COUNTED,
    CURRENT,
    DENSITY,
    GRADIENT,
    KNOWN,
    LOG_P,
    NOWHERE,
    POINT,
    ChainMemory,
    asked_place,
    begin_move,
    look_up_for_python,
    place_at,
    remember,
)
from mhbench.kernels.external import in_python
from mhbench.kernels.metropolis import RULES
from mhbench.kernels.protocol import Kernel, Link, Points, Run, Setup, Step, accept, call, evaluate, tally_of
from mhbench.native.cache import jitable
from mhbench.native.callbacks import REQUEST, Call, new_request
from mhbench.native.fallback import CompiledUserCodeError
from mhbench.native.pointers import record_at

# A user's `propose(rng, x, scale, chain=)`, and their `adapt(x, chain)` if they have one.
Functions = tuple[Callable[..., object], Callable[..., object] | None]


class Chain:
    """One chain, as a proposal sees it. mhbench makes it from its own `setup`, `row`, `states`
    and `memory`.

    Attributes:
        state: A dict for the proposal's own use. It is empty at the start of each run.
        step: How many moves this proposal has made in this chain.
        in_burn_in: Whether the run is still in burn-in.
        accepted: Whether the last move was accepted.
        acceptance_probability: The probability with which it was.

    Example:
        >>> def propose(rng, x, scale, chain):
        ...     chain.state["moves"] = chain.state.get("moves", 0) + chain.accepted
        ...     return x + scale * rng.standard_normal(x.size), 0.0
        >>> proposal = mhbench.Proposal(propose)
    """

    def __init__(self, setup: Setup, row: int, states: list[Any], memory: ChainMemory | None = None) -> None:
        self._errors = setup.errors
        self._row = row
        self._states = states
        self._memory = memory or ChainMemory(setup)
        self._record = self._memory.chains[row]
        self._address = self._memory.address(row)

    @property
    def state(self) -> dict[str, Any]:
        return self._states[self._row]

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self._states[self._row] = state

    @property
    def step(self) -> int:
        return int(self._record["step"])

    @property
    def accepted(self) -> bool:
        return bool(self._record["accepted"])

    @property
    def acceptance_probability(self) -> float:
        return float(self._record["acceptance_probability"])

    @property
    def in_burn_in(self) -> bool:
        return bool(self._memory.tally["step"] < self._memory.tally["burn_in"])

    def _look_up(self, x: ArrayLike, wanted: int) -> np.ndarray:
        place = look_up_for_python(self._address, np.array(x, float).reshape(self._memory.dim), wanted)
        if place == NOWHERE:
            raise self._errors.pop() if self._errors else CompiledUserCodeError()
        return self._memory.places[self._row, place]

    def log_density(self, x: ArrayLike) -> float:
        """The target's log density. Each new point counts as one evaluation."""
        return float(self._record["beta"] * self._look_up(x, DENSITY)[LOG_P])

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """Its gradient, by finite differences if the target has none. It is 0 where the density is."""
        return self._look_up(x, GRADIENT)[POINT + self._memory.dim :].copy()


class Served(NamedTuple):
    """How a user's functions are called for one run."""

    propose: Link
    adapt: Link  # zeros if there is none
    states: np.ndarray  # a row for each chain, of a compiled `chain.state`


class _Watched(NamedTuple):
    served: Served
    chains: int  # the address of their records
    reuses: bool  # whether a candidate that the proposal has evaluated is not evaluated again
    places: np.ndarray  # those of the candidates
    unknown: np.ndarray


@jitable
def _call(run: Run, now: Points, link: Link, active: np.ndarray) -> None:
    request = record_at(link[1], REQUEST)
    request.states = now.x.ctypes.data
    request.streams = run.streams.ctypes.data
    call(run, link[0], link[1], run.trial.x, run.log_ratio, active)


@jitable
def _evaluate_candidates(run: Run, state: _Watched, active: np.ndarray) -> None:
    tally = tally_of(run)
    count = 0
    for row in range(active.size):
        chain = record_at(state.chains + row * CHAIN_BYTES, CHAIN)
        place = state.places[row] = asked_place(chain, run.trial.x[row]) if active[row] else NOWHERE
        is_known = state.reuses and place != NOWHERE and place_at(chain, place)[KNOWN] >= DENSITY
        state.unknown[row] = active[row] != 0 and not is_known
        count += state.unknown[row]
        if is_known:
            log_p = place_at(chain, place)[LOG_P]
            tally.n_nan += not log_p < math.inf
            run.trial.log_p[row] = log_p * chain.beta if log_p < math.inf else -math.inf
    if count:
        evaluate(run, run.trial, state.unknown)


@functools.cache
def _watched_step(rule_name: str) -> Step:
    rule = RULES[rule_name]
    is_barker = rule_name == "barker"

    @jitable
    def step(run: Run, now: Points, state: _Watched, active: np.ndarray) -> None:
        tally = tally_of(run)
        for row in range(active.size):
            if active[row]:
                begin_move(record_at(state.chains + row * CHAIN_BYTES, CHAIN), now.x[row])
        _call(run, now, state.served.propose, active)
        if tally.failed:
            return
        _evaluate_candidates(run, state, active)
        for row in range(active.size):
            if not active[row]:
                continue
            chain = record_at(state.chains + row * CHAIN_BYTES, CHAIN)
            run.proposed[row] += 1
            chain.accepted = accept(run, now, row, run.log_ratio[row], rule)
            chain.step += 1
            log_ratio = run.log_ratio[row]
            chain.acceptance_probability = (
                1 / (1 + math.exp(-log_ratio)) if is_barker else math.exp(min(log_ratio, 0.0))
            )
            if chain.accepted and state.places[row] == NOWHERE:
                remember(chain, CURRENT, now.x[row], COUNTED, math.nan)
            elif chain.accepted:
                current = place_at(chain, CURRENT)
                candidate = place_at(chain, state.places[row])
                for j in range(POINT + 2 * chain.dim):
                    current[j] = candidate[j]
        if state.served.adapt[0] and tally.step < tally.burn_in:
            _call(run, now, state.served.adapt, active)

    return step


def served_in_python(
    functions: Sequence[Functions], scale: float, setup: Setup, memory: ChainMemory
) -> Served:
    """Each row has `functions` of its own."""
    states: list[Any] = [{} for _ in range(setup.rows)]
    setup.objects.append(states)
    chains = [Chain(setup, row, states, memory) for row in range(setup.rows)]
    proposers = [functools.partial(own[0], chain=chain) for own, chain in zip(functions, chains, strict=True)]

    def adapt(move: Call) -> None:
        for row in move.active.nonzero()[0].tolist():
            if own := functions[row][1]:
                own(move.states[row].copy(), chains[row])

    def link(function: Callable[[Call], None]) -> Link:
        return setup.link(function, new_request(setup.rows, memory.dim, setup.beta))

    return Served(
        link(in_python(proposers, scale, setup)),
        link(adapt) if functions[0][1] else (0, 0),
        np.zeros((setup.rows, 0)),
    )


def with_chain(
    serve: Callable[[Setup, ChainMemory], Served], rule: str, adapts: bool, uses_gradient: bool
) -> Kernel:
    """The Metropolis-Hastings kernel of a proposal that sees its chain."""

    def init(setup: Setup) -> _Watched:
        memory = ChainMemory(setup, uses_gradient)
        # A recording needs each candidate as its last evaluation, and a noisy density a fresh value.
        reuses = setup.evaluations is None and not setup.density.is_noisy
        masks = np.zeros(setup.rows, np.int64), np.zeros(setup.rows, np.int64)
        return _Watched(serve(setup, memory), memory.address(0), reuses, *masks)

    return Kernel(_watched_step(rule), init, adapts=adapts, is_small=False)
