"""Models with no known posterior, each with a right Gibbs sampler and some usual bugs.

`updates(bug)` gives the conditional updates by name, and `log_posterior(bug)` the density.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, special

Generator = np.random.Generator
Step = Callable[[Generator, dict, Any], dict]
Density = Callable[[dict, Any], float]


def sweep_of(updates: dict[str, Step]) -> Step:
    def step(rng: Generator, parameters: dict, data: object) -> dict:
        for update in updates.values():
            parameters = parameters | update(rng, parameters, data)
        return parameters

    return step


class RandomEffects:
    """Eight groups of four normal observations, whose means vary about a common one."""

    bugs = ("shape off by a half", "rate taken for scale", "stale value", "ignores the data")
    density_bugs = ("lost Jacobian",)

    def prior(self, rng: Generator) -> dict:
        centre = rng.normal(0, 3)
        between = 3 / rng.gamma(4)
        means = rng.normal(centre, math.sqrt(between), 8)
        return {"centre": centre, "between": between, "within": 3 / rng.gamma(4), "means": means}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return p["means"][:, None] + math.sqrt(p["within"]) * rng.standard_normal((8, 4))

    def updates(self, bug: str = "") -> dict[str, Step]:
        def means(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = 4 / p["within"] + 1 / p["between"]
            middle = (y.sum(axis=1) / p["within"] + p["centre"] / p["between"]) / precision
            return {"means": middle + rng.standard_normal(8) / math.sqrt(precision)}

        def centre(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = 8 / p["between"] + 1 / 9
            return {"centre": rng.normal(p["means"].sum() / p["between"] / precision, precision**-0.5)}

        def between(rng: Generator, p: dict, y: np.ndarray) -> dict:
            rate = 3 + np.sum((p["means"] - p["centre"]) ** 2) / 2
            shape = 7.5 if bug == "shape off by a half" else 8
            return {"between": (1 / rate if bug == "rate taken for scale" else rate) / rng.gamma(shape)}

        def within(rng: Generator, p: dict, y: np.ndarray) -> dict:
            return {"within": (3 + np.sum((y - p["means"][:, None]) ** 2) / 2) / rng.gamma(20)}

        if bug == "ignores the data":
            return {"all": lambda rng, p, y: self.prior(rng)}
        if bug == "stale value":
            return {
                "both": lambda rng, p, y: means(rng, p, y) | between(rng, p, y),
                "centre": centre,
                "within": within,
            }
        return {"means": means, "centre": centre, "between": between, "within": within}

    def log_posterior(self, bug: str = "") -> Density:
        def density(p: dict, y: np.ndarray) -> float:
            # The prior is a gamma on 1 / between, whose Jacobian adds 2 to the power.
            power = 3 if bug == "lost Jacobian" else 5
            squares = np.sum((p["means"] - p["centre"]) ** 2), np.sum((y - p["means"][:, None]) ** 2)
            return (
                -(p["centre"] ** 2) / 18
                - (power + 4) * math.log(p["between"])
                - (3 + squares[0] / 2) / p["between"]
                - 21 * math.log(p["within"])
                - (3 + squares[1] / 2) / p["within"]
            )

        return density


class ChangePoint:
    """Thirty Poisson counts, whose rate changes after the first k."""

    bugs = ("off by one", "prior's rate left out")
    density_bugs = ("off by one",)

    def prior(self, rng: Generator) -> dict:
        return {"k": int(rng.integers(1, 30)), "rates": rng.gamma(3, 1, 2)}

    def simulate(self, rng: Generator, p: dict) -> list[int]:
        return rng.poisson(np.repeat(p["rates"], [p["k"], 30 - p["k"]])).tolist()

    def updates(self, bug: str = "") -> dict[str, Step]:
        def rates(rng: Generator, p: dict, y: list[int]) -> dict:
            k = p["k"]
            exposure = np.array([k, 30 - k]) + (bug != "prior's rate left out")
            return {"rates": rng.gamma([3 + sum(y[:k]), 3 + sum(y[k:])]) / exposure}

        def k(rng: Generator, p: dict, y: list[int]) -> dict:
            first, second = p["rates"]
            before = np.cumsum(y)[1:] if bug == "off by one" else np.cumsum(y)[:-1]
            log_p = before * math.log(first / second) - np.arange(1, 30) * (first - second)
            return {"k": 1 + int(np.argmax(log_p + rng.gumbel(size=29)))}

        return {"rates": rates, "k": k}

    def log_posterior(self, bug: str = "") -> Density:
        def density(p: dict, y: list[int]) -> float:
            k = p["k"] + (bug == "off by one")
            first, second = p["rates"]
            return (
                (2 + sum(y[:k])) * math.log(first)
                - (k + 1) * first
                + (2 + sum(y[k:])) * math.log(second)
                - (31 - k) * second
            )

        return density


class Mixture:
    """Twelve points from three normals of known means, with unknown weights and labels."""

    bugs = ("weights left out", "counts off by one")
    density_bugs = ("prior left out",)
    _MEANS = np.array([-2.0, 0.0, 2.0])

    def prior(self, rng: Generator) -> dict:
        weights = rng.dirichlet([2, 2, 2])
        return {"weights": weights, "labels": weights.cumsum().searchsorted(rng.random(12)).clip(max=2)}

    def simulate(self, rng: Generator, p: dict) -> dict:
        return {"points": rng.normal(self._MEANS[p["labels"]])}

    def updates(self, bug: str = "") -> dict[str, Step]:
        def labels(rng: Generator, p: dict, data: dict) -> dict:
            log_p = -((data["points"][:, None] - self._MEANS) ** 2) / 2
            if bug != "weights left out":
                log_p += np.log(p["weights"])
            return {"labels": np.argmax(log_p + rng.gumbel(size=(12, 3)), axis=1)}

        def weights(rng: Generator, p: dict, data: dict) -> dict:
            counts = np.bincount(p["labels"], minlength=3)
            return {"weights": rng.dirichlet(counts + (1 if bug == "counts off by one" else 2))}

        return {"labels": labels, "weights": weights}

    def log_posterior(self, bug: str = "") -> Density:
        def density(p: dict, data: dict) -> float:
            counts = np.bincount(p["labels"], minlength=3) + (bug != "prior left out")
            return (
                counts @ np.log(p["weights"]) - np.sum((data["points"] - self._MEANS[p["labels"]]) ** 2) / 2
            )

        return density


class Logistic:
    """Two coefficients and 200 binary outcomes, by a random walk that has a fixed, small step."""

    bugs = ("prior left out",)
    density_bugs = ()

    def prior(self, rng: Generator) -> dict:
        return {"beta": rng.standard_normal(2)}

    def simulate(self, rng: Generator, p: dict) -> tuple[np.ndarray, np.ndarray]:
        x = rng.standard_normal((200, 2))
        return x, rng.random(200) < special.expit(x @ p["beta"])

    def updates(self, bug: str = "") -> dict[str, Step]:
        density = self.log_posterior(bug)

        def beta(rng: Generator, p: dict, data: tuple) -> dict:
            candidate = {"beta": p["beta"] + 0.1 * rng.standard_normal(2)}
            return candidate if -rng.exponential() < density(candidate, data) - density(p, data) else p

        return {"beta": beta}

    def log_posterior(self, bug: str = "") -> Density:
        def density(p: dict, data: tuple) -> float:
            x, y = data
            linear = x @ p["beta"]
            log_prior = 0 if bug == "prior left out" else -p["beta"] @ p["beta"] / 2
            return log_prior + y @ linear - np.logaddexp(0, linear).sum()

        return density


MODELS = {
    "Random effects": RandomEffects(),
    "Change point": ChangePoint(),
    "Mixture": Mixture(),
    "Logistic regression": Logistic(),
}


def normal_mean_prior(rng: Generator) -> dict:
    return {"mu": rng.normal(0, 2)}


def normal_mean_data(rng: Generator, p: dict) -> np.ndarray:
    return rng.normal(p["mu"], 1, 10)


def normal_mean_fit(
    shift: float = 0, width: float = 1, rho: float = 0.9, draws: int = 2000
) -> Callable[[Generator, np.ndarray], dict]:
    """An autoregression about the exact posterior, shifted by some of its standard deviations or widened."""

    def fit(rng: Generator, y: np.ndarray) -> dict:
        noise = math.sqrt(1 - rho**2) * rng.standard_normal(draws)
        z = signal.lfilter([1], [1, -rho], noise, zi=[rho * rng.standard_normal()])[0]
        return {"mu": y.sum() / 10.25 + (shift + width * z) / math.sqrt(10.25)}

    return fit
