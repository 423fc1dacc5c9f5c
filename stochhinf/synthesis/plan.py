"""The design for a plant and a cost: a gain, or for a plant with sensors a controller; alone, or as part of a sweep."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.validation import Array
from ..cost import GameCost
from ..model.timing import Timing
from ..sensors import Compensator
from ..system import StochasticLinearSystem, game_of
from .history import Design
from .output_feedback.design import design
from .output_feedback.model import Model
from .problem import Settings
from .state_feedback import solve
from .warm_start import WarmStart


class Synthesis(NamedTuple):
    """A proved design, the controller of a plant with sensors, and the trail from which the next design can start."""

    design: Design
    compensator: Compensator | None
    warm_start: WarmStart | None


@np.errstate(all="ignore")
def synthesize(
    plant: StochasticLinearSystem,
    cost: GameCost,
    timing: Timing | None,
    settings: Settings,
    method: str = "auto",
    warm_start: WarmStart | None = None,
) -> Synthesis:
    """Design from where the `warm_start` points, if there is one. A poor prediction only costs time."""
    ahead = None if warm_start is None else warm_start.to(problem_data(plant, cost, timing))
    if plant.sensors is None:
        game = game_of(plant, cost, timing)
        found = solve(game, settings if ahead is None else replace(settings, P0=ahead.prediction()), method)
        return Synthesis(found, None, None if ahead is None else ahead.reached(found.P))
    seen = design(Model(plant, cost, timing), settings, None if ahead is None else ahead.prediction())
    if seen.coupling is None:
        warm_start = None
    else:
        warm_start = (
            WarmStart.of(problem_data(plant, cost, timing), seen.coupling)
            if ahead is None
            else ahead.reached(seen.coupling)
        )
    return Synthesis(seen.design(plant.nstates, plant.ndisturbances), seen.controller, warm_start)


def problem_data(plant: StochasticLinearSystem, cost: GameCost, timing: Timing | None) -> Array:
    """Return the numbers that can change in a sweep, as one vector."""
    parts = [plant.A, plant.B1, plant.B2, plant.C, plant.D, plant.E, cost.Q, cost.R, cost.N, cost.Dv]
    if plant.sensors is not None:
        parts += [plant.sensors.Cy, plant.sensors.Dv, plant.sensors.Dw]
    return np.concatenate([*(part for part in parts if part is not None), (1 / cost.gamma, *(timing or ()))], axis=None)
