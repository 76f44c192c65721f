"""Broken samplers, each beside the correct one that it was made from."""

import math

import numpy as np
from scipy import stats

import mhbench
from mhbench import Proposal, from_scipy, targets
from mhbench.kernels.combinators import tempered
from mhbench.native.cache import jitable
from mhbench.proposals import Tempering
from mhbench.proposals.gradient import refract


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


def langevin(corrected):
    def propose(rng, x, scale):
        z = rng.standard_normal()
        y = x[0] - scale**2 / 2 * x[0] + scale * z
        back = (x[0] - y + scale**2 / 2 * y) / scale
        return y, corrected * (z * z - back * back) / 2

    return targets.normal(), Proposal(propose), 1.2


def leapfrog(reversible):
    """The broken one gives the momentum a whole push first, and none at the end."""

    def propose(rng, x, scale):
        y, momentum = x[0], rng.standard_normal()
        before = momentum**2 / 2
        for _ in range(3):
            momentum -= scale * y * (0.5 if reversible else 1.0)
            y += scale * momentum
            momentum -= scale * y * (0.5 if reversible else 0.0)
        return y, before - momentum**2 / 2

    return targets.normal(), Proposal(propose), 0.7


def refraction(jacobian):
    def propose(rng, x, scale):
        y, momentum, log_jacobian = x.copy(), rng.standard_normal(x.size), 0.0
        for step in range(4):
            log_jacobian += refract(momentum, -y, 1.3)
            y += scale * momentum * (step < 3)
        return y, jacobian * log_jacobian

    return targets.normal(3), Proposal(propose), 0.5


@jitable
def inverted_swap_ratio(cold_beta, hot_beta, cold_log_p, hot_log_p):
    return (cold_beta - hot_beta) * (cold_log_p - hot_log_p)


class WrongSwaps(Tempering):
    def kernel(self, target, scale):
        return tempered(self.kernels[0].kernel(target, scale), tuple(self.temperatures), inverted_swap_ratio)


CORRECT = {
    "MALA": lambda: langevin(True),
    "leapfrog": lambda: leapfrog(True),
    "refraction": lambda: refraction(1.0),
    "tempering": lambda: (targets.separated_mixture(), Tempering(), 2),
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
    "MALA without its Hastings term": lambda: langevin(False),
    "irreversible leapfrog": lambda: leapfrog(False),
    "refraction without its Jacobian": lambda: refraction(0.0),
    "wrong swap ratio": lambda: (targets.separated_mixture(), WrongSwaps(), 2),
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
