"""Models of the scaled signals as the user's plant, with its `Estimate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from ..._common.signals import fresh_labels
from ..._common.types import Array
from ..doubts import Doubt
from ..estimate import Estimate, Rival
from ..operating_point import in_parts
from ..options import Identified, Options
from ..resamples import Models
from .arx import EXCERPT
from .policy import policy_of
from .record import Record

_LEAST_PUSH = 0.01  # Of the controls' spread in the log: a disturbance on them for which every controller is made.


def identified(
    record: Record,
    options: Options,
    name: str | None,
    models: tuple[Models, Array, Models],
    errors: Array,
    point: Array,
    rivals: Sequence[tuple[Models, float, Doubt]] = (),
    **evidence: Any,
) -> Identified:
    """Return it for the `models`: the short one, the map to its states from those of the long ones, and those.

    They read (x, u, v, e), and y = `states` x + `errors` e. The plant's first states are the outputs less those errors.
    Its disturbances are v, any that enter as the controls do, and e at the size that it had beside those in the log.
    """
    (short, into, long), q, m, scale, labels = models, record.q, record.m, record.scale, record.labels
    pushed, p = m * (options.B2 is not None), len(scale) - q - m
    sizes = np.append(scale[q + m :], scale[q : q + pushed])
    of_errors = np.mean(sizes**2) ** -0.5 if sizes.size else 1.0
    u, v, pushes, e = np.split(np.eye(m + p + pushed + q), np.cumsum([m, p, pushed]))
    inputs = np.vstack([np.vstack([u + np.eye(m, pushed) @ pushes, v]) / scale[q:, None], of_errors * e])
    Cy = scale[:q, None] * short.states
    hidden = scipy.linalg.null_space(short.states).T * np.linalg.norm(Cy, 2)

    def restated(stack: Models, states: Array, T: Array | None = None) -> Models:
        """Return a stack in the user's units, and in the states T x. A push is no part of a noise's size."""
        T = np.eye(len(stack.base)) if T is None else T
        s = scipy.linalg.block_diag(np.linalg.inv(T), inputs)
        sizes = stack.sizes @ s * (np.arange(s.shape[1]) < len(T) + m)
        return Models(T @ stack.base @ s, stack.signals @ s, T @ stack.coefficients, T @ stack.entries, sizes, states)

    named = labels[q:] + fresh_labels("v", pushed, labels[q:])
    plant = restated(short, Cy, np.vstack([Cy, hidden])).system(
        m,
        named + fresh_labels("error", q, named),
        dt=record.step,
        states=labels[:q] + fresh_labels("hidden", len(hidden), labels[:q]),
        name=name,
    )
    Dv = scale[:q, None] * errors @ inputs[m + p :, m:]
    estimate = Estimate(
        restated(long, np.vstack([scale[:q, None] * long.states, hidden @ into])),
        options.resamples,
        in_parts(point, q, m, plant.ndisturbances),
        record.duration,
        record.step,
        rivals=tuple(
            Rival(restated(stack, scale[:q, None] * stack.states), needed, doubt) for stack, needed, doubt in rivals
        ),
        policy=policy_of(record.excerpt(EXCERPT)) / scale[: q + m] / of_errors,
        push=_LEAST_PUSH * of_errors * scale[q : q + m],
        **evidence,
    )
    return Identified(plant.with_sensors(np.eye(q, plant.nstates), Dv=Dv, names=labels[:q]), estimate)
