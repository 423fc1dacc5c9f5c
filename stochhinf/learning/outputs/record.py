"""A log as the regressions on its past take it: scaled signals, and each sample's place in an evenly sampled run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._common.display import listing
from ..._common.types import Array
from ...data.samples import Samples
from ...errors import InsufficientDataError

_JITTER = 0.3  # A step that differs from the usual one by a larger share is a gap, and starts a new run.
_MOST_GAPS = 0.1  # With a larger share of such steps, the log has no sample time.
_CONSTANT = 1e-12  # A signal that varies by less, relative to its mean, varies by round-off.
_STEP_ERRORS = 4  # The sample time is known to so many standard errors,
_STEP_DIGITS = 10  # and at best to so many digits.
_STRETCHES = 4  # An excerpt comes from so many places in the log.


@dataclass(frozen=True)
class Record:
    """The signals s = (y, u, v), of q outputs and m controls, less their `center` and over their `scale`.

    `position` counts the samples since the start of the run, and `step` is the time between two.
    """

    t: Array
    s: Array
    position: Array
    q: int
    m: int
    step: float
    center: Array
    scale: Array
    labels: list[str]
    duration: float

    @classmethod
    def of(cls, samples: Samples, labels: Sequence[str]) -> Record:
        """Scale the samples, and cut them where their rate changes."""
        step, starts = samples.sample_time, np.zeros(len(samples.t), bool)
        inside = samples.step_starts
        steps = samples.t[inside + 1] - samples.t[inside]
        uneven = np.abs(steps - step) > _JITTER * step
        if uneven.mean() > _MOST_GAPS:
            raise ValueError(
                f"order= needs evenly spaced samples, and {uneven.mean():.0%} of the steps are far from the usual "
                f"{step:.4g} s. Log at a fixed rate. If only the time stamps are coarse, read the log with dt=."
            )
        starts[samples.bounds[:-1]] = starts[inside[uneven] + 1] = True
        index = np.arange(len(starts))
        position = index - np.maximum.accumulate(np.where(starts, index, 0))
        # The last input of a run never acts, so it is no excitation.
        acting = samples.z[:, inside]
        center, scale = acting.mean(axis=1), acting.std(axis=1)
        idle = [label for label, flat in zip(labels, scale <= _CONSTANT * np.abs(center), strict=True) if flat]
        if idle:
            raise InsufficientDataError(
                f"{listing(idle)} never changes, and so is not excited. Step each input up and down several times, and "
                "leave out a signal that stays constant."
            )
        s, step = (samples.z - center[:, None]) / scale[:, None], _nominal(steps[~uneven])
        return cls(samples.t, s, position, samples.n, samples.m, step, center, scale, list(labels), samples.duration)

    def __len__(self) -> int:
        return len(self.t)

    @property
    def run_length(self) -> int:
        """The length of the run that the median sample lies in."""
        lengths = np.sort(np.diff(np.flatnonzero(self.position == 0), append=len(self)))
        return int(lengths[np.searchsorted(np.cumsum(lengths), len(self) / 2)])

    def excerpt(self, size: int) -> Record:
        """Return about so many samples, in stretches from all over the log."""
        if len(self) <= size:
            return self
        within = np.arange(size // _STRETCHES)
        index = (np.linspace(0, len(self) - len(within), _STRETCHES).astype(int)[:, None] + within).ravel()
        position = np.minimum(self.position[index], np.tile(within, _STRETCHES))
        return replace(self, t=self.t[index], s=self.s[:, index], position=position)


def _nominal(steps: Array) -> float:
    """Return the roundest sample time that the jitter and the round-off of the stamps allow."""
    mean, error = steps.mean(), _STEP_ERRORS * steps.std() / len(steps) ** 0.5
    rounded = [float(f"{mean:.{digits}g}") for digits in range(1, _STEP_DIGITS + 1)]
    return next((step for step in rounded if abs(step - mean) <= error), rounded[-1])
