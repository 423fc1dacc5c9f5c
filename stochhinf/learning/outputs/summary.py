"""What a design keeps of its model's fit, to be drawn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.types import TINY, Array
from ..results import Fitted
from ..uncertainty.levels import CONFIDENCE
from .models import Models, Realisation
from .record import Record

_HELD_OUT, _MOST_SAMPLES = 0.25, 2000  # The end of the log that is predicted: this share, and what a figure can show.
_USEFUL = 0.25  # The prediction is restarted so often that it misses no more than this share of the variance.
_FREQUENCIES, _PERIODS = 300, 3  # The slowest of them has so many periods in the log.


def summarise(realisation: Realisation, order: int, record: Record, output: Array) -> Fitted:
    """Return the prediction of the model of this order, and its frequency response with the resamples' band."""
    predictor, q, model = realisation.predictor, record.q, realisation.truncated(order)
    angles = np.geomspace(min(2 * np.pi * _PERIODS / len(record), 0.1), np.pi, _FREQUENCIES)
    z, units = np.exp(1j * angles), record.scale[:q, None] / record.scale[q:]
    inputs = np.concatenate([model.B, model.Bv], axis=2)
    response = model.C @ np.linalg.solve(z[:, None, None] * np.eye(model.A.shape[1]) - model.A, inputs)
    others = predictor.polynomial(predictor.coefficients + predictor.deviations, z)
    others = -np.linalg.solve(others[..., :q], others[..., q:])
    tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
    gains = np.quantile(np.abs(others), tails, axis=0)
    turns = np.quantile(np.angle(others * response.conj()), tails, axis=0)
    phase = np.unwrap(np.angle(response), axis=0)
    return Fitted(
        *_prediction(realisation, order, record),
        angles / record.step,
        np.concatenate([np.abs(response)[None], gains]) * units,
        np.degrees(np.concatenate([phase[None], phase + turns])),
        output,
    )


def _prediction(realisation: Realisation, order: int, record: Record) -> tuple[Array, Array, Array, Array]:
    """Return the times, outputs, predictions and how many samples ahead each is, for a model that has not seen them."""
    predictor, q, memory = realisation.predictor, record.q, realisation.predictor.basis.memory
    usable = np.flatnonzero(record.position >= memory)
    first = usable[-min(_MOST_SAMPLES, int(_HELD_OUT * len(usable)))] - memory
    position = np.minimum(record.position[first:], np.arange(len(record) - first))
    end = replace(record, t=record.t[first:], s=record.s[:, first:], position=position)
    precision, crossed = predictor.precision, predictor.products[:-q, -q:]
    for _, past, present in predictor.basis.rows(end):
        precision, crossed = precision - past @ past.T, crossed - past @ present[:q].T
    coefficients = np.linalg.lstsq(precision, crossed, rcond=None)[0].T
    model = Realisation(replace(predictor, coefficients=coefficients, lines=()), record.m).truncated(order)
    shown = np.flatnonzero(position >= memory)
    measured, horizon = end.s[:q, shown], int(position.max()) - memory + 1
    while True:
        ahead = (position[shown] - memory) % horizon + 1
        predicted = _predicted(model, coefficients[:, 0], end.s, shown, ahead)
        if (
            horizon == 1
            or (np.mean((predicted - measured) ** 2, axis=1) <= _USEFUL * (measured.var(axis=1) + TINY)).all()
        ):
            break
        horizon = (horizon + 1) // 2
    t = end.t[shown] if position[-1] == len(position) - 1 else record.step * (first + shown)
    center, scale = record.center[:q, None], record.scale[:q, None]
    return t, center + scale * measured, center + scale * predicted, ahead.astype(float)


def _predicted(model: Models, constant: Array, s: Array, shown: Array, ahead: Array) -> Array:
    """Run the model on the inputs alone, from the state that the predictor has wherever `ahead` is 1."""
    q, gain = len(model.C), model.Be[0] @ np.linalg.inv(model.De)
    inputs = (np.hstack([model.B[0], model.Bv[0]]) @ s[q:] + (gain @ constant)[:, None]).T
    known, x = np.zeros(inputs.shape), np.zeros(len(gain))
    for k in range(shown[-1] + 1):
        known[k], x = x, model.A[0] @ x + inputs[k] + gain @ (s[:q, k] - constant - model.C @ x)
    predicted = np.empty((len(shown), q))
    for i, k in enumerate(shown):
        x = known[k] if ahead[i] == 1 else x
        predicted[i], x = model.C @ x + constant, model.A[0] @ x + inputs[k]
    return predicted.T
