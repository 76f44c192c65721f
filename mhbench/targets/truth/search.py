"""Finds the truth of a user's density, by quadrature or from exact draws, and notices when it has changed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mhbench.basics import calls
from mhbench.kernels.density import Density
from mhbench.model.draws import Projection
from mhbench.model.truth import ExactDraws, Truth
from mhbench.targets.truth.numerical import numerical_truth, require_agreement
from mhbench.targets.truth.quadrature import NoTruthError
from mhbench.targets.truth.reference import drawn_truth, exact_sample
from mhbench.user_code import opened_files
from mhbench.user_code.fingerprint import Fingerprint
from mhbench.user_code.state import seeded_globals
from mhbench.workers.progress import progress


class Distribution(Protocol):
    """What the search needs of a target."""

    dim: int
    lower: np.ndarray
    upper: np.ndarray
    is_custom: bool

    @property
    def log_density(self) -> Callable[..., object]: ...
    @property
    def all_whole(self) -> bool: ...
    @property
    def whole_parameters(self) -> np.ndarray: ...
    @property
    def is_noisy(self) -> bool: ...
    def density(self) -> Density: ...
    def find(self, kind: type[Projection]) -> Projection | None: ...
    def probe(self) -> list[float]: ...
    def record(self, states: np.ndarray) -> np.ndarray: ...


@dataclass
class TruthSearch:
    truth: Truth | None = None
    is_done: bool = False
    can_change: bool = False  # whether it is done again if the user's function or its files change
    draw: ExactDraws | None = None  # the user's own exact sampler
    hints: list[float] = field(default_factory=list)  # points near which the density has mass
    integrates: bool = True
    problem: str = ""  # why no truth was found
    found_for: str = ""
    files: opened_files.Files = field(default_factory=dict)

    def _behaviour(self, target: Distribution) -> str:
        parts = target.probe(), target.log_density, self.draw, target.lower, target.upper
        return Fingerprint(*parts).hex_in_process

    def result(self, target: Distribution) -> Truth | None:
        if self.can_change and not (
            self.found_for == self._behaviour(target) and opened_files.unchanged(self.files)
        ):
            self.is_done = False
        if not self.is_done:
            is_reused = self.can_change and (target.dim == 1 or self.draw is not None)
            with (
                opened_files.recording(is_reused) as files,
                seeded_globals("truth"),
                calls.purpose("finding the truth"),
                progress("Finding the true distribution", in_logs=target.is_custom),
            ):
                self.problem = ""
                self.truth = self._find(target)
            self.files = files
            self.found_for = self._behaviour(target) if self.can_change else ""
            self.is_done = True
        return self.truth

    def _by_quadrature(self, target: Distribution, states: np.ndarray | None) -> Truth:
        hints = self.hints + ([] if states is None else np.quantile(states, np.linspace(0, 1, 21)).tolist())
        truth = numerical_truth(target.density(), target.all_whole, hints)
        if states is not None:
            require_agreement(truth.marginals[0], states[:, 0])
        if target.find(Projection) and truth.draw:
            return drawn_truth(
                truth.draw, target.record(exact_sample(truth.draw, 1)), target.whole_parameters
            )
        return truth

    def _find(self, target: Distribution) -> Truth | None:
        states = None if self.draw is None else exact_sample(self.draw, target.dim)
        if target.dim == 1 and target.is_noisy:
            if states is None:
                self.problem = "a noisy density cannot be integrated; give draw= or reference="
        elif target.dim == 1 and self.integrates:
            try:
                return self._by_quadrature(target, states)
            except NoTruthError as error:
                self.problem = str(error) if states is None else ""
        if self.draw is None or states is None:
            return None
        return drawn_truth(self.draw, target.record(states), target.whole_parameters)

    def revise(self, missed: list[float], give_up: bool) -> None:
        """Chains found mass that the quadrature had missed. Integrate again, or withhold the truth."""
        self.hints = self.hints + missed
        self.truth = None
        self.is_done = give_up
        self.problem = "the chains keep finding mass that the quadrature missed" if give_up else ""
