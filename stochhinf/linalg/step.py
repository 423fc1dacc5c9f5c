"""The response of a stable system to a step in each input, from rest until it has died out, and its slope.

The inputs are appended to the state, so that one matrix advances both. Each doubling of the time has as many points as
the last, so a mode that is a million times slower costs only twenty more products.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .._common.types import TINY, Array
from .basics import identity

_FEWEST_POINTS = 64  # Up to any time. They are enough for modes that are well damped.
_PER_RADIAN = 4  # Of an oscillation, whose peaks are then found to 1% of its amplitude,
_ALIVE = 6  # for so many of its time constants.
_DEAD = (
    16  # The response ends after so many of the slowest mode's, and one more for each state, since poles can repeat.
)
_MOST_DOUBLINGS = 80  # They span all of double precision.


class Steps:
    """Those of the `system` [A B; C D] with n states. The time of a discrete one counts its steps."""

    def __init__(self, system: Array, n: int, discrete: bool) -> None:
        self.n, self.discrete, self.outputs = n, discrete, system[n:]
        self.advance = np.concatenate([system[:n], discrete * identity(system.shape[1])[n:]])

    def _after(self, M: Array, time: float) -> Array:
        return np.asarray(np.linalg.matrix_power(M, round(time)) if self.discrete else scipy.linalg.expm(time * M))

    def at(self, time: float) -> Array:
        """Return the response at one time, as (input, output)."""
        return np.asarray((self.outputs @ self._after(self.advance, time)[:, self.n :]).T)

    def whole(self, poles: Array, finer: int, most: int) -> tuple[Array, Array]:
        """Return the times, and the response as (time, input, output).

        The points are so many times `finer` than the poles need, but there are `most` up to any time.
        """
        poles = np.log(poles + complex(TINY)) if self.discrete else poles
        needed = 2 * _PER_RADIAN * _ALIVE * np.abs(poles.imag / poles.real).max()
        points = 2 ** math.ceil(math.log2(min(finer * max(needed, _FEWEST_POINTS), most)))
        spacing = 1.0 if self.discrete else 2.0 ** -math.ceil(math.log2(finer * _PER_RADIAN * np.abs(poles).max()))
        horizon = (_DEAD + self.n) / -poles.real.max() + self.n * self.discrete
        leap, states = self._after(self.advance, spacing).T, identity(len(self.advance))[self.n :]
        inputs = len(states)
        while len(states) < points * inputs and len(states) // inputs * spacing <= horizon:
            states, leap = np.concatenate([states, states @ leap]), leap @ leap
        counts = np.arange(len(states) // inputs)
        times, found = [spacing * counts], [states]
        for _ in range(_MOST_DOUBLINGS):
            if times[-1][-1] >= horizon:
                break
            times.append(spacing * (len(counts) + counts))
            found.append(states @ leap)
            states = np.concatenate([states, found[-1]]).reshape(len(counts), 2, -1)[:, 0].reshape(states.shape)
            spacing, leap = 2 * spacing, leap @ leap
        return np.concatenate(times), (np.concatenate(found) @ self.outputs.T).reshape(-1, inputs, len(self.outputs))

    def slope(self, time: float, source: int, output: int) -> Array:
        """Return the slope in the system of one output at one time, after a step in one input (Van Loan, 1978)."""
        size, start = len(self.advance), self.n + source
        both, scale = np.zeros((2 * size, 2 * size)), float(np.abs(self.outputs[output]).max()) or 1.0
        both[:size, :size] = both[size:, size:] = self.advance
        both[start, size:] = self.outputs[output] / scale
        both = self._after(both, time)
        return np.concatenate(
            [scale * both[:size, size:].T[: self.n], np.outer(identity(len(self.outputs))[output], both[:size, start])]
        )
