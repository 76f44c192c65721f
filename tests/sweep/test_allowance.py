"""What a sweep spends on a slow density beside its runs."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import quick

import mhbench
from mhbench.targets import base


def walk(rng, x, scale):
    return x + scale * rng.standard_normal(x.size), 0.0


SLOW_CASES = {
    "in one dimension": (1, False, {"exact": True}),
    "with a reference": (2, True, {}),
    "with a user's proposal": (2, True, {"proposals": {"mine": mhbench.Proposal(walk, compile=False)}}),
    "with scales=auto": (2, False, {"scales": "auto"}),
}


@pytest.mark.parametrize("case", SLOW_CASES)
def test_a_slow_density_is_called_at_most_half_as_often_again(case, monkeypatch):
    monkeypatch.setattr(base, "time_density", lambda density, points: 0.005)
    dim, has_reference, config = SLOW_CASES[case]
    # A count in a variable would be a change in the density.
    calls = Path("calls").open("wb", buffering=0)  # noqa: SIM115
    descriptor = calls.fileno()

    def log_density(x):
        os.write(descriptor, b".")
        return -0.5 * float(x @ x)

    reference = np.random.default_rng(0).standard_normal((4, 2500, 2)) if has_reference else None
    target = mhbench.Target(log_density, dim, compile=False, reference=reference)
    with calls:
        results = quick(targets={"t": target}, seeds=1, budget=2000, **config)
        count = calls.tell()
    assert 2000 <= count <= 3000
    assert sum(results.manifest["density_calls"].values()) == count
    notes = " ".join(results.manifest["notes"])
    assert "extra_evaluations=all" in notes and "NumPy" not in notes
    if case == "with scales=auto":
        assert (
            0.9 < results.summary.scale_tuned[0] < 3.2
        )  # the best is 1.7, and these keep 2/3 of its efficiency
