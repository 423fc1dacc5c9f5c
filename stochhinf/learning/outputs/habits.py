"""The law that the log's own controls followed, be it a feedback or a slow series of steps.

A log tells little about a loop that departs from this law, and much about one that keeps near it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import square_root
from .basis import Basis
from .record import Record

_MOST_LAGS, _SAMPLES_PER_REGRESSOR = 8, 10  # Enough lags for a controller with an observer.
_LEAST_SURPRISE = 1e-10  # A variance. Controls that follow their law more closely do so up to round-off.
_WORTH_A_LAG = 0.05  # A further lag adds a state to the controller, so it must lower the surprise by this share.


class Habits(NamedTuple):
    """The surprise of a control is `now` (y, u) plus each of `past` times an earlier (y, u). In the log it is white."""

    now: Array
    past: Array

    @property
    def least_surprise(self) -> float:
        """The standard deviation of the mix of the scaled controls that is best foreseen."""
        return float(1 / np.linalg.norm(self.now[:, -len(self.now) :], 2))


def habits_of(record: Record) -> Habits:
    """Regress the controls on the present outputs, and on the past of both."""
    q, m, k = record.q, record.m, record.q + record.m
    lags = int(np.clip(min(len(record) // (_SAMPLES_PER_REGRESSOR * k), record.run_length // 2), 0, _MOST_LAGS))
    used = np.flatnonzero(record.position >= lags)
    past = Basis(0.0, lags).filtered(record.s[:k]) if lags else record.s[:0]
    rows = np.vstack([record.s[q:k], np.ones(len(record)), record.s[:q], past])[:, used]
    moments = rows @ rows.T / max(len(used), 1) + _LEAST_SURPRISE * np.eye(len(rows))
    laws, losses = [], []
    for lag in range(lags + 1):
        given = slice(m, m + 1 + q + lag * k)
        law = np.linalg.solve(moments[given, given], moments[given, :m]).T
        surprise = moments[:m, :m] - law @ moments[given, :m]
        laws.append(np.linalg.solve(square_root(surprise), np.hstack([np.eye(m), -law[:, 1:]])))
        price = max(_WORTH_A_LAG, m * k * math.log(len(used) + 1) / (len(used) + 1))
        losses.append(np.linalg.slogdet(surprise)[1] + price * lag)
    law = laws[int(np.argmin(losses))]
    return Habits(np.hstack([law[:, m:k], law[:, :m]]), law[:, k:].reshape(m, -1, k).swapaxes(0, 1))
