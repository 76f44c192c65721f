"""A Stan program with its data, behind BridgeStan's C interface.

See Roualdes et al. (2023, doi:10.21105/joss.05236).
"""

import ctypes
import functools
import json
import math
import os
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.formats.text_table import decode, read_bytes
from mhbench.targets.adapters.stan_errors import ErrorTally
from mhbench.targets.adapters.stan_text import StanText

if TYPE_CHECKING:
    from bridgestan import StanModel

# Stan's JSON writes these as text.
_LARGEST_PRINTED = 100_000
_NOT_FINITE = {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}
_BRIDGESTAN_SEED = 1234
_MODELS_KEPT = 8


def import_stanli() -> ModuleType:
    try:
        import bridgestan  # noqa: F401
        import stanli
    except ImportError:
        raise InputError("Stan models need the extra 'stan': pip install 'mhbench[stan]'.") from None
    return stanli


@dataclass(frozen=True)
class StanSource:
    """All that decides a model. It holds no address, so it can go to workers and into a run's key."""

    data: str  # as JSON
    translation: str = (
        ""  # stanc's output for the program and all that it includes, but its generated quantities
    )
    build: str = ""  # of stanli, which runs that translation
    library: str = ""  # or else the path of a model that the user compiled
    seed: int = _BRIDGESTAN_SEED  # for random numbers in transformed data
    has_random_data: bool = False
    rejections: tuple[str, ...] = ()  # the texts in its calls of `reject`

    def construct(self) -> "StanModel":
        if self.library:
            import bridgestan

            return bridgestan.StanModel(self.library, self.data or None, seed=self.seed, warn=False)
        return import_stanli().bridgestan_model(mir=self.translation, data=self.data, seed=self.seed)


@functools.lru_cache(_MODELS_KEPT)
def _model_for(source: StanSource, thread: int) -> "StanModel":
    return source.construct()


class StanProgram:
    """Gives each thread of each process its own model, since a model keeps its working memory."""

    def __init__(self, source: StanSource) -> None:
        self.source = source
        self._models: dict[int, StanModel] = {}
        self._tallies: dict[int, ErrorTally] = {}

    def __reduce__(self) -> tuple[type, tuple[StanSource]]:
        return StanProgram, (self.source,)

    @property
    def model(self) -> "StanModel":
        thread = threading.get_ident()
        if thread not in self._models:
            self._models[thread] = _model_for(self.source, thread)
        return self._models[thread]

    @property
    def errors(self) -> ErrorTally:
        """Those that this thread's evaluations of the density have met."""
        thread = threading.get_ident()
        if thread not in self._tallies:
            self._tallies[thread] = ErrorTally(self.address_of("bs_free_error_msg"), self.source.rejections)
        return self._tallies[thread]

    def log_density(self, x: np.ndarray) -> float:
        try:
            return float(self.model.log_density(np.ascontiguousarray(x)))
        except RuntimeError as error:
            self.errors.add(str(error))
            return -math.inf

    def address_of(self, function: str) -> int:
        return ctypes.cast(getattr(self.model.stanlib, function), ctypes.c_void_p).value or 0

    def names(self, transformed: bool) -> list[str]:
        """Of the parameters, and perhaps of the `transformed` ones, with `m.1.3` written as `m[1,3]`."""
        return list(map(_with_brackets, self.model.param_names(include_tp=transformed)))

    def unconstrained(self, parameters: np.ndarray) -> np.ndarray:
        """The states of some rows of parameters. Raises RuntimeError if one breaks a constraint."""
        return np.array([self.model.param_unconstrain(row) for row in np.ascontiguousarray(parameters)])


def _with_brackets(name: str) -> str:
    found = re.fullmatch(r"(\w+)\.([\d.]+)", name)
    return f"{found[1]}[{found[2].replace('.', ',')}]" if found else name


def _plain(name: str, value: object) -> object:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):  # a tuple, in Stan's JSON
        return {str(key): _plain(name, each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(name, each) for each in value]
    if isinstance(value, float):
        return _NOT_FINITE.get(str(value), value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, str):
        return value
    raise InputError(f"the data '{name}' must be numbers, and not {value!r}.")


def _data_as_json(data: object) -> str:
    if isinstance(data, str | os.PathLike):
        path = os.fspath(data)
        try:
            data = json.loads(decode(read_bytes(path), path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}. Stan's data must be in JSON.") from None
    if not isinstance(data, Mapping | None):
        raise InputError("data must map the names in the data block to values, as a dict or a JSON file.")
    return json.dumps({str(name): _plain(name, value) for name, value in (data or {}).items()})


def _read_text(program: str | os.PathLike[str]) -> StanText:
    is_text = isinstance(program, str) and ("{" in program or "\n" in program) and not os.path.isfile(program)
    path = None if is_text else Path(program).expanduser()
    text = str(program) if path is None else decode(read_bytes(path), str(path))
    try:
        # As the user wrote it, so that an error has the user's own line.
        import_stanli().stan_to_mir(text, include_paths=path and path.parent)
    except RuntimeError as error:
        message = str(error).strip().replace("'string'", f"'{path or 'the program'}'", 1)
        raise InputError(f"Stan cannot read the program. {message}") from None
    return StanText(text, [path.parent, Path()] if path else [Path()])


def _evaluated(text: StanText, sizes: list[str], data: str) -> dict[str, int] | None:
    """None if Stan cannot read the data."""
    if not sizes:
        return {}
    # stanli prints only six digits of a number.
    parts = [f"({size}) {operator} {_LARGEST_PRINTED}" for size in sizes for operator in ("%/%", "%")]
    try:
        import_stanli().bridgestan_model(stan_code=text.reporting(parts), data=data)
    except RuntimeError as error:
        if found := re.search(r"sizes:((?: \d+)+)", str(error)):
            high, low = np.array(found[1].split(), int).reshape(-1, 2).T
            return dict(zip(sizes, (high * _LARGEST_PRINTED + low).tolist(), strict=True))
    return None


def _check_shapes(text: StanText, data: str) -> None:
    """stanli checks only the number of elements, and would scramble a matrix that is transposed."""
    given = json.loads(data)
    # From the text, because stanli's own `dims` takes some arrays for matrices of one column.
    sizes = {name: listed for name, listed in text.data_sizes.items() if name in given}
    values = _evaluated(text, sorted(set().union(*sizes.values())), data)
    if values is None:
        return  # The error comes again when the model itself is built.
    for name, listed in sizes.items():
        declared = tuple(values[size] for size in listed)
        found = np.shape(given[name])
        # JSON cannot give the further dimensions of an array that is empty.
        if found != declared and (math.prod(declared) or math.prod(found)):
            cure = " Transpose it." if found[::-1] == declared else ""
            raise InputError(
                f"the data '{name}' have the shape {found}, but the program declares {declared}.{cure}"
            )


def read_program(program: object, data: object) -> tuple[StanProgram, StanText | None]:
    """From a path, a program's text, or a model that the user compiled, whose text is not known."""
    text = None
    if hasattr(program, "lib_path") and hasattr(program, "param_unc_num"):
        if data is not None:
            raise InputError("a compiled StanModel already holds its data; leave data out.")
        source = StanSource(program.data, library=program.lib_path, seed=program.seed)  # type: ignore[attr-defined]
    elif isinstance(program, str | os.PathLike):
        as_json = _data_as_json(data)
        text = _read_text(program)
        _check_shapes(text, as_json)
        source = StanSource(
            as_json,
            import_stanli().stan_to_mir(text.without_generated_quantities),
            import_stanli().build_id(),
            has_random_data=text.has_random_data,
            rejections=text.rejections,
        )
    else:
        raise InputError(
            "program must be the path of a Stan program, its text, or a bridgestan.StanModel; "
            f"not {type(program).__name__}."
        )
    found = StanProgram(source)
    try:
        dim = found.model.param_unc_num()
    except RuntimeError as error:
        message = str(error).strip().replace("unknown data variable", "the data lack the variable")
        raise InputError(f"Stan cannot build the model from this program and its data: {message}.") from None
    if not dim:
        raise InputError("the Stan program has no parameters to sample. Declare some in a parameters block.")
    return found, text
