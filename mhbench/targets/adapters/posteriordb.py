"""A posterior from a clone of posteriordb (Magnusson et al. 2025, arXiv:2407.04967)."""

import difflib
import json
import os
import zipfile
from pathlib import Path

from mhbench.basics.errors import InputError, describe, unknown
from mhbench.basics.wording import joined
from mhbench.formats.draws_files import read_draws
from mhbench.targets.adapters.stan_model import from_stan
from mhbench.targets.base import Target
from mhbench.targets.descriptions import REAL_POSTERIORS


def _database_in(folder: str | os.PathLike[str]) -> Path:
    root = Path(folder).expanduser()
    for candidate in (root / "posterior_database", root):
        if (candidate / "posteriors").is_dir():
            return candidate
    raise InputError(f"{root} is no clone of posteriordb, as it has no folder posterior_database/posteriors.")


def _json_file(folder: Path, name: object) -> Path:
    """The database keeps its large files zipped."""
    plain = folder / f"{name}.json"
    return plain if plain.is_file() else folder / f"{name}.json.zip"


def _read(file: Path) -> dict[str, object]:
    try:
        if file.suffix != ".zip":
            return dict(json.loads(file.read_bytes()))
        with zipfile.ZipFile(file) as archive:
            return dict(json.loads(archive.read(min(archive.namelist(), key=len))))
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {file}: {describe(error)}") from None


def _unknown_posterior(name: str, known: list[str]) -> InputError:
    """A user often gives only the data's name, or only the model's."""
    near = [each for each in known if name.lower() in each.lower()] or difflib.get_close_matches(name, known)
    if not near:
        return unknown("posterior", name, known)
    quoted = joined((f"'{each}'" for each in near), 5, "or")
    return InputError(f"unknown posterior '{name}'. Did you mean {quoted}?")


def from_posteriordb(folder: str | os.PathLike[str], name: str) -> Target:
    """A target from your own clone of posteriordb, with its reference draws as the truth.

    Nothing is downloaded. A posterior that has no reference draws runs without a truth.

    Args:
        folder: The clone, which holds the folder `posterior_database`.
        name: The posterior's name, which is that of its data and that of its model.

    Returns:
        A `Target`.

    Example:
        >>> target = mhbench.from_posteriordb("posteriordb", "kidiq-kidscore_momhs")  # doctest: +SKIP
    """
    database = _database_in(folder)
    known = sorted(file.stem for file in (database / "posteriors").glob("*.json"))
    if name not in known:
        raise _unknown_posterior(str(name), known)
    about = _read(database / "posteriors" / f"{name}.json")
    if missing := {"model_name", "data_name"} - about.keys():
        raise InputError(f"the posterior {name} does not give its {min(missing)}.")
    draws = _json_file(
        database / "reference_posteriors" / "draws" / "draws", about.get("reference_posterior_name")
    )
    target = from_stan(
        database / "models" / "stan" / f"{about['model_name']}.stan",
        _read(_json_file(database / "data" / "data", about["data_name"])),
        reference=read_draws(draws) if draws.is_file() else None,
    )
    if not draws.is_file():
        target.forgo_truth()
        target.notes.append("posteriordb has no reference draws for it, so it runs without a truth")
    target.settings = {"posteriordb": name}
    target.description = f"the posterior {name} of posteriordb"
    target.problem_class = REAL_POSTERIORS
    return target
