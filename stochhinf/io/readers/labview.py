"""LabVIEW's measurement files: segments of text, each below a header that gives the times of its channels."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.types import Array
from .. import cells
from ..channels import Catalogue, Channel
from ..files import reading
from ..rates import GAP
from ..request import Request
from ..table import Table
from ..tabulation import tabulate
from . import text

SUFFIXES = (".lvm",)
_TIME, _HEAD_CHARACTERS = "X_Value", 4096
_PREAMBLE = re.compile(r"^(?:Channels|Notes|Test_Name|Test_Series|Test_Number|\*\*\*Start_Special)\b", re.MULTILINE)


class _Segment(NamedTuple):
    """For each column of a segment, its name, and how to get its values; and the times, unless it is itself a time."""

    names: list[str]
    values: list[Callable[[], Array]]
    times: list[Array | None]


def read(path: Path, request: Request) -> Table | list[Table]:
    """Return the runs. Segments form one run for as long as their time runs on."""
    with path.open("rb") as file:
        encoding = text.encoding_of(path, file.read(_HEAD_CHARACTERS), request)
    content = path.read_text(encoding, "replace")
    separator = re.search(r"^Separator(.)", content[:_HEAD_CHARACTERS], re.MULTILINE)
    mark = request.delimiter or (separator[1] if separator else "\t")
    if not re.search(f"^{_TIME}{re.escape(mark)}", content, re.MULTILINE) or "Delta_X" not in content:
        return text.read(path, request)  # It was written without its headers.
    runs: list[list[_Segment]] = []
    for segment in _segments(path, content, mark, request.decimal):
        if not (runs and _runs_on(runs[-1][-1], segment)):
            runs.append([])
        runs[-1].append(segment)
    if not runs:
        raise ValueError(f"{path}: holds no rows of data.")
    channels = [
        Channel(
            (name,),
            partial(_joined, run, i),
            None if run[0].times[i] is None else partial(np.concatenate, [one.times[i] for one in run]),
            "s" if name == _TIME else "",
            (number,) if len(runs) > 1 else (),
        )
        for number, run in enumerate(runs)
        for i, name in enumerate(run[0].names)
    ]
    return tabulate(Catalogue(str(path), channels), request)


def _joined(run: list[_Segment], i: int) -> Array:
    return np.concatenate([segment.values[i]() for segment in run])


def _segments(path: Path, content: str, mark: str, decimal: str | None) -> Iterator[_Segment]:
    stated = re.search(r"^Decimal_Separator.([.,])", content[:_HEAD_CHARACTERS], re.MULTILINE)
    decimal = decimal or (stated[1] if stated else None)
    before, *rest = re.split(f"^({_TIME}{re.escape(mark)}.*)\n?", content, flags=re.MULTILINE)
    row = 1 + before.count("\n")
    keys: dict[str, list[str]] = {}
    for names, below in zip(rest[::2], rest[1::2], strict=True):
        keys |= {line.partition(mark)[0]: line.split(mark) for line in before.splitlines()}
        end = _PREAMBLE.search(below)
        body, before = (below[: end.start()], below[end.start() :]) if end else (below, "")
        if body := body.rstrip("\n" + mark):
            yield _segment(path, names.rstrip(mark).split(mark), body, keys, (mark, decimal), row + 1)
        row += 1 + below.count("\n")


def _segment(
    path: Path, names: list[str], body: str, keys: dict[str, list[str]], marks: tuple[str, str | None], row: int
) -> _Segment:
    """Each row of the header has a channel's entry in the column of that channel, or in that of its times."""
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

    def column(i: int, length: int | None = None) -> Array:
        return cells.as_numbers(
            frame[i].iloc[:length], marks[1], lambda k: f"{path}, row {row + k}, column {names[i]!r}"
        )

    def entry(key: str, i: int) -> float:
        given = [cell.replace(",", ".") for cell in keys.get(key, [])[1 : i + 1] if cell.strip()]
        with reading(path, ".lvm"):
            return float(given[-1]) if given else np.nan

    def filled(i: int) -> int:
        return int(1 + np.flatnonzero(frame[i].notna()).max(initial=-1))

    segment, logged = _Segment([], [], []), np.zeros(0)
    steps = [entry("Delta_X", i) for i in range(len(names))]
    for i, name in enumerate(names[: -1 if names[-1] == "Comment" else None]):
        times = None
        if name == _TIME:
            logged = column(i, filled(i) if names.count(_TIME) > 1 or not filled(i) else None)
            own = logged if logged.size else entry("X0", i + 1) + entry("Delta_X", i + 1) * np.arange(len(frame))
            segment.values.append(own.copy)
        else:
            length = filled(i) if steps[i] > min(steps[1:]) else len(frame)  # A slower channel ends early.
            times = logged if logged.size else entry("X0", i) + steps[i] * np.arange(length)
            segment.values.append(partial(column, i, len(times)))
        segment.names.append(name)
        segment.times.append(times)
    return segment


def _runs_on(last: _Segment, segment: _Segment) -> bool:
    before, after = last.values[0](), segment.values[0]()
    steps = np.diff(before[-2:]).tolist() + np.diff(after[:2]).tolist()
    return last.names == segment.names and 0 < after[0] - before[-1] < GAP * max(steps, default=np.inf)
