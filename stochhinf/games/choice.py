"""The game of a plant, whatever its time base, and whether or not it jumps."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._common.types import Array
from ..linalg.basics import blocks
from ..model.chain import Chain
from ..model.jumps import envelope, largest
from ..model.plant import Plant
from ..model.units import Units
from .game import Game
from .jump_game import JumpGame
from .model_game import ModelGame
from .sampled.game import SampledGame
from .sampled.jump_game import SampledJumpGame


def game_of(plant: Plant, gamma: float = math.inf, Lu: Array | None = None) -> Game:
    """Return it. Give the gain Lu if it is known, since only the loop shows the units of a controller's states."""
    assert plant.jumps is None, "a plant that jumps has the game of its modes"
    plant = plant.trimmed()
    if plant.timing is None:
        return ModelGame.of(plant, inverse_gamma(gamma))
    return SampledGame.of(plant, inverse_gamma(gamma), Units.of(plant, None if Lu is None else Lu[:, plant.x]))


def game_of_modes(modes: Sequence[Plant], chain: Chain, gamma: float = math.inf, Lu: Array | None = None) -> Game:
    """Return that of a plant that jumps. Its values and its gains, Lu too, have a diagonal block for each mode."""
    modes = [mode.trimmed() for mode in modes]
    if modes[0].timing is None:
        return JumpGame.of_plants(modes, chain, inverse_gamma(gamma))
    gain = None if Lu is None else largest(blocks(Lu, len(modes)))[:, modes[0].x]
    return SampledJumpGame.of_plants(modes, chain, inverse_gamma(gamma), Units.of(envelope(modes), gain))


def inverse_gamma(gamma: float) -> float:
    """Return 1/γ, rounded upwards, so that a proof for it holds for γ."""
    return math.nextafter(1 / gamma, math.inf) if math.isfinite(gamma) else 0.0
