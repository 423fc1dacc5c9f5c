"""Sensor noise: how it is detected, and the instruments that it does not reach.

With y = x + η, the residual of a step holds η⁺ - Φη. That is correlated with the regressor y, which biases least
squares, and with the residual before it, which gives it away. A prediction of the state from earlier samples is free
of η. So is an input, once any feedback of η is taken out of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.signal import lfilter

from ..._common.validation import Array
from ...linalg.basics import symmetric

_LONGEST_MEMORY = 0.9


def past_sum(rows: Array, memory: float, age: Array) -> Array:
    """Return Σ memory^(j - 1) rows[k - j] over the j ≥ 1 that lie in the same run as k."""
    total = lfilter([0.0, 1.0], [1.0, -memory], rows)
    return total - memory ** np.minimum(age, 2000) * total[..., np.arange(len(age)) - age]


@dataclass(frozen=True)
class Sensor:
    """A steady Kalman filter with one `memory` for each of the `directions`, and the inputs' `feedback` of η."""

    directions: Array
    memory: Array
    feedback: Array

    def innovations(self, e: Array, age: Array) -> Array:
        """Return the measured state less its prediction from earlier samples."""
        filtered = [past_sum(row, memory, age) for row, memory in zip(self.directions @ e, self.memory, strict=True)]
        return np.linalg.inv(self.directions) @ np.array(filtered)

    def instruments(self, z: Array, e: Array, age: Array) -> Array:
        """Return z without this sample's sensor noise."""
        return z - np.vstack([np.zeros(len(e)), np.eye(len(e)), self.feedback]) @ self.innovations(e, age)

    def taper(self, before: Array, after: Array) -> Array:
        """Return weights that fade at a run's ends: η cancels between neighbouring steps, but not there."""
        fade = 1 - self.memory.max() ** np.arange(200)
        return fade[np.minimum(before, 199)] * fade[np.minimum(after, 199)]


def detect(z: Array, e: Array, age: Array, weight: Array, Phi: Array) -> Sensor | None:
    """Return the filter for the residuals e, or None if they show no sensor noise."""
    n, later = len(e), np.flatnonzero(age > 0)
    if len(later) < 30 or np.abs(e).max() < 1e-10:
        return None
    root = np.sqrt(weight[later - 1] * np.minimum(1, weight[later] / weight[later - 1]))
    now, before = e[:, later] * root, e[:, later - 1] * root
    power = (now @ now.T + before @ before.T) / 2
    power += 1e-12 * power.trace() * np.eye(n)
    correlation, directions = scipy.linalg.eigh(symmetric(now @ before.T), power)
    terms = (directions.T @ now) * (directions.T @ before)
    score = terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + 1e-300)
    # The least of n eigenvalues lies about √(2n) standard errors below zero by chance. A direction that holds only
    # round-off can have a high score, but the ridge leaves it no correlation.
    if not ((score < -2.5 - math.sqrt(2 * n)) & (correlation < -2 / math.sqrt(len(later)))).any():
        return None
    # A moving average ι - θι⁻ has the correlation -θ / (1 + θ²).
    rho = (-correlation).clip(1e-9, 0.5)
    memory = ((1 - np.sqrt(1 - 4 * rho**2)) / (2 * rho)).clip(0, _LONGEST_MEMORY)
    sensor = Sensor(directions.T, memory, np.zeros((len(z) - 1 - n, n)))
    noise = symmetric(np.linalg.lstsq(Phi, -now @ before.T, rcond=1e-6)[0])
    feedback = _feedback(z[:, later] * root, sensor.innovations(e, age)[:, later] * root, noise)
    return Sensor(directions.T, memory, feedback)


def _feedback(z: Array, innovations: Array, noise: Array) -> Array:
    """Return how each input depends on η, whose sum of squares is `noise`.

    A controller u = Ly answers the prediction and the innovation alike. One that sees the true state, as in a
    simulation to which noise was added afterwards, answers only the innovation's true part, and not η.
    """
    n = len(innovations)
    regressors, inputs = np.vstack([z[:1], z[1 : 1 + n] - innovations, innovations]), z[1 + n :]
    inverse = np.linalg.pinv(regressors @ regressors.T, hermitian=True)
    coefficients = inputs @ regressors.T @ inverse
    variances = np.mean((inputs - coefficients @ regressors) ** 2, axis=1) + 1e-300
    true_part = np.eye(n) - noise @ np.linalg.pinv(innovations @ innovations.T, hermitian=True)
    feedback = np.zeros((len(inputs), n))
    for row, found, variance in zip(feedback, coefficients, variances, strict=True):
        misfits = []
        for share in np.eye(n), true_part:
            contrast = np.hstack([np.zeros((n, 1)), -share.T, np.eye(n)])
            gap = contrast @ found
            misfits.append(gap @ np.linalg.pinv(contrast @ inverse @ contrast.T, hermitian=True) @ gap / variance)
        if misfits[0] < misfits[1] + 4:
            # The prediction varies more, so it gives the better estimate, unless slow exploration has biased it.
            row[:] = found[1 : 1 + n] if misfits[0] < n + 4 * math.sqrt(2 * n) else found[1 + n :]
    return feedback
