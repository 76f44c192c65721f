"""Models with latent variables, symmetries or awkward states, each with a right sampler.

They were written after `verify_posterior`, so they played no part in its design. Their faults are made by
machine, in `mutants.py`.
"""

import math

import numpy as np
from models import Generator, Step
from scipy import special


def categorical(rng: Generator, log_weights: np.ndarray) -> np.ndarray:
    """A draw for each row, from unnormalised log probabilities on the last axis."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


def dirichlet(rng: Generator, counts: np.ndarray) -> np.ndarray:
    """A draw for each row."""
    gammas = rng.gamma(counts)
    return gammas / gammas.sum(axis=-1, keepdims=True)


def tally(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.bincount((rows * shape[1] + columns).ravel(), minlength=math.prod(shape)).reshape(shape)


class NormalMixture:
    """Ten points from two normals with unknown means, whose labels can be exchanged."""

    def prior(self, rng: Generator) -> dict:
        weights = rng.dirichlet([2, 2])
        return {"weights": weights, "means": rng.normal(0, 2, 2), "z": (rng.random(10) < weights[1]) * 1}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.normal(p["means"][p["z"]])

    def updates(self) -> dict[str, Step]:
        def z(rng: Generator, p: dict, y: np.ndarray) -> dict:
            return {"z": categorical(rng, np.log(p["weights"]) - (y[:, None] - p["means"]) ** 2 / 2)}

        def means(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = np.bincount(p["z"], minlength=2) + 1 / 4
            return {"means": rng.normal(np.bincount(p["z"], y, 2) / precision, precision**-0.5)}

        def weights(rng: Generator, p: dict, y: np.ndarray) -> dict:
            return {"weights": dirichlet(rng, 2 + np.bincount(p["z"], minlength=2))}

        return {"z": z, "means": means, "weights": weights}


class Topics:
    """Three documents of six words, from two topics over a vocabulary of four."""

    DOCUMENT = np.arange(3)[:, None]

    def prior(self, rng: Generator) -> dict:
        shares = dirichlet(rng, np.ones((3, 2)))
        z = (rng.random((3, 6)) < shares[:, 1:]) * 1
        return {"topics": dirichlet(rng, np.full((2, 4), 0.7)), "shares": shares, "z": z}

    def simulate(self, rng: Generator, p: dict) -> list[list[int]]:
        return categorical(rng, np.log(p["topics"][p["z"]])).tolist()

    def updates(self) -> dict[str, Step]:
        def z(rng: Generator, p: dict, words: list) -> dict:
            return {"z": categorical(rng, np.log(p["shares"][:, None] * p["topics"].T[np.array(words)]))}

        def topics(rng: Generator, p: dict, words: list) -> dict:
            return {"topics": dirichlet(rng, 0.7 + tally(p["z"], np.array(words), (2, 4)))}

        def shares(rng: Generator, p: dict, words: list) -> dict:
            return {"shares": dirichlet(rng, 1 + tally(self.DOCUMENT, p["z"], (3, 2)))}

        return {"z": z, "topics": topics, "shares": shares}


class Factors:
    """Six rows of three measurements with one factor, whose sign can be reversed."""

    def prior(self, rng: Generator) -> dict:
        return {"loadings": rng.normal(0, 2, 3), "scores": rng.normal(size=6), "noise": 2 / rng.gamma(4)}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.normal(np.outer(p["scores"], p["loadings"]), math.sqrt(p["noise"]))

    def updates(self) -> dict[str, Step]:
        def scores(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = 1 + p["loadings"] @ p["loadings"] / p["noise"]
            return {"scores": rng.normal(y @ p["loadings"] / p["noise"] / precision, precision**-0.5)}

        def loadings(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = 1 / 4 + p["scores"] @ p["scores"] / p["noise"]
            return {"loadings": rng.normal(p["scores"] @ y / p["noise"] / precision, precision**-0.5)}

        def noise(rng: Generator, p: dict, y: np.ndarray) -> dict:
            squares = ((y - np.outer(p["scores"], p["loadings"])) ** 2).sum()
            return {"noise": (2 + squares / 2) / rng.gamma(4 + y.size / 2)}

        return {"scores": scores, "loadings": loadings, "noise": noise}


class HiddenMarkov:
    """Eight counts, whose rate follows a hidden chain with two states."""

    def prior(self, rng: Generator) -> dict:
        switch = rng.beta(2, 4)
        states = (rng.integers(2) + np.r_[0, np.cumsum(rng.random(7) < switch)]) % 2
        return {"switch": switch, "rates": rng.gamma(2, 2, 2), "states": states}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.poisson(p["rates"][p["states"]])

    def updates(self) -> dict[str, Step]:
        def states(rng: Generator, p: dict, y: np.ndarray) -> dict:
            """One site at a time, with each neighbour counted as +1 or −1."""
            first, second = p["rates"]
            from_data = (y * math.log(second / first) - (second - first)).tolist()
            coupling = math.log((1 - p["switch"]) / p["switch"])
            spins = [0, *(2 * p["states"] - 1).tolist(), 0]
            for t, noise in enumerate(rng.logistic(size=y.size).tolist()):
                spins[t + 1] = 1 if noise < from_data[t] + coupling * (spins[t] + spins[t + 2]) else -1
            return {"states": (np.array(spins[1:-1]) + 1) // 2}

        def rates(rng: Generator, p: dict, y: np.ndarray) -> dict:
            exposure = 0.5 + np.bincount(p["states"], minlength=2)
            return {"rates": rng.gamma(2 + np.bincount(p["states"], y, 2)) / exposure}

        def switch(rng: Generator, p: dict, y: np.ndarray) -> dict:
            changes = np.count_nonzero(np.diff(p["states"]))
            return {"switch": rng.beta(2 + changes, 4 + 7 - changes)}

        return {"states": states, "rates": rates, "switch": switch}


class Blocks:
    """A table of links between five rows and four columns, each of which belongs to one of two blocks."""

    def prior(self, rng: Generator) -> dict:
        return {
            "links": rng.beta(1, 1, (2, 2)),
            "rows": rng.integers(2, size=5),
            "columns": rng.integers(2, size=4),
        }

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.random((5, 4)) < p["links"][p["rows"]][:, p["columns"]]

    def updates(self) -> dict[str, Step]:
        def rows(rng: Generator, p: dict, y: np.ndarray) -> dict:
            chance = p["links"][:, p["columns"]].T
            return {"rows": categorical(rng, y @ np.log(chance) + (1 - y) @ np.log(1 - chance))}

        def columns(rng: Generator, p: dict, y: np.ndarray) -> dict:
            chance = p["links"][p["rows"]]
            return {"columns": categorical(rng, y.T @ np.log(chance) + (1 - y.T) @ np.log(1 - chance))}

        def links(rng: Generator, p: dict, y: np.ndarray) -> dict:
            pairs = tally(p["rows"][:, None], p["columns"], (2, 2))
            present = np.eye(2)[p["rows"]].T @ y @ np.eye(2)[p["columns"]]
            return {"links": rng.beta(1 + present, 1 + pairs - present)}

        return {"rows": rows, "columns": columns, "links": links}


class Collapsed:
    """Random effects whose centre is drawn with the effects summed out, so that they must be drawn next."""

    def prior(self, rng: Generator) -> dict:
        centre = rng.normal(0, 2)
        return {"centre": centre, "effects": rng.normal(centre, 1, 4), "noise": 3 / rng.gamma(4)}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.normal(p["effects"], math.sqrt(p["noise"]))

    def updates(self) -> dict[str, Step]:
        def centre(rng: Generator, p: dict, y: np.ndarray) -> dict:
            variance = 1 + p["noise"]
            precision = 4 / variance + 1 / 4
            return {"centre": rng.normal(y.sum() / variance / precision, precision**-0.5)}

        def effects(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = 1 + 1 / p["noise"]
            return {"effects": rng.normal((p["centre"] + y / p["noise"]) / precision, precision**-0.5)}

        def noise(rng: Generator, p: dict, y: np.ndarray) -> dict:
            return {"noise": (3 + ((y - p["effects"]) ** 2).sum() / 2) / rng.gamma(4 + 4 / 2)}

        return {"centre": centre, "effects": effects, "noise": noise}


class Probit:
    """Albert and Chib's sampler. Its latent values are not in the prior, which holds an infinite constant."""

    X = np.linspace(-1, 2, 6)

    def prior(self, rng: Generator) -> dict:
        return {"slope": rng.normal(0, 1.5), "cuts": np.array([-np.inf, 0, np.inf])}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return (rng.normal(p["slope"] * self.X) > 0) * 1

    def updates(self) -> dict[str, Step]:
        def latent(rng: Generator, p: dict, y: np.ndarray) -> dict:
            mean = p["slope"] * self.X
            low = special.ndtr(p["cuts"][y] - mean)
            high = special.ndtr(p["cuts"][y + 1] - mean)
            return {"latent": mean + special.ndtri(rng.uniform(low, high))}

        def slope(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = self.X @ self.X + 1 / 1.5**2
            return {"slope": rng.normal(self.X @ p["latent"] / precision, precision**-0.5)}

        return {"latent": latent, "slope": slope}


class DirichletProcess:
    """Five points in a varying number of clusters, with a mean for each. The labels are only names."""

    def prior(self, rng: Generator) -> dict:
        z = [0]
        for seated in range(1, 5):
            other = int(rng.random() * (seated + 1))
            z.append(z[other] if other < seated else max(z) + 1)
        return {"z": np.array(z), "means": rng.normal(0, 2, max(z) + 1)}

    def simulate(self, rng: Generator, p: dict) -> np.ndarray:
        return rng.normal(p["means"][p["z"]])

    def updates(self) -> dict[str, Step]:
        def z(rng: Generator, p: dict, y: np.ndarray) -> dict:
            """Algorithm 2 of Neal (2000). Clusters are numbered in the order of their means."""
            own = p["means"][p["z"]].tolist()
            for i, value in enumerate(y.tolist()):
                weights = [math.exp(-((value - mean) ** 2) / 2) for mean in own]
                weights[i] = math.exp(-(value**2) / (2 * 5)) / math.sqrt(5)
                chosen = int(np.searchsorted(np.cumsum(weights), rng.random() * sum(weights)))
                own[i] = rng.normal(value * 4 / 5, math.sqrt(4 / 5)) if chosen == i else own[chosen]
            means, labels = np.unique(own, return_inverse=True)
            return {"z": labels, "means": means}

        def means(rng: Generator, p: dict, y: np.ndarray) -> dict:
            precision = np.bincount(p["z"]) + 1 / 4
            return {"means": rng.normal(np.bincount(p["z"], y) / precision, precision**-0.5)}

        return {"z": z, "means": means}


class RobustRegression:
    """A slope under Student t errors, as a scale mixture of normals. The data are a dict."""

    def prior(self, rng: Generator) -> dict:
        return {"slope": rng.normal(0, 2), "precision": rng.gamma(3) / 2, "weights": rng.gamma(2, size=5) / 2}

    def simulate(self, rng: Generator, p: dict) -> dict:
        x = rng.normal(size=5)
        return {"x": x, "y": rng.normal(p["slope"] * x, (p["precision"] * p["weights"]) ** -0.5)}

    def updates(self) -> dict[str, Step]:
        def slope(rng: Generator, p: dict, data: dict) -> dict:
            weighted = p["precision"] * p["weights"] * data["x"]
            precision = weighted @ data["x"] + 1 / 4
            return {"slope": rng.normal(weighted @ data["y"] / precision, precision**-0.5)}

        def weights(rng: Generator, p: dict, data: dict) -> dict:
            squares = (data["y"] - p["slope"] * data["x"]) ** 2
            return {"weights": rng.gamma(2 + 1 / 2, 1 / (2 + p["precision"] * squares / 2))}

        def precision(rng: Generator, p: dict, data: dict) -> dict:
            squares = (data["y"] - p["slope"] * data["x"]) ** 2
            return {"precision": rng.gamma(3 + 5 / 2) / (2 + p["weights"] @ squares / 2)}

        return {"slope": slope, "weights": weights, "precision": precision}


MODELS = {
    "Normal mixture": NormalMixture(),
    "Topic model": Topics(),
    "Factor model": Factors(),
    "Hidden Markov model": HiddenMarkov(),
    "Block model": Blocks(),
    "Partially collapsed": Collapsed(),
    "Probit regression": Probit(),
    "Dirichlet process mixture": DirichletProcess(),
    "Robust regression": RobustRegression(),
}
