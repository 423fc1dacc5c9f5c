"""A closed loop without its noise, as a system of python-control."""

from __future__ import annotations

import control
import numpy as np

from .._common.display import signal_names
from ..cost import GameCost, performance_output
from ..linalg.basics import with_zeros
from ..model.timing import command_labels
from ..synthesis.evaluation import Evaluation


def mean_system(loop: Evaluation, cost: GameCost) -> control.StateSpace:
    """Return it, from the disturbances to z."""
    (n, m), names, (A, B) = loop.plant.B1.shape, loop.loop.plant.names, loop.mean()
    (Cz, Dz), inputs = performance_output(cost, n, m), names.disturbances + names.errors
    D = Dz @ loop.loop.passed[:, : len(inputs)]
    if cost.Dv is not None:
        D[:, : len(names.disturbances)] += cost.Dv
    under_way = command_labels(names.controls, loop.timing.queue if loop.timing else 0)
    named = [f"kept_{x}" if x in under_way else x for x in names.states[: loop.plant.physical + len(loop.controller.A)]]
    states = [*named, *(f"sensing[{i}]" for i in range(len(names.states) - len(named))), *under_way]
    B, D = (with_zeros(X, 0, 0 if inputs else 1) for X in (B, D))
    C = Cz @ np.eye(n, len(A)) + Dz @ (np.eye(m, len(A), len(A) - m) if under_way else loop.Lu)
    x, v, z = signal_names(states), signal_names(inputs or ["v[0]"]), [f"z[{i}]" for i in range(len(Cz))]
    return control.ss(A, B, C, D, dt=loop.controller.dt, states=x, inputs=v, outputs=z)
