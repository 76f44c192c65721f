"""The same random walk in mhbench and in its peers, each in its best ordinary form, all in float64."""

import importlib.util
import math
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

import mhbench
from mhbench.config.entries import resolve
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.native import variates
from mhbench.samplers.adapters import jax_log_density
from mhbench.targets.builtin.polynomial import Fit

# Runs once, and returns the seconds taken and the draws (chain, step, parameter) or their acceptance rate.
Job = Callable[[], tuple[float, Any]]


@dataclass
class Workload:
    name: str
    target: mhbench.Target
    proposal: str
    scale: float
    steps: int  # of all chains together
    numpy_density: Callable[[np.ndarray], np.ndarray]  # of points as rows
    r_density: str

    @property
    def step_factor(self) -> np.ndarray:
        """The step's standard deviations, or the square root of its covariance."""
        if self.proposal == "rw_normal":
            return np.full(self.target.dim, self.scale)
        return self.scale * np.linalg.cholesky(self.target.covariance)

    def starts(self, chains: int) -> np.ndarray:
        return self.target.exact_draws(np.random.default_rng(0), chains)


def _r_vector(values: np.ndarray) -> str:
    numbers = f"c({', '.join(map(repr, values.T.ravel().tolist()))})"
    return numbers if values.ndim == 1 else f"matrix({numbers}, {len(values)})"


def workloads() -> list[Workload]:
    cars = mhbench.targets.regression()
    fit = cars.require(Fit)
    power = fit.y.size / 2 + 1

    def cars_density(x: np.ndarray) -> np.ndarray:
        squares = fit.residual_squares + (((x[:, :3] - fit.coefficients) @ fit.whitening.T) ** 2).sum(axis=1)
        variance = np.abs(x[:, 3])
        return np.where(x[:, 3] > 0, -power * np.log(variance) - squares / (2 * variance), -np.inf)

    cars_in_r = (
        f"local({{w <- {_r_vector(fit.whitening)}; b <- {_r_vector(fit.coefficients)}; "
        f"function(x) if (x[4] <= 0) -Inf else -{power} * log(x[4]) - "
        f"({fit.residual_squares} + sum((w %*% (x[1:3] - b))^2)) / (2 * x[4])}})"
    )
    return [
        Workload(
            "t(4)",
            mhbench.targets.student_t(4),
            "rw_normal",
            2.0,
            400_000,
            lambda x: -2.5 * np.log1p(x[:, 0] ** 2 / 4),
            "function(x) -2.5 * log1p(x * x / 4)",
        ),
        Workload(
            "normal(50)",
            mhbench.targets.normal(50),
            "rw_normal",
            2.38 / math.sqrt(50),
            102_400,
            lambda x: -0.5 * np.einsum("ij,ij->i", x, x),
            "function(x) -0.5 * sum(x * x)",
        ),
        Workload("cars", cars, "rw_covariance", 1.19, 204_800, cars_density, cars_in_r),
    ]


def timed(function: Callable[[], Any]) -> Job:
    def job() -> tuple[float, Any]:
        began = time.perf_counter()
        result = function()
        return time.perf_counter() - began, result

    return job


def ours(work: Workload, chains: int, steps: int) -> Job:
    streams = [Stream(str(chain)) for chain in range(chains)]
    runner = resolve("proposals", work.proposal).runner(work.target, work.scale, streams)
    starts = work.starts(chains)
    return timed(lambda: runner.sample(starts, Schedule(chains, steps, 0, 1)).values)


def blackjax_forms(work: Workload, chains: int, steps: int) -> Iterator[Job]:
    """`vmap` outside `scan` and inside it: which is faster depends on the case."""
    import blackjax
    import jax

    jax.config.update("jax_enable_x64", True)
    walk = blackjax.additive_step_random_walk.normal_random_walk(
        jax_log_density(work.target), jax.numpy.asarray(work.step_factor)
    )

    def step(state: Any, key: Any) -> tuple[Any, Any]:
        state, _ = walk.step(key, state)
        return state, state.position

    def chains_of_scans(key: Any, starts: Any) -> Any:
        keys = jax.random.split(key, (chains, steps))
        return jax.vmap(lambda own, start: jax.lax.scan(step, walk.init(start), own)[1])(keys, starts)

    def scan_of_chains(key: Any, starts: Any) -> Any:
        keys = jax.random.split(key, (steps, chains))
        return jax.lax.scan(jax.vmap(step), jax.vmap(walk.init)(starts), keys)[1]

    arguments = jax.random.key(0), jax.numpy.asarray(work.starts(chains))
    first, second = (jax.jit(form).lower(*arguments).compile() for form in (chains_of_scans, scan_of_chains))
    yield timed(lambda: np.asarray(first(*arguments)))
    yield timed(lambda: np.asarray(second(*arguments)).swapaxes(0, 1))


def emcee_walk(work: Workload, chains: int, steps: int) -> Job:
    import emcee

    factor = work.step_factor
    starts = work.starts(chains)

    def propose(x: np.ndarray, rng: Any) -> tuple[np.ndarray, np.ndarray]:
        return x + rng.standard_normal(x.shape) @ factor.T, np.zeros(len(x))

    def sample() -> np.ndarray:
        # GaussianMove takes a variance. Given a matrix it would factorise it at every step.
        move = emcee.moves.GaussianMove(work.scale**2) if factor.ndim == 1 else emcee.moves.MHMove(propose)
        sampler = emcee.EnsembleSampler(*starts.shape, work.numpy_density, moves=move, vectorize=True)
        sampler.run_mcmc(starts, steps, skip_initial_state_check=True)
        return sampler.get_chain().swapaxes(0, 1)

    return timed(sample)


def r_metrop(work: Workload, steps: int) -> Job:
    """Timed inside R, after a warm-up that lets R byte-compile the density."""
    script = f"""
        f <- {work.r_density}
        start <- {_r_vector(work.starts(1)[0])}
        scale <- {_r_vector(work.step_factor)}
        invisible(mcmc::metrop(f, start, 1000, scale = scale))
        began <- Sys.time()
        out <- mcmc::metrop(f, start, {steps}, scale = scale)
        cat(as.numeric(Sys.time() - began, units = "secs"), out$accept)
    """

    def job() -> tuple[float, float]:
        done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=True)
        seconds, acceptance = map(float, done.stdout.split())
        return seconds, acceptance

    return job


def installed(peer: str) -> bool:
    if peer != "R":
        return importlib.util.find_spec(peer) is not None
    check = ["Rscript", "-e", "library(mcmc)"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


@numba.njit
def floor(rng: np.random.Generator, steps: int) -> float:
    """One normal, one exponential and one t(4) density a step, with no chain."""
    total = 0.0
    for _ in range(steps):
        x = 2 * rng.standard_normal()
        total += -2.5 * math.log1p(x * x / 4) + rng.standard_exponential()
    return total


@numba.njit
def tuned_floor(rng: np.random.Generator, steps: int) -> float:
    """The same, with the loop's own inlined random draws and its cheaper logarithm."""
    total = 0.0
    for _ in range(steps):
        x = 2 * variates.normal(rng)
        total += -2.5 * math.log(1 + x * x / 4) + variates.exponential(rng)
    return total


def arviz_diagnostics(draws: np.ndarray) -> list[float]:
    import arviz

    options = [{"method": "bulk"}, {"method": "tail", "prob": (0.05, 0.95)}, {"method": "mean"}]
    sizes = [arviz.ess(draws, **each) for each in options]
    return [*map(float, sizes), float(arviz.rhat(draws))]


def our_diagnostics(draws: np.ndarray) -> list[float]:
    row = mhbench.diagnose(draws).iloc[0]
    return [row.ess_bulk, row.ess_tail, row.ess_mean, row.rhat]
