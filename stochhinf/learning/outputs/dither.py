"""Sensor noise for outputs that have none: those of a simulation, and those that are held between two readings.

They leave only round-off to predict, at all frequencies or at some. A long predictor spends its spare terms on that,
and so invents modes that no control reaches. Its controller would also trust the sensors to the last digit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.types import TINY, Array
from .arx import EXCERPT
from .basis import Basis
from .faults import are_held
from .policy import policy_of
from .record import Record

_EXACT = 2e-5  # An output that is usually predicted to this share of its spread is beyond a 16-bit sensor.
DITHER = 1e-3  # It gets noise of this share.
_OF_JUMPS = 0.3  # A held one gets noise of this share of its changes' root mean square.
_PASSED = 0.1  # Of a control's innovation: the most that the log's feedback would have made of that noise.
_SEED = 7_368_787  # Unlike one from which a user has drawn the inputs, which the noise would then repeat.
_MOST_LAGS = 12  # An exact log of a plant with up to so many states is recognised.
_SAMPLES_PER_REGRESSOR = 10  # With fewer, noise could be fitted away.


def dithered(record: Record) -> Record:
    """Return the record with noise on each output that has none."""
    excerpt, q = record.excerpt(EXCERPT), record.q
    jumps = np.diff(excerpt.s[:q]).std(axis=1) * are_held(excerpt)
    sizes = np.maximum(DITHER * (_usual_errors(excerpt) < _EXACT), _OF_JUMPS * jumps)
    if not sizes.any():
        return record
    gains = np.sqrt((policy_of(excerpt)[:, :, :q] ** 2).sum(axis=(0, 1)))
    sizes, s = np.minimum(sizes, _PASSED / (gains + TINY)), record.s.copy()
    s[:q] += sizes[:, None] * np.random.default_rng(_SEED).standard_normal((q, len(record)))
    return replace(record, s=s)


def _usual_errors(record: Record) -> Array:
    """Return the median size of each output's error, for a short predictor; inf if the log is too short for one."""
    lags = min(_MOST_LAGS, record.run_length // 2, len(record) // (2 * _SAMPLES_PER_REGRESSOR * len(record.s)))
    if not lags:
        return np.full(record.q, np.inf)
    _, past, present = next(Basis(0.0, lags).rows(record))
    outputs = present[: record.q].T
    return np.asarray(np.median(np.abs(outputs - past.T @ np.linalg.lstsq(past.T, outputs, rcond=None)[0]), axis=0))
