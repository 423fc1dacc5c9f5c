"""When a digital controller samples, and when its commands act."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._common.validation import as_positive

SAME_TIME = 1e-9  # Times that differ by this share of a sample are the same: 0.3 is three times 0.1.
_SHORTEST = 1e-100  # Seconds. The square of a higher rate of sampling would overflow in a product.
_MAX_WAITING = 400  # Commands under way. Each is a state, and a design with this many takes minutes.
_WHOLE_SAMPLES = 0.02  # A sample time is a multiple of a log's if it is so near to one; clocks differ by less.
_MOST_HELD = 200  # Samples of a log in one of the controller's.


class Timing(NamedTuple):
    """The command computed from the state at k `sample_time` acts for one sample, from `delay` later on."""

    sample_time: float
    delay: float = 0.0

    @property
    def queue(self) -> int:
        """The number of earlier commands that have yet to act, at least in part, when a sample is taken."""
        return math.ceil(self.delay / self.sample_time - SAME_TIME)

    @property
    def phases(self) -> list[tuple[float, int]]:
        """The parts of a sample in their order: the length of each, and the age in samples of the command that acts."""
        h, q = self.sample_time, self.queue
        early = q * h - self.delay
        return [(h, q)] if early <= SAME_TIME * h else [(h - early, q), (early, q - 1)]

    @property
    def age_at_sample(self) -> int:
        """The age in samples of the command that acts just before a sample is taken."""
        return self.phases[-1][1] + 1

    def __str__(self) -> str:
        late = f", {self.delay:.4g} s late" if self.delay else ""
        return f"held for {self.sample_time:.4g} s{late}"


def as_timing(sample_time: Any, delay: Any) -> Timing | None:
    """Return the timing of a digital controller, or None for continuous feedback."""
    late = 0.0 if delay is None else as_positive("delay", delay, zero=True)
    if sample_time is not None:
        return Timing(as_positive("sample_time", sample_time), late)
    if late:
        raise ValueError(
            "delay needs sample_time, the time for which the controller holds each command. For a discrete plant, "
            "make the late commands states of the plant."
        )
    return None


def check_timing(timing: Timing | None, dt: float | bool, controls: int) -> None:
    """Refuse a timing that does not fit a plant with this time base and so many controls."""
    if timing is None:
        return
    if dt:
        raise ValueError(
            f"sample_time and delay are for a continuous plant, and this one is discrete (dt = {dt}): its controller "
            "acts once in each step. Leave them out, or give the continuous plant."
        )
    if timing.sample_time < _SHORTEST:
        raise ValueError(f"sample_time = {timing.sample_time:.4g} s is too short for any plant. Check its unit.")
    if timing.delay / timing.sample_time * controls > _MAX_WAITING * (1 + SAME_TIME):
        raise ValueError(
            f"a delay of {timing.delay:.4g} s keeps more than {_MAX_WAITING} commands under way at sample_time = "
            f"{timing.sample_time:.4g} s, and each is a state. Sample more slowly, or check the units of both."
        )


def shift_register(controls: int, length: int) -> tuple[Array, Array]:
    """Return A and B of the states (u[k-1], ..., u[k-length]), whose input is u[k]."""
    return np.eye(controls * length, k=-controls), np.eye(controls * length, controls)


def command_labels(controls: Sequence[str], length: int) -> tuple[str, ...]:
    """Name those states."""
    return tuple(f"{label}(k-{age})" for age in range(1, length + 1) for label in controls)


def samples_held(step: float, sample_time: float, name: str = "for a model of outputs, sample_time") -> int:
    """Return how many of a log's steps make one of a controller's."""
    hold = round(sample_time / step)
    if not 1 <= hold <= _MOST_HELD or abs(sample_time / (hold * step) - 1) > _WHOLE_SAMPLES:
        raise ValueError(
            f"{name} must be the log's {step:.6g} s or up to {_MOST_HELD} whole times that, such as "
            f"{int(np.clip(hold, 1, _MOST_HELD)) * step:.6g}; it is {sample_time:.6g}."
        )
    return hold
