"""A log whose controls are commands that act late, as the log of the controls that acted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._common.types import TINY, Array
from ...data.samples import Samples
from ...errors import InsufficientDataError
from ...linalg.projection import unexplained
from ..batches import Batch, Batches

_WHOLE = 0.01  # A delay this near to a whole number of samples is that number; time stamps are no more exact.
_MAX_STEPS = 20_000  # Enough to compare the candidates.
# A shorter delay than the given one must raise twice the log-likelihood by this much, which chance does not.
_BETTER = 30
_ROUND_OFF = 1e-20  # The least variance of a residual, relative to the state's.


def logged_delay(samples: Samples, delay: float) -> float:
    """Return by how many samples the log's controls act late: by the loop's whole `delay`, or by a part of it.

    A log may hold the commands, or the controls as they arrived, or come from a rig that had less of the delay.
    """
    whole = delay / samples.sample_time
    whole = round(whole) if abs(whole - round(whole)) < _WHOLE else whole
    starts = samples.step_starts
    starts = starts[samples.positions[starts] >= math.ceil(whole)]
    if len(starts) <= 2 * len(samples.z):
        raise InsufficientDataError(
            f"the runs are too short to show what a command does {delay:.4g} s later. Log longer runs, or check delay."
        )
    starts, (n, m) = starts[:: 1 + len(starts) // _MAX_STEPS], (samples.n, samples.m)
    center, spread = np.median(samples.z, axis=1, keepdims=True), samples.z.std(axis=1, keepdims=True) + TINY
    scaled = (samples.z - center) / spread
    weight = (1 + (scaled[:n, starts] ** 2).mean(axis=0)) ** -0.5  # Noise grows with the state.

    def misfit(late: float) -> float:
        z = np.vstack([scaled[:, starts], np.ones(len(starts))])
        z[n : n + m] = _acting(scaled[n : n + m], starts, late)[0]
        residuals = unexplained(scaled[:n, starts + 1] * weight, z * weight)
        return len(starts) * float(np.log((residuals**2).mean(axis=1) + _ROUND_OFF).sum())

    misfits = {whole: misfit(whole) - _BETTER} | {float(late): misfit(late) for late in range(math.ceil(whole))}
    return min(misfits, key=misfits.__getitem__)


def _acting(commands: Array, at: Array, late: float) -> tuple[Array, Array]:
    """Return the mean of the controls over the steps from `at`, and the ramp that stands for their switch within them.

    That ramp has the same first moment in time, and so the same effect up to the square of the plant's motion.
    """
    share = late % 1
    newer, older = commands[:, at - math.floor(late)], commands[:, at - math.ceil(late)]
    return newer + share * (older - newer), 6 * share * (1 - share) * (newer - older)


def _as_acted(load: Callable[[], Batch], late: float) -> Batch:
    """The first samples of each run are left out, since the commands that acted then were not logged."""
    samples, lost = (batch := load()).samples, math.ceil(late)
    lengths, controls = samples.lengths - lost, slice(samples.n, samples.n + samples.m)
    kept = np.flatnonzero((samples.positions >= lost) & np.repeat(lengths > 1, samples.lengths))
    z, ramps = samples.z[:, kept], None if samples.ramps is None else samples.ramps[:, kept]
    z[controls], switch = _acting(samples.z[controls], kept, late)
    if samples.ramps is not None and ramps is not None:
        ramps[: samples.m] = _acting(samples.ramps[: samples.m], kept, late)[0] + switch
    elif late % 1:
        ramps = np.vstack([switch, np.zeros_like(z[controls.stop :])])
    bounds = np.append(0, np.cumsum(lengths[lengths > 1]))
    return Batch(replace(samples, t=samples.t[kept], z=z, bounds=bounds, ramps=ramps), batch.groups[kept])


def as_acted(batches: Batches, late: float) -> Batches:
    """Return the data with its controls `late` samples later."""
    if not late:
        return batches
    pilot = _as_acted(partial(Batch, batches.pilot_sample, batches.pilot_sample.t), late).samples
    return replace(batches, pilot_sample=pilot, loaders=(partial(_as_acted, load, late) for load in batches.loaders))
