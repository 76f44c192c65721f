"""Runs a sweep from Python."""

import inspect
import textwrap
from pathlib import Path
from typing import Any

from mhbench.api.results import Results
from mhbench.basics.catalogue import Config, code_folders, config_keys
from mhbench.basics.paths import importable
from mhbench.checks.published import add_published, check_own_claims
from mhbench.config.settings import FORMULA_KEYS
from mhbench.report.columns import read_names
from mhbench.scoring.metrics import METRICS
from mhbench.store import results as stored
from mhbench.store.schema import Schema
from mhbench.sweep.pipeline import Plan, plan_sweep, run_plan


def _is_names(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    )


def config_from_keywords(keywords: Config) -> Config:
    """Keywords over a shipped sweep, if `sweep` names one."""
    if keywords.get("sweep") is None:
        return {key: value for key, value in keywords.items() if key != "sweep"}
    from mhbench.config.compose import compose

    composed = {
        key: value
        for key, value in keywords.items()
        if key in ("sweep", "targets", "proposals") and (key == "sweep" or _is_names(value))
    }
    config = compose(
        composed | {key: keywords[key] for key in FORMULA_KEYS if isinstance(keywords.get(key), str)}
    )
    given = {key: value for key, value in keywords.items() if key not in composed}
    # A keyword replaces the sweep's axis over it.
    config["axes"] = {key: values for key, values in config["axes"].items() if key not in given}
    return config | given


def checked_plan(config: Config) -> Plan:
    """A mistake in what is to be shown or claimed is also found before any run."""
    plan = plan_sweep(config)
    cells = plan.grid.cells
    if (columns := plan.settings.config["columns"]) is not None:
        metrics = METRICS | {entry.name: entry.built for entry in cells[0].metrics}
        stored_columns = [*Schema({}, metrics).columns("summary"), *plan.grid.axes]
        read_names(
            columns, stored_columns, lambda: {row.statistic for cell in cells for row in cell.statistics}
        )
    check_own_claims(plan)
    return plan


def write_report(results: stored.Results, folder: Path) -> Path:
    from mhbench.report import sweep_page  # matplotlib is slow to import

    return sweep_page.write_report(results, folder, every_figure=False)


def run(**config: Any) -> Results:
    """Run a sweep: each target with each proposal, at each scale and with each seed.

    Args:
        sweep: The name of a shipped sweep, or the path of a YAML file, to start from.
        targets: A list of built-in names; or a dict from names to `Target` objects, to built-in names, or to
            a built-in's parameters.
        proposals: Likewise, with `Proposal` and `Sampler` objects.
        **config: Any of the keys below.

    Returns:
        The `Results`. Nothing is written to disk without `out`.

    Example:
        >>> results = mhbench.run(targets=["laplace"], proposals=["rw_normal"], scales=[1, 2.5], seeds=4)
        >>> len(results.runs)
        8
    """
    with importable(code_folders([config.get("sweep")])):
        plan = checked_plan(config_from_keywords(config))
        return run_plan(plan, Results, None, write_report, add_published)


def _keys_in_words() -> str:
    lines = (f"{key.name}: {key.meaning} The default is `{key.default}`." for key in config_keys())
    return "\nKeyword Args:\n" + "\n".join(
        textwrap.fill(line, 106, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
    )


run.__doc__ = f"{inspect.getdoc(run)}\n{_keys_in_words()}\n"
