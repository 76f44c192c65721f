"""Reads the `metrics` and the `quantiles` that a user adds."""

import dataclasses
from collections.abc import Mapping

from mhbench.basics import validate
from mhbench.basics.errors import USER_ERRORS, InputError, describe
from mhbench.config.entries import instantiate, locate
from mhbench.config.settings import RUN_KEYS, distinct
from mhbench.diagnostics.parameter import QUANTILES, quantile_name
from mhbench.scoring.metric import Metric
from mhbench.scoring.metrics import METRICS
from mhbench.store.schema import Schema

# Beyond this, a truth from quadrature is no longer accurate, and no run has a draw there.
_MOST_EXTREME = 1e-9


def _metric(definition: object) -> Metric:
    """From a `Metric`, a function, the import path of either, or a definition of either."""
    if isinstance(definition, Mapping):
        definition = instantiate({"_target_": Metric, **definition})
    found = locate(definition)
    return found if isinstance(found, Metric) else Metric(found)


def _taken_names() -> set[str]:
    """Of columns, and of what the gate tests."""
    schema = Schema({}, METRICS)
    taken = {*schema.columns("runs"), *schema.columns("summary"), *RUN_KEYS, "accuracy", "all"}
    return taken | {metric.gate.name for metric in METRICS.values() if metric.gate}


def read_metrics(given: object) -> dict[str, Metric]:
    """Each with its label. A definition imports what it names."""
    if not isinstance(given, Mapping | None):
        raise InputError("metrics must be a dict from names to functions, as in metrics={'mine': f}.")
    taken = _taken_names()
    metrics = {}
    for name, definition in (given or {}).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a metric must be text, not {name!r}.")
        if definition is None:
            continue
        if clashes := sorted(taken & {name, f"{name}_se"}):
            raise InputError(
                f"metrics.{name}: the name '{clashes[0]}' is taken. Give the metric another name."
            )
        try:
            metric = _metric(definition)
        except USER_ERRORS as error:
            raise InputError(f"metrics.{name}: {describe(error)}") from None
        if metric.skewed and f"{name}_median" in taken:
            raise InputError(
                f"metrics.{name}: the name '{name}_median' is taken. Give the metric another name."
            )
        taken |= {name, f"{name}_se", *[f"{name}_median"] * metric.skewed}
        metrics[name] = dataclasses.replace(metric, label=metric.label or name)
    return metrics


def read_quantiles(given: object) -> tuple[float, ...]:
    """The levels that are not among the usual eleven already, in rising order."""
    levels = [
        validate.number("each of quantiles", each)
        for each in validate.as_list([] if given is None else given)
    ]
    for level in levels:
        if not 0 < level < 1:
            raise InputError(f"each of quantiles must lie between 0 and 1, as 0.975 does; not {level:g}.")
        if min(level, 1 - level) < _MOST_EXTREME:
            raise InputError(f"each of quantiles must be at least {_MOST_EXTREME:g} from 0 and from 1.")
    # By name, so that 1 − 0.025 and 0.975 are the same level.
    names = distinct("quantiles", [quantile_name(level) for level in levels]) if levels else []
    return tuple(sorted(float(name[1:]) for name in names if name not in QUANTILES))
