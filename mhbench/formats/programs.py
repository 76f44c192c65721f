"""The output of CosmoSIS, emcee and bilby, each recognised by its own layout."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mhbench.basics.errors import InputError
from mhbench.basics.wording import listing
from mhbench.formats import nested
from mhbench.formats.named_draws import NamedDraws, Options, Remark, from_array, omission
from mhbench.formats.text_table import TextTable
from mhbench.formats.variables import from_variables

if TYPE_CHECKING:
    from h5py import File, Group

_COSMOSIS_OWN = ("post", "prior", "like")
_COSMOSIS_WITHOUT_DRAWS = ("grid", "maxlike", "gridmax", "star", "snake", "fisher", "minuit", "test")
# As CosmoSIS and bilby name them.
_NESTED_SAMPLERS = (
    "multinest",
    "pymultinest",
    "polychord",
    "pypolychord",
    "dynesty",
    "dynamic_dynesty",
    "nestle",
    "cpnest",
    "nessai",
    "ultranest",
    "dnest4",
    "nautilus",
)
_BILBY_OWN = ("log_likelihood", "log_prior")


def _cosmosis_settings(table: TextTable) -> dict[str, str]:
    """From lines such as `#walkers=64`.

    Those with two hashes repeat the input, and may be of other samplers.
    """
    found = (re.fullmatch(r"#(\w+)\s*=\s*([^\s,;]*).*", comment) for _, comment in table.comments)
    settings = {each[1]: each[2] for each in found if each}
    return settings if "sampler" in settings else {}


def read_cosmosis_header(table: TextTable, options: Options) -> tuple[int, Options]:
    """Name the columns of a CosmoSIS table, and leave out its own.

    Returns its number of walkers, or 1, and the options with what the header says of the rows' order.
    """
    settings = _cosmosis_settings(table)
    if not settings:
        return 1, options
    if settings["sampler"] in _COSMOSIS_WITHOUT_DRAWS:
        raise InputError(
            f"{table.source} is from CosmoSIS's sampler {settings['sampler']}, which makes no draws."
        )
    if not table.has_header:
        names = re.findall(r'[^\s,;|"#]+', table.comments[0][1])
        if len(names) != len(table.names):
            raise InputError(
                f"{table.source}: its first line names {len(names)} columns, but its rows have "
                f"{len(table.names)}."
            )
        table.names = names
        table.has_header = True
    if settings["sampler"] in _NESTED_SAMPLERS and options.ordered is None:
        options = replace(options, ordered=False)
    # MultiNest and PolyChord write all their rows again as they go, and say at the end how many count.
    count = settings.get("nsample", "")
    if settings["sampler"] in _NESTED_SAMPLERS and count.isdecimal() and 0 < int(count) < len(table.lines):
        table.left_out.append(f"all but the last {int(count):,} rows, which hold the finished run")
        table.keep_rows(range(len(table.lines) - int(count), len(table.lines)))
    if own := [name for name in table.names if name.lower() in _COSMOSIS_OWN]:
        table.left_out.append(f"CosmoSIS's own {', '.join(own)}")
        table.columns = [table.columns[j] for j, name in enumerate(table.names) if name not in own]
        table.names = [name for name in table.names if name not in own]
    walkers = settings.get("walkers", "")
    return int(walkers) if walkers.isdecimal() else 1, options


def _from_bilby(
    posterior: Mapping[str, object], sampler: object, source: str, options: Options
) -> NamedDraws:
    parameters = {
        name: values
        for name, values in posterior.items()
        if name not in _BILBY_OWN and np.asarray(values).dtype.kind in "biuf"
    }
    found = from_variables(parameters, source, options)
    found.roles = [Remark("it is a result of bilby")]
    if others := [name for name in posterior if name not in parameters]:
        found.roles.append(omission(listing(others), ", as they are no parameters"))
    likelihood = np.asarray(posterior.get("log_likelihood", ()))
    is_sorted = likelihood.dtype.kind == "f" and nested.is_sorted(likelihood)
    name = sampler.decode() if isinstance(sampler, bytes) else str(sampler)
    if options.ordered is None and (is_sorted or name.lower() in _NESTED_SAMPLERS):
        return nested.without_order(found)
    return found


def from_bilby_json(content: Mapping[str, object], source: str, options: Options) -> NamedDraws | None:
    """None if it is no result of bilby."""
    posterior = content.get("posterior")
    if isinstance(posterior, dict) and "__dataframe__" in posterior:
        return _from_bilby(posterior.get("content", {}), content.get("sampler"), source, options)
    return None


def _from_emcee(group: "Group", source: str) -> NamedDraws:
    # The array is made at its full length before the run, and stays zero where a run was cut short.
    steps = int(group.attrs["iteration"])
    if not steps:
        raise InputError(f"{source} is a backend of emcee that holds no steps.")
    found = from_array(group["chain"][:steps].astype(float), source, Options("draw,chain,parameter"))
    return replace(found, walkers=len(found.values), roles=[Remark("it is a backend of emcee")])


def _from_open_hdf5(file: "File", source: str, options: Options) -> NamedDraws | None:
    runs = [name for name, group in file.items() if "nwalkers" in group.attrs and "chain" in group]
    if len(runs) > 1:
        raise InputError(
            f"{source} holds {len(runs)} runs of emcee: {', '.join(runs)}. "
            "Score one of them, as the array from its backend's get_chain()."
        )
    if runs:
        return _from_emcee(file[runs[0]], source)
    if "posterior" in file and "search_parameter_keys" in file:
        posterior = {name: each[()] for name, each in file["posterior"].items()}
        return _from_bilby(posterior, file["sampler"][()] if "sampler" in file else None, source, options)
    shapes = {}
    is_netcdf = "_NCProperties" in file.attrs
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        if hasattr(file[name], "shape"):
            shapes[name] = file[name].shape
            is_netcdf |= "DIMENSION_LIST" in file[name].attrs
    if is_netcdf:
        return None
    raise InputError(
        f"{source} is HDF5 in a layout that mhbench does not know. Its datasets are: "
        f"{listing(f'{name} {shape}' for name, shape in shapes.items()) or 'none'}. "
        "Read the draws with h5py, and save them with numpy.save."
    )


def from_hdf5(content: bytes, source: str, options: Options) -> NamedDraws | None:
    """From emcee or bilby; None if it is netCDF."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{source} is HDF5. Install mhbench with its 'arviz' extra to read it.") from None
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            return _from_open_hdf5(file, source, options)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{source} is a damaged HDF5 file: {error}") from None
