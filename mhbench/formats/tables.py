"""Any table as a `TextTable`: delimited text, Parquet, an Excel workbook or a DataFrame."""

import io
import os
import warnings
from typing import TYPE_CHECKING, TypeGuard

from mhbench.basics.errors import InputError
from mhbench.formats.text_table import TextTable, decode, from_rows, parse, read_bytes

if TYPE_CHECKING:
    import pandas as pd

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"


def is_frame(value: object) -> TypeGuard["pd.DataFrame"]:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def _posterior_columns(frame: "pd.DataFrame") -> tuple["pd.DataFrame", list[str]]:
    """ArviZ's `to_dataframe` names a column (group, variable, ...). Also returns what is left out."""
    groups = [name[0] if isinstance(name, tuple) else None for name in frame.columns]
    if "posterior" not in groups:
        return frame, []
    kept = frame.loc[:, [group in ("posterior", None) for group in groups]]
    names = [name[1] if isinstance(name, tuple) else name for name in kept.columns]
    others = [f"the group {group}" for group in dict.fromkeys(groups) if group not in ("posterior", None)]
    return kept.set_axis(names, axis=1), others


def from_frame(frame: "pd.DataFrame", source: str = "the DataFrame") -> TextTable:
    """Through text, which keeps every float exactly, so that all tables meet the same checks."""
    frame, left_out = _posterior_columns(frame)
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    frame = frame.reset_index() if any(frame.index.names) else frame
    if not len(frame):
        raise InputError(f"{source} holds no rows of data.")
    columns = []
    for _, column in frame.items():
        cells = column.astype(int) if column.dtype == bool else column
        columns.append(
            [
                "" if gap else str(cell).strip()
                for cell, gap in zip(cells.tolist(), column.isna(), strict=True)
            ]
        )
    names = [
        f"x[{name}]" if not has_header and isinstance(name, int) else str(name).strip()
        for name in frame.columns
    ]
    table = TextTable(source, names, list(columns), list(range(1, len(frame) + 1)), has_header)
    table.left_out += left_out
    table.drop_summary_rows()
    return table


def _from_parquet(content: bytes, source: str) -> TextTable:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        table = parquet.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
        return from_frame(table.to_pandas(), source)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{source} is a damaged Parquet file: {error}") from None


def _cell_text(value: object) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).strip()


def _from_workbook(content: bytes, source: str) -> TextTable:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception:
        raise InputError(
            f"{source} is an archive, or a damaged workbook. Save the table as .xlsx or CSV."
        ) from None
    sheets = {}
    for sheet in book.worksheets:
        rows = enumerate((list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)), start=1)
        if filled := {line: row for line, row in rows if any(row)}:
            sheets[sheet.title] = filled
    if not sheets:
        raise InputError(f"{source} holds no rows of data.")
    (title, filled), *others = sheets.items()
    table = from_rows(list(filled.values()), list(filled), f"{source} (sheet {title})")
    table.left_out += [f"the sheet '{name}', as only the first is read" for name, _ in others]
    return table


def from_content(content: bytes, source: str) -> TextTable:
    if content.startswith(OLD_EXCEL):
        raise InputError(f"{source} is in Excel's old format, or has a password. Save it as .xlsx or CSV.")
    if content.startswith(ZIP):
        return _from_workbook(content, source)
    return (
        _from_parquet(content, source)
        if content.startswith(PARQUET)
        else parse(decode(content, source), source)
    )


def read_table(data: object) -> TextTable:
    """From a file's path or a DataFrame."""
    if is_frame(data):
        return from_frame(data)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"data must be a DataFrame, or the path of a CSV, Excel or Parquet file, not {str(data)[:60]}."
        )
    return from_content(read_bytes(data), os.fspath(data))
