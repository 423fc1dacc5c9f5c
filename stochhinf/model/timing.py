"""When a digital controller samples, and when its commands act."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

_WHOLE = 1e-9  # A delay within this share of a sample of a whole number of them is that number: 0.3 is three times 0.1.


class Timing(NamedTuple):
    """The command computed from the state at k `sample_time` acts for one sample, from `delay` later on."""

    sample_time: float
    delay: float = 0.0

    @property
    def queue(self) -> int:
        """The number of earlier commands that have yet to act, at least in part, when a sample is taken."""
        return math.ceil(self.delay / self.sample_time - _WHOLE)

    @property
    def phases(self) -> list[tuple[float, int]]:
        """The parts of a sample in their order: the length of each, and the age in samples of the command that acts."""
        h, q = self.sample_time, self.queue
        early = q * h - self.delay
        return [(h, q)] if early <= _WHOLE * h else [(h - early, q), (early, q - 1)]

    @property
    def age_at_sample(self) -> int:
        """The age in samples of the command that acts just before a sample is taken."""
        return self.phases[-1][1] + 1

    def queue_labels(self, controls: Sequence[str]) -> list[str]:
        """Name the commands under way, the latest first."""
        return [f"{label}(k-{age})" for age in range(1, self.queue + 1) for label in controls]

    def __str__(self) -> str:
        late = f", {self.delay:.4g} s late" if self.delay else ""
        return f"held for {self.sample_time:.4g} s{late}"
