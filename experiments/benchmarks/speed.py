"""mhbench's speed beside its peers'. Prints Markdown; `make speed` runs it."""

import argparse
import contextlib
import os
from collections.abc import Iterator

PARTS = ("peers", "gradients", "start-up", "workers", "scale", "growth")


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Threads and processes started inside inherit the pinning. Only Linux offers it."""
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot pin a core, so the peers may use several.\n")
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=7, help="how often each contender runs")
    options = parser.parse_args()
    tables = []
    rows = []
    with one_core():
        # Imported here, so that the libraries size their thread pools to the one core.
        import commands
        import gradients
        import peers

        from mhbench.report.markup import to_markdown
        from mhbench.report.table import Table
        from mhbench.store.environment import environment

        # Commands come first: a child's peak memory counts its parent's, which the peers inflate.
        scale = list(commands.scale()) if "scale" in options.only else []
        if "growth" in options.only:
            scale += commands.growth()
        if "peers" in options.only:
            tables, rows = peers.measure(options.rounds)
        if "gradients" in options.only:
            rows += gradients.measure(options.rounds)
        if "start-up" in options.only:
            rows += commands.start_up(options.rounds)
    if "workers" in options.only:
        rows += commands.workers(min(options.rounds, 5))
    machine = environment()
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    note = f"{machine['cpu']}, {machine['cores']} cores; {versions}."
    overview = Table("speed", "Speed", ["work", "result", "measured"], list(map(list, rows + scale)), note)
    print("\n".join(map(to_markdown, [overview, *tables])))


if __name__ == "__main__":
    main()
