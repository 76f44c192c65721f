"""Puts a sampler's quality beside its time in pytest-benchmark's records."""

import math
from typing import TYPE_CHECKING

from mhbench.formats.named_draws import made_up_names
from mhbench.model.draws import Draws, as_draws
from mhbench.scoring.diagnose import diagnostics_of
from mhbench.store.results import Results

if TYPE_CHECKING:
    from pytest_benchmark.fixture import BenchmarkFixture


def _of_sweep(results: Results) -> dict[str, float]:
    figures: dict[str, float] = {}
    for cell in results.cells:
        ending = f" [{cell.label}]" if len(results.cells) > 1 else ""
        figures |= {f"ess_per_second{ending}": cell["ess_per_s"], f"acceptance{ending}": cell["acceptance"]}
    return figures


def _of_draws(draws: Draws, benchmark: "BenchmarkFixture") -> dict[str, float]:
    values = as_draws(draws.values)
    ess = diagnostics_of(values, made_up_names(values.shape[2]), draws.walkers).ess_bulk.min()
    # With --benchmark-disable there are no statistics.
    seconds = benchmark.stats.stats.median if benchmark.stats else draws.seconds
    return {"ess_per_second": ess / seconds if seconds else math.nan, "acceptance": draws.acceptance}


def add_to_benchmark(benchmark: "BenchmarkFixture", output: object) -> None:
    """Add `ess_per_second` and `acceptance` to a benchmark's `extra_info`, where they are known.

    Args:
        benchmark: The fixture of pytest-benchmark, after it has run.
        output: What the timed function returned: an array (chain, draw[, parameter]), `Draws`, or the results
            of a sweep. For a sweep the time is that of sampling alone, and for draws it is the benchmark's
            median.

    Returns:
        Nothing.

    Example:
        >>> def test_speed(benchmark):
        ...     mhbench.add_to_benchmark(benchmark, benchmark(mhbench.run, scales=[2]))
    """
    if isinstance(output, Results):
        figures = _of_sweep(output)
    else:
        figures = _of_draws(output if isinstance(output, Draws) else Draws(as_draws(output)), benchmark)
    benchmark.extra_info.update(
        {name: float(value) for name, value in figures.items() if math.isfinite(value)}
    )
