"""Named columns, which every reader returns, and where the header of a sheet or a text table is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from .._common.types import Array
from . import cells, clock
from .request import Request


@dataclass
class Table:
    """Columns numbered from 0, in chunks whose index is the row number that the user sees.

    `roles` replaces fields of the `Request`, where the format itself says which columns are the states or the runs.
    Samples are `spacing` rows apart, not counting the rows of `comments`, which the reader notes as it goes.
    """

    source: str
    header: list[str]
    chunks: Iterable[pd.DataFrame]
    units: Sequence[str] = ()
    decimal: str | None = None
    roles: Mapping[str, Any] = field(default_factory=dict)
    spacing: int = 1
    comments: list[int] = field(default_factory=list)

    def locator(self, column: int, rows: Array) -> cells.Locator:
        """Return the function that names the place of a column's k-th cell."""
        return lambda k: f"{self.source}, row {rows[k]}, column {self.header[column]!r}"


def find_layout(source: str, rows: Sequence[Sequence[str]], request: Request) -> tuple[list[str], list[str], int]:
    """Return the header, the units and the index of the first data row, given the first rows as text."""
    comment = [bool(row) and cells.is_comment(row[0]) for row in rows]
    counts = [sum(map(cells.is_value, row)) for row in rows]
    values = [0 if skip else count for count, skip in zip(counts, comment, strict=True)]
    values = counts if request.run is not None and not any(values) else values
    if not any(values):
        raise ValueError(
            f"{source}: no rows of numbers were found. Is it a log, and are delimiter= and encoding= right?"
        )
    usual = Counter(count for count in values[len(values) // 2 :] if count) or Counter(filter(None, values))
    enough = usual.most_common(1)[0][0] // 2 + 1
    text = [[cell.strip() for cell in row] for row in rows]
    for row, skip in zip(text, comment, strict=True):
        if skip:
            row[0] = row[0].lstrip("#%/! ")
    scores = {i: request.score(row) for i, row in enumerate(text) if values[i] < enough and any(row)}
    named = max(scores, key=lambda i: (scores[i], not comment[i]), default=None)
    named = named if named is not None and scores[named] else None
    after = range(0 if named is None else named + 1, len(rows))
    start = next((i for i in after if values[i] >= enough and not _is_above_values(text[i], text[i + 1 : i + 3])), None)
    if start is None:
        raise ValueError(f"{source}: no rows of numbers follow the header.")
    width = max((k + 1 for k, cell in enumerate(text[start]) if cell), default=0)
    if named is None:
        wide = [i for i in range(start) if sum(map(bool, text[i])) >= enough and values[i] < enough]
        wide = [i for i in wide if not comment[i]] or wide
        if wide:
            above_units = wide[-2:] == [wide[-1] - 1, wide[-1]] and _units(text[wide[-1]])
            named = wide[-2] if above_units else wide[-1]
    if named is None:
        width = max(len(row) for row in text[start:])
        return [f"column {k}" for k in range(width)], [], start
    header = text[named][: max(k + 1 for k, cell in enumerate(text[named]) if cell)]
    header = [name or f"column {k}" for k, name in enumerate(header)]
    if rows[named][0].strip() == "%time" and any(name.startswith("field") for name in header):
        header[0] = "%time"  # In a table from rostopic, the mark belongs to the name.
    between = [i for i in range(named + 1, start) if any(text[i]) and (not comment[i] or len(text[i]) >= width)]
    units = next((text[i] for i in between if _units(text[i])), [])
    # Rows with a few numbers and no words are data with empty cells, which must be counted, not skipped.
    sparse = [i for i in between if values[i] and all(cells.is_value(c) or cells.is_missing(c) for c in text[i])]
    if request.starts_with_run(header):
        sparse += [i for i in range(named + 1, start) if counts[i] >= enough]
    return header, units, min([start, *sparse])


def row_spacing(rows: Sequence[Sequence[str]]) -> int:
    """Return how many rows apart the samples are. Some programs put an empty row after each."""
    filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    return min((later - i for i, later in pairwise(filled)), default=1)


def _is_above_values(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell whether a row has words above all the values, and numbers only beside them: an oscilloscope's units."""
    filled = {k for other in below for k, cell in enumerate(other) if cells.is_value(cell)}
    return bool(filled) and all(
        k < len(row) and not (cells.is_value(row[k]) or cells.is_missing(row[k])) for k in filled
    )


def _units(row: Sequence[str]) -> bool:
    """Tell whether a row reads as units: one of them is bracketed, or a unit of time."""
    return any(cell[:1] in ("(", "[") or cell.lower() in clock.SECONDS for cell in row)
