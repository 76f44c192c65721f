"""Reads draws that other programs made. The format is told from the content, not the file's name."""

import io
import json
import logging
import os
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.formats import nested, programs, tables
from mhbench.formats.draws_table import draws_from_table
from mhbench.formats.ensembles import with_walkers
from mhbench.formats.named_draws import Column, NamedDraws, Options, Remark, from_array
from mhbench.formats.roles import may_have_role
from mhbench.formats.text_table import TextTable, decode, parse, read_bytes
from mhbench.formats.variables import from_arviz_json, from_netcdf, from_variables, from_xarray, numbers

log = logging.getLogger("mhbench")

_LARGEST_MEMBER = 4 * 2**30
_OF_ZARR = (".zgroup", ".zarray", "zarr.json")
_CODA_INDEX_ROW = re.compile(r"\s*(\S+)\s+(\d+)\s+(\d+)\s*")


class _Printed(NamedTuple):
    content: bytes


def _from_json(text: str, source: str, options: Options) -> NamedDraws:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    if isinstance(content, dict):
        found = programs.from_bilby_json(content, source, options) or from_arviz_json(
            content, source, options
        )
        return found or from_variables(content, source, options)
    if not content or not all(
        isinstance(chain, dict) and all(isinstance(v, list) for v in chain.values()) for chain in content
    ):
        raise InputError(
            f"{source} must be a list of chains, each mapping names to lists of draws, as in posteriordb."
        )
    labels = [f"{source}, chain {k + 1}" for k in range(len(content))]
    own = replace(options, layout=options.layout or "draw")
    return replace(
        _stack(
            [from_variables(chain, label, own) for chain, label in zip(content, labels, strict=True)], labels
        ),
        roles=[],
    )


def _load_array(content: bytes, source: str) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, MemoryError):
        raise InputError(
            f"{source} is damaged, or holds Python objects, which are never loaded. Save plain numbers."
        ) from None
    return numbers(array, source)


def _zarr_error(source: str) -> InputError:
    return InputError(
        f"{source} is in the zarr format, which mhbench does not read. ArviZ converts it with: "
        f'arviz.from_zarr({source!r}).to_netcdf("draws.nc")'
    )


def _refuse_folder(source: str) -> None:
    folder = Path(os.path.expanduser(source))
    if any((folder / name).exists() for name in _OF_ZARR):
        raise _zarr_error(source)
    if folder.is_dir():
        raise InputError(f"{source} is a folder. Give the files of draws in it, such as {folder / '*.csv'}.")


def _from_zip(content: bytes, source: str, options: Options) -> NamedDraws | TextTable:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            listed = [
                each
                for each in archive.infolist()
                if not each.is_dir() and not each.filename.startswith("__MACOSX")
            ]
            if any(each.file_size > _LARGEST_MEMBER for each in listed):
                raise InputError(f"{source} unpacks to more than 4 GB.")
            members = {each.filename: archive.read(each) for each in listed}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} is a damaged zip file: {error}") from None
    if members and all(name.endswith(".npy") for name in members):
        arrays = {
            name.removesuffix(".npy"): _load_array(data, f"{source}, '{name}'")
            for name, data in members.items()
        }
        (name, first), *others = arrays.items()
        if not others and (first.ndim == 3 or options.layout or name in ("arr_0", "draws", "samples")):
            return from_array(first, source, options)
        return from_variables(arrays, source, options)
    if any(Path(name).name in _OF_ZARR for name in members):
        raise _zarr_error(source)
    if "xl/workbook.xml" in members:
        return tables.from_content(content, source)
    if len(members) != 1:
        raise InputError(
            f"{source} is an archive of {len(members)} files. Save the draws as CSV, or unpack it."
        )
    return _from_content(members.popitem()[1], source, options)


def _from_content(content: bytes, source: str, options: Options) -> NamedDraws | TextTable:
    if content.startswith(b"\x93NUMPY"):
        return from_array(_load_array(content, source), source, options)
    if content.startswith(tables.ZIP):
        return _from_zip(content, source, options)
    if content.startswith(b"\x89HDF"):
        return programs.from_hdf5(content, source, options) or from_netcdf(content, source, options)
    if content.startswith((b"CDF\x01", b"CDF\x02")):
        return from_netcdf(content, source, options)
    if content.startswith((tables.PARQUET, tables.OLD_EXCEL)):
        return tables.from_content(content, source)
    text = decode(content, source)
    return (
        _from_json(text, source, options) if re.match(r"\s*({|\[\s*[{\[\]])", text) else parse(text, source)
    )


def _beside(source: str, *patterns: tuple[str, str]) -> Path | None:
    """The file whose name comes from this one's by the first substitution that finds one."""
    path = Path(os.path.expanduser(source))
    others = (path.with_name(re.sub(old, new, path.name)) for old, new in patterns)
    return next((other for other in others if other != path and other.is_file()), None)


def _coda_index(source: str) -> Path | None:
    return _beside(
        source, (r"chain\d*(?=\.\w+$)", "index"), (r"\d*\.out$", ".ind"), (r"(?<=coda)\d+(?=\.txt$)", "Index")
    )


def _from_coda(table: TextTable, index: Path) -> NamedDraws:
    """JAGS and BUGS stack the variables in one column, and list the rows of each in an index file."""
    entries = [
        _CODA_INDEX_ROW.fullmatch(line)
        for line in decode(read_bytes(index), str(index)).splitlines()
        if line.strip()
    ]
    spans = {each[1]: slice(int(each[2]) - 1, int(each[3])) for each in entries if each}
    values = table.numbers(1)
    if len(spans) < len(entries) or sum(span.stop - span.start for span in spans.values()) != values.size:
        raise InputError(f"{index} does not account for the {values.size} rows of {table.source}.")
    found = from_variables({name: values[span] for name, span in spans.items()}, table.source, Options())
    return replace(found, roles=[Remark(f"the variables are those that {index.name} lists")])


def _with_companions(table: TextTable, source: str) -> NamedDraws | TextTable:
    """Some formats keep a chain's names in another file."""
    if len(table.names) == 2 and not table.has_header and (index := _coda_index(source)):
        return _from_coda(table, index)
    if not table.has_header and (
        file := _beside(source, (r"([._]+\d+)?\.txt$", ".paramnames"), (r"_\d+\.txt$", ".paramnames"))
    ):
        names = [
            line.split()[0].rstrip("*")
            for line in decode(read_bytes(file), str(file)).splitlines()
            if line.strip()
        ]
        if len(names) + 2 != len(table.names):
            raise InputError(
                f"{file} names {len(names)} parameters, but {source} has {len(table.names) - 2}."
            )
        table.names = ["weight", "minuslogpost", *names]
        table.has_header = True
    return table


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _open(given: Any, source: str, options: Options) -> NamedDraws | TextTable:
    if _is_path(given):
        _refuse_folder(source)
        found = _from_content(read_bytes(source), source, options)
        return _with_companions(found, source) if isinstance(found, TextTable) else found
    if isinstance(given, NamedDraws):
        return given
    if hasattr(given, "to_frame") and not tables.is_frame(given):
        given = given.to_frame()
    if tables.is_frame(given):
        return tables.from_frame(given)
    if hasattr(given, "posterior") or hasattr(given, "coords"):
        return from_xarray(given, options)
    if isinstance(given, Mapping):
        return from_variables(given, "the dict", options)
    return from_array(numbers(given, "the array"), "the array", options)


def _read_as_table(found: NamedDraws, source: str, options: Options) -> NamedDraws:
    """For variables of which one may hold the chain, the counter or the weight."""
    chains, length, count = found.values.shape
    names = found.names
    columns = list(found.values.reshape(-1, count).T)
    chain = options.chain
    if chains > 1:
        names = [*names, ".chain"]
        columns = [*columns, np.arange(chains).repeat(length)]
        chain = ".chain"
    cells: list[Sequence[str]] = [list(map(repr, each.tolist())) for each in columns]
    table = TextTable(source, names, cells, list(range(1, chains * length + 1)), found.named)
    table.left_out += [role.left_out for role in found.roles if role.left_out]
    return draws_from_table(table, replace(options, layout=None, chain=chain))


def _read_one(given: Any, source: str, options: Options) -> NamedDraws:
    found = (
        _from_content(given.content, source, options)
        if isinstance(given, _Printed)
        else _open(given, source, options)
    )
    if isinstance(found, TextTable):
        walkers, options = programs.read_cosmosis_header(found, options)
        found = draws_from_table(found, options)
        found.walkers = max(found.walkers, walkers)
    elif found.weights is None and (
        options.weight
        or (
            len(found.values) == 1
            and (options.chain or (found is not given and any(map(may_have_role, found.names))))
        )
    ):
        found = _read_as_table(found, source, options)
    elif options.chain and found.chain_axis is None:
        raise InputError(
            f"{source} already comes in {len(found.values)} chains, so chain={options.chain} cannot apply."
        )
    if options.columns is not None:
        found = found.select(options.columns)
    if options.ordered is False and found.weights is None and found.unordered is None:
        found = nested.without_order(found)
    return found if found.weights is not None else with_walkers(found, options.walkers, source)


def _pool(parts: list[NamedDraws], sources: list[str]) -> NamedDraws:
    """Runs without an order, each counting by what its weights are worth."""
    first = parts[0]
    weights = []
    for part, source in zip(parts, sources, strict=True):
        if part.weights is None or sorted(part.names) != sorted(first.names):
            raise InputError(
                f"{source} and the other files cannot be pooled: all must be draws without an order, "
                "and of the same parameters."
            )
        weights.append(part.weights * part.weights.sum() / (part.weights**2).sum())
    values = np.hstack([part.values[:, :, list(map(part.names.index, first.names))] for part in parts])
    return nested.equally_weighted(replace(first, values=values, weights=np.concatenate(weights)))


def _stack(parts: list[NamedDraws], sources: list[str]) -> NamedDraws:
    if any(part.weights is not None for part in parts):
        return _pool(parts, sources)
    first = parts[0]
    blocks = []
    roles = [role for part in parts for role in part.roles]
    lengths = [part.values.shape[1] for part in parts]
    if first.was_weighted and len(set(lengths)) > 1:
        roles.append(
            Remark(f"the chains are cut to the length of the shortest, from up to {max(lengths):,} draws")
        )
    for part, source, length in zip(parts, sources, lengths, strict=True):
        key = str if set(part.names) == set(first.names) else str.lower
        own = list(map(key, part.names))
        wanted = list(map(key, first.names))
        if sorted(own) != sorted(wanted) or len(set(own)) < len(set(part.names)):
            odd = sorted(set(part.names) ^ set(first.names))[0]
            raise InputError(f"{source} and {sources[0]} hold different parameters: only one has '{odd}'.")
        if length != lengths[0] and not first.was_weighted:
            raise InputError(
                f"{source} has {length} draws in each chain, "
                f"but {sources[0]} has {lengths[0]}. Chains must be of equal length."
            )
        if part.walkers != first.walkers:
            raise InputError(f"{source} has {part.walkers} walkers, but {sources[0]} has {first.walkers}.")
        blocks.append(part.values[:, : min(lengths), [own.index(name) for name in wanted]])
    doubts = list(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
    suspected = max(part.suspected_walkers for part in parts)
    return replace(
        first, values=np.concatenate(blocks), roles=roles, doubts=doubts, suspected_walkers=suspected
    )


def distinct_chains(values: np.ndarray) -> list[int]:
    """The chains that repeat no earlier one. Chains that never move may agree by right."""
    seen: dict[object, int] = {}
    for at, chain in enumerate(values):
        seen.setdefault(chain.tobytes() if len(chain) > 20 and (chain != chain[0]).any() else at, at)
    return list(seen.values())


def read_chain(content: bytes, source: str, width: int) -> np.ndarray:
    """The (draw, parameter) of the one chain that a program has printed."""
    found = _read_one(_Printed(content), source, Options(width=width, walkers=1, ordered=True))
    if len(found.values) > 1:
        raise InputError(f"{source} holds {len(found.values)} chains, and not one.")
    return found.values[0]


def read_draws(
    *files: Any,
    layout: str | None = None,
    columns_are_parameters: int | None = None,
    chain: Column = None,
    weight: Column = None,
    columns: Sequence[str | int] | str | None = None,
    walkers: int | None = None,
    ordered: bool | None = None,
) -> NamedDraws:
    """The draws in some files, arrays, dicts, DataFrames or ArviZ objects, each holding one chain or several.

    Args:
        *files: The paths or the objects. A file's format is told from its content.
        layout: The axes of a bare array or table, such as "draw,chain,parameter".
        columns_are_parameters: The number of parameters expected, which settles the shape of a bare array.
        chain: The column of chain labels, by name or by number from 1; False if there is none.
        weight: Likewise, the column of weights. In a chain, a weight is the number of times a row repeats.
        columns: The parameters to keep, in this order.
        walkers: How many walkers an ensemble has, whose rows are interleaved; False for plain chains.
            ordered: False for independent draws whose order means nothing, as from nested sampling; True for
            a chain. By default the file decides.

    Returns:
        An object with the `values`, of shape (chain, draw, parameter), and their `names`. Its `account` says
        what was read, and what was left out. Weighted draws without an order come as an equally weighted
        sample, and the rows themselves are in `unordered`.

    Example:
        >>> mhbench.read_draws({"mu": np.arange(200.0).reshape(2, 100)}).values.shape
        (2, 100, 1)
    """
    if len(files) == 1 and isinstance(files[0], list | tuple) and all(map(_is_path, files[0])):
        files = tuple(files[0])
    if not files:
        raise InputError("give at least one file of draws.")
    if chain is True or weight is True:
        raise InputError("chain and weight take a column's name or number, or false.")
    if walkers is not None:
        walkers = 1 if walkers is False else validate.whole("walkers", walkers)
    selected = None if columns is None else validate.as_list(columns)
    ordered = None if ordered is None else validate.switch("ordered", ordered)
    options = Options(layout, chain, weight, selected, columns_are_parameters, walkers, ordered)
    sources = [os.fspath(each) if _is_path(each) else f"argument {k + 1}" for k, each in enumerate(files)]
    resolved = [os.path.realpath(source) for source in sources]
    for at, path in enumerate(resolved):
        if path in resolved[:at]:
            raise InputError(f"{sources[at]} is given twice, which would count its draws twice.")
    indexes = {os.path.realpath(index) for source in sources if (index := _coda_index(source))}
    kept = [at for at, path in enumerate(resolved) if path not in indexes]
    found = _stack([_read_one(files[at], sources[at], options) for at in kept], [sources[at] for at in kept])
    if (distinct := len(distinct_chains(found.values))) < len(found.values):
        found.doubts.append(
            "some chains are identical, as if run with one seed: "
            f"only {distinct} of the {len(found.values)} are different"
        )
    for doubt in found.doubts:
        log.warning(doubt)
    return found
