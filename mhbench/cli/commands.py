"""One function for each command. Each imports only what it needs, and returns the exit status."""

import logging
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, WeakGateWarning, unknown
from mhbench.cli.listing import Arguments, Command, print_entry, print_list
from mhbench.report.table import TableCell
from mhbench.store.files import slug

COMMANDS: dict[str, Command] = {}


def _command(name: str, synopsis: str) -> Callable[[Callable[[Arguments], int]], None]:
    return lambda run: COMMANDS.update({name: Command(synopsis, run)})


def _jobs(arguments: Arguments) -> list[Config]:
    from mhbench.config.overrides import parse_overrides

    multirun = "multirun" in arguments.switches and arguments.command == "sweep"
    return parse_overrides(arguments.overrides, multirun, arguments.config_dirs)


def _options(arguments: Arguments, known: Collection[str]) -> Config:
    options = _jobs(arguments)[0] if arguments.overrides else {}
    for key in options:
        if key.partition(".")[0] not in known:
            raise unknown(f"key for {arguments.command}", key, known)
    return options


@_command("sweep", "[FILE.yaml | +sweep=NAME] [key=value ...]")
def _sweep(arguments: Arguments) -> int:
    """Run a sweep.

    Settings:
      'targets=[student_t,laplace]'  targets.student_t.df=7  'proposals=[rw_normal,bactrian]'
      'scales=[0.5,2]'  seeds=20  seed=1  chains=4  n_steps=1e5  burn_in=1000  thin=1
      start=25 (or dispersed, cold, stationary)  'axes.thin=[1,5]'  n_jobs=2  backend=dask
      out=DIR  report=false  save_draws=true  fresh=true  exact=false
      scales=auto  budget=1e5  'density=x^3*exp(-2*x)'  'support=[0,inf]'
    Options:
      -m, --multirun       Run a job for each value of key=a,b, each in its own folder.
      --config-dir DIR     Also look for sweeps, targets and proposals in DIR.
      --cfg job            Print the composed config and stop.
    """
    from mhbench.config.compose import compose, to_yaml

    jobs = _jobs(arguments)
    configs = [compose(job, arguments.config_dirs) for job in jobs]
    if "show_config" in arguments.switches:
        print("---\n".join(map(to_yaml, configs)), end="")
        return 0

    from mhbench.api.sweeps import write_report
    from mhbench.checks.published import add_published
    from mhbench.cli.sweep_output import print_sweep
    from mhbench.config.settings import output_folder
    from mhbench.store import folder as folders
    from mhbench.store.results import Results
    from mhbench.sweep.pipeline import plan_sweep, run_plan

    multirun = "multirun" in arguments.switches
    varied = [key for key in jobs[0] if any(job[key] != jobs[0][key] for job in jobs)]
    labels = [" ".join(f"{key}={job[key]}" for key in varied) for job in jobs]
    roots = []
    for index, config in enumerate(configs):
        default = Path("results", slug(str(config["name"] or "sweep")) + ("-multirun" if multirun else ""))
        roots.append(output_folder(config["out"]) or default)
        config["out"] = roots[-1] / f"{index}-{slug(labels[index])}" if multirun else roots[-1]
    # Every job is checked before the first one starts.
    plans = [plan_sweep(config) for config in configs]
    if multirun:
        for root in dict.fromkeys(roots):
            with folders.claim(root, "multirun"):
                pass
    failed = False
    for plan, label in zip(plans, labels, strict=True):
        if multirun:
            print(f"\n=== {label or 'the only job'} ===")
        results = run_plan(plan, Results, arguments.typed, write_report, add_published)
        print_sweep(results)
        failed |= bool(results.failures())
    return int(failed)


@_command("list", "list [NAME]")
def _list(arguments: Arguments) -> int:
    """Show the sweeps, targets and proposals, or the parameters of one."""
    if arguments.overrides:
        raise InputError("list takes no settings.")
    for name in arguments.names:
        print_entry(name, arguments.config_dirs)
    if not arguments.names:
        print_list(arguments.config_dirs)
    return 0


@_command("report", "report DIR [format=png|pdf|svg]")
def _report(arguments: Arguments) -> int:
    """Rebuild a report with every figure, without sampling."""
    from mhbench.api.rebuild import rebuild

    if len(arguments.names) != 1:
        raise InputError("report takes one folder of results: mhbench report DIR [format=pdf].")
    figure_format = str(_options(arguments, ["format"]).get("format", "png")).lower()
    page = rebuild(Path(os.path.expanduser(arguments.names[0])), figure_format)
    print(f"Report: {page}\nFigures and tables: {page.parent / 'figures'}, {page.parent / 'tables'}")
    return 0


@_command("compare", "compare BASE NEW [--no-timing] [--strict]")
def _compare(arguments: Arguments) -> int:
    """Test whether a change made a sampler worse.

    Settings: level=0.01  level.ess=0.001  min_change.ess=0.05  strict=true  out=DIR  report=false
    """
    from mhbench.api.gate import compare as run_gate
    from mhbench.cli.terminal import say, show
    from mhbench.report.gate import gate_tables

    if len(arguments.names) != 2:
        raise InputError("compare takes two folders of results: mhbench compare BASE NEW.")
    options = _options(arguments, ["level", "min_change", "out", "report", "timing", "strict"])
    for name in ("level", "min_change"):
        by_metric = {
            key.partition(".")[2]: options.pop(key) for key in list(options) if key.startswith(f"{name}.")
        }
        if by_metric:
            options[name] = by_metric | ({"all": options[name]} if name in options else {})
    if "no_timing" in arguments.switches:
        options["timing"] = False
    if "strict" in arguments.switches:
        options["strict"] = True
    if "out" not in options and os.access(arguments.names[1], os.W_OK):
        options["out"] = Path(arguments.names[1], "comparison")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WeakGateWarning)  # its sentences are among the notes
        comparison = run_gate(*arguments.names, command=arguments.typed, **options)
    for table in gate_tables(comparison.table, comparison.details):
        show(table)
    print()
    for line in [*comparison.notes, *comparison.problems, comparison.headline]:
        say(line, "  ")
    if options.get("out"):
        print(
            f"Table and Markdown: {Path(options['out'], 'comparison.csv')}, "
            f"{Path(options['out'], 'comparison.md')}"
        )
    return int(not comparison.passed)


@_command("history", "history DIR ... [--no-timing]")
def _history(arguments: Arguments) -> int:
    """Look for steps and slow drift in the results of many versions, given oldest first.

    Settings: level=0.05  out=DIR
    """
    from mhbench.api.history import history
    from mhbench.cli.terminal import say

    options: Config = {"out": Path("results", "history")} | _options(arguments, ["level", "out", "timing"])
    if "no_timing" in arguments.switches:
        options["timing"] = False
    found = history(*arguments.names, command=arguments.typed, **options)
    for line in [*found.notes, *found.changes.words, found.headline]:
        say(line, "  ")
    if options["out"]:
        print(f"Tables: {options['out']}\nReport: {Path(options['out'], 'report.html')}")
    return 0


@_command("verify", "verify [key=value ...]")
def _verify(arguments: Arguments) -> int:
    """Test whether each kernel samples its target correctly.

    Settings: 'targets=[gamma]'  'proposals=[rw_log]'  scales=0.5  seed=1  +sweep=NAME
    """
    from mhbench.basics.wording import number
    from mhbench.checks.verify_grid import verify_grid
    from mhbench.cli.terminal import say, show
    from mhbench.config.compose import compose
    from mhbench.model.findings import explanation
    from mhbench.report.table import Table

    given = _jobs(arguments)[0]
    used = (
        "sweep",
        "targets",
        "proposals",
        "scales",
        "scale_by_dimension",
        "seed",
        "axes",
        "n_jobs",
        "backend",
        "scheduler",
        "density",
        "log_density",
        "support",
    )
    config = compose(given, arguments.config_dirs)
    if unused := [key for key in given if key.partition(".")[0] not in used]:
        logging.getLogger("mhbench").warning(
            f"verify chooses its own runs, so it does not use {', '.join(unused)}"
        )
    if "sweep" not in given:
        from mhbench.basics import catalogue

        # Whichever of targets and proposals is not named stands for all of them.
        everything = {
            group: list(catalogue.options(group))
            for group in ("targets", "proposals")
            if group not in given and not (group == "targets" and {"density", "log_density"} & given.keys())
        }
        if "proposals" in everything:
            everything["proposals"] = [
                name for name in everything["proposals"] if name not in ("emcee", "blackjax")
            ]
        config = compose(everything | given, arguments.config_dirs)
    outcomes = verify_grid(
        config, tune_scales="sweep" not in given and not any(key.startswith("scales") for key in given)
    )
    rows: list[list[TableCell]] = [
        [target, proposal, number(it.scale, 3), number(it.acceptance, 2), number(it.p_value, 2), it.verdict]
        for target, proposal, it in outcomes
    ]
    columns = ["target", "proposal", "scale", "acceptance", "p-value", "verdict"]
    show(Table("verify", "Does each kernel sample its target?", columns, rows))
    failures = [(target, proposal, found) for target, proposal, found in outcomes if not found.passed]
    print()
    for target, proposal, found in failures:
        say(f"{proposal} on {target}: {found.message}", "  ")
    for name in dict.fromkeys(found.verdict for _, _, found in failures):
        say(f"'{name}': {explanation(name)}", "  ")
    say(
        f"{len(outcomes) - len(failures)} of {len(outcomes)} pass. "
        "A correct kernel fails with probability at most 1e-4."
    )
    return int(bool(failures))


@_command("reproduce", "reproduce [NAME ...] [key=value ...]")
def _reproduce(arguments: Arguments) -> int:
    """Compare the figures that textbooks publish with ours.

    Settings: level=0.01  published=FILE  out=DIR, and those of a sweep.
    """
    from mhbench.api.sweeps import write_report
    from mhbench.checks.reproduce import run_experiments
    from mhbench.cli.terminal import say, show
    from mhbench.report.reproduction import HOW_TO_READ, reproduction_tables, write_reproduction

    overrides = _jobs(arguments)[0]
    out = overrides.pop("out", Path("results", "reproduce"))
    reproduction = run_experiments(
        arguments.names,
        overrides,
        out,
        arguments.config_dirs,
        arguments.typed,
        write_report,
        write_reproduction,
    )
    for table in reproduction_tables(reproduction.table):
        show(table)
    print()
    say(HOW_TO_READ)
    say(reproduction.headline)
    if out is not None:
        print(f"Table and page: {out}")
    return int(not reproduction.passed)


@_command("score", "score FILE ... [key=value ...]")
def _score(arguments: Arguments) -> int:
    """Diagnose the draws that another program made.

    Settings: target=NAME  reference=FILE  burn_in=0.2  out=DIR
    How to read the files: layout=draw,chain  chain=COLUMN  weight=COLUMN  walkers=64  'columns=[a,b]'
    ordered=false, for draws that are no chain
    """
    from mhbench.api.score import score as score_files
    from mhbench.cli.terminal import say, show
    from mhbench.config.compose import compose
    from mhbench.report.scores import score_tables

    options = _options(
        arguments,
        [
            "target",
            "targets",
            "reference",
            "burn_in",
            "layout",
            "chain",
            "weight",
            "walkers",
            "ordered",
            "columns",
            "out",
        ],
    )
    settings = {
        key: options.pop(key) for key in list(options) if key.partition(".")[0] in ("target", "targets")
    }
    if settings:
        chosen = settings.pop("target", None) or settings.pop("targets", None)
        names = chosen if isinstance(chosen, list) else [chosen]
        if len(names) != 1 or not isinstance(names[0], str):
            raise InputError("name one target to score against, as in target=student_t.")
        overrides = {
            key.replace("target.", f"targets.{names[0]}.", 1): value for key, value in settings.items()
        }
        options["target"] = compose({"targets": names} | overrides, arguments.config_dirs)["targets"][
            names[0]
        ]
    scores = score_files(*arguments.names, **options)
    say(scores.account)
    for table in score_tables(scores):
        show(table)
    if options.get("out"):
        print(f"\nTables: {options['out']}\nReport: {Path(options['out'], 'report.html')}")
    else:
        print("\nAdd out=DIR for a page with plots.")
    return 0
