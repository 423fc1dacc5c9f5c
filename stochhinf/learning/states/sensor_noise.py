"""Sensor noise: how it is detected, and the instruments that it does not reach.

With y = x + η, the residual of a step holds η⁺ - Φη. That is correlated with the regressor y, which biases least
squares, and with the residual before it, which gives it away. A prediction of the state from earlier samples is free
of η. So is an input, once any feedback of η is taken out of it.

A speed made from encoder counts has the difference of two rounding errors as its η. Neighbouring samples share one of
them, so there the prediction must not use the sample before either.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.signal import lfilter

from ..._common.types import TINY, Array
from ...linalg.basics import symmetric

# A longer memory would be a better filter of very noisy sensors, but it wastes the start and the end of each run.
_LONGEST_MEMORY = 0.9
_FORGOTTEN = 2000  # After this many samples even the longest memory in use leaves nothing.
_LEAST_STEPS = 30  # A correlation cannot be judged from fewer.
_ROUND_OFF = 1e-10  # Residuals below this, relative to the signals, are no noise.
_RIDGE = 1e-12  # Keeps a direction that holds only round-off from showing any correlation.
_SINGULAR = 1e-6  # A mode that shrinks by more than this in a step tells nothing of the noise before it.
_SIGNIFICANT = 2.5  # Standard errors by which the correlation of neighbouring residuals must differ from zero,
_SIGNIFICANT_AT_TWO = 4.0  # and that of the next but one.
# A chi-square statistic is taken for chance up to this many standard deviations, and so is a difference of two.
_CHANCE = 4
_STEPWISE = 0.25  # An input that changes in a smaller share of the samples does not answer the noise of each.


def past_sum(signals: Array, memory: float, position: Array) -> Array:
    """Return Σ memory^(j - 1) signals[k - j] over the j ≥ 1 that lie in the same run as k."""
    total = lfilter([0.0, 1.0], [1.0, -memory], signals)
    return total - memory ** np.minimum(position, _FORGOTTEN) * total[..., np.arange(len(position)) - position]


def delayed(signals: Array, lag: int, position: Array) -> Array:
    """Return signals[k - lag], or zero where the run had not begun."""
    return np.where(position >= lag, np.roll(signals, lag, axis=-1), 0.0)


@dataclass(frozen=True)
class SensorNoise:
    """A steady Kalman filter with one `memory` for each of the `directions`, and the inputs' `feedback` of η.

    Where neighbouring samples share their noise, the filter predicts two steps ahead, through the `mean_step` Φ.
    """

    directions: Array
    memory: Array
    feedback: Array
    mean_step: Array | None = None

    @property
    def span(self) -> int:
        """The number of steps over which the residuals are correlated."""
        return 1 if self.mean_step is None else 2

    def _one_step_innovations(self, e: Array, position: Array) -> Array:
        rows = zip(self.directions @ e, self.memory, strict=True)
        return np.linalg.inv(self.directions) @ np.array([past_sum(row, memory, position) for row, memory in rows])

    def _in_z(self, innovations: Array) -> Array:
        return np.vstack([np.zeros(len(innovations)), np.eye(len(innovations)), self.feedback]) @ innovations

    def innovations(self, e: Array, position: Array) -> Array:
        """Return the measured state less its prediction from samples that share no noise with it."""
        innovations = self._one_step_innovations(e, position)
        if self.mean_step is None:
            return innovations
        return delayed(e + self.mean_step @ self._in_z(innovations), 1, position)

    def instruments(self, z: Array, e: Array, position: Array) -> Array:
        """Return z without this sample's sensor noise."""
        return z - self._in_z(self.innovations(e, position))

    def lasting_part(self, e: Array, position: Array) -> Array:
        """Return white noise that moves the state as far in the long run as e does; η cancels in that."""
        kept = np.linalg.solve(self.directions, (1 - self.memory)[:, None] * self.directions)
        return kept @ self._one_step_innovations(e, position)


def detect_sensor_noise(z: Array, e: Array, position: Array, weight: Array, mean_step: Array) -> SensorNoise | None:
    """Return the filter for the residuals e, or None if they show no sensor noise."""
    n, later, Phi = len(e), np.flatnonzero(position > 0), mean_step[:, 1 : 1 + len(e)]
    if len(later) < _LEAST_STEPS or np.abs(e).max() < _ROUND_OFF:
        return None
    root = np.sqrt(np.minimum(weight[later - 1], weight[later]))
    now, before = e[:, later] * root, e[:, later - 1] * root
    power = (now @ now.T + before @ before.T) / 2
    power += _RIDGE * power.trace() * np.eye(n)
    correlation, directions = scipy.linalg.eigh(symmetric(now @ before.T), power)
    directions = directions.T
    # The least of n eigenvalues lies about √(2n) standard errors below zero by chance.
    noisy = _score(directions @ now, directions @ before) < -_SIGNIFICANT - math.sqrt(2 * n)
    noisy &= correlation < -2 / math.sqrt(len(later))
    if not noisy.any():
        return None
    earlier = delayed(e, 2, position)[:, later] * root
    shared = noisy & (np.abs(_score(directions @ now, directions @ earlier)) > _SIGNIFICANT_AT_TWO)
    # A moving average ι - θι⁻ has the correlation -θ / (1 + θ²). No filter remembers for longer than the plant.
    rho = (-correlation).clip(_RIDGE, 0.5)
    memory = (1 - np.sqrt(1 - 4 * rho**2)) / (2 * rho)
    persistence = (directions @ Phi @ np.linalg.inv(directions)).diagonal()
    memory = np.minimum(memory, persistence).clip(0, _LONGEST_MEMORY)
    found = SensorNoise(directions, memory, np.zeros((len(z) - 1 - n, n)))
    noise = symmetric(np.linalg.lstsq(Phi, -now @ before.T, rcond=_SINGULAR)[0])
    feedback = _feedback(z[:, later] * root, found.innovations(e, position)[:, later] * root, noise)
    feedback[np.mean(np.diff(z[1 + n :]) != 0, axis=1) < _STEPWISE] = 0
    return replace(found, feedback=feedback, mean_step=mean_step if shared.any() else None)


def _score(a: Array, b: Array) -> Array:
    """Return the correlation of each row of a with that of b, in standard errors."""
    terms = a * b
    return terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + TINY)


def _feedback(z: Array, innovations: Array, noise: Array) -> Array:
    """Return how each input depends on η, whose sum of squares is `noise`.

    A controller u = Ly answers the prediction and the innovation alike. One that sees the true state, as in a
    simulation to which noise was added afterwards, answers only the innovation's true part, and not η.
    """
    n = len(innovations)
    regressors, inputs = np.vstack([z[:1], z[1 : 1 + n] - innovations, innovations]), z[1 + n :]
    inverse = np.linalg.pinv(regressors @ regressors.T, hermitian=True)
    coefficients = inputs @ regressors.T @ inverse
    variances = np.mean((inputs - coefficients @ regressors) ** 2, axis=1) + TINY
    true_part = np.eye(n) - noise @ np.linalg.pinv(innovations @ innovations.T, hermitian=True)

    def chi_square(found: Array, answered: Array) -> float:
        contrast = np.hstack([np.zeros((n, 1)), -answered.T, np.eye(n)])
        gap = contrast @ found
        return gap @ np.linalg.pinv(contrast @ inverse @ contrast.T, hermitian=True) @ gap

    feedback = np.zeros((len(inputs), n))
    for row, found, variance in zip(feedback, coefficients, variances, strict=True):
        if_measured, if_true = chi_square(found, np.eye(n)) / variance, chi_square(found, true_part) / variance
        if if_measured < if_true + _CHANCE:
            row[:] = found[1 + n :]
    return feedback
