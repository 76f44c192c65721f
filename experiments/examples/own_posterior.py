"""A regression posterior as a plain function, sampled from a rough start with and without adaptation."""

import numpy as np

import mhbench

rng = np.random.default_rng(1)
height = rng.normal(170, 10, 200)
weight = -60 + 0.75 * height + rng.normal(0, 8, 200)


def log_posterior(theta: np.ndarray) -> float:
    """Flat priors on the intercept, the slope and log sigma."""
    residuals = weight - theta[0] - theta[1] * height
    return -weight.size * theta[2] - 0.5 * np.sum(residuals**2) * np.exp(-2 * theta[2])


if __name__ == "__main__":
    target = mhbench.Target(log_posterior, dim=3, names=["intercept", "slope", "log_sigma"], start=[0, 0, 0])
    results = mhbench.run(
        targets={"weights": target},
        proposals=["adaptive", "rw_normal"],
        scales=[0.01],
        n_steps=20_000,
        burn_in=0.5,
    )
    print(results.summary[["proposal", "engine", "acceptance_kept", "ess_bulk", "rhat", "flags"]])
    print(
        results.cell_estimates.query("statistic == 'mean'")[["parameter", "estimate", "estimate_se"]].head(3)
    )
    fit = np.polynomial.polynomial.polyfit(height, weight, 1)
    print("Least squares, which the posterior means must equal:", fit)
