"""The game of a plant, whatever its time base."""

from __future__ import annotations

import math

from .._common.types import Array
from ..model.plant import Plant
from ..model.units import Units
from .game import Game
from .model_game import ModelGame
from .sampled.game import SampledGame


def game_of(plant: Plant, gamma: float = math.inf, Lu: Array | None = None) -> Game:
    """Return it. Give the gain Lu if it is known, since only the loop shows the units of a controller's states."""
    plant = plant.trimmed()
    if plant.timing is None:
        return ModelGame.of(plant, inverse_gamma(gamma))
    return SampledGame.of(plant, inverse_gamma(gamma), Units.of(plant, None if Lu is None else Lu[:, plant.x]))


def inverse_gamma(gamma: float) -> float:
    """Return 1/γ, rounded upwards, so that a proof for it holds for γ."""
    return math.nextafter(1 / gamma, math.inf) if math.isfinite(gamma) else 0.0
