"""The instants at which a controller samples and acts, whatever times are logged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..model.timing import Timing

_SAME_INSTANT = 1e-7  # Of a sample; times that are nearer differ by round-off.
_MAX_SAMPLES = 5_000_000  # Each is a step in Python, so this many take minutes.


class Schedule(NamedTuple):
    """The `times` at which something happens: a state is `sampled`, a command `arrives`, or the loop is `logged`."""

    times: Array
    sampled: Array
    arrives: Array
    logged: Array

    @classmethod
    def of(cls, t: Array, timing: Timing | None) -> Schedule:
        """Return that of a controller which takes its first sample at the first of the logged times t.

        Without a timing it acts at each of them.
        """
        if timing is None:
            return cls(t, *np.ones((3, len(t)), bool))
        h, (length, age) = timing.sample_time, timing.phases[0]
        count = (t[-1] - t[0]) / h + _SAME_INSTANT
        if count > _MAX_SAMPLES:
            raise ValueError(
                f"timepts span {count:.3g} samples of the controller; the limit is {_MAX_SAMPLES:.0e}. Shorten them."
            )
        samples = t[0] + h * np.arange(int(count) + 1)
        arrivals = samples[age:] if length == h else samples[age - 1 :] + length
        samples, arrivals = (_snapped(times, t, _SAME_INSTANT * h) for times in (samples, arrivals))
        times = np.unique(np.concatenate([t, samples, arrivals]))
        times = times[times <= t[-1]]
        return cls(times, np.isin(times, samples), np.isin(times, arrivals), np.isin(times, t))

    def cut(self, pieces: Array | int) -> Schedule:
        """Cut each interval into so many pieces."""
        ends = np.append(0, np.cumsum(np.broadcast_to(pieces, len(self.times) - 1)))
        if ends[-1] > _MAX_SAMPLES:
            raise ValueError(
                f"timepts need {ends[-1]:.3g} steps to follow the plant's changes; the limit is {_MAX_SAMPLES:.0e}. "
                "Shorten them, or give fewer substeps."
            )
        return self.with_times(np.interp(np.arange(ends[-1]), ends, self.times))

    def with_times(self, more: Array) -> Schedule:
        """Add times at which nothing happens."""
        times = np.union1d(self.times, more)
        return Schedule(times, *(np.isin(times, self.times[flags]) for flags in self[1:]))


def _snapped(times: Array, t: Array, near: float) -> Array:
    after = t[np.searchsorted(t, times - near).clip(max=len(t) - 1)]
    return np.where(np.abs(after - times) <= 2 * near, after, times)
