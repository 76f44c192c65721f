"""How well the warm-up learns normal targets of known shape, from cold starts, with and without a gradient.

python experiments/error_rates/warm_up.py
"""

import numpy as np

import mhbench
from mhbench.kernels.streams import Stream
from mhbench.proposals.warm_up import SHARE, WarmUp

CHAINS = 16
BURN_INS = (300, 1000, 5000, 20_000)
# Each has its mean, its standard deviations and the correlation of neighbours.
TARGETS = {
    "Sizes 0.001, 1 and 1,000, correlated": ([5, 0, 1e4], [1e-3, 1, 1e3], 0.9),
    "A million sd from the start": ([1e5, -1e4], [1, 0.01], 0.5),
    "A correlation of 0.99999": ([3, 3], [1, 100], 0.99999),
    "10 sizes from 0.001 to 1,000, correlated": ([3] * 10, np.geomspace(1e-3, 1e3, 10), 0.8),
    "40 sizes from 0.1 to 10, correlated": ([0] * 40, np.geomspace(0.1, 10, 40), 0.7),
}


def normal(
    mean: list[float], sds: list[float], rho: float, has_gradient: bool
) -> tuple[mhbench.Target, np.ndarray]:
    """With its covariance."""
    centre = np.array(mean, float)
    lags = np.abs(np.subtract.outer(range(centre.size), range(centre.size)))
    covariance = np.outer(sds, sds) * rho**lags
    precision = np.linalg.inv(covariance)
    gradient = (lambda x: precision @ (centre - x)) if has_gradient else None
    return mhbench.Target(
        lambda x: -(x - centre) @ precision @ (x - centre) / 2, centre.size, gradient=gradient
    ), covariance


def outcome(target: mhbench.Target, covariance: np.ndarray, burn_in: int) -> str:
    """The median chain's ratio of the widest to the narrowest sd that a proposal then sees."""
    warm_up = WarmUp(target.density(), [Stream(str(chain)) for chain in range(CHAINS)], False, True, True)
    found = warm_up.run(np.random.default_rng(0).uniform(-2, 2, (CHAINS, target.dim)), SHARE * burn_in)
    sizes = np.linalg.svd(
        np.linalg.solve(np.linalg.cholesky(covariance), found.shape.factor), compute_uv=False
    )
    ratio = np.median(sizes[:, 0] / sizes[:, -1])
    return (f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}") + "*" * bool(found.is_settled.mean() <= 0.75)


if __name__ == "__main__":
    print("| Target | Gradient |", " | ".join(f"{each:,} steps" for each in BURN_INS), "|")
    print("| --- " * (2 + len(BURN_INS)) + "|")
    for has_gradient in (True, False):
        for name, parameters in TARGETS.items():
            made = normal(*parameters, has_gradient)
            print(
                f"| {name} | {'yes' if has_gradient else 'no'} |",
                " | ".join(outcome(*made, each) for each in BURN_INS),
                "|",
            )
