"""What a learned design keeps of its data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..cost import GameCost
from ..system import StochasticLinearSystem
from .diagnostics.doubts import Doubt


class Fitted(NamedTuple):
    """The `measured` outputs at the held-out times `t`, as they were `predicted` from so many samples `ahead`.

    The `gain` and the `phase`, in degrees, are (model or lower edge or upper edge, frequency, output, input). The cost
    is the square of `output` times (y, u, v).
    """

    t: Array
    measured: Array
    predicted: Array
    ahead: Array
    omega: Array
    gain: Array
    phase: Array
    output: Array


class Evidence(NamedTuple):
    """What the data says of a design; `Solution` documents the fields. That of a design from a model is empty."""

    P_stderr: Array | None = None
    K_stderr: Array | None = None
    stable_share: float | None = None
    gamma_share: float | None = None
    gamma_bound: float | None = None
    logged_time: float | None = None
    logged_step: float | None = None
    operating_point: tuple[Array, ...] | None = None
    doubts: tuple[Doubt, ...] = ()
    fitted: Fitted | None = None


NO_EVIDENCE = Evidence()


def cost_through_sensors(output: Array, gamma: float, plant: StochasticLinearSystem) -> GameCost:
    """Return the cost on a plant's states, for z = `output` (y, u, v). The sensors' errors cost nothing."""
    assert plant.sensors is not None
    (q, n), p = plant.sensors.Cy.shape, plant.ndisturbances
    on_y, on_u, on_v = np.split(output, [q, q + plant.ncontrols], axis=1)
    Cz, Dv = np.pad(on_y @ plant.sensors.Cy, [(0, 0), (0, plant.nstates - n)]), np.pad(on_v, [(0, 0), (0, p)])[:, :p]
    return GameCost.from_output(Cz, on_u + on_y @ plant.sensors.Du, gamma, Dv=Dv if Dv.any() else None)
