"""LabVIEW's measurement files: segments of text, each below a header that gives the times of its channels.

The rules are those of National Instruments' "Specification for the LabVIEW Measurement File (.lvm)".
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.types import Array
from .. import cells
from ..channels import Catalogue, Channel, Timebase
from ..clock import SECONDS
from ..files import reading
from ..rates import GAP
from ..request import Request
from ..table import Table
from ..tabulation import tabulate
from . import text

SUFFIXES = (".lvm",)
_TIME = "X_Value"
_END = "***End_of_Header***"
_SPECIAL = "***Start_Special***"
_HEAD_CHARACTERS = 4096  # They hold the file's own header.
_BLOCK = re.compile(r"^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*[^\n]*", re.MULTILINE | re.DOTALL)
_TAG = re.compile(r"(?!NaN|Inf)[A-Za-z*]")  # A row of a header begins so, and no row of data.
_SAME_START = 1e-3  # Of a step.


class _Column(NamedTuple):
    """How to get its values; and their `times` in a `unit`, from a `start`. A column of times has its own values."""

    name: str
    values: Callable[[], Array]
    times: Array
    unit: str
    start: Any = None


Segment = list[_Column]


def read(path: Path, request: Request) -> Table | list[Table]:
    """Return the runs. Segments form one run for as long as their time runs on."""
    with path.open("rb") as file:
        encoding = text.encoding_of(path, file.read(_HEAD_CHARACTERS), request)
    content = path.read_text(encoding, "replace")
    separator = re.search(r"^Separator(.)", content[:_HEAD_CHARACTERS], re.MULTILINE)
    mark = request.delimiter or (separator[1] if separator else "\t")
    if not re.search(f"^{_TIME}{re.escape(mark)}", content, re.MULTILINE) or "Delta_X" not in content:
        return text.read(path, request)  # It was written without its headers.
    runs: list[list[Segment]] = []
    for segment in _segments(path, _without_special_blocks(path, content), mark, request.decimal):
        if runs and (later := _running_on(runs[-1], segment)):
            runs[-1].append(later)
        else:
            runs.append([segment])
    if not runs:
        raise ValueError(f"{path}: holds no rows of data.")
    channels = [
        _channel(parts, (number,) if len(runs) > 1 else ())
        for number, run in enumerate(runs)
        for parts in zip(*run, strict=True)
    ]
    return tabulate(Catalogue(str(path), channels), request)


def _channel(parts: tuple[_Column, ...], run: tuple[int, ...]) -> Channel:
    first, times = parts[0], partial(np.concatenate, [part.times for part in parts])
    if first.name == _TIME:
        return Channel((_TIME,), times, None, first.unit, run)
    clock = Timebase(times, first.unit, first.start, may_count=True) if first.unit in SECONDS else None
    return Channel((first.name,), lambda: np.concatenate([part.values() for part in parts]), clock, run=run)


def _without_special_blocks(path: Path, content: str) -> str:
    """They may stand anywhere. Their lines are left empty, so that each row keeps its number."""
    if _SPECIAL not in content:
        return content
    content = _BLOCK.sub(lambda block: "\n" * block[0].count("\n"), content)
    if (at := content.find("\n" + _SPECIAL)) >= 0:
        row = content.count("\n", 0, at) + 2
        raise ValueError(
            f"{path}, row {row}: the special block has no ***End_Special***. Add that, or remove the block."
        )
    return content


def _segments(path: Path, content: str, mark: str, decimal: str | None) -> Iterator[Segment]:
    stated = re.search(r"^Decimal_Separator.([.,])", content[:_HEAD_CHARACTERS], re.MULTILINE)
    decimal = decimal or (stated[1] if stated else None)
    before, *rest = re.split(f"^({_TIME}{re.escape(mark)}.*)\n?", content, flags=re.MULTILINE)
    row, tags = 1 + before.count("\n"), dict[str, list[str]]()
    before = before.partition(_END)[2] if before.count(_END) > 1 else before  # The file has a Date and a Time too.
    for names, below in zip(rest[::2], rest[1::2], strict=True):
        own = {line.partition(mark)[0]: line.split(mark) for line in before.splitlines()}
        tags = own if "Delta_X" in own else tags | own
        body, before = _parted(below, mark)
        if body := body.rstrip("\n" + mark):
            yield _Reader(path, names.rstrip(mark).split(mark), body, tags, (mark, decimal), row + 1).segment()
        row += 1 + below.count("\n")


def _parted(below: str, mark: str) -> tuple[str, str]:
    """Return the rows of data, and the next segment's header, whose tags may be any and in any order."""
    end = len(below)
    while end:
        start = below.rfind("\n", 0, end - 1) + 1
        if (line := below[start:end]).strip("\n " + mark) and not _TAG.match(line):
            break
        end = start
    return (below[:end], below[end:]) if _END in below[end:] or "Channels" in below[end:] else (below, "")


class _Reader:
    """One segment. It may hold many packets, one below the other, and a channel has so many `Samples` in each."""

    def __init__(
        self, path: Path, names: list[str], body: str, tags: dict[str, list[str]], marks: tuple[str, Any], row: int
    ) -> None:
        self._path, self._names, self._tags, self._decimal = path, names, tags, marks[1]
        with reading(path, ".lvm"):
            frame = pd.read_csv(
                io.StringIO(marks[0] * len(names) + "\n" + body),
                sep=marks[0],
                decimal=marks[1] or ".",
                header=None,
                usecols=range(len(names)),
                skip_blank_lines=False,
                quoting=csv.QUOTE_NONE,
                low_memory=False,
                **cells.EXACT_PARSING,
            ).iloc[1:]
        frame.index += row - 1
        if frame.iloc[:, : 1 + (len(names) > 1)].isna().all(axis=1).any():  # An empty line is no sample; NaN is one.
            frame = frame[[bool(line.strip(" " + marks[0])) for line in body.split("\n")]]
        self._frame = frame
        self._signals = [i for i, name in enumerate(names[: -1 if names[-1] == "Comment" else None]) if name != _TIME]

    def _entry(self, tag: str, i: int) -> str:
        """A channel's entry is in its own column, or in that of its times."""
        row = self._tags.get(tag, [])[: i + 1]
        return next((cell.strip() for cell in row[i:] + row[i - 1 : i] * self._has_own_times(i) if cell.strip()), "")

    def _has_own_times(self, i: int) -> bool:
        return i > 1 and self._names[i - 1] == _TIME

    def _number(self, tag: str, i: int) -> float:
        """Where a channel has none, it takes that of the one before."""
        given = [cell.replace(",", ".") for cell in self._tags.get(tag, [])[1 : i + 1] if cell.strip()]
        with reading(self._path, ".lvm"):
            return float(given[-1]) if given else np.nan

    def _cells(self, i: int, rows: Any = slice(None)) -> Array:
        column = self._frame[i].iloc[rows]
        place = f"{self._path}, row {{}}, column "
        return cells.as_numbers(
            column, self._decimal, lambda k: place.replace("{}", str(column.index[k])) + repr(self._names[i])
        )

    def _unit(self, i: int) -> str:
        """Where the x-axis is no time, that is its dimension."""
        dimension = self._entry("X_Dimension", i).lower() or "time"
        return (self._entry("X_Unit_Label", i).lower() or "s") if dimension == "time" else dimension

    def _start(self, i: int) -> Any:
        with suppress(ValueError):
            date, time = self._entry("Date", i).replace("/", "-"), self._entry("Time", i).replace(",", ".")
            return np.datetime64(f"{date}T{time[: len('00:00:00.000000')]}", "us") if date and time else None
        return None

    def _rows(self, i: int, count: float, packet: int, is_slower: bool) -> Array:
        """Return those that hold a channel's samples: so many at the top of each packet, or else all."""
        filled, rows = self._frame[i].notna().to_numpy(), np.arange(len(self._frame))
        if count < packet and not filled[rows % packet >= count].any():
            rows = rows[rows % packet < count]
        return rows[rows <= np.flatnonzero(filled).max(initial=-1)] if is_slower else rows

    def segment(self) -> Segment:
        """One column of times belongs to the first of the longest channels. Others count from each packet's start."""
        signals = self._signals
        counts, first, steps = ({i: self._number(tag, i) for i in signals} for tag in ("Samples", "X0", "Delta_X"))
        longest = max(signals, key=lambda i: (counts[i], 0) if counts[i] >= 0 else (0, -steps[i]), default=0)
        if not longest:
            raise ValueError(f"{self._path}: has no channels.")
        packet = int(counts[longest]) if counts[longest] >= 1 else len(self._frame)
        shared = self._cells(0)
        if np.isnan(shared).all():
            shared = first[longest] + steps[longest] * np.arange(len(shared))
        columns = {0: _Column(_TIME, shared.copy, shared, self._unit(longest))}
        for i in signals:
            rows = self._rows(i, counts[i], packet, packet > 1 and steps[i] > steps[longest])
            unit, start, times = self._unit(i), self._start(i), shared[rows]
            if self._names.count(_TIME) > 1 and self._names[i - 1] == _TIME and self._frame[i - 1].notna().any():
                rows = self._rows(i - 1, counts[i], packet, True)
                times = self._cells(i - 1, rows)
                columns[i - 1] = _Column(_TIME, times.copy, times, unit)
            elif (first[i], steps[i], unit) != (first[longest], steps[longest], columns[0].unit):
                factor = SECONDS.get(columns[0].unit, 1) / SECONDS.get(unit, 1)
                begun = (shared[rows - rows % packet] - np.nan_to_num(first[longest])) * factor
                times = begun + np.nan_to_num(first[i]) + steps[i] * (rows % packet)
            # Single values are read one after the other, and a row holds those of one pass.
            if packet == 1 or self._says_it_twice(i, longest, first, steps[i]):
                start = self._start(longest)
            columns[i] = _Column(self._names[i], partial(self._cells, i, rows), times, unit, start)
        return [columns[i] for i in sorted(columns)]

    def _says_it_twice(self, i: int, longest: int, first: dict[int, float], step: float) -> bool:
        """Tell whether a channel's X0 has its later start in it already, as a time since 1904 has."""
        own, other, unit = self._start(i), self._start(longest), SECONDS.get(self._unit(i), 1)
        late = np.nan if own is None or other is None else (own - other) / np.timedelta64(1, "s") / unit
        return bool(abs(first[i] - first[longest] - late) < _SAME_START * step)


def _running_on(run: list[Segment], segment: Segment) -> Segment | None:
    """Return a segment if it continues a run: by its x-values as they are, or counted from its own Date and Time."""
    last = run[-1]
    if [column[::3] for column in last] != [column[::3] for column in segment]:
        return None
    timed = [(old, new) for old, new in zip(run[0], segment, strict=True) if None not in (old.start, new.start)]
    late = (timed[0][1].start - timed[0][0].start) / np.timedelta64(1, "s") if timed else 0.0
    for seconds in 0.0, late:
        moved = [column._replace(times=column.times + seconds / SECONDS.get(column.unit, 1)) for column in segment]
        before, after = last[0].times, moved[0].times
        steps = np.diff(before[-2:]).tolist() + np.diff(after[:2]).tolist()
        if 0 < after[0] - before[-1] < GAP * max(steps, default=np.inf):
            return moved
    return None
