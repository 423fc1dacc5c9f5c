"""What a model keeps of its fit, to be drawn."""

from __future__ import annotations

import numpy as np

from ..._common.types import Array
from ...synthesis.requirements.specs import CONFIDENCE
from ..estimate import Fitted
from .record import Record

_FREQUENCIES = 300  # Enough for a smooth curve.
_USEFUL = 0.25  # A prediction is restarted so often that it misses no more than this share of the variance.


def angles_of(record: Record, periods: float = 3) -> Array:
    """Return frequencies in radians for each sample, of which the slowest has so many periods in the log."""
    return np.geomspace(min(2 * np.pi * periods / len(record), 0.1), np.pi, _FREQUENCIES)


def with_band(prediction: tuple[Array, ...], angles: Array, dt: float, response: Array, others: Array) -> Fitted:
    """Return a prediction with the model's frequency response, and the band of the `others`, its replicates."""
    tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
    gain = np.concatenate([np.abs(response)[None], np.quantile(np.abs(others), tails, axis=0)])
    turns = np.pad(np.quantile(np.angle(others * response.conj()), tails, axis=0), [(1, 0), (0, 0), (0, 0), (0, 0)])
    t, measured, predicted, ahead = prediction
    phase = np.degrees(np.unwrap(np.angle(response), axis=0) + turns)
    return Fitted(t, measured, predicted, ahead, angles / dt, gain, phase)


def prediction(A: Array, B: Array, C: Array, constant: Array, record: Record, skipped: int) -> tuple[Array, ...]:
    """Return the times, outputs, predictions and how many samples ahead each is, for x⁺ = A x + B (e, u, v).

    The model runs on the inputs alone, from the state that its Kalman filter has wherever it is restarted.
    """
    q, s, shown = record.q, record.s, np.flatnonzero(record.position >= skipped)
    inputs = (B[:, q:] @ s[q:] + (B[:, :q] @ constant)[:, None]).T
    known, x = np.zeros(inputs.shape), np.zeros(len(A))
    for k in range(shown[-1] + 1):
        known[k], x = x, A @ x + inputs[k] + B[:, :q] @ (s[:q, k] - constant - C @ x)
    measured, horizon = s[:q, shown], int(record.position.max()) - skipped + 1
    while True:
        ahead, states = (record.position[shown] - skipped) % horizon + 1, known[shown]
        for i in np.flatnonzero(ahead > 1):
            states[i] = A @ states[i - 1] + inputs[shown[i - 1]]
        predicted = C @ states.T + constant[:, None]
        if horizon == 1 or (np.mean((predicted - measured) ** 2, axis=1) <= _USEFUL * measured.var(axis=1)).all():
            break
        horizon = (horizon + 1) // 2
    t = record.t[shown] if record.position[-1] == len(record) - 1 else record.step * shown
    center, scale = record.center[:q, None], record.scale[:q, None]
    return t, center + scale * measured, center + scale * predicted, ahead.astype(float)
