"""The limits of the actuators, and what a controller does when it meets them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array


class Limits(NamedTuple):
    """Each command lies between `low` and `high`, and differs by at most `change` from the one before."""

    low: Array
    high: Array
    change: Array

    @property
    def has_rate(self) -> bool:
        """Whether any command depends on the one before."""
        return bool(np.isfinite(self.change).any())

    def applied(self, demand: Array, last: Array | float = 0.0) -> Array:
        """Return the commands for a demand, whose last axis is that of the controls."""
        return np.asarray(np.clip(demand, last - self.change, last + self.change).clip(self.low, self.high))


class AntiWindup(NamedTuple):
    """A controller's states get the further slope or step `gain` (command - demand), which is 0 within the `limits`.

    The part `feed` of that gain is how the command enters its observer and its queue, which so get the real one.
    """

    limits: Limits
    gain: Array
    feed: Array


def as_limits(limits: Any, rate: Any, step: float, rest: Array) -> Limits:
    """Read a user's, for commands that are renewed after this `step` and whose value at `rest` they must include."""
    m, change = len(rest), np.full(len(rest), np.inf)
    try:
        pair = limits if np.iterable(limits) else (None, None) if limits is None else (np.negative(limits), limits)
        if isinstance(pair, (str, bytes, Mapping)):
            raise TypeError
        ends = (end if bound is None else bound for bound, end in zip(pair, (-np.inf, np.inf), strict=True))
        low, high = (np.array(np.broadcast_to(np.asarray(end, float), m)) for end in ends)
    except (TypeError, ValueError, OverflowError):
        low = high = np.full(m, np.nan)
    if not ((low <= rest) & (rest <= high) & (low < high)).all():
        around = f"the operating point {rest.tolist()}" if rest.any() else "zero"
        counted = (
            "Here they are the actuator's own values"
            if rest.any()
            else "The controls are deviations from the operating point"
        )
        raise ValueError(
            f"limits must be a positive number, or (lowest, highest) with a number or {m} of them on either side of "
            f"{around}; it is {limits!r:.60}. {counted}."
        )
    if rate is not None:
        if not step:
            raise ValueError("rate limits the change from one command to the next. Design with sample_time= for it.")
        try:
            change = step * np.broadcast_to(np.asarray(rate, float), m)
        except (TypeError, ValueError, OverflowError):
            change = np.zeros(m)
        if not (change > 0).all():
            raise ValueError(f"rate must be a positive number, or {m} of them, per unit of time; it is {rate!r:.60}.")
    return Limits(low, high, change)
