"""A model run on a log's inputs alone, and how well that matches the log."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from control.exception import ControlDimension
from scipy.signal import fftconvolve

from .._common.types import TINY, Array
from .._common.validation import check_size, check_type
from ..data.trajectory import TrajectoryData, samples_of
from ..learning.estimate import Estimate
from ..linalg.basics import fastest_pole
from ..linalg.response import free_response
from ..model.timing import samples_held
from ..system import StochasticLinearSystem

_JITTER = 0.3  # A step that differs from the usual one by a larger share is a gap.
_MOST_GROWTH = math.log(1e6)  # Of a free run. With more, its errors tell only of the instability.


class FreeRun(NamedTuple):
    """The times and the outputs, with a NaN after each run, and the fit of each output in percent."""

    t: Array
    measured: Array
    simulated: Array
    fits: dict[str, float]


def free_run(plant: StochasticLinearSystem, estimate: Estimate, log: TrajectoryData) -> FreeRun:
    """Simulate the mean of a plant whose first states are the logged ones, under the delay that its own log showed."""
    check_type("log", log, TrajectoryData)
    samples, (y0, *inputs), system = samples_of(log), estimate.operating_point, plant.to_statespace()
    h, outputs, starts = samples.sample_time, plant.state_labels[: len(y0)], samples.step_starts
    if np.abs(np.diff(samples.t)[starts] / h - 1).max() > _JITTER:
        raise ValueError("compare needs evenly spaced samples. Cut the log at its gaps, with max_gap= in from_file.")
    # A disturbance that the log lacks stays at its operating point.
    names = plant.control_labels + [name for name in plant.disturbance_labels if name in log.disturbance_labels]
    y = samples.z[_found(outputs, log.state_labels, "outputs")] - y0[:, None]
    rows = _found(plant.control_labels, log.control_labels, "controls")
    rows += map(log.input_labels.index, names[plant.ncontrols :])
    columns = [*map(plant.input_labels.index, names)]
    u = samples.z[samples.n :][rows] - np.pad(np.concatenate(inputs), (0, plant.ndisturbances))[columns, None]
    hold, system = (samples_held(h, plant.dt, "the model's dt"), system) if plant.dt else (1, system.sample(h))
    longest = int(samples.lengths.max()) // hold
    if longest * math.log(fastest_pole(system.A) + TINY) > _MOST_GROWTH:
        raise ValueError("the model is unstable, so a free run leaves any log. Compare shorter runs, or see plot_fit.")
    check_size("the free run", longest * len(y) * system.nstates)
    free, parts, elapsed = free_response(system.A, np.eye(len(y), system.nstates), longest), [], 0.0
    for start, stop in pairwise(samples.bounds):
        k = np.arange(stop - start)
        u[: plant.ncontrols, start:stop] = [
            np.interp(k - estimate.delay / h, k, row) for row in u[: plant.ncontrols, start:stop]
        ]
        count = (stop - start) // hold
        measured, held = (
            y[:, start:stop:hold][:, :count].T,
            u[:, start : start + count * hold].reshape(len(u), count, hold).mean(axis=2),
        )
        forced = np.zeros(measured.shape)
        if count > 1:
            forced[1:] = fftconvolve(free[:count] @ system.B[:, columns], held.T[:, None], axes=0)[: count - 1].sum(
                axis=2
            )
        units = y.std(axis=1) + TINY
        effects = (free[:count] / units[:, None]).reshape(-1, system.nstates)
        sizes = np.linalg.norm(effects, axis=0) + TINY
        x0 = np.linalg.lstsq(effects / sizes, ((measured - forced) / units).ravel(), rcond=None)[0] / sizes
        t, elapsed = elapsed + h * hold * np.arange(count), elapsed + h * hold * count
        parts.append(
            np.pad(
                np.column_stack([t, measured + y0, forced + free[:count] @ x0 + y0]),
                [(0, 1), (0, 0)],
                constant_values=np.nan,
            )
        )
    (t,), measured, simulated = np.split(np.vstack(parts).T, [1, 1 + len(y)])
    spread = np.nanstd(measured, axis=1)
    if not spread.all():
        raise ValueError(f"{outputs[int(spread.argmin())]!r} is constant in this log, so there is nothing to fit.")
    fits = 100 * (1 - np.sqrt(np.nanmean((measured - simulated) ** 2, axis=1)) / spread)
    return FreeRun(t, measured, simulated, dict(zip(outputs, fits.tolist(), strict=True)))


def _found(names: list[str], logged: list[str], kind: str) -> list[int]:
    """Return where a log has these signals: by their names, or by their order if it has none of those."""
    if set(names) <= set(logged):
        return [*map(logged.index, names)]
    if len(names) != len(logged) or set(names) & set(logged):
        raise ControlDimension(f"the log must have the model's {kind} {names}; it has {logged}.")
    return [*range(len(names))]
