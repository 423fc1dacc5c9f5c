"""Does the log show what each control does? Under feedback, only its departures from that feedback can."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..._common.display import listing
from ..._common.types import Array
from ...errors import InsufficientDataError
from ..diagnostics.doubts import Doubt
from ..diagnostics.signals import resolution
from .habits import Habits, habits_of
from .record import Record
from .regression import EXCERPT, ROUND_OFF, Predictor

_BY_CHANCE = 1e-3  # An effect that is more likely than this by chance is not shown.
_MOSTLY_ROUNDING = 0.3  # The share of a control's surprise from which rounding biases its effect materially.
_PURE_FEEDBACK = 0.02  # Of a control's spread. One that departs less from its habits is not excited.
_EXPLORE = "Add an independent exploration signal to each, such as random steps."


def effect_doubts(predictor: Predictor, record: Record) -> list[Doubt]:
    """Doubt a control whose past adds nothing to the prediction, and refuse a log in which that is true of all."""
    size, signals, unseen = len(predictor.ridge), len(record.s), []
    products = predictor.products + ROUND_OFF * predictor.samples * np.eye(len(predictor.products))
    for j in range(record.q, record.q + record.m):
        own = np.arange(1 + j, size, signals)
        order = np.r_[np.delete(np.arange(size), own), own, size : len(products)]
        factor = np.linalg.cholesky(products[np.ix_(order, order)])
        explained = np.linalg.solve(factor[size:, size:], factor[size:, size - len(own) : size])
        if (explained**2).sum() * (predictor.samples - size) < chdtri(explained.size, _BY_CHANCE):
            unseen.append(record.labels[j])
    message = (
        f"the log shows no effect of {listing(unseen)}: it is not excited beyond a feedback of the outputs, its effect "
        f"is lost in the noise, or it acts too late for this log to show. {_EXPLORE} Or log for longer."
    )
    if len(unseen) == record.m or (unseen and habits_of(record.excerpt(EXCERPT)).least_surprise < _PURE_FEEDBACK):
        raise InsufficientDataError(message)
    return [Doubt("uncertain", message)] if unseen else []


def rounded_feedback_doubts(habits: Habits, record: Record) -> list[Doubt]:
    """Doubt a log in which a control departs from its feedback by little more than the rounding of the outputs.

    The controller then saw digits that the log lacks, and the predictor uses the control to recover them.
    """
    q, scale = record.q, np.linalg.inv(habits.now[:, record.q :])
    steps: Array = np.array([resolution(signal) for signal in record.s[:q]])
    passed = ((scale @ np.concatenate([habits.now[None], habits.past]))[:, :, :q] ** 2).sum(axis=0) @ steps**2 / 12
    shares = passed / (scale**2).sum(axis=1)
    # Far above 1, the surprise is smaller than rounding would make it: the controller saw the rounded values.
    rounded = [
        record.labels[q + j] for j in np.flatnonzero((shares > _MOSTLY_ROUNDING) & (shares < 1 / _MOSTLY_ROUNDING))
    ]
    if not rounded:
        return []
    message = (
        f"the log cannot confirm its model: {listing(rounded)} departs from a feedback of the outputs by little more "
        f"than their rounding. So the controller keeps near to that feedback. {_EXPLORE} Or log more digits."
    )
    return [Doubt("unconfirmed", message)]
