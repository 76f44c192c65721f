"""A sampler that is not Metropolis-Hastings, measured like any other: slice sampling (Neal 2003)."""

import numpy as np

import mhbench


def slice_sampler(
    rng: np.random.Generator, target: mhbench.Target, starts: np.ndarray, n_steps: int, scale: float
) -> mhbench.Draws:
    """Shrinks a randomly placed interval of width `scale` until a point of it lies in the slice."""
    draws = np.empty((len(starts), n_steps, 1))
    evaluations = 0
    for chain, (x,) in enumerate(starts):
        log_p = target.log_density(x)
        for step in range(n_steps):
            level = log_p - rng.exponential()
            low = x - scale * rng.random()
            high = low + scale
            while True:
                y = rng.uniform(low, high)
                log_p = target.log_density(y)
                evaluations = evaluations + 1
                if log_p > level:
                    break
                low, high = (y, high) if y < x else (low, y)
            draws[chain, step] = x = y
    return mhbench.Draws(draws, n_evaluations=evaluations)


if __name__ == "__main__":
    results = mhbench.run(
        targets=["laplace"],
        proposals={"slice": mhbench.Sampler(slice_sampler), "rw_normal": "rw_normal"},
        scales={"slice": [15], "rw_normal": [3]},
        seeds=4,
        n_steps=2000,
    )
    print(results.summary[["proposal", "ess_bulk", "ess_per_evaluation", "quantile_error", "flags"]])
