"""A closed loop without its noise, as a system of python-control."""

from __future__ import annotations

import control
import numpy as np

from .._common.display import signal_names
from ..controllers import loop_labels
from ..cost import GameCost, performance_output
from ..synthesis.evaluation import Loop


def mean_system(loop: Loop, cost: GameCost, own_labels: list[str]) -> control.StateSpace:
    """Return it, from the disturbances to z. `own_labels` name the states of a controller that reads sensors."""
    plant, timing, sensing, (n, m) = loop.plant, loop.feedback.timing, loop.feedback.sensing, loop.plant.B1.shape
    (A, B), (Cz, Dz) = loop.mean(), performance_output(cost, n, m)
    states, inputs, D = loop_labels(plant, timing), plant.disturbance_labels, np.zeros((len(Cz), B.shape[1] or 1))
    if cost.Dv is not None:
        D[:, : len(inputs)] = cost.Dv
    if sensing is not None and plant.sensors is not None:
        physical, under_way = states[: n - len(plant.reference_labels)], states[n:]
        named = physical + [f"kept_{label}" if label in under_way else label for label in own_labels]
        states = named + [f"sensing[{i}]" for i in range(len(A) - len(named) - len(under_way))] + under_way
        inputs += plant.sensors.error_labels
        D[:, : len(inputs)] += Dz @ sensing.passed
    acting = np.eye(m, len(A), len(A) - m) if timing and timing.queue else loop.Lu
    return control.ss(
        A,
        B if inputs else np.zeros((len(A), 1)),
        Cz @ np.eye(n, len(A)) + Dz @ acting,
        D,
        dt=timing.sample_time if timing else plant.dt,
        states=signal_names(states),
        inputs=signal_names(inputs or ["v[0]"]),
        outputs=[f"z[{i}]" for i in range(len(Cz))],
    )
