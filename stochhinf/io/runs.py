"""From a table of any origin to runs, which are cut at gaps and empty cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.validation import Array, check_size
from ..data.samples import Samples
from . import cells, clock
from .request import Request, Selection, split_unit
from .table import COMMENT_MARKS, Table

_GAP = 1.75  # In usual steps. One lost sample gives 2, and jitter stays well below this.
_TIME_ROUND_OFF = 1e-9  # A step of exactly max_gap is no gap.


@dataclass
class Losses:
    """What had to be cut out of a log."""

    empty: int = 0
    gaps: int = 0
    lone: int = 0
    first: str = ""


def extract(table: Table, request: Request, losses: Losses) -> tuple[Samples, list[str]]:
    """Return the runs of a table and the names of their signals."""
    chosen = request.select(table.source, table.header)
    rows, z, times, labels = _gather(table, chosen, request)
    if chosen.time is None:
        t: Array = np.zeros(len(rows))
    elif isinstance(times, pd.Series):
        t = clock.stamps_in_seconds(times, request.time_format, table.locator(chosen.time, rows))
    else:
        name, unit = split_unit(table.header[chosen.time])
        t = clock.in_seconds(times, name, unit or "".join(table.units[chosen.time : chosen.time + 1]), table.source)
    run = np.zeros(len(rows), int) if labels is None else pd.factorize(labels.where(labels != ""))[0]
    empty = np.isnan(t) | np.isnan(z).any(axis=0) | (run < 0)
    if empty.any():
        blank = [table.header[i] for i, signal in zip(chosen.signals, z, strict=True) if np.isnan(signal).all()]
        if blank:
            raise ValueError(f"{table.source}, column {blank[0]!r}: every cell is empty. Choose another column.")
        losses.empty += int(np.isnan(t).sum() + np.isnan(z).sum() + (run < 0).sum())
        losses.first = losses.first or f"{table.source}, row {rows[empty.argmax()]}"
    if (run < 0).any():
        run = run[np.maximum.accumulate(np.where(run < 0, 0, np.arange(len(run))))]
    if (np.diff(run) < 0).any():
        order = np.argsort(run, kind="stable")
        rows, z, t, run, empty = rows[order], z[:, order], t[order], run[order], empty[order]
    starts = np.flatnonzero(np.diff(run, prepend=-2))
    if request.dt is not None:
        t = request.dt * (np.arange(len(t)) - np.repeat(starts, np.diff(starts, append=len(t))))
    else:
        assert chosen.time is not None
        _check_order(t, run, table.locator(chosen.time, rows))
    joined = (np.diff(run) == 0) & ~empty[1:] & ~empty[:-1]
    gaps = joined & _too_long(np.diff(t), joined, run[1:], request.max_gap)
    if gaps.any():
        losses.gaps += int(gaps.sum())
        losses.first = losses.first or f"{table.source}, row {rows[gaps.argmax() + 1]}"
    joined &= ~gaps
    before, after = np.append(False, joined), np.append(joined, False)
    keep = before | after
    losses.lone += int((~keep & ~empty).sum())
    if not keep.any():
        raise ValueError(f"{table.source}: no two rows in a row are complete, so there is no run to learn from.")
    bounds = np.append(np.flatnonzero(~before[keep]), keep.sum())
    t, z = (t, z) if keep.all() else (t[keep], z[:, keep])
    return Samples(t, z, bounds, chosen.n, chosen.m), [table.header[i] for i in chosen.signals]


def _gather(
    table: Table, chosen: Selection, request: Request
) -> tuple[Array, Array, Array | pd.Series, pd.Series | None]:
    """Convert chunk by chunk; return the row numbers, the signals, the time column and the run labels."""
    rows, signals, times, labels, stamped = [], [], [], [], None
    for chunk in table.chunks:
        chunk = _data_rows(chunk, table.header)
        if chunk.empty:
            continue
        rows.append(chunk.index.to_numpy())
        check_size(table.source, sum(map(len, rows)) * (len(chosen.signals) + 1))
        signals.append([cells.as_numbers(chunk[i], table.decimal, table.locator(i, rows[-1])) for i in chosen.signals])
        if chosen.time is not None:
            column = chunk[chosen.time]
            stamped = (request.time_format is not None or clock.is_stamped(column)) if stamped is None else stamped
            times.append(
                column if stamped else cells.as_numbers(column, table.decimal, table.locator(chosen.time, rows[-1]))
            )
        if chosen.run is not None:
            labels.append(_run_labels(chunk[chosen.run]))
    if not rows:
        raise ValueError(f"{table.source}: holds no rows of data.")
    z = np.empty((len(chosen.signals), sum(map(len, rows))))
    for i, row in enumerate(z):
        np.concatenate([part[i] for part in signals], out=row)
    time = pd.concat(times) if stamped else np.concatenate(times or [[]])
    return np.concatenate(rows), z, time, pd.concat(labels) if labels else None


def _run_labels(column: pd.Series) -> pd.Series:
    """Return labels in which 1, 1.0 and ' 1' are equal, since each chunk may have been typed differently."""
    if column.dtype.kind in "biuf":
        return column
    text = cells.as_text(column)
    numbers = pd.to_numeric(text, errors="coerce")
    return text.astype(object).where(numbers.isna(), numbers)


def _data_rows(chunk: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """Drop the rows that are not samples: empty ones, comments, notes alone on a row, and the header repeated."""
    blank = chunk.isna()
    worded = {k: cells.as_text(chunk[k]) for k in chunk if chunk[k].dtype.kind not in "biufMm"}
    for k, text in worded.items():
        blank[k] = text == ""
    drop = blank.all(axis=1)
    if 0 in worded and blank.shape[1] > 1:
        alone = blank.iloc[:, 1:].all(axis=1)
        drop |= alone & ~worded[0].where(alone, "").map(cells.is_value).astype(bool)
        drop |= worded[0].str.startswith(COMMENT_MARKS) & alone
    if len(worded) >= max(2, len(header) - 1):
        drop |= sum((text == header[k]).astype(int) for k, text in worded.items()) >= len(header) - 1
    return chunk[~drop] if drop.any() else chunk


def _check_order(t: Array, run: Array, where: cells.Locator) -> None:
    known = np.flatnonzero(~np.isnan(t))
    wrong = np.flatnonzero((np.diff(t[known]) <= 0) & (np.diff(run[known]) == 0))
    if wrong.size:
        last, k = known[wrong[0]], known[wrong[0] + 1]
        if t[k] == t[last]:
            raise ValueError(
                f"{where(k)}: the time repeats that of the row before. Remove the row if it is a copy; if the clock "
                "is too coarse for the sampling, give dt= instead of time=."
            )
        raise ValueError(
            f"{where(k)}: time runs backwards, from {t[last]:.10g} s to {t[k]:.10g} s. If a new run starts here, name "
            "the column that tells the runs apart with run=; otherwise sort or correct the rows."
        )


def _too_long(steps: Array, joined: Array, run: Array, max_gap: float | None) -> Array:
    if max_gap is not None:
        return steps > max_gap * (1 + _TIME_ROUND_OFF)
    usual = pd.Series(np.where(joined, steps, np.nan)).groupby(run).transform("median").to_numpy()
    return steps > _GAP * usual
