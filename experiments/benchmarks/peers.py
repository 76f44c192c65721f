"""Sampling and diagnostics beside BlackJAX, emcee, R and ArviZ, on one pinned core, compile time apart."""

import math
from collections.abc import Iterator
from typing import Any

import contenders
import numpy as np
from contenders import Job, Workload

import mhbench
from mhbench.basics.wording import fixed, number
from mhbench.report.table import Table

SEEDS = 8
CHAINS = (1, 4, 64, 1024)
# emcee is so slow with few walkers that it gets fewer steps; its cost a step does not depend on their number.
MOST_EMCEE_STEPS = 2000


def fastest(jobs: list[tuple[Any, Job]], rounds: int) -> dict[Any, tuple[float, Any]]:
    """Each label's best time. Jobs take turns, so that a noisy spell hits them all alike."""
    best: dict[Any, tuple[float, Any]] = {}
    for _ in range(rounds + 1):
        for label, job in jobs:
            seconds, result = job()
            if seconds < best.get(label, (math.inf,))[0]:
                best[label] = seconds, result
    return best


def acceptance_of(result: Any) -> float:
    return result if np.ndim(result) == 0 else float((np.diff(result[:, :, 0]) != 0).mean())


def sampling_jobs(work: Workload, peers: set[str]) -> Iterator[tuple[tuple[str, int, int], Job]]:
    for chains in CHAINS:
        steps = work.steps // chains
        yield ("mhbench", chains, steps), contenders.ours(work, chains, steps)
        if "blackjax" in peers:
            for job in contenders.blackjax_forms(work, chains, steps):
                yield ("BlackJAX", chains, steps), job
        if "emcee" in peers and chains > 1:
            steps = min(steps, MOST_EMCEE_STEPS)
            yield ("emcee", chains, steps), contenders.emcee_walk(work, chains, steps)
    if "R" in peers:
        yield ("R metrop", 1, work.steps), contenders.r_metrop(work, work.steps)
    if work.name == "t(4)":
        for name, loop in (("floor", contenders.floor), ("tuned floor", contenders.tuned_floor)):
            rng = np.random.Generator(np.random.SFC64(0))
            yield (name, 1, work.steps), contenders.timed(lambda loop=loop, rng=rng: loop(rng, work.steps))


def sampling(work: Workload, peers: set[str], rounds: int) -> tuple[Table, dict[tuple[str, int], float]]:
    """The table, and nanoseconds per step by sampler and number of chains."""
    cost = {}
    acceptance = {}
    best = fastest(list(sampling_jobs(work, peers)), rounds)
    for (name, chains, steps), (seconds, result) in best.items():
        cost[name, chains] = 1e9 * seconds / (chains * steps)
        acceptance[name] = math.nan if "floor" in name else acceptance_of(result)
    rows = []
    for name, rate in acceptance.items():
        if abs(rate - acceptance["mhbench"]) > 0.015:
            raise SystemExit(f"{name} accepts {rate:.3f} on {work.name}, so it is not doing the same work.")
        times = [cost.get((name, chains), math.nan) for chains in CHAINS]
        ratio = np.nanmin(times) / cost["mhbench", 4]
        rows.append([name, *(fixed(time, 0) for time in times), number(ratio, 3), fixed(rate, 3)])
    columns = ["sampler", *(f"{n} chain{'s' * (n > 1)}" for n in CHAINS), "best ÷ ours at 4", "acceptance"]
    return Table(work.name, f"Nanoseconds per step on {work.name}", columns, rows), cost


def diagnostics(work: Workload, peers: set[str], rounds: int) -> dict[str, float]:
    """Seconds for 4 × 100,000 draws: diagnostics alone, and sampling with them."""

    def with_diagnostics(sample: Job, diagnose: Any) -> Job:
        return contenders.timed(lambda: diagnose(sample()[1][:, :, 0]))

    sample = contenders.ours(work, 4, 100_000)
    draws = sample()[1][:, :, 0]
    jobs = [
        ("ours", contenders.timed(lambda: contenders.our_diagnostics(draws))),
        ("ArviZ", contenders.timed(lambda: contenders.arviz_diagnostics(draws))),
        ("ours, both", with_diagnostics(sample, contenders.our_diagnostics)),
    ]
    if "blackjax" in peers:
        for form in contenders.blackjax_forms(work, 4, 100_000):
            jobs.append(("theirs, both", with_diagnostics(form, contenders.arviz_diagnostics)))
    sweep = {"scales": work.scale, "n_steps": 100_000, "burn_in": 0, "seeds": SEEDS, "n_jobs": 1}
    jobs.append(("ours, sweep", contenders.timed(lambda: mhbench.run(**sweep))))
    best = fastest(jobs, rounds)
    np.testing.assert_allclose(best["ours"][1], best["ArviZ"][1], rtol=1e-6)
    return {label: seconds for label, (seconds, _) in best.items()}


def measure(rounds: int) -> tuple[list[Table], list[tuple[str, str, str]]]:
    """The tables of each workload, and rows of (work, ratio, the times behind it) for t(4)."""
    wanted = {"blackjax", "emcee", "arviz", "R"}
    peers = set(filter(contenders.installed, wanted))
    works = contenders.workloads()
    tables, costs = map(list, zip(*(sampling(work, peers, rounds) for work in works), strict=True))
    if wanted - peers:
        tables[-1].note = f"Not installed, so left out: {', '.join(sorted(wanted - peers))}."

    def row(name: str, theirs: float, ours: float, unit: str) -> tuple[str, str, str]:
        return name, f"{theirs / ours:.1f}× as fast", f"{ours:.0f} against {theirs:.0f} {unit}"

    cost = costs[0]
    rows = []
    ours = cost["mhbench", 4]
    if "blackjax" in peers:
        rows.append(row("Sampling, 4 chains, against BlackJAX", cost["BlackJAX", 4], ours, "ns per step"))
        best = min(cost["BlackJAX", chains] for chains in CHAINS)
        rows.append(row("Sampling, against BlackJAX at its best number of chains", best, ours, "ns per step"))
    for name in ("floor", "tuned floor"):
        times = f"{ours:.0f} against {cost[name, 1]:.0f} ns per step"
        rows.append((f"Sampling, against the {name}", f"{ours / cost[name, 1]:.2f}× its time", times))
    if "arviz" in peers:
        ms = {label: 1e3 * seconds for label, seconds in diagnostics(works[0], peers, rounds).items()}
        rows.append(row("Diagnostics of 4 × 100,000 draws, against ArviZ", ms["ArviZ"], ms["ours"], "ms"))
        if "blackjax" in peers:
            name = "Sampling with diagnostics, against BlackJAX and ArviZ"
            rows.append(row(name, ms["theirs, both"], ms["ours, both"], "ms"))
            name = "The whole of mhbench.run, against BlackJAX and ArviZ"
            rows.append(row(name, ms["theirs, both"], ms["ours, sweep"] / SEEDS, "ms per seed"))
    return tables, rows
