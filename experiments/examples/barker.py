"""The Barker proposal (Livingstone and Zanella 2022, doi:10.1111/rssb.12482), written as a user's proposal.

Each coordinate draws a normal step, and then takes it uphill more often than downhill.
"""

import numpy as np

import mhbench


def move(
    rng: np.random.Generator, x: np.ndarray, scale: float, chain: mhbench.Chain
) -> tuple[np.ndarray, float]:
    z = scale * rng.standard_normal(x.size)
    here = chain.gradient(x)
    step = np.where(rng.logistic(size=x.size) < z * here, z, -z)
    there = chain.gradient(x + step)
    return x + step, np.sum(np.logaddexp(0, -step * here) - np.logaddexp(0, step * there))


proposal = mhbench.Proposal(move)

if __name__ == "__main__":
    print(mhbench.verify("banana", proposal, precondition="dense"))
