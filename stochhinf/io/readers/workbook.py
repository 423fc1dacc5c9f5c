"""Excel workbooks, through openpyxl."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from ..._common.display import listing
from ..cells import is_comment
from ..files import reading
from ..request import Request
from ..table import Table, find_layout, row_spacing

SUFFIXES = (".xlsx", ".xlsm")
_STRICT = b"http://purl.oclc.org/ooxml/"  # The names of ISO 29500 Strict begin so. openpyxl finds no sheet under them.
_HEAD_ROWS = 200  # The header must be among these.
_NO_DATE = 61  # Days. A smaller count is a time of day, which runs on past midnight if it was filled down.
_CHUNK_CELLS = 10**6  # So many are held as Python's objects at a time.


def read(path: Path, request: Request) -> Table:
    """Open the sheet that was asked for, or else the only one that has the columns."""
    with reading(path, ".xlsx"), closing(_open(path)) as book:
        heads = {sheet.title: [_as_text(row) for row in _rows(sheet, max_row=_HEAD_ROWS)] for sheet in book.worksheets}
    if not (names := list(heads)):
        with reading(path, ".xlsx"), zipfile.ZipFile(path) as archive:
            is_strict = _STRICT in archive.read("_rels/.rels")
        what = "is in the format Strict Open XML, which is not read" if is_strict else "has no worksheet"
        raise ValueError(f"{path}: {what}. Save the log as a plain 'Excel Workbook (.xlsx)', or as CSV.")
    if request.sheet is None:
        scores = {name: max(map(request.score, rows)) for name, rows in heads.items() if any(map(any, rows))}
        fitting = [name for name, score in scores.items() if score == max(scores.values())] or names[:1]
        if len(fitting) > 1 and (not request.names or scores[fitting[0]]):
            raise ValueError(f"{path}: the sheets {listing(fitting)} could each be the log; choose one with sheet=.")
        sheet = fitting[0]
    elif request.sheet in names or request.sheet in range(len(names)):
        sheet = request.sheet if isinstance(request.sheet, str) else names[request.sheet]
    else:
        raise ValueError(f"{path}: has no sheet {request.sheet!r}. Its sheets are {listing(names)}.")
    source, head = f"{path}, sheet {sheet!r}", heads[sheet]
    while head and not any(head[-1]):
        head.pop()
    header, units, start = find_layout(source, head, request)
    table = Table(source, header, [], units, request.decimal, spacing=row_spacing(head[start:]))
    table.chunks = _chunks(path, sheet, start + 1, table, not request.starts_with_run(header))
    return table


def _open(path: Path) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They are about styles and extensions.
        book = openpyxl.load_workbook(path, read_only=True, data_only=True, keep_links=False)
    book._date_formats = set()  # It would round each time to a millisecond, and has no option for that.
    return book


def _rows(sheet: Any, **bounds: int) -> Iterator[list[Any]]:
    """Yield the values of each row. The size that a sheet states is often wrong, so it is not used."""
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    @cache
    def kind(number_format: str) -> str:
        return "span" if is_timedelta_format(number_format) else "date" if is_date_format(number_format) else ""

    def value(cell: Any) -> Any:
        if cell.value is None or cell.data_type == "e":
            return None
        if cell.data_type != "n" or not kind(cell.number_format):
            return cell.value
        span: timedelta = timedelta(days=cell.value)
        if kind(cell.number_format) == "span":
            return span
        return (datetime.min + span).time() if 0 <= cell.value < _NO_DATE else sheet.parent.epoch + span

    sheet.reset_dimensions()
    for row in sheet.iter_rows(**bounds):
        yield [value(cell) for cell in row]


def _as_text(row: list[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _chunks(path: Path, sheet: str, first: int, table: Table, commented: bool) -> Iterator[pd.DataFrame]:
    """Only the rows that hold something take memory."""
    rows: dict[int, list[Any]] = {}
    with reading(path, ".xlsx"), closing(_open(path)) as book:
        for number, row in enumerate(_rows(book[sheet], min_row=first, max_col=len(table.header)), first):
            if commented and isinstance(row[0], str) and is_comment(row[0]):
                table.comments.append(number)
            elif row.count(None) < len(row):
                rows[number] = row
            if len(rows) * len(row) >= _CHUNK_CELLS:
                yield _frame(rows)
                rows = {}
    if rows:
        yield _frame(rows)


def _frame(rows: dict[int, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).infer_objects()
