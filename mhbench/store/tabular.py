"""Tables as Parquet and as CSV."""

import contextlib
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
from pyarrow import compute, csv, parquet

from mhbench.basics.encoding import FORMULA
from mhbench.store.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_STAMP = b"mhbench.stamp"


def write_parquet(table: pa.Table, path: Path, stamp: str) -> None:
    """The stamp ties together the files that one command wrote."""
    texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
    with path.open("wb") as stream:
        parquet.write_table(
            table.replace_schema_metadata({_STAMP: stamp}),
            stream,
            use_dictionary=texts,
            write_page_checksum=True,
        )


def read_parquet(path: Path) -> pa.Table:
    with path.open("rb") as stream:
        return parquet.ParquetFile(stream, page_checksum_verification=True).read(use_threads=False)


def stamp_of(table: pa.Table) -> str | None:
    stamp = (table.schema.metadata or {}).get(_STAMP)
    return stamp and stamp.decode()


def _as_text(column: pa.Array) -> pa.Array:
    """An apostrophe before text that a spreadsheet would run as a formula; nothing at all for empty text."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    if compute.any(compute.match_substring_regex(column.unique(), FORMULA)).as_py():
        column = compute.replace_substring_regex(column, FORMULA, r"'\1")
    return compute.if_else(compute.equal(column, ""), None, column)


def write_csv(table: pa.Table, path: Path) -> None:
    names = _as_text(pa.array(table.column_names)).to_pylist()
    with path.open("wb") as stream:
        csv.write_csv(pa.table([_as_text(column) for column in table.columns], names), stream)


def write_tables(
    tables: Mapping[str, "pa.Table | pd.DataFrame"], folder: Path, parquet_only: tuple[str, ...] = ()
) -> str:
    """Write Arrow tables or DataFrames. None takes its place until all are written. Returns their stamp."""
    stamp = uuid.uuid4().hex
    with contextlib.ExitStack() as stack:
        for name, given in tables.items():
            table = (
                given if isinstance(given, pa.Table) else pa.Table.from_pandas(given, preserve_index=False)
            )
            write_parquet(table, stack.enter_context(replacing(folder / f"{name}.parquet")), stamp)
            if name not in parquet_only:
                write_csv(table, stack.enter_context(replacing(folder / f"{name}.csv")))
    return stamp
