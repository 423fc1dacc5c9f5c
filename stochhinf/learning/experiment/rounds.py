"""A round of a careful experiment: what it is asked for, and what it logs. Signals count from the operating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...data.samples import Samples

# The exploration is a sum of uniform signals that are held for so many steps. The first shows a delay, and the others
# move the slow modes.
_HOLDS = (1, 4, 16)
PEAK_FACTOR = 3  # Its largest value, in standard deviations.


class Setting(NamedTuple):
    """Steps of the length `dt` under u = -`gain` memory, and an exploration of the standard deviation `amplitude`.

    The memory is the present outputs, followed by the (outputs, inputs) of earlier steps. A run ends where a state
    passes its `reach`, even if it has no limit.
    """

    dt: float
    amplitude: Array
    gain: Array
    reach: Array


@dataclass(frozen=True, eq=False)
class Round:
    """The outputs `y`, the `inputs`, their `explored` part and the states `x`, each as (sample, signal).

    `position` counts the samples of each run; the inputs of its last never act. The first run `continues` the last of
    the round before, or else it is new. So many runs were `cut` short by the guard.
    """

    dt: float
    y: Array
    inputs: Array
    explored: Array
    x: Array
    position: Array
    continues: bool = False
    cut: int = 0

    @classmethod
    def join(cls, chosen: Sequence[Round], rounds: Sequence[Round]) -> Round:
        """Return some of the rounds, of one dt, as one. A run is unbroken where it went on from one to the next."""
        follows = [one.continues and rounds[rounds.index(one) - 1] in chosen for one in chosen]
        ends = [-1 if joined else None for joined in [*follows[1:], False]]
        parts = [
            (r.y, r.inputs, r.explored, r.x, np.append(not joined, r.position[1:] == 0))
            for r, joined in zip(chosen, follows, strict=True)
        ]
        y, inputs, explored, x, starts = (
            np.concatenate([part[:end] for part, end in zip(signal, ends, strict=True)])
            for signal in zip(*parts, strict=True)
        )
        index = np.arange(len(starts))
        return cls(chosen[0].dt, y, inputs, explored, x, index - np.maximum.accumulate(index * starts))

    @property
    def steps(self) -> Array:
        """The samples that another follows in the same run."""
        return np.flatnonzero(self.position[1:] > 0)

    @property
    def jumps(self) -> Array:
        """The largest change of each state in one step."""
        return np.asarray(np.abs(np.diff(self.x, axis=0)[self.steps]).max(axis=0, initial=0))

    def samples(self, center: Array, m: int, discrete: bool) -> Samples:
        """Return the log of (y, u, v), given their operating point."""
        bounds, z = np.flatnonzero(np.append(self.position, 0) == 0), np.hstack([self.y, self.inputs]) + center
        return Samples(self.dt * self.position, np.ascontiguousarray(z.T), bounds, self.y.shape[1], m, None, discrete)


def exploration(rng: np.random.Generator, steps: int, amplitude: Array) -> Array:
    """Return a random signal for each input, as (step, input)."""
    parts = (rng.uniform(-1, 1, (steps // hold + 1, len(amplitude))).repeat(hold, axis=0)[:steps] for hold in _HOLDS)
    return np.asarray(amplitude * sum(parts))
