"""The validated settings of a sweep."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mhbench.basics import catalogue, validate
from mhbench.basics.catalogue import Config
from mhbench.basics.errors import InputError, unknown
from mhbench.model.draws import BudgetedSchedule, Schedule

SCHEDULE_KEYS = ("chains", "n_steps", "burn_in", "thin")
RUN_KEYS = (*SCHEDULE_KEYS, "start", "budget")
BY_TARGET = ("budget", "extra_evaluations")  # which may be dicts from the names of targets
FORMULA_KEYS = ("density", "log_density")
AUTO = "auto"
DEFAULT = "default"
# Numbers and AUTO, or a choice among such lists by the name of a proposal or a target.
Scales = list[float | str] | dict[str, "Scales"]
# Not in config.yaml, where Hydra could not merge a sweep's scales for each proposal over a list.
DEFAULT_SCALES = [0.5, 1, 2, 4, 8]
# These keys say where and how a sweep ran, and are no part of a run's identity.
UNNAMED = "sweep"  # the name, and so the folder, of a sweep that was given none
LOGISTICS = (
    "name",
    "question",
    "source",
    "out",
    "n_jobs",
    "backend",
    "scheduler",
    "timeout",
    "report",
    "save_draws",
    "fresh",
    "exact",
    "verify",
    "extra_evaluations",
    "posteriordb",
    "metrics",
    "quantiles",
    "columns",
    "claims",
)
BACKENDS = ("loky", "dask")


@dataclass(frozen=True)
class Settings:
    config: Config  # as given, over the defaults
    name: str
    scales: Scales
    has_scales: bool  # whether they were given
    scale_by_dimension: bool
    seeds: Sequence[int]
    seed: int
    axes: dict[str, list[Any]]
    n_jobs: int | None  # None: decide by the size of the sweep
    backend: str
    scheduler: str | None
    timeout: float | None  # the seconds that one run may take
    out: Path | None
    exact: bool
    verify: bool
    report: bool
    save_draws: bool
    fresh: bool
    extra_evaluations: dict[str, float | None]  # by target, or `default`; None to go by the density's speed

    def extra_evaluations_of(self, target: str) -> float | None:
        return self.extra_evaluations.get(target, self.extra_evaluations[DEFAULT])

    def scales_of(self, proposal: str, target: str) -> list[float | str]:
        """A list for the target comes before one for the proposal."""

        def look_up(scales: Scales) -> list[float | str]:
            if isinstance(scales, list):
                return scales
            return next(
                filter(None, (look_up(scales[name]) for name in (target, proposal) if name in scales)), []
            )

        if not (found := look_up(self.scales)):
            raise InputError(
                f"scales lists none for '{proposal}' on '{target}'. "
                f"Give 'scales.{proposal}=[1,2]', or one list for all."
            )
        return found


def distinct(name: str, values: list[Any]) -> list[Any]:
    """An axis needs some values, each once: a repeat would pass for an independent run."""
    if not values:
        raise InputError(f"{name} is empty; give at least one value.")
    seen = set()
    for value in values:
        key = (
            float(value)
            if isinstance(value, float) or (isinstance(value, int) and value < 2**53)
            else repr(value)
        )
        if key in seen:
            raise InputError(f"{name} lists {value} twice; give each value once.")
        seen.add(key)
    return values


def _scales(name: str, value: object) -> Scales:
    if isinstance(value, Mapping):
        return {str(key): _scales(f"{name}.{key}", each) for key, each in value.items()}
    return distinct(
        name,
        [
            AUTO if isinstance(each, str) and each == AUTO else validate.positive(f"each of {name}", each)
            for each in validate.as_list(value)
        ],
    )


def _seeds(value: Any) -> Sequence[int]:
    if not validate.is_list(value):
        return range(validate.whole("seeds (a count, or a list)", value))
    if isinstance(value, range) and value and min(value[0], value[-1]) >= 0:
        return value if value.step > 0 else value[::-1]
    return sorted(distinct("seeds", [validate.whole("each of seeds", seed, 0) for seed in value]))


def read_n_jobs(value: object) -> int | None:
    if value in (None, "auto"):
        return None
    count = validate.number("n_jobs", value)
    if count == 0 or count != int(count):
        raise InputError(f"n_jobs must be a number of workers, -1 for all cores, or auto; not {value!r}.")
    return int(count)


def _extra_evaluations(value: object) -> float | None:
    if value in (None, AUTO):
        return None
    return (
        math.inf if value == "all" else validate.whole("extra_evaluations (a number, auto or all)", value, 0)
    )


def _by_target(given: object) -> dict[str, float | None]:
    by_name = given if isinstance(given, Mapping) else {DEFAULT: given}
    return {DEFAULT: None} | {str(name): _extra_evaluations(value) for name, value in by_name.items()}


def flatten(tree: Mapping[str, object], prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _axes(config: Config) -> dict[str, list[Any]]:
    given = config["axes"] or {}
    if not isinstance(given, Mapping):
        raise InputError(f"axes must map keys to lists, as in 'axes.thin=[1,5]'; not {given!r}.")
    axes = flatten(given) | {
        key: config[key] for key in (*SCHEDULE_KEYS, "budget") if validate.is_list(config[key])
    }
    return {key: distinct(f"the axis {key}", validate.as_list(values)) for key, values in axes.items()}


def schedule(values: Config) -> Schedule:
    """`thin=auto` is settled later, for each cell."""
    chains, n_steps = (validate.whole(key, values[key]) for key in ("chains", "n_steps"))
    thin = 1 if values["thin"] == AUTO else validate.whole("thin", values["thin"])
    budget = None if values.get("budget") is None else validate.whole("budget", values["budget"], 10 * chains)
    n_steps = n_steps if budget is None else budget // chains - 1  # each chain's start costs one evaluation
    given = validate.number("burn_in", values["burn_in"])
    share = given if 0 < given < 1 else None
    burn_in = int(share * n_steps) if share else validate.whole("burn_in", values["burn_in"], 0)
    if budget and n_steps - burn_in < thin:
        raise InputError(
            f"a budget of {budget} pays for {n_steps} steps per chain, and burn_in and thin would keep none."
        )
    if burn_in >= n_steps:
        raise InputError(
            f"burn_in ({burn_in}) must be below n_steps ({n_steps}), which includes it. Lower burn_in."
        )
    if thin > n_steps - burn_in:
        raise InputError(
            f"thin ({thin}) would keep none of the {n_steps - burn_in} steps after burn-in. Lower thin."
        )
    if budget:
        return BudgetedSchedule(chains, n_steps, burn_in, thin, budget, burn_in_share=share)
    return Schedule(chains, n_steps, burn_in, thin, burn_in_share=share)


def output_folder(value: object) -> Path | None:
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise InputError(f"out must be the path of a folder, not {value!r}.")
    return Path(os.path.expanduser(value))


def _with_formula(config: Config, chosen: Any) -> Any:
    """A formula joins the targets that were chosen, and replaces the default one."""
    keys = [key for key in FORMULA_KEYS if config[key] is not None]
    given = {key: config[key] for key in ("support", "data") if config[key] is not None}
    if len(keys) > 1:
        raise InputError("give density or log_density, not both.")
    if not keys:
        if given:
            raise InputError(f"{min(given)} belongs to a formula, so give density= or log_density= too.")
        return config["targets"]
    if callable(config[keys[0]]):
        raise InputError(
            f"{keys[0]} is a formula, as text. For a function give targets={{'mine': mhbench.Target(f)}}."
        )
    definition = {
        "_target_": "mhbench.targets.formula",
        "text": str(config[keys[0]]),
        "is_log": keys == ["log_density"],
    }
    others = (
        chosen if isinstance(chosen, Mapping) else {name: name for name in validate.as_list(chosen or [])}
    )
    return {"density": definition | given, **others}


def _with_posteriors(targets: Any, folder: object) -> Any:
    """Each target that is named as a posterior of posteriordb is defined as one."""
    if isinstance(targets, str) or (
        validate.is_list(targets) and all(isinstance(each, str) for each in targets)
    ):
        targets = {name: name for name in validate.as_list(targets)}
    entries = targets if isinstance(targets, Mapping) else {}
    posteriors = [name for name in entries if catalogue.is_posterior(name) and entries[name] in (name, {})]
    if posteriors and folder is None:
        raise InputError(
            f"'{posteriors[0]}' is named as a posterior of posteriordb is. "
            "Give posteriordb=FOLDER, the folder of your clone of that database."
        )
    if folder is not None and not posteriors:
        raise InputError(
            "posteriordb is given, but no target is one of its posteriors. Add +sweep=posteriordb, "
            "or name one, as in 'targets=[kidiq-kidscore_momhs]'."
        )
    definition = {"_target_": "mhbench.from_posteriordb", "folder": str(folder)}
    return (
        {**entries, **{name: definition | {"name": name} for name in posteriors}} if posteriors else targets
    )


def budget_for(budget: object, target: str) -> object:
    """One budget for all, or one for each target by name and a `default` for the others."""
    if not isinstance(budget, Mapping):
        return budget
    if target not in budget and DEFAULT not in budget:
        raise InputError(f"budget lists none for '{target}'. Give budget.{target}= or budget.{DEFAULT}=.")
    return budget.get(target, budget.get(DEFAULT))


def read_settings(given: Config) -> Settings:
    config = catalogue.defaults()
    for key in given:
        if key not in config:
            raise unknown("key", key, config)
    config |= given
    config["targets"] = _with_formula(config, given.get("targets"))
    config["targets"] = _with_posteriors(config["targets"], config["posteriordb"])
    has_scales = config["scales"] is not None
    if not has_scales:
        config["scales"] = DEFAULT_SCALES
    if config["backend"] not in BACKENDS:
        raise unknown("backend", config["backend"], BACKENDS)
    if config["scheduler"] is not None and config["backend"] != "dask":
        raise InputError("scheduler is the address of a Dask scheduler; add backend=dask.")
    if config["timeout"] is not None and config["backend"] == "dask":
        raise InputError("timeout cannot stop a run on a Dask cluster; use backend=loky, or leave it out.")
    switches = ("scale_by_dimension", "exact", "verify", "report", "save_draws", "fresh")
    return Settings(
        config=config,
        name=str(config["name"] or UNNAMED),
        scales=_scales("scales", config["scales"]),
        has_scales=has_scales,
        seeds=_seeds(config["seeds"]),
        seed=validate.whole("seed", config["seed"], 0),
        axes=_axes(config),
        n_jobs=read_n_jobs(config["n_jobs"]),
        backend=config["backend"],
        scheduler=config["scheduler"],
        timeout=None if config["timeout"] is None else validate.positive("timeout", config["timeout"]),
        out=output_folder(config["out"]),
        extra_evaluations=_by_target(config["extra_evaluations"]),
        **{key: validate.switch(key, config[key]) for key in switches},
    )
