"""Reads delimited text as people really save it, and refuses what is ambiguous or damaged."""

import bz2
import codecs
import contextlib
import csv
import gzip
import logging
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import counted

log = logging.getLogger("mhbench")

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+\-−]?((\d[\d.,]*|[.,]\d+)(e[+\-−]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")
_SPACED_THOUSANDS = re.compile(r"[+\-−]?\d{1,3}( \d{3})+([.,]\d+)?")
_OPENS_LIST = re.compile(rf"[\[({{]\s*({_NUMBER.pattern})?$", _NUMBER.flags)
_CLOSES_LIST = re.compile(rf"({_NUMBER.pattern})?(\s*[\])}}])+[,;]?", _NUMBER.flags)
_QUOTED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*"(?![^,;\t| ])')
_OPEN_QUOTE = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*\Z')
_MOST_LINES_IN_A_CELL = 50
_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a"
_INDEX_WORDS = {"chain", "draw", "iteration"}
_SAMPLE_ROWS = 50
_MISSING = re.compile(
    r"|na|n/a|nan|null|none|[.?\-–]|#(n/a|div/0!|value!|ref!|name\?|num!|null!)", re.IGNORECASE
)
_SUM_ROW = re.compile(r"((grand|sub)[ -]?)?totals?:?|sums?:?", re.IGNORECASE)
_STATISTIC_ROW = re.compile(r"(mean|average|avg|median|sd|st\.? ?dev|std|variance|count)\.?:?", re.IGNORECASE)
# MontePython writes spaces after the weight, and a tab after each other cell.
_MONTEPYTHON_ROW = re.compile(r"\s*[\d.e+]+ +[^\s]+\t([^\s]+\t)+\s*")


@dataclass
class TextTable:
    """Cells as text, by column, with each row's line in the file."""

    source: str
    names: list[str]
    columns: list[Sequence[str]]
    lines: list[int]
    has_header: bool = True
    decimal: str = "."
    comments: list[tuple[int, str]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # rows, each with the reason

    def keep_rows(self, rows: Iterable[int]) -> None:
        kept = list(rows)
        self.columns = [[column[row] for row in kept] for column in self.columns]
        self.lines = [self.lines[row] for row in kept]

    def position(self, name: object) -> int:
        """The column of this name, in any letter case, or of this number, counting from 1."""
        found = [j for j, label in enumerate(self.names) if label == str(name)]
        found = found or [j for j, label in enumerate(self.names) if label.lower() == str(name).lower()]
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named '{name}'. Rename all but one.")
        if not found and isinstance(name, int) and 1 <= name <= len(self.names):
            return name - 1
        if not found:
            raise unknown(f"column of {self.source}", name, self.names)
        return found[0]

    def missing_rows(self, column: int) -> list[int]:
        return [row for row, cell in enumerate(self.columns[column]) if _MISSING.fullmatch(cell)]

    def drop_summary_rows(self) -> None:
        """Rows labelled Total, or Mean and the like at the foot, are not observations."""
        labels = [column for j, column in enumerate(self.columns) if self.is_text(j)]
        dropped: dict[int, str] = {}
        for column in labels:
            found = {row: cell for row, cell in enumerate(column) if _SUM_ROW.fullmatch(cell)}
            # A label that many rows share is a category.
            if len(found) < len(column) / 2:
                dropped |= found
            for row in range(len(column) - 1, 1, -1):
                if row not in dropped and not (
                    _STATISTIC_ROW.fullmatch(column[row]) and column.count(column[row]) == 1
                ):
                    break
                dropped[row] = column[row]
        self.left_out += [
            f"row {self.lines[row]}, which is a summary ('{label}')" for row, label in sorted(dropped.items())
        ]
        if dropped:
            self.keep_rows(row for row in range(len(self.lines)) if row not in dropped)

    def is_text(self, column: int) -> bool:
        """Whether a column holds words and no number at all."""
        cells = self.columns[column]
        return not any(map(_is_number, cells)) and not all(map(_MISSING.fullmatch, cells))

    def numbers(self, column: int, finite: bool = False) -> np.ndarray:
        cells = self.columns[column]
        joined = "\n".join(cells).replace("−", "-")
        if self.decimal == ",":
            joined = joined.replace(".", "!").replace(",", ".")
        # Python would read 1_000 as a number.
        tidied = joined.replace("_", "!").split("\n")
        try:
            values = np.array(tidied, float)
            if values.size == len(cells) and (not finite or np.isfinite(values).all()):
                return values
        except ValueError:
            pass
        row = next(
            row for row, cell in enumerate(tidied) if not _reads_as_float(cell, finite) or "\n" in cells[row]
        )
        cause = (
            "the cell is empty" if not cells[row] else f"'{cells[row]}' is not a {'finite ' * finite}number"
        )
        if _is_number(cells[row]) and {".", ","} & set(cells[row]):
            cause += (
                f" with the decimal mark '{self.decimal}' that the file uses; remove any thousands separators"
            )
        raise InputError(
            f"{self.source}, row {self.lines[row]}, column '{self.names[column]}': {cause}. "
            "Mend or remove the row."
        )


def _reads_as_float(cell: str, finite: bool) -> bool:
    try:
        return bool(np.isfinite(float(cell))) or not finite
    except ValueError:
        return False


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        content = Path(os.path.expanduser(path)).read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return content


def _refuse_r_objects(content: bytes, source: str) -> None:
    """R compresses them with gzip, which has been undone by now, or with bzip2 or xz."""
    with contextlib.suppress(OSError, lzma.LZMAError):
        if content.startswith(b"BZh"):
            content = bz2.BZ2Decompressor().decompress(content, 16)
        elif content.startswith(b"\xfd7zXZ"):
            content = lzma.LZMADecompressor().decompress(content, 16)
    name = Path(source).name
    if re.match(rb"RD[ABX][23]\r?\n", content):
        kind, reading = ".RData", f'get(load("{name}")[1])'
    elif re.match(rb"[BX]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n", content):
        kind, reading = ".rds", f'readRDS("{name}")'
    else:
        return
    raise InputError(
        f"{source} is in R's {kind} format, which mhbench does not read. In R, draws are saved with: "
        f'write.csv(posterior::as_draws_df({reading}), "draws.csv", row.names = FALSE). '
        "For a data frame, write.csv alone will do."
    )


def decode(content: bytes, source: str) -> str:
    _refuse_r_objects(content, source)
    encoding = next((name for mark, name in _BOMS.items() if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{source} is not valid {encoding}; it may be cut short. Save it again."
            ) from None
        # Digits are the same in every code page, so only names can come out wrong.
        if b"\0" not in content:
            log.warning(f"{source} is not UTF-8; its names are read as Windows-1252")
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not a text file, nor in a format that mhbench reads. Save it as CSV.")
    return text


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line and delimiter != " ":
        return [cell.strip(_PADDING) for cell in line.split(delimiter)]
    # While a wrong delimiter is being tried, `csv` would refuse a quoted line break. No text holds a NUL.
    cells = next(csv.reader([line.replace("\n", "\0")], delimiter=delimiter, skipinitialspace=True))
    return [cell.replace("\0", "\n").strip(_PADDING) for cell in cells]


def _choose_delimiter(lines: list[str]) -> str:
    """The first that splits most of the last rows into numbers. Commas may be decimal marks, so come late."""
    sample = lines[-_SAMPLE_ROWS:]
    for delimiter in ("\t", ";", "|", ",", " "):
        rows = [_split(line, delimiter) for line in sample]
        numeric = sum(len(row) > 1 and any(map(_is_number, row)) for row in rows)
        is_even = len({len(row) for row in rows}) == 1  # though most of its values may be missing
        if numeric * 2 >= len(rows) or (numeric and is_even and delimiter != " "):
            if delimiter in ",\t" and any(
                " " in cell and all(map(_is_number, cell.split())) and not _SPACED_THOUSANDS.fullmatch(cell)
                for cell in rows[-1]
            ):
                continue
            return delimiter
    return ";"


def _find_header(rows: list[list[str]], lines: list[int]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data. Rows above the header are a title."""
    filled = Counter(sum(map(bool, row)) for row in rows[-_SAMPLE_ROWS:][::-1]).most_common(1)[0][0]
    above: list[int] = []
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        numbers = sum(map(_is_number, cells))
        counts_up = len(cells) > 1 and cells == [str(k) for k in range(len(cells))]  # pandas' default names
        if (len(cells) > 1 and {cell.lower().lstrip(".") for cell in cells} & _INDEX_WORDS) or (
            counts_up and not above
        ):
            return at, at + 1
        if (
            numbers
            and (2 * numbers >= len(cells) or len(cells) >= filled)
            and (above or 2 * len(cells) > filled)
        ):
            break
        is_from_r = len(row) == filled and not row[0]  # it leaves columns that cbind made unnamed
        if is_from_r or (len(cells) >= filled - 1 and (len(cells) > 1 or filled <= 2)):
            above.append(at)
    else:
        return (above[0], above[0] + 1) if above else (None, len(rows))
    if not above:
        return None, at

    def is_title(candidate: int) -> bool:
        cells = [cell for cell in rows[candidate] if cell]
        is_prose = all(" " in cell for cell in cells) or (
            filled == 1 and lines[candidate + 1] > lines[candidate] + 1
        )
        return is_prose or len(cells) < sum(map(bool, rows[above[-1]])) or cells[0].endswith(":")

    # Of several rows without numbers, the later ones are data whose values are missing, and must not vanish.
    header = next((each for each in above[:-1] if not is_title(each)), above[-1])
    return header, header + 1


def _refuse_lists(rows: list[list[str]], first: int, lines: list[int], source: str) -> None:
    """In `[1, 2, 3]`, the first and last numbers would pass for text and be left out."""
    if [row[:1] for row in rows[first : first + 2]] == [["[1]"], [f"[{len(rows[first])}]"]]:
        raise InputError(
            f"{source}, row {lines[first]}: this is a vector as R prints it, whose lines are not draws. "
            "Save it with write.csv."
        )
    if not any(_CLOSES_LIST.fullmatch(cell) for row in rows[first:][-_SAMPLE_ROWS:] for cell in row):
        return
    for line, row in zip(lines, rows, strict=True):
        if any(map(_OPENS_LIST.search, row)):
            raise InputError(
                f"{source}, row {line}: a list in brackets starts here, as in JSON or printed code. "
                "Save the numbers as CSV. Draws in JSON must be named, with no other text in the file."
            )


def _decimal_mark(table: TextTable, delimiter: str) -> str:
    numeric = [column for column in table.columns if any("," in cell for cell in column)]
    with_comma = [cell for column in numeric for cell in column if "," in cell and _is_number(cell)]
    if not with_comma:
        if delimiter == ";" and len(table.columns) > 1:
            for column in table.columns:
                dotted = [cell for cell in column if "." in cell]
                whole = any(re.fullmatch(r"\d{3}", cell) for cell in column)
                if (
                    dotted
                    and whole
                    and all(_COULD_BE_THOUSANDS.fullmatch(cell.replace(".", ",")) for cell in dotted)
                ):
                    raise InputError(
                        f"{table.source}: in '{dotted[0]}' the point could mark decimals or thousands. "
                        "Save the numbers without thousands separators."
                    )
        return "."
    with_point = sum("." in cell and _is_number(cell) for column in table.columns for cell in column)
    if with_point > len(with_comma):
        return "."
    if (delimiter != ";" or len(table.columns) == 1) and all(
        _COULD_BE_THOUSANDS.fullmatch(cell) for cell in with_comma
    ):
        raise InputError(
            f"{table.source}: in '{with_comma[0]}' the comma could mark decimals or thousands. "
            "Save the numbers with a decimal point."
        )
    return ","


def _is_comment(bare: str, after_header: bool) -> bool:
    """`#N/A` and `#7,20` are cells, whatever they start with."""
    if not bare.lstrip('"').startswith("#") or re.match(r"#[,;\t].*\w", bare):
        return False
    first, *others = re.split(r"[,;\t]", bare.replace('"', ""))
    if _MISSING.fullmatch(first):
        return False
    return not (after_header and re.match(r"#\w", first) and any(_is_number(cell.strip()) for cell in others))


def _ends_inside_quotes(record: str) -> bool:
    return '"' in record and _OPEN_QUOTE.search(_QUOTED_CELL.sub("", record)) is not None


def _record_end(lines: list[str], first: int) -> int:
    """The line after the record. A quote that no later line closes is left as a stray one."""
    if lines[first].lstrip().startswith("#") or not _ends_inside_quotes(lines[first]):
        return first + 1
    for end in range(first + 2, min(first + _MOST_LINES_IN_A_CELL, len(lines)) + 1):
        record = "\n".join(lines[first:end])
        if not _ends_inside_quotes(record):
            is_closed = "\n" not in _QUOTED_CELL.sub("", record)
            return end if is_closed else first + 1
    return first + 1


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Each row with its number, as a spreadsheet counts. A quoted cell may hold line breaks."""
    lines = re.split(r"\r+\n|\r|\n", text)
    number = 0
    first = 0
    while first < len(lines):
        end = _record_end(lines, first)
        number += 1
        yield number, "\n".join(lines[first:end])
        first = end


def parse(text: str, source: str) -> TextTable:
    comments: list[tuple[int, str]] = []
    kept: list[tuple[int, str]] = []
    for number, line in _records(text):
        bare = line.strip(_PADDING)
        if "#" in bare[:2] and _is_comment(bare, bool(kept)):
            comments.append((number, bare))
        elif bare.strip(_PADDING + ',;|"') and not re.fullmatch(r'"?sep=.?"?', bare, re.IGNORECASE):
            kept.append((number, line))
        elif bare in ('""', "''"):
            kept.append((number, ""))  # how a lone empty cell is written
    if not kept:
        raise InputError(f"{source} holds no rows of data.")
    try:
        delimiter = _choose_delimiter([line for _, line in kept])
        rows = [_split(line, delimiter) for _, line in kept]
    except csv.Error as error:
        raise InputError(f"{source} cannot be read as a table: {error}.") from None
    table = from_rows(rows, [number for number, _ in kept], source, delimiter, comments)
    if not table.has_header and all(_MONTEPYTHON_ROW.fullmatch(line) for _, line in kept[:_SAMPLE_ROWS]):
        table.names = ["weight", "minuslogpost", *table.names[:-2]]
    table.decimal = (
        _decimal_mark(table, delimiter) if delimiter != "," or '"' in text or len(table.columns) == 1 else "."
    )
    return table


def from_rows(
    rows: list[list[str]],
    row_lines: list[int],
    source: str,
    delimiter: str = "",
    comments: Sequence[tuple[int, str]] = (),
) -> TextTable:
    header, first = _find_header(rows, row_lines)
    if first >= len(rows):
        raise InputError(f"{source} holds no rows of numbers.")
    _refuse_lists(rows, first, row_lines, source)
    names = None if header is None else rows[header]
    data = rows[first:]
    lines = row_lines[first:]
    width = Counter(map(len, data)).most_common(1)[0][0]
    if names is None and comments and comments[0][0] < lines[0]:
        # NumPy's savetxt writes its header as a comment.
        candidate = _split(max(each for each in comments if each[0] < lines[0])[1].lstrip("# "), delimiter)
        names = candidate if len(candidate) == width else None
    if delimiter == "," and width == 2 and len(names or [""]) == 1 and _is_one_column(data, names, source):
        data = [[",".join(row)] for row in data]
        width = 1
    if names is not None and len(names) == width - 1 and any(row[-1] for row in data):
        if not all(row[0].isdigit() or not _is_number(row[0]) for row in data):
            raise InputError(
                f"{source}, row {lines[0]}: it has {width} cells but the header has {len(names)}. "
                "Name every column."
            )
        names = ["", *names]  # R's write.table gives the row names no header
    width = width if names is None else len(names)
    for line_number, row in zip(lines, data, strict=True):
        if any(row[width:]) or (len(row) < width and (names is None or any(names[len(row) :]))):
            raise InputError(
                f"{source}, row {line_number}: it has {len(row)} cells, not {width}. Mend or remove the row."
            )
    columns = list(zip(*(row[:width] + [""] * (width - len(row)) for row in data), strict=True))
    used = [j for j, column in enumerate(columns) if any(column) or (names is not None and names[j])]
    labels = [names[j] for j in used] if names is not None else [f"x[{j}]" for j in range(len(used))]
    table = TextTable(
        source, labels, [columns[j] for j in used], lines, names is not None, comments=list(comments)
    )
    titles = range(first if header is None else header)
    table.left_out = [
        f"row {row_lines[at]}, taken for a title ('{' '.join(rows[at]).strip()[:40]}')" for at in titles[:5]
    ]
    if skipped := sorted(set(range(lines[0], lines[-1])) - set(lines)):
        table.left_out.append(
            f"{counted(len(skipped), 'blank or comment row')} among the data, first row {skipped[0]}"
        )
    table.drop_summary_rows()
    return table


def _is_one_column(data: list[list[str]], names: list[str] | None, source: str) -> bool:
    """Whether rows such as `1,25` are one number with a decimal comma."""
    if not all(re.fullmatch(r"[+\-−]?\d+(,\d+(e[+\-]?\d+)?)?", ",".join(row), re.IGNORECASE) for row in data):
        return False
    if names is None:
        raise InputError(
            f"{source}: '{','.join(data[0])}' could be one number or two. "
            "Add a header row that names the columns."
        )
    return [row[0] for row in data] != [str(k + 1) for k in range(len(data))]


def is_row_index(name: str, cells: Sequence[object]) -> bool:
    """Whether a first column is the row numbers that R and pandas add."""
    if re.fullmatch(r"|#|unnamed: ?0|\.\.\.1|__index_level_0__|row\.?names", name, re.IGNORECASE):
        return True
    if name.lower() == "id":
        return len(set(cells)) == len(cells) and not any("." in str(cell) for cell in cells)
    counting = ([str(k + origin) for k in range(len(cells))] for origin in (0, 1))
    return name.lower() in ("x", "v1", "index", "row") and list(map(str, cells)) in counting
