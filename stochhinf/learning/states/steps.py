"""Samples as the regressions see them: for each step from one sample to the next, its regressors and its residual."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.types import Array
from ...data.samples import Samples
from ...errors import InsufficientDataError
from .pilot_model import PilotModel

# Gauss's rule on [0, 1]; six nodes integrate a mode that turns by a quarter period in a sample to round-off.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_ONE_STEP = 0.5  # Time stamps that are off by less than this share of a step have only jitter.


@dataclass(frozen=True)
class Steps:
    """The regressors z, their instruments, and the pilot model's residuals e, of the steps from the samples `index`.

    `duration` is each step's length in sample times, `position` the number of steps before it in its run, and a step is
    `usable` unless sensor noise leaves it without an instrument.
    """

    z: Array
    instruments: Array
    e: Array
    duration: Array
    position: Array
    usable: Array
    index: Array

    def part(self, steps: slice) -> Steps:
        """Return some of them."""
        z = self.z[:, steps]
        instruments = z if self.instruments is self.z else self.instruments[:, steps]
        rest = self.e, self.duration, self.position, self.usable, self.index
        return Steps(z, instruments, *(X[..., steps] for X in rest))


def steps_of(samples: Samples, pilot: PilotModel) -> Steps:
    """Return the steps within the runs."""
    index, every = samples.step_starts, pilot.scaled(samples.z)
    position = samples.positions[index]
    z, duration = every.take(index, axis=1), (samples.t[index + 1] - samples.t[index]) / pilot.sample_time
    if pilot.discrete:
        if not (np.abs(duration - 1) < _ONE_STEP).all():
            raise InsufficientDataError(
                f"the log of a discrete plant must have one sample for each step, but its times advance by "
                f"{duration.min():.2g} to {duration.max():.2g} steps. Cut it at its gaps, with max_gap= in from_file."
            )
        duration = np.ones(len(index))
    e = every[pilot.x].take(index + 1, axis=1) - pilot.transition[pilot.x] @ pilot.advance(z, duration - 1)
    if samples.ramps is not None:
        e -= _ramp_response(pilot, samples.ramps[:, index], duration)
    sensors = pilot.sensor_noise
    if sensors is None:
        return Steps(z, z, e, duration, position, position >= 0, index)
    return Steps(z, sensors.instruments(z, e, position), e, duration, position, position >= sensors.span, index)


def _ramp_response(pilot: PilotModel, ramps: Array, duration: Array) -> Array:
    """Return what inputs that rise by `ramps` over a step do to the state, beyond what their means do.

    Such a ramp is a jump down by half its rise, followed by the sum of many small jumps up.
    """
    jump = np.vstack([np.zeros((1 + pilot.n, len(duration))), ramps / pilot.scale[pilot.n :, None]])
    rising = sum(weight * pilot.advance(jump, node * duration) for node, weight in zip(_NODES, _WEIGHTS, strict=True))
    return (rising - pilot.advance(jump, duration) / 2)[pilot.x]
