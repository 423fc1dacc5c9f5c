"""All that the data gave, before any design."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

from ..._common.validation import Array
from ...games.game import Game
from ...synthesis.levels import Known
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
    model: Known
    models: list[Known]
    cautious: list[Known]
    resamples: int
    plant: StochasticLinearSystem
    operating_point: Array
    logged_time: float
    sample_time: float
    prompt: Array
    blind_forms: list[Array]
    quiet_noise: Array
    doubts: list[Doubt]
    executor: Executor | None
