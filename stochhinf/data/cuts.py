"""A span of a log's time, and a slower rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.types import Array
from .samples import Samples

_ON_THE_END = 1e-6  # Of a step. A sample that misses an end of the span by less does so through round-off.
_WHOLE_SAMPLES = 0.02  # A sample time is a multiple of a log's if it is so near to one; clocks differ by less.


def between(samples: Samples, start: float, stop: float) -> Samples:
    """Return the samples of each run from one time to another. A run with fewer than two of them is left out."""
    slack = _ON_THE_END * samples.sample_time
    inside = (samples.t >= start - slack) & (samples.t <= stop + slack)
    counts = np.add.reduceat(inside, samples.bounds[:-1], dtype=int)
    inside &= np.repeat(counts > 1, samples.lengths)
    if not inside.any():
        raise ValueError(
            f"no run has two samples from {start:.10g} to {stop:.10g} s. The log's own times go from "
            f"{samples.t.min():.10g} to {samples.t.max():.10g} s."
        )
    ramps = None if samples.ramps is None else samples.ramps[:, inside]
    bounds = np.append(0, np.cumsum(counts[counts > 1]))
    return replace(samples, t=samples.t[inside], z=samples.z[:, inside], bounds=bounds, ramps=ramps)


def downsampled(samples: Samples, sample_time: float) -> tuple[Samples, Array]:
    """Return the samples that far apart, with each input's mean over the step; and which held ones change in it."""
    runs = (_thinned(samples.window(*samples.bounds[i : i + 2]), sample_time) for i in range(len(samples.lengths)))
    kept = [run for run in runs if run is not None]
    if not kept:
        raise ValueError(f"no run lasts for a whole sample_time of {sample_time:.6g} s. Check its unit.")
    return Samples.join([run for run, _ in kept]), np.any([changing for _, changing in kept], axis=0)


def _thinned(run: Samples, sample_time: float) -> tuple[Samples, Array] | None:
    """It begins with the first sample, unless a later one puts every change of the inputs on a sample that is kept."""
    steps, inputs = np.diff(run.t), run.z[run.n :]
    step = float(np.median(steps))
    count = round(min(sample_time / step, len(run.t)))
    if count >= len(run.t):
        return None
    if not count or abs(sample_time / (count * step) - 1) > _WHOLE_SAMPLES:
        raise ValueError(
            f"sample_time must be a whole multiple of the log's {step:.6g} s, such as {max(count, 1) * step:.6g}, "
            f"since a state is never interpolated; it is {sample_time:.6g}."
        )
    changes = np.diff(inputs[:, :-1]) != 0
    phases = np.unique((1 + np.flatnonzero(changes.any(axis=0))) % count)
    first = int(phases[0]) if len(phases) == 1 and phases[0] + count < len(run.t) else 0
    kept = np.arange(first, len(run.t), count)
    within = inputs[:, first : kept[-1]].reshape(len(inputs), -1, count)
    weights, z = steps[first : kept[-1]].reshape(-1, count), run.z[:, kept]
    offsets = within - within[..., :1]  # An input that is held keeps its exact value.
    z[run.n :, :-1] += (offsets * weights).sum(axis=2) / weights.sum(axis=1)
    ramps, changing = None, np.count_nonzero(offsets, axis=(1, 2)) > 0
    if run.ramps is not None:
        rises, sloped = run.ramps[:, first : kept[-1]].reshape(within.shape), np.abs(run.ramps).max(axis=1) > 0
        ramps = np.pad(offsets[..., -1] + (rises[..., 0] + rises[..., -1]) / 2, [(0, 0), (0, 1)]) * sloped[:, None]
        changing &= ~sloped
    return replace(run, t=run.t[kept], z=z, bounds=np.array([0, len(kept)]), ramps=ramps), changing
