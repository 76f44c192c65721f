"""Robust adaptive Metropolis (Vihola 2012), written as a user's proposal.

Each chain keeps a matrix S and proposes x + S·z. In burn-in, S is stretched along the last step if that was
accepted with more than the wanted probability, and shrunk if with less.
"""

import numpy as np

import mhbench


def propose(
    rng: np.random.Generator, x: np.ndarray, scale: float, chain: mhbench.Chain
) -> tuple[np.ndarray, float]:
    factor = chain.state.setdefault("factor", scale * np.eye(x.size))
    chain.state["z"] = rng.standard_normal(x.size)
    return x + factor @ chain.state["z"], 0.0


def adapt(x: np.ndarray, chain: mhbench.Chain, goal: float = 0.234, decay: float = 0.66) -> None:
    factor = chain.state["factor"]
    z = chain.state["z"]
    rate = min(1.0, x.size * chain.step**-decay)
    stretch = rate * (chain.acceptance_probability - goal) * np.outer(z, z) / (z @ z)
    chain.state["factor"] = np.linalg.cholesky(factor @ (np.eye(x.size) + stretch) @ factor.T)


ram = mhbench.Proposal(propose, adapt=adapt)

if __name__ == "__main__":
    results = mhbench.run(
        targets=["correlated_normal"],
        proposals={"ram": ram, "rw_normal": "rw_normal"},
        scales=[5],
        axes={"goal": [0.234, 0.4]},
        seeds=2,
    )
    print(results.summary[["proposal", "goal", "acceptance_kept", "ess_bulk"]])
