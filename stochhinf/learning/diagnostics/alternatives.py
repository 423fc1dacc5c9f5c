"""The terms that a linear model in the logged states would lack, if it were wrong in one of the usual ways.

Each term is known before the step's noise, and shares no sensor noise with it. So under the right model none of them
is correlated with the residual.
"""

from __future__ import annotations

import math

import numpy as np

from ..._common.types import TINY, Array
from ..states.covariance import mean_square, products
from ..states.pilot_model import PilotModel
from ..states.sensor_noise import delayed, past_sum
from ..states.steps import Steps

_LONGEST_DELAY = 40  # In samples. A longer one still shows, as a memory.
# From one sample to a hundred, a missing lag is near enough to one of these to be seen.
_MEMORIES = (0.0, 0.5, 0.8, 0.93, 0.98)
_MAX_KNOTS = 13  # Enough for the sine of an angle that makes three turns.
_KNOT_RANGE = (0.002, 0.998)  # As quantiles, so that a glitch does not stretch it.
_MAX_PRODUCTS = 80  # With more signals, each is only squared.
_STEPS_PER_TERM = 10  # With fewer, the residual of a family would understate the noise.
_CURVE_RANGE = 2  # Standard deviations beyond which a polynomial term grows more slowly, so that no sample rules it.
_FEEDBACK_SCORE = 3  # Standard errors by which an input must answer the sensor noise to count as feedback.


class Alternatives:
    """The three families of terms, at the steps `used`, and the `instruments` of the linear model there."""

    def __init__(self, pilot: PilotModel, steps: Steps, used: Array) -> None:
        self._pilot, self._steps, self._used = pilot, steps, used
        # Sensor noise too weak to be detected must not pass for a misfit, so some is always allowed for.
        self.span = 1 if pilot.sensor_noise is None else pilot.sensor_noise.span
        self._most_terms = len(used) // _STEPS_PER_TERM
        clean = _without_sensor_noise(pilot, steps)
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
        """Return products and cubes of the signals, and a row of hat functions along each."""
        white, signals = self._pilot.whiten @ self.instruments, self.instruments[1:]
        if len(signals) * (len(signals) + 1) // 2 <= min(_MAX_PRODUCTS, self._most_terms):
            squares = products(white[1:]) / np.sqrt(1 + mean_square(white) / _CURVE_RANGE**2)
        else:
            squares = signals**2 / np.sqrt(1 + (signals / _CURVE_RANGE) ** 2)
        terms = [squares, signals**3 / (1 + (signals / _CURVE_RANGE) ** 2)]
        knots = min(_MAX_KNOTS, (self._most_terms - len(squares)) // len(signals))
        for signal in signals if knots > 2 else ():
            low, high = np.quantile(signal, _KNOT_RANGE)
            place = (signal - low) / (high - low + TINY) * (knots - 1)
            terms.append((1 - np.abs(place.clip(-1, knots) - np.arange(1, knots - 1)[:, None])).clip(0))
        return np.vstack(terms)


def _without_sensor_noise(pilot: PilotModel, steps: Steps) -> Array:
    """Return z with predicted states; an input is cleaned only if it answers the sensor noise."""
    clean = steps.instruments.copy()
    if pilot.sensor_noise is None:
        clean[pilot.x] -= delayed(steps.e, 1, steps.position)
        return clean
    innovations = (steps.z - steps.instruments)[pilot.x]
    for i in range(1 + pilot.n, len(clean)):
        terms = innovations * np.diff(steps.z[i], prepend=0) * (steps.position > 0)
        scores = np.abs(terms.sum(axis=1)) / (np.linalg.norm(terms, axis=1) + TINY)
        if scores.max() < _FEEDBACK_SCORE + math.log(pilot.n) / 2:
            clean[i] = steps.z[i]
    return clean
