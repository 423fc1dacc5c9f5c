"""The terms that a linear model in the logged states would lack, if it were wrong in one of the usual ways.

Each term is known before the step's noise, and shares no sensor noise with it. So under the right model none of them
is correlated with the residual.
"""

from __future__ import annotations

import numpy as np

from ..._common.types import Array
from ..states.covariance import mean_square, products
from ..states.pilot_model import PilotModel
from ..states.sensor_noise import delayed, past_sum
from ..states.steps import Steps

_LONGEST_DELAY = 40  # In samples. A longer one still shows, as a memory.
# From one sample to a hundred, a missing lag is near enough to one of these to be seen.
_MEMORIES = (0.0, 0.5, 0.8, 0.93, 0.98)
_MAX_PRODUCTS = 80  # With more signals, each is only squared.
_STEPS_PER_TERM = 10  # With fewer, the residual of a family would understate the noise.
_CURVE_RANGE = 2  # Standard deviations beyond which a polynomial term grows more slowly, so that no sample rules it.


class Alternatives:
    """The three families of terms, at the steps `used`, and the `instruments` of the linear model there."""

    def __init__(self, pilot: PilotModel, steps: Steps, used: Array) -> None:
        self._pilot, self._steps, self._used = pilot, steps, used
        # Sensor noise too weak to be detected must not pass for a misfit, so some is always allowed for.
        self.span = 1 if pilot.sensor_noise is None else pilot.sensor_noise.span
        self._most_terms = len(used) // _STEPS_PER_TERM
        clean = steps.instruments.copy()
        if pilot.sensor_noise is None:
            clean[pilot.x] -= delayed(steps.e, 1, steps.position)
        self._inputs, self.instruments = clean[1 + pilot.n :], clean[:, used]

    def delays(self) -> Array:
        """Return what it would change if each input acted late, as (input, lag - 1, step)."""
        inputs, position = self._inputs, self._steps.position[self._used]
        lags = np.arange(1, 1 + max(1, min(_LONGEST_DELAY, self._most_terms // len(inputs))))[:, None]
        return inputs[:, self._used - np.where(lags <= position, lags, 0)] - inputs[:, None, self._used]

    def memories(self) -> Array:
        """Return fading sums of the past inputs and residuals, of which a state that was not logged is made."""
        position = self._steps.position
        past = np.vstack([self._inputs, delayed(self._steps.e, self.span, position)])
        count = max(2, self._most_terms // len(past))
        chosen = _MEMORIES if count >= len(_MEMORIES) else _MEMORIES[: 2 * count : 2]
        return np.vstack([past_sum(past, memory, position)[:, self._used] for memory in chosen])

    def curves(self) -> Array:
        """Return products and cubes of the signals."""
        white, signals = self._pilot.whiten @ self.instruments, self.instruments[1:]
        if len(signals) * (len(signals) + 1) // 2 <= min(_MAX_PRODUCTS, self._most_terms):
            squares = products(white[1:]) / np.sqrt(1 + mean_square(white) / _CURVE_RANGE**2)
        else:
            squares = signals**2 / np.sqrt(1 + (signals / _CURVE_RANGE) ** 2)
        return np.vstack([squares, signals**3 / (1 + (signals / _CURVE_RANGE) ** 2)])
