"""Excel workbooks."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ..._common.display import listing
from ..archive import reading
from ..cells import as_text
from ..request import Request
from ..table import COMMENT_MARKS, Table, find_layout

SUFFIXES = (".xlsx", ".xlsm")
_HEAD_ROWS = 200  # The header must be among these.


def read(path: Path, request: Request) -> Table:
    """Open the sheet that was asked for, or else the only one that has the columns."""
    with reading(path, ".xlsx"), pd.ExcelFile(path, engine="openpyxl") as book:
        names = book.sheet_names
        heads = {
            name: _as_rows(pd.read_excel(book, name, header=None, dtype=object, nrows=_HEAD_ROWS)) for name in names
        }
    if request.sheet is None:
        scores = {name: max(map(request.score, rows)) for name, rows in heads.items() if rows}
        fitting = [name for name, score in scores.items() if score == max(scores.values())] or names[:1]
        if len(fitting) > 1 and (not request.names or scores[fitting[0]]):
            raise ValueError(f"{path}: the sheets {listing(fitting)} could each be the log; choose one with sheet=.")
        sheet = fitting[0]
    elif request.sheet in names or request.sheet in range(len(names)):
        sheet = request.sheet if isinstance(request.sheet, str) else names[request.sheet]
    else:
        raise ValueError(f"{path}: has no sheet {request.sheet!r}. Its sheets are {listing(names)}.")
    source = f"{path}, sheet {sheet!r}"
    header, units, start = find_layout(source, heads[sheet], request)
    with reading(path, ".xlsx"):
        frame = pd.read_excel(path, sheet, header=None, dtype=object, engine="openpyxl")
    frame.index += 1
    frame = frame.iloc[start:].reindex(columns=range(len(header)))
    first = as_text(frame[0])
    frame = frame[~first.str.startswith(COMMENT_MARKS).to_numpy(bool)]
    return Table(source, header, [frame.infer_objects()], units, request.decimal)


def _as_rows(frame: pd.DataFrame) -> list[list[str]]:
    return [["" if pd.isna(cell) else str(cell) for cell in row] for row in frame.to_numpy(object)]
