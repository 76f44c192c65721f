"""One function for each command. Each imports only what it needs, and returns the exit status."""

import logging
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING

from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, WeakGateWarning, unknown
from mhbench.cli.listing import Arguments, Command, print_entry, print_list
from mhbench.report.table import TableCell
from mhbench.store.files import slug

if TYPE_CHECKING:
    from mhbench.report.gate import Comparison

COMMANDS: dict[str, Command] = {}
_OF_THE_GATE = ("level", "min_change", "out", "report", "timing", "strict")
_NESTED = ("where.", "level.", "min_change.", "target.", "targets.", "metrics.")


def _command(name: str, synopsis: str) -> Callable[[Callable[[Arguments], int]], None]:
    return lambda run: COMMANDS.update({name: Command(synopsis, run)})


def _jobs(arguments: Arguments) -> list[Config]:
    from mhbench.config.overrides import parse_overrides

    multirun = "multirun" in arguments.switches and arguments.command == "sweep"
    return parse_overrides(arguments.overrides, multirun, arguments.config_dirs)


def _options(arguments: Arguments, known: Collection[str]) -> Config:
    options = _jobs(arguments)[0] if arguments.overrides else {}
    for key in options:
        if (key.partition(".")[0] if key.startswith(_NESTED) else key) not in known:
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
      'columns=[acceptance,rhat]'  scales=auto  budget=1e5  'density=x^3*exp(-2*x)'  'support=[0,inf]'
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

    from mhbench.api.sweeps import checked_plan, write_report
    from mhbench.checks.published import add_published
    from mhbench.cli.sweep_output import print_sweep
    from mhbench.config.settings import output_folder
    from mhbench.store import folder as folders
    from mhbench.store.results import Results
    from mhbench.sweep.pipeline import run_plan

    multirun = "multirun" in arguments.switches
    varied = [key for key in jobs[0] if any(job[key] != jobs[0][key] for job in jobs)]
    labels = [" ".join(f"{key}={job[key]}" for key in varied) for job in jobs]
    roots = []
    for index, config in enumerate(configs):
        default = Path("results", slug(str(config["name"] or "sweep")) + ("-multirun" if multirun else ""))
        roots.append(output_folder(config["out"]) or default)
        config["out"] = roots[-1] / f"{index}-{slug(labels[index])}" if multirun else roots[-1]
    # Every job is checked before the first one starts.
    plans = [checked_plan(config) for config in configs]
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


def _one_folder(arguments: Arguments, example: str) -> Path:
    if len(arguments.names) != 1:
        raise InputError(f"{arguments.command} takes one folder of results: mhbench {example}.")
    return Path(os.path.expanduser(arguments.names[0]))


def _gather(options: Config, name: str) -> Config:
    """Takes the keys `name.key` out of the options."""
    return {key.partition(".")[2]: options.pop(key) for key in list(options) if key.startswith(f"{name}.")}


@_command("table", "table DIR [key=value ...]")
def _table(arguments: Arguments) -> int:
    """Print a table to order, from stored results.

    Settings:
      'columns=[scale,rejection]'  Any columns of summary.csv, or statistics such as mean and q0.9.
      where.proposal=rw_normal     Keep the rows with this value, or with any in a list.
      across=scale                 Spread this column across the top.
      kind=quantiles               True against sampled quantiles (or probabilities).
      parameter=NAME               The parameter whose statistics are shown.
      format=latex                 Or text, markdown or csv.
    """
    from mhbench.api.table import table

    folder = _one_folder(arguments, "table DIR 'columns=[scale,acceptance]'")
    options = _options(arguments, ["columns", "where", "across", "kind", "parameter", "format"])
    if where := _gather(options, "where"):
        if "where" in options:
            raise InputError("give where= or where.COLUMN=, not both.")
        options["where"] = where
    print(table(folder, **options), end="")
    return 0


@_command("report", "report DIR [figure=NAME] [format=pdf]")
def _report(arguments: Arguments) -> int:
    """Rebuild a report with every figure, or draw one, without sampling.

    Settings: format=png (or pdf, svg)
    For one figure: figure=trace  out=FILE  target=NAME  proposal=NAME  scale=2  parameter=NAME
    """
    from mhbench.api.rebuild import rebuild, write_figure

    folder = _one_folder(arguments, "report DIR [format=pdf]")
    options = _options(arguments, ["format", "figure", "out", "target", "proposal", "scale", "parameter"])
    if "figure" in options:
        print(f"Figure: {write_figure(folder, **options)}")
        return 0
    if others := options.keys() - {"format"}:
        raise InputError(f"{min(others)} is for one figure, so give figure=NAME too.")
    page = rebuild(folder, str(options.get("format", "png")).lower())
    print(f"Report: {page}\nFigures and tables: {page.parent / 'figures'}, {page.parent / 'tables'}")
    return 0


def _gate_options(options: Config, arguments: Arguments) -> Config:
    """Takes the gate's own settings out of the options."""
    found = {key: options.pop(key) for key in _OF_THE_GATE if key in options}
    for name in ("level", "min_change"):
        if by_metric := _gather(options, name):
            found[name] = by_metric | ({"all": found[name]} if name in found else {})
    if "no_timing" in arguments.switches:
        found["timing"] = False
    if "strict" in arguments.switches:
        found["strict"] = True
    return found


def _compare_folders(arguments: Arguments) -> "Comparison":
    from mhbench.api.gate import compare

    if len(arguments.names) != 2:
        raise InputError(
            "compare takes two folders of results, as in 'compare BASE NEW', or a revision and a sweep, "
            "as in 'compare --against main bench.yaml'."
        )
    options = _gate_options(_options(arguments, _OF_THE_GATE), arguments)
    if "out" not in options and os.access(arguments.names[1], os.W_OK):
        options["out"] = Path(arguments.names[1], "comparison")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WeakGateWarning)  # its sentences are among the notes
        return compare(*arguments.names, command=arguments.typed, **options)


def _compare_against(arguments: Arguments) -> "Comparison":
    from mhbench.api.against import compare_against

    sweep = _jobs(arguments)[0]
    if arguments.names or "sweep" not in sweep:
        raise InputError("--against takes one sweep file, as in 'compare --against main bench.yaml'.")
    options = _gate_options(sweep, arguments)
    if "time_limit" in sweep:
        options["time_limit"] = sweep.pop("time_limit")
    return compare_against(arguments.against, sweep, arguments.config_dirs, arguments.typed, **options)


@_command("compare", "compare (BASE NEW | --against REV FILE)")
def _compare(arguments: Arguments) -> int:
    """Test whether a change made a sampler worse.

    'compare BASE NEW' takes two folders of results. 'compare --against main bench.yaml' runs that sweep on a
    git revision and on your working copy, and adds seeds until it can decide.

    Settings: level=0.01  level.ess=0.001  min_change.ess=0.05  out=DIR  report=false
    With --against: time_limit=60 (in seconds), and those of a sweep.
    Options:
      --no-timing  Do not compare time.
      --strict     Also fail if the sampler got better, or if a serious change could have gone unseen.

    The exit status is 0 for a pass and 1 for a regression. With --against, it is 125 if nothing could be
    compared, which makes 'git bisect run' skip the commit.
    """
    comparison = _compare_against(arguments) if arguments.against else _compare_folders(arguments)
    print(comparison.to_text())
    if comparison.folder is not None:
        page = comparison.folder / "report.html"
        print(f"\nAll the measurements: {page if page.exists() else comparison.folder / 'comparison.csv'}")
        print(f"For a pull request: {comparison.folder / 'comparison.md'}")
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


@_command("reproduce", "reproduce [NAME | FILE.yaml] [key=value]")
def _reproduce(arguments: Arguments) -> int:
    """Check the figures of our textbooks, or the claims in your sweep file.

    Settings: level=0.01  time_limit=60  published=FILE  out=DIR, and those of a sweep.
    """
    from mhbench.api.sweeps import write_report
    from mhbench.checks.reproduce import run_experiments
    from mhbench.cli.terminal import say, show
    from mhbench.report.reproduction import how_to_read, reproduction_tables, write_reproduction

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
    say(how_to_read(reproduction.table))
    for remark in reproduction.remarks:
        say(remark, "  ")
    say(reproduction.headline)
    if out is not None:
        print(f"Table and page: {out}")
    return int(not reproduction.passed)


@_command("score", "score FILE ... [key=value ...]")
def _score(arguments: Arguments) -> int:
    """Diagnose the draws that another program made.

    Settings: target=NAME  reference=FILE  burn_in=0.2  out=DIR
    What else to measure: 'quantiles=[0.025,0.975]'  metrics.NAME=module.function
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
            "metrics",
            "quantiles",
            "out",
        ],
    )
    if of_metrics := {key: options.pop(key) for key in list(options) if key.partition(".")[0] == "metrics"}:
        options["metrics"] = compose(of_metrics, arguments.config_dirs)["metrics"]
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
