"""Text tables: their encoding, separator and decimal mark are detected here, and pandas parses them.

General detectors need prose: in a table of numbers they miss the code page of its names, and stop at a title.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .. import cells
from ..cells import COMMENT_MARKS
from ..files import check_memory
from ..request import Request
from ..table import Table, find_layout, row_spacing

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_HEAD_LINES, _HEAD_BYTES = 600, 2**20  # The header must be within these, which some loggers fill with settings.
_CHUNK_BYTES = 2**22  # Parsed at a time, so that the text of a long log is never in memory as a whole.
_SPARE_COLUMNS = 4  # For trailing separators and comments.
_PARITY_BYTES, _NAME_BYTES = 4000, 65536  # Enough to see the zeros of UTF-16, and to hold the names.
_VOTING_LINES, _LAST_LINES = 60, 10  # The end of the head holds data, which shows the separator.
_OPENING = 80  # Characters of a line, which show how it begins.
_SPACE_WEIGHT = 0.6  # Spaces also occur inside cells, so they must win clearly.
_MAX_QUOTED_LINES = 1000  # A quote that stays open for longer is an error.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "cp437", "mac_roman", "cp932", "gbk", "cp949", "big5")
_EMPTY = ("", "NaN", "nan", "NA", "N/A", "#N/A", "null", "NULL", "None")  # Rarer ones are found later, more slowly.
_COMMENT = re.compile(rf'^[ \t"]*(?!{cells.CELL_ERROR})(?:{"|".join(COMMENT_MARKS)}).*$', re.MULTILINE)


class _Dialect(NamedTuple):
    """The number of columns, their separator, the decimal mark, and the columns that stay `text`."""

    width: int
    delimiter: str
    decimal: str
    text: list[int]


def read(path: Path, request: Request) -> Table:
    """Open a text table; its rows are parsed as they are consumed."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = encoding_of(path, head, request)
    lines = _lines(head, encoding)
    if any("\0" in line.strip("\0") for line in lines):
        raise ValueError(f"{path}: is not a text table. Save it as CSV, .xlsx, .mat or .npz, or give encoding=.")
    if _is_json(lines):
        raise ValueError(
            f"{path}: is JSON, which is not read. Save the log as CSV, or load it with pandas.read_json and give that "
            "to TrajectoryData.from_dataframe."
        )
    delimiter = request.delimiter or _delimiter(lines)
    rows = [_split(line, delimiter) for line in lines]
    header, units, start = find_layout(str(path), rows, request)
    if delimiter == " ":
        header, units = _join_units(header), _join_units(units) if len(units) > len(header) else units
    decimal = request.decimal or cells.decimal_mark(itertools.chain(*rows[start:]))
    table, chosen = Table(str(path), header, [], units, decimal), request.select(str(path), header)
    # Labels of runs, and stamps in a given format, are not numbers, even if they look it.
    worded = chosen.run, chosen.time if request.time_format else None
    # Cells such as 1.234 prove nothing, but a dot is the usual reading where no cell has a comma.
    dialect = _Dialect(len(header), delimiter, decimal or ".", [i for i in worded if i is not None])
    comments = None if request.starts_with_run(header) else table.comments
    table.spacing, table.chunks = row_spacing(rows[start:]), _chunks(path, encoding, start, dialect, comments)
    return table


def _lines(head: bytes, encoding: str) -> list[str]:
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, "replace").replace("\x1a", ""), maxsplit=_HEAD_LINES)
    return (lines[:-1] or lines if len(head) == _HEAD_BYTES else lines)[:_HEAD_LINES]


def _is_json(lines: list[str]) -> bool:
    """A table may have its settings as JSON above it, so the last line must fit too."""
    filled = [line.strip() for line in lines if line.strip()]
    begins = re.match(r'\{\s*"|\[\s*[{\[]', "".join(line[:_OPENING] for line in filled[:2]))
    return bool(
        begins
        and re.search(r'^["{\[]|[{}\[\]],?$|^[^,;\s]+,?$', filled[-1])
        and not re.match(r'"[^"]*"[,;\t].', filled[-1])
    )


def encoding_of(path: Path, head: bytes, request: Request) -> str:
    """Go by the byte-order mark; code pages differ only in the names, so take one that has those asked for."""
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    if marked is not None:
        return marked
    if request.encoding is not None:
        try:
            b"".decode(request.encoding) or "a".encode(request.encoding)
        except LookupError:
            raise ValueError(
                f"{path}: encoding={request.encoding!r} is not a text encoding that Python knows."
            ) from None
        return request.encoding
    even, odd = head[0:_PARITY_BYTES:2].count(0), head[1:_PARITY_BYTES:2].count(0)
    if abs(even - odd) > len(head[:_PARITY_BYTES]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        foreign = [char for name in request.names for char in name.casefold() if not char.isascii()]
        return max(
            _CODE_PAGES,
            key=lambda page: sum(map(head[:_NAME_BYTES].decode(page, "replace").casefold().__contains__, foreign)),
        )
    return "utf-8"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"^([#%!]|//)\s+", r"\1", line.replace("\t", " ").strip())
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _delimiter(lines: list[str]) -> str:
    """Return the separator that yields the most values."""
    sample = [line for line in lines if line.strip() and not cells.is_comment(line)][-_VOTING_LINES:]
    sample = sample if len(sample) > 1 else [line for line in lines if line.strip()][-_VOTING_LINES:]

    def values(delimiter: str) -> float:
        rows = (_split(line, delimiter) for line in sample)
        count = sum(sum(map(cells.is_value, row)) for row in rows if len(row) > 1)
        return count * (_SPACE_WEIGHT if delimiter == " " else 1)

    if (
        not any(mark in line for line in sample[-_LAST_LINES:] for mark in ";\t|")
        and sample
        and all(re.fullmatch(r"\s*([+\-]?\d+,\d+\S*\s+)+[+\-]?\d+,\d+\S*\s*", line) for line in sample[-_LAST_LINES:])
    ):
        return " "
    return max(";\t|, ", key=values)


def _join_units(words: list[str]) -> list[str]:
    """Put a bracketed unit back on the name that a space parted it from."""
    names: list[str] = []
    for word in words:
        if names and word[:1] in ("(", "["):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _chunks(
    path: Path, encoding: str, start: int, dialect: _Dialect, comments: list[int] | None
) -> Iterator[pd.DataFrame]:
    with path.open(encoding=encoding, errors="replace") as file:
        row = 1 + sum(1 for _ in itertools.islice(file, start))
        while block := file.read(_CHUNK_BYTES):
            block += file.readline()
            for _ in range(_MAX_QUOTED_LINES if '"' in block and block.count('"') % 2 else 0):
                block += (line := file.readline())
                if line.count('"') % 2 or not line:
                    break
            for stray in "\x1a\ufeff":
                block = block.replace(stray, "") if stray in block else block
            block = block.rstrip("\0")
            if comments is not None and any(mark[0] in block for mark in COMMENT_MARKS):
                block = _without_comments(block, row, comments)
            frame = None if not block or block.isspace() else _parse(path, block, row, dialect)
            row += block.count("\n") if frame is None else len(frame)
            if frame is not None:
                yield frame


def _without_comments(block: str, row: int, comments: list[int]) -> str:
    """Empty their lines, and note their rows."""
    counted = 0
    for comment in _COMMENT.finditer(block):
        row, counted = row + block.count("\n", counted, comment.start()), comment.start()
        comments.append(row)
    return _COMMENT.sub("", block)


def _parse(path: Path, block: str, row: int, dialect: _Dialect) -> pd.DataFrame:
    """Parse whole lines, the first of which is `row` of the file."""
    width, delimiter = dialect.width, dialect.delimiter
    found = block[: block.find("\n") + 1 or None].count(delimiter) + 1 if delimiter != " " else 0
    advice = "Check the separators and quotes in that row; names with spaces need quotes if spaces part the columns."
    if found == width:
        with suppress(pd.errors.ParserError):  # Spare columns take time, and a clean table needs none.
            frame = _read_csv(block, dialect, width)
            return frame.set_axis(frame.index + row)
    try:
        frame = _read_csv(block, dialect, max(width + _SPARE_COLUMNS, found + 1))
    except pd.errors.ParserError as failure:
        check_memory(path, failure)
        line = re.search(r"(line|row) (\d+)", str(failure))
        at = row + (int(line[2]) - (line[1] == "line") if line else 0)
        raise ValueError(f"{path}, row {at}: does not fit the {width} columns of the header. {advice}") from None
    frame.index += row
    extra = frame.iloc[:, width:].dropna(how="all")
    for at, cell in extra.apply(cells.as_text).stack().items() if len(extra) else ():
        if cell and not cell.startswith(COMMENT_MARKS):
            raise ValueError(f"{path}, row {at[0]}: has more cells than the {width} columns of the header. {advice}")
    if delimiter == " ":
        short = frame.index[frame[width - 1].isna() & frame[min(1, width - 1)].notna()]
        if len(short) == frame[0].notna().sum() > 0:
            raise ValueError(f"{path}, row {short[0]}: has fewer cells than the {width} names of the header. {advice}")
    return frame.iloc[:, :width]


def _read_csv(block: str, dialect: _Dialect, columns: int) -> pd.DataFrame:
    _, delimiter, decimal, text = dialect
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        return pd.read_csv(
            io.BytesIO(block.encode(errors="replace")),
            sep=r"\s+" if delimiter == " " else delimiter,
            decimal="." if decimal == delimiter else decimal,
            header=None,
            names=range(columns),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=" " in block,
            low_memory=False,
            dtype=dict.fromkeys(text, object),
            keep_default_na=False,
            na_values={i: _EMPTY for i in range(columns) if i not in text},
            **cells.EXACT_PARSING,
        )
