"""`make bench` times these; in the ordinary test run each executes once."""

import numpy as np
import pytest

import mhbench
from mhbench.config.entries import resolve
from mhbench.kernels.streams import Stream
from mhbench.model.draws import Schedule


@pytest.mark.parametrize(
    ("target", "proposal", "scale"),
    [
        ("student_t", "rw_normal", 2),
        (mhbench.targets.normal(50), "rw_normal", 0.337),
        ("cars", "rw_covariance", 1.19),
        ("banana", "adaptive", 1),
    ],
    ids=["student_t", "normal_50", "cars", "adaptive"],
)
def test_loop(benchmark, target, proposal, scale):
    target, streams = resolve("targets", target), [Stream() for _ in range(4)]
    runner = resolve("proposals", proposal).runner(target, scale, streams)

    def sample():
        for chain, stream in enumerate(streams):
            stream.reset(str(chain))
        return runner.sample(np.tile(target.start, (4, 1)), Schedule(4, 25_000, 5000, 1))

    sample()
    mhbench.add_to_benchmark(benchmark, benchmark(sample))
    assert benchmark.extra_info["ess_per_second"] > 0
    assert 0.1 < benchmark.extra_info["acceptance"] < 0.6


@pytest.mark.parametrize("scale", [0.1, 2])
def test_diagnostics(benchmark, scale):
    draws = mhbench.run(
        scales=scale, seeds=1, n_steps=100_000, burn_in=0, save_draws=True, exact=False
    ).draws()
    benchmark.extra_info["ess_bulk"] = ess = benchmark(mhbench.diagnose, draws).ess_bulk[0]
    assert 10 < ess < draws.size


def test_sweep(benchmark):
    mhbench.run(sweep="rw_t_scales", seeds=1)
    results = benchmark(mhbench.run, sweep="rw_t_scales", n_jobs=1)
    mhbench.add_to_benchmark(benchmark, results)
    assert len(benchmark.extra_info) == 2 * len(results.summary)
    assert len(results.runs) == 800
