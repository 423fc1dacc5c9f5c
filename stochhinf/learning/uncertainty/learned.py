"""All that the data gave, before any design."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from ..._common.types import Array
from ...cost import GameCost
from ...games.choice import inverse_gamma
from ...games.game import Game
from ...model.timing import Timing
from ...system import StochasticLinearSystem
from ..diagnostics.doubts import Doubt


@dataclass(frozen=True, kw_only=True)
class Learned:
    """The game that the chosen estimator found, with its resamples `games`.

    `model` and `models` are the same for the default estimator's `plant`, on which every gain is judged. Stability is
    judged on the `cautious` ones, which have one more noise; `resamples` counts also those that gave no plant. `prompt`
    marks the controls that are known not to act a sample late. Noise of an intensity up to `quiet_noise` may grow as
    any of the `blind_forms` in the signals without showing in the data.
    """

    game: Game
    games: list[Game]
    model: Game
    models: list[Game]
    cautious: list[Game]
    resamples: int
    plant: StochasticLinearSystem
    cost: GameCost
    timing: Timing | None
    operating_point: Array
    logged_time: float
    sample_time: float
    prompt: Array
    blind_forms: list[Array]
    quiet_noise: Array
    doubts: list[Doubt]
    executor: Executor | None

    def at(self, gamma: float) -> Learned:
        """Return it for another level."""
        unit = inverse_gamma(gamma)
        lists: Any = {name: [game.at(unit) for game in getattr(self, name)] for name in ("games", "models", "cautious")}
        return replace(
            self, game=self.game.at(unit), model=self.model.at(unit), cost=self.cost.with_gamma(gamma), **lists
        )
