"""Reads draws that other programs made. The format is told from the content, not the file's name."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from mhbench.errors import InputError
from mhbench.formats.draws_table import NamedDraws, draws_from_table
from mhbench.formats.text_table import TextTable, decode, parse, read_bytes

_AXES = ("chain", "draw", "parameter")
_LARGEST_MEMBER = 4 * 2**30


def _table_from_frame(frame: Any, source: str) -> TextTable:
    """Through text, which keeps every float exactly, so that all tables meet the same checks."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    columns = []
    for _, column in frame.items():
        cells = column.astype(int) if column.dtype == bool else column
        columns.append(
            ["" if gap else str(cell) for cell, gap in zip(cells.tolist(), column.isna(), strict=True)]
        )
    if not len(frame):
        raise InputError(f"{source} holds no rows of data.")
    return TextTable(
        source, [str(name).strip() for name in frame.columns], list(columns), list(range(1, len(frame) + 1))
    )


def draws_from_frame(frame: Any) -> NamedDraws:
    return draws_from_table(_table_from_frame(frame, "the DataFrame"))


def _table(content: bytes, source: str) -> TextTable:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a spreadsheet or an archive. Save the table as CSV.")
    if not content.startswith(b"PAR1"):
        return parse(decode(content, source), source)
    import pyarrow as pa
    from pyarrow import parquet

    try:
        frame = (
            parquet.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read().to_pandas()
        )
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{source} is a damaged Parquet file: {error}") from None
    return _table_from_frame(frame, source)


def read_table(path: str | os.PathLike[str]) -> TextTable:
    """A CSV or Parquet file."""
    return _table(read_bytes(path), os.fspath(path))


def _numbers(value: Any, source: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{source}: its chains are of unequal length.") from None
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{source} is empty, or holds something that is not a number.")
    return array.astype(float)


def _from_array(array: np.ndarray, source: str, layout: str | None, width: int | None) -> NamedDraws:
    if layout is not None:
        order = [word.strip().lower().rstrip("s") for word in layout.split(",")]
        if len(order) != array.ndim or len(set(order) & set(_AXES)) != len(order) or "draw" not in order:
            raise InputError(
                f"layout must name the {array.ndim} axes of {source}, {array.shape}, from: "
                f"{', '.join(_AXES)}."
            )
    elif array.ndim == 1:
        order = ["draw"]
    elif array.ndim == 2 and array.shape[1] in (width, 1):
        order = ["draw", "parameter"]
    elif array.ndim in (2, 3) and array.shape[0] <= array.shape[1]:
        order = list(_AXES[: array.ndim])
    else:
        guess = "draw,parameter" if array.ndim == 2 else "draw,chain,parameter"
        raise InputError(
            f"{source} has the shape {array.shape}, which does not look like (chain, draw[, parameter]). "
            f"Say what its axes are, such as layout={guess}."
        )
    order += [axis for axis in _AXES if axis not in order]
    padded: np.ndarray = array.reshape(array.shape + (1,) * (3 - array.ndim))
    values = padded.transpose([order.index(axis) for axis in _AXES])
    count = values.shape[2]
    return NamedDraws(values, ["x"] if count == 1 else [f"x[{j}]" for j in range(count)], named=False)


def _from_variables(variables: Mapping[str, Any], source: str, trust_order: bool = False) -> NamedDraws:
    """Variables of shape (chain, draw, ...), or (draw,) for a single chain."""
    names: list[str] = []
    blocks: list[np.ndarray] = []
    for name, value in variables.items():
        array = np.atleast_2d(_numbers(value, f"{source}, '{name}'"))
        if array.shape[0] > array.shape[1] and not trust_order:
            raise InputError(
                f"{source}, '{name}': the shape {array.shape} does not look like (chain, draw, ...)."
            )
        if blocks and array.shape[:2] != blocks[0].shape[:2]:
            raise InputError(
                f"{source}, '{name}': it has {array.shape[:2]} chains and draws, unlike '{names[0]}'."
            )
        names += [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(array.shape[2:])]
        blocks.append(array.reshape(*array.shape[:2], -1))
    if not blocks:
        raise InputError(f"{source} holds no draws.")
    return NamedDraws(np.concatenate(blocks, axis=2), names)


def _from_json(text: str, source: str) -> NamedDraws:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    if isinstance(content, dict):
        return _from_variables(content, source)
    if not content or not all(
        isinstance(chain, dict) and all(isinstance(v, list) for v in chain.values()) for chain in content
    ):
        raise InputError(
            f"{source} must be a list of chains, each mapping names to lists of draws, as in posteriordb."
        )
    labels = [f"{source}, chain {k + 1}" for k in range(len(content))]
    chains = [
        _from_variables({name: [draws] for name, draws in chain.items()}, label)
        for chain, label in zip(content, labels, strict=True)
    ]
    return _stack(chains, labels)


def _from_netcdf(content: bytes, source: str) -> NamedDraws:
    try:
        import h5netcdf

        with h5netcdf.File(io.BytesIO(content), "r") as file:
            group = file.groups.get("posterior", file)
            variables = {}
            for name, variable in group.variables.items():
                axes = variable.dimensions
                if "chain" in axes and "draw" in axes:
                    variables[name] = np.moveaxis(
                        variable[...], [axes.index("chain"), axes.index("draw")], [0, 1]
                    )
    except ImportError:
        raise InputError(f"{source} is netCDF. Install mhbench with its 'arviz' extra to read it.") from None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{source} is damaged, or is not ArviZ's netCDF: {error}") from None
    return _from_variables(variables, f"{source} (group posterior)", trust_order=True)


def _load_array(content: bytes, source: str) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, MemoryError):
        raise InputError(
            f"{source} is damaged, or holds Python objects, which are never loaded. Save plain numbers."
        ) from None
    return _numbers(array, source)


def _from_zip(content: bytes, source: str, layout: str | None, width: int | None) -> NamedDraws:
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
        if not others and (first.ndim == 3 or layout or name in ("arr_0", "draws", "samples")):
            return _from_array(first, source, layout, width)
        return _from_variables(arrays, source)
    if len(members) != 1:
        raise InputError(
            f"{source} is a spreadsheet, or an archive of {len(members)} files. "
            "Save the draws as CSV, or unpack it."
        )
    return _from_content(members.popitem()[1], source, layout, width)


def _from_content(content: bytes, source: str, layout: str | None, width: int | None) -> NamedDraws:
    if content.startswith(b"\x93NUMPY"):
        return _from_array(_load_array(content, source), source, layout, width)
    if content.startswith(b"PK\x03\x04"):
        return _from_zip(content, source, layout, width)
    if content.startswith(b"\x89HDF"):
        return _from_netcdf(content, source)
    if content.startswith((b"PAR1", b"\xd0\xcf\x11\xe0")):
        return draws_from_table(_table(content, source))
    text = decode(content, source)
    if text.lstrip().startswith("{") or (
        text.lstrip().startswith("[") and text.lstrip()[1:].lstrip()[:1] in "{[]"
    ):
        return _from_json(text, source)
    return draws_from_table(parse(text, source))


def _stack(parts: list[NamedDraws], sources: list[str]) -> NamedDraws:
    first, blocks = parts[0], []
    for part, source in zip(parts, sources, strict=True):
        key = str if set(part.names) == set(first.names) else str.lower
        own, wanted = list(map(key, part.names)), list(map(key, first.names))
        if sorted(own) != sorted(wanted):
            odd = sorted(set(part.names) ^ set(first.names))[0]
            raise InputError(f"{source} and {sources[0]} hold different parameters: only one has '{odd}'.")
        if part.values.shape[1] != first.values.shape[1]:
            raise InputError(
                f"{source} has {part.values.shape[1]} draws a chain, "
                f"but {sources[0]} has {first.values.shape[1]}. "
                "Chains must be of equal length."
            )
        blocks.append(part.values[:, :, [own.index(name) for name in wanted]])
    return NamedDraws(np.concatenate(blocks), first.names, first.named)


def read_draws(
    *files: str | os.PathLike[str], layout: str | None = None, columns_are_parameters: int | None = None
) -> NamedDraws:
    """The draws in some files, each holding one chain or several.

    Reads CSV, CmdStan CSV, Parquet, `.npy`, `.npz`, ArviZ netCDF and posteriordb's JSON, zipped or not.
    `layout` names the axes of a bare array, such as "draw,chain,parameter".
    """
    if not files:
        raise InputError("give at least one file of draws.")
    sources = [os.fspath(file) for file in files]
    resolved = [os.path.realpath(source) for source in sources]
    for at, path in enumerate(resolved):
        if path in resolved[:at]:
            raise InputError(f"{sources[at]} is given twice, which would count its draws twice.")
    return _stack(
        [_from_content(read_bytes(source), source, layout, columns_are_parameters) for source in sources],
        sources,
    )
