"""Adapters for emcee and BlackJAX, which are optional."""

import copy
import importlib.util
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.methods.protocol import needs_real_numbers
from mhbench.model.draws import Draws
from mhbench.samplers.outside import SampleFunction, WholeSampler, moves_as_acceptance
from mhbench.targets.base import Target
from mhbench.targets.builtin.polynomial import Fit
from mhbench.targets.capabilities import Gaussian
from mhbench.user_code.jax_precision import double_precision

if TYPE_CHECKING:
    from jax import Array


def _require(package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise InputError(f"{package} is not installed. Install mhbench with its '{package}' extra.")


# Our names for emcee's classes of move.
_MOVES = {
    "gaussian": "GaussianMove",
    "stretch": "StretchMove",
    "de": "DEMove",
    "snooker": "DESnookerMove",
    "walk": "WalkMove",
    "kde": "KDEMove",
}


def _weighted_moves(given: object) -> list[tuple[object, float]]:
    """Each move, as one of our names or as emcee's own object, with its weight."""
    import emcee

    moves = []
    for item in given.items() if isinstance(given, Mapping) else validate.as_list(given):
        move, weight = item if validate.is_list(item) and len(item) == 2 else (item, 1)
        if not isinstance(move, emcee.moves.Move):
            spellings = {theirs: ours for ours, theirs in _MOVES.items()} | {ours: ours for ours in _MOVES}
            if str(move) not in spellings:
                raise unknown("emcee move", move, _MOVES)
            move = spellings[str(move)]
        moves.append((move, validate.positive("a move's weight", weight)))
    if not moves:
        raise InputError("move must name at least one of emcee's moves.")
    return moves


def _new_move(move: object, scale: float) -> object:
    import emcee

    if not isinstance(move, str):
        return copy.deepcopy(move)  # it may keep state
    # GaussianMove takes a variance.
    return emcee.moves.GaussianMove(scale**2) if move == "gaussian" else getattr(emcee.moves, _MOVES[move])()


@dataclass
class Emcee(WholeSampler):
    """emcee, with any of its moves (Goodman and Weare 2010, doi:10.2140/camcos.2010.5.65).

    Walkers under an ensemble move depend on each other, so each chain is then a whole ensemble of its own.

    Args:
        move: `gaussian`, a random walk of standard deviation `scale`; one of the ensemble moves `stretch`,
            `de`, `snooker`, `walk` and `kde`; an object from `emcee.moves`; or a mixture, such as `{"de":
            0.8, "snooker": 0.2}`.
        walkers: The number of walkers in each ensemble.

    Example:
        >>> method = mhbench.samplers.Emcee()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    move: object = "gaussian"
    walkers: int | None = None

    def __post_init__(self) -> None:
        _require("emcee")
        self._moves = _weighted_moves(self.move)
        self.walkers = None if self.walkers is None else validate.whole("walkers", self.walkers, 4)
        is_gaussian = [move == "gaussian" for move, _ in self._moves]
        self.scaled = any(is_gaussian)
        self._is_ensemble = not all(is_gaussian)
        if self.walkers and not self._is_ensemble:
            logging.getLogger("mhbench").warning("walkers has no effect on emcee's gaussian move; set chains")

    def series_per_chain(self, target: Target) -> int:
        return (self.walkers or max(16, 4 * target.dim)) if self._is_ensemble else 1

    def objection(self, target: Target, scale: float) -> str | None:
        if self._is_ensemble and self.series_per_chain(target) < 2 * target.dim:
            return f"an ensemble needs at least {2 * target.dim} walkers on this target"
        return "emcee samples continuous targets only" if target.whole.any() else None

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        import emcee

        density = target.density()
        walkers = self.series_per_chain(target)

        def run(rng: np.random.Generator, starts: np.ndarray, n_steps: int) -> tuple[np.ndarray, float]:
            moves = [(_new_move(move, scale), weight) for move, weight in self._moves]
            sampler = emcee.EnsembleSampler(len(starts), target.dim, density, moves=moves, vectorize=True)
            state = emcee.State(starts, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
            sampler.run_mcmc(state, n_steps, skip_initial_state_check=True)
            return sampler.get_chain().swapaxes(0, 1), float(sampler.acceptance_fraction.mean())

        def scatter(rng: np.random.Generator, start: np.ndarray) -> np.ndarray:
            ball = start + 1e-3 * (np.abs(start) + 1e-2) * rng.standard_normal((20 * walkers, target.dim))
            return ball[np.argsort(~np.isfinite(density(ball)), kind="stable")[:walkers]]

        def sample(rng: np.random.Generator, starts: np.ndarray, n_steps: int) -> Draws:
            groups = [scatter(rng, start) for start in starts] if self._is_ensemble else [starts]
            values, rates = zip(*(run(rng, group, n_steps) for group in groups), strict=True)
            density.check_agreement()
            evaluations = len(starts) * walkers * (n_steps + 1)
            return Draws(
                np.concatenate(values), float(np.mean(rates)), n_evaluations=evaluations, walkers=walkers
            )

        return sample

    @property
    def packages(self) -> tuple[str, ...]:
        return ("emcee",)


def jax_log_density(target: Target) -> Callable[["Array"], "Array"] | None:
    """A built-in target's density written in JAX; a user's own function as it is."""
    import jax.numpy as jnp

    settings = target.settings
    if target.is_users:
        return target.log_density
    if gaussian := target.find(Gaussian):
        mean = gaussian.mean
        precision = np.linalg.inv(gaussian.matrix)
        if np.count_nonzero(precision) == target.dim:
            return lambda x: -0.5 * jnp.sum(np.diag(precision) * (x - mean) ** 2)
        return lambda x: -0.5 * (x - mean) @ precision @ (x - mean)
    if fit := target.find(Fit):

        def regression(x: "Array") -> "Array":
            squares = fit.residual_squares + jnp.sum((fit.whitening @ (x[:-1] - fit.coefficients)) ** 2)
            return jnp.where(
                x[-1] > 0, -(fit.y.size / 2 + 1) * jnp.log(x[-1]) - squares / (2 * x[-1]), -jnp.inf
            )

        return regression
    s = settings
    formulas: dict[str, Callable[[Array], Array]] = {
        "student_t": lambda x: -(s["df"] + 1) / 2 * jnp.log1p(x[0] ** 2 / s["df"]),
        "laplace": lambda x: -jnp.abs(x[0] - s["loc"]) / s["scale"],
        "cauchy": lambda x: -jnp.log1p(((x[0] - s["loc"]) / s["scale"]) ** 2),
        "gamma": lambda x: jnp.where(x[0] > 0, (s["shape"] - 1) * jnp.log(x[0]) - s["rate"] * x[0], -jnp.inf),
        "banana": lambda x: (
            -((x[0] / s["sd"]) ** 2 + (x[1] - s["curvature"] * (x[0] ** 2 - s["sd"] ** 2)) ** 2) / 2
        ),
    }
    return formulas.get(settings.get("family", ""))


@dataclass
class BlackJax(WholeSampler):
    """BlackJAX's normal random walk under `jit`, `vmap` and `scan`, in float64. Compiling is not timed.

    Example:
        >>> method = mhbench.samplers.BlackJax()
        >>> results = mhbench.run(targets=["normal"], proposals={"mine": method}, scales=[1])
    """

    def __post_init__(self) -> None:
        _require("blackjax")

    def objection(self, target: Target, scale: float) -> str | None:
        if reason := needs_real_numbers(target):
            return reason
        import jax

        try:
            with double_precision():
                jax.eval_shape(jax_log_density(target), np.zeros(target.dim))
        except Exception:
            return "JAX cannot trace the target's density; write it with jax.numpy"
        return None

    def prepare(self, target: Target, scale: float) -> SampleFunction:
        import blackjax
        import jax

        written = jax_log_density(target)
        assert written is not None

        def bounded(x: "Array") -> "Array":
            inside = ((x >= target.lower) & (x <= target.upper)).all()
            return jax.numpy.where(inside, jax.numpy.squeeze(written(x)), -np.inf)

        declared = target.is_users and np.isfinite([target.lower, target.upper]).any()
        with double_precision():
            walk = blackjax.additive_step_random_walk.normal_random_walk(
                bounded if declared else written, np.full(target.dim, scale)
            )
        programs: dict[tuple[int, int], Any] = {}

        def sample(rng: np.random.Generator, starts: np.ndarray, n_steps: int) -> Draws:
            def step(state: Any, key: "Array") -> tuple[Any, Any]:
                state, _ = walk.step(key, state)
                return state, state.position

            def chain(key: "Array", start: "Array") -> "Array":
                return jax.lax.scan(step, walk.init(start), jax.random.split(key, n_steps))[1]

            with double_precision():
                keys = jax.random.split(jax.random.key(int(rng.integers(2**63))), len(starts))
                size = (len(starts), n_steps)
                if size not in programs:
                    programs[size] = jax.jit(jax.vmap(chain)).lower(keys, starts).compile()
                    # A first call sets up threads and buffers.
                    programs[size](keys, starts).block_until_ready()
                began = time.perf_counter()
                values = programs[size](keys, starts).block_until_ready()
                seconds = time.perf_counter() - began
            values = np.asarray(values)
            evaluations = len(starts) * (n_steps + 1)
            return Draws(
                values, moves_as_acceptance(values, starts), n_evaluations=evaluations, seconds=seconds
            )

        return sample

    @property
    def packages(self) -> tuple[str, ...]:
        return ("blackjax",)
