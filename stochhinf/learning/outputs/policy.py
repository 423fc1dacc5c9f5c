"""The behaviour policy: the law that the log's own controls followed, be it a feedback or a slow series of steps."""

from __future__ import annotations

import math

import numpy as np

from ..._common.types import Array
from ...linalg.basics import square_root
from .basis import Basis
from .record import Record

_MOST_LAGS = 8  # Enough for a controller with an observer.
_SAMPLES_PER_REGRESSOR = 10  # With fewer, the fit would understate the innovation.
_LEAST_INNOVATION = 1e-10  # A variance. Controls that follow their law more closely do so up to round-off.
_WORTH_A_LAG = 0.05  # A further lag adds a state to the controller, so it must lower that variance by this share.


def policy_of(record: Record) -> Array:
    """Return the filter (lag, control, signal) that takes (y, u) to the controls' innovation, which is white."""
    q, m, k = record.q, record.m, record.q + record.m
    lags = int(np.clip(min(len(record) // (_SAMPLES_PER_REGRESSOR * k), record.run_length // 2), 0, _MOST_LAGS))
    used = np.flatnonzero(record.position >= lags)
    past = Basis(0.0, lags).filtered(record.s[:k]) if lags else record.s[:0]
    rows = np.vstack([record.s[q:k], np.ones(len(record)), record.s[:q], past])[:, used]
    moments = rows @ rows.T / max(len(used), 1) + _LEAST_INNOVATION * np.eye(len(rows))
    laws, losses = [], []
    for lag in range(lags + 1):
        given = slice(m, m + 1 + q + lag * k)
        law = np.linalg.solve(moments[given, given], moments[given, :m]).T
        innovation = moments[:m, :m] - law @ moments[given, :m]
        laws.append(np.linalg.solve(square_root(innovation), np.hstack([np.eye(m), -law[:, 1:]])))
        price = max(_WORTH_A_LAG, m * k * math.log(len(used) + 1) / (len(used) + 1))
        losses.append(np.linalg.slogdet(innovation)[1] + price * lag)
    law = laws[int(np.argmin(losses))]
    return np.hstack([law[:, m:k], law[:, :m], law[:, k:]]).reshape(m, -1, k).swapaxes(0, 1)
