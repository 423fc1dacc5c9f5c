"""Signals that were logged at their own rate, brought to the times of the states. Only inputs are held for that."""

from __future__ import annotations

import numpy as np

from .._common.types import Array
from ..errors import warn
from .request import Selection
from .table import Table

GAP = 1.75  # In usual steps. One lost sample gives 2, and jitter stays well below this.
_SAME_TIME = 1e-3  # Of a step: two clocks that differ by less tick together.


def common_times(clocks: list[Array]) -> list[Array] | None:
    """Return where each clock has the times of the slowest, or None if one lacks most of them."""
    slowest = max(clocks, key=_step)
    slack = _SAME_TIME * min(map(_step, clocks))
    places = [np.searchsorted(clock, slowest - slack).clip(max=len(clock) - 1) for clock in clocks]
    shared = np.all([np.abs(clock[at] - slowest) <= slack for clock, at in zip(clocks, places, strict=True)], axis=0)
    return [at[shared] for at in places] if 2 * shared.sum() > len(slowest) else None


def held(times: Array, values: Array, t: Array, max_gap: float | None) -> tuple[Array, bool]:
    """Return an input over each step of t, and whether it changes within one, where its mean is taken.

    It is NaN where it is not known: before its first sample, and in a gap or long after its last.
    """
    slack = _SAME_TIME * min(_step(times), _step(t))
    ends = np.append(t[1:], t[-1])
    first = np.searchsorted(times, t + slack, "right") - 1
    last = np.maximum(first, np.searchsorted(times, ends - slack, "right") - 1)
    lasts = GAP * _step(times) if max_gap is None else max_gap
    unknown = np.isnan(values) | np.append(np.diff(times) > lasts + slack, False)
    spoiled, changes = np.append(0, np.cumsum(unknown)), np.append(0, np.cumsum(values[1:] != values[:-1]))
    known = (first >= 0) & (spoiled[last + 1] == spoiled[first]) & (ends - times[last] <= lasts + slack)
    result, moving = np.where(known, values[first], np.nan), known & (changes[last] != changes[first])
    if moving.any():
        steady = np.nan_to_num(values)
        area = np.append(0, np.cumsum(steady[:-1] * np.diff(times)))
        before, after = (area[k] + steady[k] * (now - times[k]) for k, now in ((first, t), (last, ends)))
        result[moving] = (after - before)[moving] / (ends - t)[moving]
    return result, bool(moving.any())


def hold_slow_inputs(t: Array, z: Array, run: Array, chosen: Selection, table: Table, max_gap: float | None) -> None:
    """Fill in each input that has a cell only in every few rows. Cells that are lost now and then stay empty."""
    for signal, column in zip(z[chosen.n :], chosen.signals[chosen.n :], strict=True):
        filled = ~np.isnan(signal)
        adjacent = np.count_nonzero(filled[1:] & filled[:-1] & (run[1:] == run[:-1]))
        is_slow = not adjacent or (max_gap == np.inf and 2 * adjacent < filled.sum() < len(filled) / 2)
        if filled.all() or not filled.any() or not is_slow or np.isnan(t).any():
            continue
        for rows in np.split(np.arange(len(t)), 1 + np.flatnonzero(np.diff(run))):
            own = rows[filled[rows]]
            if len(own) > (max_gap != np.inf):
                signal[rows] = held(t[own], signal[own], t[rows], max_gap)[0]
        warn(f"{table.source}: {table.header[column]!r} has a value only in every few rows; each is held to the next.")


def _step(times: Array) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else np.inf
