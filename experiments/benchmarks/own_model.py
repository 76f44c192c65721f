"""What `verify_posterior` costs: to name a gross slip, and for a pass beside the user's own functions."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import mhbench

sys.path.insert(0, str(Path(__file__).parents[1] / "error_rates"))
from latent_models import MODELS
from models import RandomEffects, sweep_of

N = 5


def prior(rng: np.random.Generator) -> dict:
    return {"mu": rng.normal(0, 2), "sigma2": 2 / rng.gamma(3)}


def simulate(rng: np.random.Generator, p: dict) -> np.ndarray:
    return rng.normal(p["mu"], p["sigma2"] ** 0.5, N)


def update_mu(rng: np.random.Generator, p: dict, y: np.ndarray) -> dict:
    precision = N / p["sigma2"] + 1 / 4
    return {"mu": rng.normal(y.sum() / p["sigma2"] / precision, precision**-0.5)}


def rate_for_scale(rng: np.random.Generator, p: dict, y: np.ndarray) -> dict:
    return {"sigma2": 1 / rng.gamma(3 + N / 2, 2 + ((y - p["mu"]) ** 2).sum() / 2)}


def counting(function: Callable, calls: dict[Callable, int]) -> Callable:
    def counted(*arguments: object) -> object:
        calls[function] = calls.get(function, 0) + 1
        return function(*arguments)

    return counted


def gross_slip(seed: int) -> tuple[int, float]:
    """The calls of the steps, and the seconds."""
    calls: dict[Callable, int] = {}
    steps = {"mu": counting(update_mu, calls), "sigma2": counting(rate_for_scale, calls)}
    began = time.process_time()
    assert mhbench.verify_posterior(prior, simulate, step=steps, seed=seed, n_jobs=1).wrong_steps == [
        "sigma2"
    ]
    return sum(calls.values()), time.process_time() - began


def cost_of_a_pass(model: object) -> tuple[float, float]:
    """Its seconds, and those of a bare loop that draws the same replicates and sweeps each twice."""
    began = time.process_time()
    result = mhbench.verify_posterior(model.prior, model.simulate, step=model.updates(), n_jobs=1)
    middle = time.process_time()
    rng = np.random.default_rng(0)
    sweep = sweep_of(model.updates())
    for _ in range(result.replicates):
        state = model.prior(rng)
        data = model.simulate(rng, state)
        sweep(rng, sweep(rng, state, data), data)
    return middle - began, time.process_time() - middle


if __name__ == "__main__":
    calls, seconds = zip(*map(gross_slip, range(10)), strict=True)
    print(f"A gross slip: at most {max(calls):,} calls, and a median of {statistics.median(seconds):.2f} s.")
    print(f"The first of them, with loading: {seconds[0]:.2f} s.")
    for name, model in {
        "Random effects": RandomEffects(),
        "Robust regression": MODELS["Robust regression"],
    }.items():
        whole, own = cost_of_a_pass(model)
        print(f"A pass on {name}: {whole:.1f} s, which is {whole / own:.1f} times the user's own functions.")
