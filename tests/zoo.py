"""Broken samplers, each beside the correct one that it was made from."""

import math

import numpy as np
from scipy import stats

import mhbench
from mhbench import Proposal, from_scipy, targets


def gamma_step(hastings):
    def propose(rng, x, scale):
        old, new = x[0], rng.gamma(x[0], 1.0) + 1e-300
        forward = (old - 1) * math.log(new) - new - math.lgamma(old)
        backward = (new - 1) * math.log(old) - old - math.lgamma(new)
        return new, hastings * (backward - forward)

    return from_scipy(stats.rayleigh(scale=4)), Proposal(propose), 1


def log_walk(jacobian):
    def propose(rng, x, scale):
        step = scale * rng.standard_normal()
        return x * math.exp(step), jacobian * step

    return from_scipy(stats.gamma(3)), Proposal(propose), 0.7


def bounded_walk(redraw):
    def propose(rng, x, scale):
        y = x[0] + scale * rng.standard_normal()
        while redraw and y <= 0:
            y = x[0] + scale * rng.standard_normal()
        return y, 0.0

    return from_scipy(stats.gamma(3)), Proposal(propose), 2


def drifting_walk(drift):
    return "normal", Proposal(lambda rng, x, scale: (x + scale * rng.normal(drift, 1), 0.0)), 1


def widened_density(width):
    target = targets.normal()
    target.log_density = lambda x: -0.5 * (x[0] / width) ** 2
    return target, "rw_normal", 2.4


def variance_gibbs(stale):
    """Drawing the mean from the previous variance keeps both marginals and breaks the joint distribution."""
    target = targets.normal_mean_variance()
    n, centre, shape, scale = target.log_density.data

    def propose(rng, x, _):
        variance = (scale + n * (x[0] - centre) ** 2 / 2) / rng.standard_gamma(shape)
        mean = rng.normal(centre, math.sqrt((x[1] if stale else variance) / n))
        return np.array([mean, variance]), math.inf

    return target, Proposal(propose), 1


def parallel_gibbs(simultaneous):
    def propose(rng, x, _):
        first = 0.5 * x[1] + math.sqrt(0.75) * rng.standard_normal()
        second = 0.5 * (x[0] if simultaneous else first) + math.sqrt(0.75) * rng.standard_normal()
        return np.array([first, second]), math.inf

    return from_scipy(stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])), Proposal(propose), 1


def reflecting_integers(reflect):
    def propose(rng, x, _):
        y = x + rng.choice([-1, 1])
        return (abs(y) if reflect else y), 0.0

    return from_scipy(stats.poisson(3)), Proposal(propose), 1


def state_dependent_scale(corrected):
    def propose(rng, x, scale):
        y = x[0] + scale * (1 + 0.2 * abs(x[0])) * rng.standard_normal()
        ratio = stats.norm.logpdf([x[0], y], [y, x[0]], scale * (1 + 0.2 * np.abs(np.array([y, x[0]]))))
        return y, (ratio[0] - ratio[1]) * corrected

    return mhbench.from_scipy(stats.logistic()), Proposal(propose), 2


CORRECT = {
    "gamma step": lambda: gamma_step(1.0),
    "log walk": lambda: log_walk(1.0),
    "bounded walk": lambda: bounded_walk(False),
    "plain walk": lambda: drifting_walk(0.0),
    "true density": lambda: widened_density(1.0),
    "variance Gibbs": lambda: variance_gibbs(False),
    "sequential Gibbs": lambda: parallel_gibbs(False),
    "integer walk": lambda: reflecting_integers(False),
    "state-dependent scale": lambda: state_dependent_scale(True),
}
BROKEN = {
    "Hastings term dropped": lambda: gamma_step(0.0),
    "Hastings term inverted": lambda: gamma_step(-1.0),
    "Hastings term halved": lambda: gamma_step(0.5),
    "Jacobian missing": lambda: log_walk(0.0),
    "redrawn until inside": lambda: bounded_walk(True),
    "slight drift": lambda: drifting_walk(0.01),
    "density 5% too wide": lambda: widened_density(1.05),
    "stale-variance Gibbs": lambda: variance_gibbs(True),
    "simultaneous Gibbs": lambda: parallel_gibbs(True),
    "reflected at zero": lambda: reflecting_integers(True),
    "state-dependent scale uncorrected": lambda: state_dependent_scale(False),
}
