"""From a table of any origin to runs, which are cut at gaps and empty cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from .._common.types import Array
from ..data.samples import Samples
from . import cells
from .columns import gather
from .rates import GAP, hold_slow_inputs
from .request import Request, Selection
from .table import Table

_TIME_ROUND_OFF = 1e-9  # A step of exactly max_gap is no gap.
_BLOCK = 2**19  # The usual steps are found for so many samples at a time, which bounds the memory.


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
    rows, t, z, run = gather(table, chosen, request)
    unnamed = run < 0
    if unnamed.any():
        run = run[np.maximum.accumulate(np.where(unnamed, 0, np.arange(len(run))))]
    lost = _lost_rows(table, rows) if t is None else np.zeros(0)
    if (run[1:] < run[:-1]).any():
        order = np.argsort(run, kind="stable")
        rows, z, run, unnamed = rows[order], z[:, order], run[order], unnamed[order]
        t, lost = (None, lost[order]) if t is None else (t[order], lost)
    if t is None:
        assert request.dt is not None
        t = _counted_times(run, lost, request.dt)
    else:
        assert chosen.time is not None
        twice = _logged_twice(t, z, run, chosen.n)
        if twice.size:
            rows, t, z, run, unnamed = (np.delete(X, twice, axis=-1) for X in (rows, t, z, run, unnamed))
        _check_order(t, run, table.locator(chosen.time, rows))
    hold_slow_inputs(t, z, run, chosen, table, request.max_gap)
    empty = _empty_rows(table, chosen, [unnamed, np.isnan(t), *map(np.isnan, z)], rows, losses)
    joined = (run[1:] == run[:-1]) & ~empty[1:] & ~empty[:-1]
    gaps = joined & (np.diff(lost) > 0 if lost.size else _too_long(t, joined, run, request.max_gap))
    if gaps.any():
        losses.gaps += int(gaps.sum())
        losses.first = losses.first or f"{table.source}, row {rows[gaps.argmax() + 1]}"
    joined &= ~gaps
    before, after = np.append(False, joined), np.append(joined, False)
    keep = before | after
    losses.lone += int((~keep & ~empty).sum())
    if not keep.any():
        raise ValueError(
            f"{table.source}: no two rows in a row are complete, so there is no run to learn from. If a state has a "
            "cell only in every few rows, remove the other rows."
        )
    bounds = np.append(np.flatnonzero(~before[keep]), keep.sum())
    t, z = (t, z) if keep.all() else (t[keep], z.compress(keep, axis=1))
    return Samples(t, z, bounds, chosen.n, chosen.m), [table.header[i] for i in chosen.signals]


def _lost_rows(table: Table, rows: Array) -> Array:
    """Count the rows without values before each sample. Without a time column, each may be a sample that was lost."""
    steps = np.diff(rows - np.searchsorted(table.comments, rows)).astype(np.int32)
    return np.pad(np.cumsum((steps - 1) // table.spacing, dtype=np.int32), (1, 0)).astype(int)


def _counted_times(run: Array, lost: Array, dt: float) -> Array:
    starts, count = np.flatnonzero(np.diff(run, prepend=-2)), np.arange(len(run)) + lost
    return np.asarray(dt * (count - np.repeat(count[starts], np.diff(starts, append=len(run)))))


def _empty_rows(table: Table, chosen: Selection, missing: list[Array], rows: Array, losses: Losses) -> Array:
    """Tell which rows lack a cell, given those that lack their run, their time and each signal."""
    for i, lacking in zip([chosen.run, chosen.time, *chosen.signals], missing, strict=True):
        if i is not None and lacking.all():
            advice = "Give dt= in its place." if i == chosen.time else "Choose another column."
            raise ValueError(f"{table.source}, column {table.header[i]!r}: every cell is empty. {advice}")
    empty = reduce(np.logical_or, missing)
    if empty.any():
        losses.empty += sum(int(lacking.sum()) for lacking in missing)
        losses.first = losses.first or f"{table.source}, row {rows[empty.argmax()]}"
    return np.asarray(empty)


def _logged_twice(t: Array, z: Array, run: Array, n: int) -> Array:
    """Return the rows that only show the inputs as they were before the step in the next row, at the same time."""
    k = np.flatnonzero((t[1:] == t[:-1]) & (run[1:] == run[:-1]))
    first = (k == 0) | (run[k - 1] != run[k])
    as_before = (z[n:, k] == z[n:, k - 1]).all(axis=0) & (t[k - 1] != t[k])
    return k[(z[:n, k] == z[:n, k + 1]).all(axis=0) & (first | as_before)]


def _check_order(t: Array, run: Array, where: cells.Locator) -> None:
    known = np.flatnonzero(~np.isnan(t)) if np.isnan(t).any() else None
    times, runs = (t, run) if known is None else (t[known], run[known])
    wrong = np.flatnonzero((times[1:] <= times[:-1]) & (runs[1:] == runs[:-1]))
    if wrong.size:
        last, now = times[wrong[0] : wrong[0] + 2]
        place = where(wrong[0] + 1 if known is None else known[wrong[0] + 1])
        if now == last:
            raise ValueError(
                f"{place}: the time repeats that of the row before. Remove the row if it is a copy; if the clock is "
                "too coarse for the sampling, give dt= instead of time=."
            )
        raise ValueError(
            f"{place}: time runs backwards, from {last:.10g} s to {now:.10g} s. If a new run starts here, name the "
            "column that tells the runs apart with run=; otherwise sort or correct the rows."
        )


def _too_long(t: Array, joined: Array, run: Array, max_gap: float | None) -> Array:
    steps = np.diff(t)
    if max_gap is not None:
        return steps > max_gap * (1 + _TIME_ROUND_OFF)
    steps[~joined] = np.nan
    gaps, starts = np.zeros(len(steps), bool), np.unique(np.searchsorted(run[1:], run[1::_BLOCK]))
    for block in map(slice, starts, [*starts[1:], None]):
        own = steps[block]
        if np.fmax.reduce(own) > GAP * np.fmin.reduce(own):
            gaps[block] = own > GAP * pd.Series(own).groupby(run[1:][block]).transform("median").to_numpy()
    return gaps
