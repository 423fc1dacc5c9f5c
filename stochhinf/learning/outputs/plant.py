"""The chosen model and controller in the user's units, and the equilibrium around which they act."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..._common.signals import fresh_labels
from ..._common.types import Array, frozen
from ..._common.validation import as_matrix
from ...cost import GameCost, performance_output
from ...model.controller import Controller
from ...system import StochasticLinearSystem
from ..diagnostics.doubts import Doubt
from ..estimation.operating_point import SIGNIFICANT, GivenPoint
from .models import Models
from .record import Record
from .regression import Predictor
from .trials import Goal

_INDEPENDENT = 1e3  # The outputs serve as states unless their rows have a larger condition number.
_NEAR = 3  # The origin is a candidate for the operating point only within so many spreads of the log's centre.
_TOLERATED_OFFSET = 0.02  # Of the signals' spread: how far a given operating point may be from an equilibrium.


def output_of(cost: GameCost, record: Record, pushed: bool) -> Array:
    """Return z as a function of (y, u, v); with `pushed`, further disturbances enter as the controls do."""
    Cz, Dz = performance_output(cost, record.q, record.m)
    if cost.Dv is None:
        return np.hstack([Cz, Dz])
    p = len(record.s) - record.q - record.m * (not pushed)
    return np.hstack([Cz, Dz, as_matrix("Dv", cost.Dv, len(Cz), p, "outputs by disturbances")])


def goal_of(output: Array, record: Record, pushed: bool) -> Goal:
    """Return the same for the scaled signals.

    The predictor's errors are disturbances too, of the size that they had in the log beside the others.
    """
    k, scale, controls = record.q + record.m, record.scale, record.scale[record.q : record.q + record.m]
    sizes, pushes = np.append(scale[k:], controls if pushed else []), np.diag(1 / controls)[:, : record.m * pushed]
    scaled = np.hstack([output[:, :k] * scale[:k], output[:, k:]])
    return Goal(scaled, 1 / scale[k:], pushes, np.mean(sizes**2) ** -0.5 if sizes.size else 1.0)


def system_of(model: Models, goal: Goal, record: Record, hold: int, name: str | None) -> StochasticLinearSystem:
    """Return the first model with its sensors. Its first states are the outputs, less their errors, if they can be."""
    (q, n), m, (Bd, Dd) = model.C.shape, record.m, goal.disturbances(model)
    outputs, per_control = record.scale[:q, None], 1 / record.scale[q : q + m]
    into, Cy, states = np.eye(n), outputs * model.C, []
    if n >= q and np.linalg.cond(model.C) < _INDEPENDENT:
        hidden = scipy.linalg.null_space(model.C).T * np.linalg.norm(Cy, 2)
        into, Cy, states = np.vstack([Cy, hidden]), np.eye(q, n), record.labels[:q]
    back = np.linalg.inv(into)
    noises = [(column, size) for entry, size in model.noises for column in (into @ entry[0]).T]
    inputs = record.labels[q:] + fresh_labels("v", goal.pushes.shape[1], record.labels[q:])
    plant = StochasticLinearSystem(
        into @ model.A[0] @ back,
        into @ model.B[0] * per_control,
        into @ Bd[0],
        [np.outer(column, size[:n] @ back) for column, size in noises] or None,
        [np.outer(column, size[n:] * per_control) for column, size in noises] or None,
        dt=hold * record.step,
        states=states + fresh_labels("hidden", n - len(states), states),
        inputs=inputs + fresh_labels("error", model.De.shape[1], inputs),
        name=name,
    )
    return plant.with_sensors(Cy, Dv=outputs * Dd, names=record.labels[:q])


def in_users_units(controller: Controller, record: Record) -> Controller:
    """Return the controller for the signals in their own units."""
    (A, B, C, D), q = controller[:4], record.q
    outputs, controls = record.scale[:q], record.scale[q : q + record.m, None]
    A, B, C, D = map(frozen, (np.array(A), B / outputs, controls * C, controls * D / outputs))
    return Controller(A, B, C, D).named("memory[{}]")


def operating_point(predictor: Predictor, record: Record, given: GivenPoint) -> tuple[Array, list[Doubt]]:
    """Return (y, u, v) at rest: as given, or the origin if the log agrees, or else the one nearest to its centre."""
    free = record.q + record.m
    coefficients = predictor.coefficients + np.pad(predictor.deviations, [(1, 0), (0, 0), (0, 0)])
    steady = predictor.polynomial(coefficients, np.ones(1))[:, 0]

    def nearest(point: Array) -> tuple[Array, bool]:
        """Return the least change of the scaled (y, u) that leads to rest, and whether the log shows a need for it."""
        drift = steady @ ((point - record.center) / record.scale) - coefficients[:, :, 0]
        slope, doubt = steady[0, :, :free], steady[1:, :, :free].var(axis=0).sum(axis=1)
        change = slope.T @ np.linalg.lstsq(slope @ slope.T + np.diag(doubt), -drift[0], rcond=None)[0]
        return change, bool((np.abs(drift[0]) > SIGNIFICANT * drift[1:].std(axis=0)).any())

    if given.whole is not None:
        change, shown = nearest(given.whole)
        if not shown or np.abs(change).max() <= _TOLERATED_OFFSET:
            return given.whole, []
        i = int(np.abs(change).argmax())
        message = (
            f"the given operating point is no equilibrium: by the data, the nearest one has {record.labels[i]!r} at "
            f"{given.whole[i] + change[i] * record.scale[i]:.4g}. Correct operating_point, or leave it out to have it "
            "estimated."
        )
        return given.whole, [Doubt("operating point", message)]
    origin, point = np.append(np.zeros(free), given.v), np.append(record.center[:free], given.v)
    if (np.abs(record.center) < _NEAR * record.scale)[:free].all() and not nearest(origin)[1]:
        return origin, []
    point[:free] += record.scale[:free] * nearest(point)[0]
    return point, []
