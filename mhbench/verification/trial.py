"""Runs blocks of chains from exact draws, with a kernel or with a whole sampler."""

from typing import NamedTuple

import numpy as np

from mhbench.kernels.chains import Chains
from mhbench.kernels.streams import Stream
from mhbench.methods.protocol import Method
from mhbench.proposals.base import MHProposal
from mhbench.targets.base import Target
from mhbench.verification.inspection import SLOW_CALLS, calls_made, state_sampler

BLOCK = 1000
_ADAPTATION_STEPS = 2000
_REPLICA_STEPS = 2000


class Walk(NamedTuple):
    path: np.ndarray  # (chain, step, coordinate), from the start itself
    log_p: np.ndarray  # at the start and at the end


class Trial:
    """All chains draw from one stream. A kernel's `effort` is "compiled", "interpreted" or "slow"."""

    def __init__(self, target: Target, method: Method, scale: float, seed: int, interpret: bool) -> None:
        self._target = target
        self._stream = Stream(f"verify/{seed}")
        self._density = target.density(interpret)
        self.counts = np.zeros(2)
        self.nan_ratios = 0
        self.nan_densities = 0
        self._chains: Chains | None = None
        if isinstance(method, MHProposal):
            self._prepare_kernel(method, scale, interpret)
        else:
            self._sample = state_sampler(target, method, scale, self._stream, interpret)
            self.effort = "interpreted"

    def _prepare_kernel(self, proposal: MHProposal, scale: float, interpret: bool) -> None:
        single = self._tuned = proposal.chains(self._target, scale, [self._stream], interpret)
        start = self._usable(self.draw(20))[0][:1]
        single.restart(start, check_starts=True)
        single.walk(1, 1)
        self.effort = single.engine
        if single.engine != "compiled":
            # Over several chains, since one call of a vectorized density serves them all.
            several = proposal.chains(self._target, scale, [self._stream] * 16, interpret)
            several.restart(np.repeat(start, 16, axis=0))
            self.effort = (
                "slow" if calls_made(lambda: several.walk(2, 1)) > 32 * SLOW_CALLS else "interpreted"
            )
        if single.kernel.adapts:
            # Adapting is not invariant and does not claim to be: it is the frozen kernel that must be.
            steps = _ADAPTATION_STEPS * (self._target.dim if self.effort == "compiled" else 1)
            single.restart(start, burn_in=steps)
            single.walk(steps, steps)
        self._chains = proposal.chains(self._target, scale, [self._stream] * BLOCK, interpret)
        if len(single.kernel.temperatures) > 1:
            # Hot replicas have no exact draws, so they are run in here, and keep their places from then on.
            self._restart(self._usable(self.draw())[0], keep_replicas=False)
            steps = _REPLICA_STEPS if self.effort == "compiled" else _REPLICA_STEPS // 10
            self._chains.walk(steps, steps)

    def _restart(self, starts: np.ndarray, keep_replicas: bool = True) -> None:
        assert self._chains is not None
        self._chains.restart(starts, keep_replicas=keep_replicas)
        if self._chains.kernel.adapts:
            self._chains.adopt(self._tuned)

    def check_agreement(self) -> None:
        if self._chains is not None:
            self._chains.check_agreement()

    def draw(self, count: int = BLOCK) -> np.ndarray:
        return self._target.exact_draws(self._stream.rng, count)

    def _usable(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An exact draw may round to an edge of the support, as 1e-400 does. Another takes its place."""
        log_p = self._density(starts)
        inside = np.isfinite(log_p)
        if inside.mean() < 0.5:
            raise ValueError(
                f"the log density is {log_p[~inside][0]} at {starts[~inside][0].tolist()}, a true draw"
            )
        return np.where(inside[:, None], starts, starts[inside.argmax()]), log_p

    def walk(self, starts: np.ndarray, steps: int, thin: int) -> Walk:
        usable, log_p = self._usable(starts)
        if (chains := self._chains) is None:
            path = self._sample(usable, steps).values[:, thin - 1 :: thin]
            log_p_end = self._density(path[:, -1])
        else:
            self._restart(usable)
            log_p = np.where(np.isfinite(log_p), chains.now.log_p[: len(starts)], log_p)
            path = chains.walk(steps, thin)
            log_p_end = chains.now.log_p[: len(starts)]
            self.counts += chains.counts()
            self.nan_ratios += int(chains.tally["n_nan_ratio"])
            self.nan_densities += int(chains.tally["n_nan"])
        # A chain whose start was unusable stays there, which keeps the target invariant.
        stays = ~np.isfinite(log_p)
        path = np.concatenate([starts[:, None], path], axis=1)
        path[stays] = starts[stays, None]
        return Walk(path, np.array([log_p, np.where(stays, log_p, log_p_end)]))
