"""`hmc` and `nuts` beside BlackJAX's, and `nuts` on a PyMC model beside nutpie."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import contenders
import numpy as np
from peers import fastest

import mhbench
from mhbench import targets
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule
from mhbench.proposals import Hmc, Nuts
from mhbench.targets.builtin.schools import EFFECTS, VARIANCES

Row = tuple[str, str, str]
# ESS per gradient depends much on each chain's tuned step size, so it is averaged over this many runs.
REPEATS = 6
CHAINS = 4
WARM_UP = 1000
DRAWS = 4000
LEAPFROG_STEPS = 10


def models() -> Iterator[tuple[str, mhbench.Target, Any]]:
    """Each target with its log density in JAX, on the unconstrained scale."""
    import jax.numpy as jnp

    def schools(u: Any) -> Any:
        mu = u[0]
        tau = jnp.exp(u[1])
        z = u[2:]
        squares = mu**2 / 25 + z @ z + jnp.sum((mu + tau * z - EFFECTS) ** 2 / VARIANCES)
        return u[1] - squares / 2 - jnp.log1p(tau**2 / 25)

    correlated = targets.correlated_normal(5, 0.95)
    precision = np.linalg.inv(correlated.covariance)
    yield "the 50-dimensional normal", targets.normal(50), lambda x: -x @ x / 2
    yield "a correlated normal", correlated, lambda x: -x @ precision @ x / 2
    yield "the eight schools", targets.eight_schools(), schools


def smallest_ess(draws: np.ndarray) -> float:
    return float(mhbench.diagnose(np.asarray(draws), layout="chain,draw,parameter").ess_bulk.min())


def ours(
    target: mhbench.Target, kernel: Any, scale: float, seed: int = 0
) -> tuple[float, tuple[float, np.ndarray]]:
    """The seconds, gradients and draws after warm-up."""
    chains = kernel.runner(target, scale, [Stream(f"{seed}/{chain}") for chain in range(CHAINS)])
    chains.restart(np.tile(target.start + 0.5, (CHAINS, 1)), WARM_UP)
    chains.walk(WARM_UP, WARM_UP)
    seconds = chains.seconds
    gradients = int(chains.tally["n_gradients"])
    draws = chains.walk(DRAWS, 1)
    return chains.seconds - seconds, (int(chains.tally["n_gradients"]) - gradients, draws)


def theirs(log_density: Any, dim: int, nuts: bool) -> Iterator[Callable[..., tuple[float, Any]]]:
    """With the chains under `vmap` and in turn, since NUTS under `vmap` waits for the longest trajectory."""
    import blackjax
    import jax

    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
    warm_up = jax.jit(jax.vmap(lambda key: adaptation.run(key, jax.numpy.full(dim, 0.5), WARM_UP)[0]))
    keys = jax.random.split(jax.random.key(0), (REPEATS, 2, CHAINS))
    warmed = [(own[1], *warm_up(own[0])) for own in keys]

    def chain(arguments: Any) -> Any:
        key, state, parameters = arguments
        kernel = (
            blackjax.nuts(log_density, **parameters)
            if nuts
            else blackjax.hmc(log_density, 0.1, jax.numpy.ones(dim), LEAPFROG_STEPS)
        )

        def step(state: Any, key: Any) -> Any:
            state, info = kernel.step(key, state)
            return state, (info.num_integration_steps, state.position)

        return jax.lax.scan(step, state, jax.random.split(key, DRAWS))[1]

    for form in (jax.vmap(chain), lambda arguments: jax.lax.map(chain, arguments)):
        program = jax.jit(form).lower(warmed[0]).compile()

        def sample(seed: int = 0, program: Any = program) -> tuple[float, tuple[float, np.ndarray]]:
            began = time.perf_counter()
            steps, draws = map(np.asarray, program(warmed[seed]))
            return time.perf_counter() - began, (float(steps.sum()), draws)

        yield sample


def against_blackjax(rounds: int) -> Iterator[Row]:
    import jax

    jax.config.update("jax_enable_x64", True)
    for name, target, log_density in models():
        for label, kernel in (
            ("hmc", Hmc(steps=LEAPFROG_STEPS, jitter=False, adapt=False)),
            ("nuts", Nuts()),
        ):
            mine = functools.partial(ours, target, kernel, 0.1)
            forms = list(theirs(log_density, target.dim, label == "nuts"))
            best = fastest([("ours", mine), *(("theirs", form) for form in forms)], rounds)
            our, their = (
                1e9 * seconds / gradients for seconds, (gradients, _) in (best["ours"], best["theirs"])
            )
            yield (
                f"{label} on {name}, against BlackJAX",
                f"{their / our:.1f}× as fast",
                f"{our:.0f} against {their:.0f} ns per gradient",
            )
        runs = [[side(seed)[1] for seed in range(REPEATS)] for side in (mine, forms[0])]
        our, their = (
            np.mean([smallest_ess(draws) / gradients for gradients, draws in side]) for side in runs
        )
        yield (
            f"ESS per gradient of nuts on {name}",
            f"{our / their:.2f}× BlackJAX's",
            f"{our:.4f} against {their:.4f}",
        )


def against_nutpie(rounds: int) -> Iterator[Row]:
    """Warm-up is counted on both sides, and compiling on neither."""
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfCauchy("tau", 5)
        theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", 0, 1, shape=8))
        pm.Normal("y", theta, np.sqrt(VARIANCES), observed=EFFECTS)
    target = mhbench.from_pymc(model)
    compiled = nutpie.compile_pymc_model(model)
    runner = Nuts().runner(target, 1.0, [Stream(str(chain)) for chain in range(CHAINS)])
    rates = []
    for seed in range(rounds + 1):
        began = time.perf_counter()
        draws = runner.sample(
            np.tile(target.start, (CHAINS, 1)), Schedule(CHAINS, WARM_UP + DRAWS, WARM_UP, 1)
        ).values
        middle = time.perf_counter()
        fit = nutpie.sample(
            compiled, draws=DRAWS, tune=WARM_UP, chains=CHAINS, cores=1, seed=seed, progress_bar=False
        )
        ended = time.perf_counter()
        other = np.dstack([fit.posterior[name].values for name in ("mu", "tau", "z", "theta")])
        rates.append((smallest_ess(draws) / (middle - began), smallest_ess(other) / (ended - middle)))
    our, their = np.median(rates[1:], axis=0)
    yield (
        "nuts on the PyMC eight schools, against nutpie",
        f"{our / their:.1f}× its ESS per second",
        f"{our:,.0f} against {their:,.0f}",
    )


def measure(rounds: int) -> Iterator[Row]:
    if contenders.installed("blackjax"):
        yield from against_blackjax(rounds)
    if contenders.installed("nutpie"):
        yield from against_nutpie(rounds)
