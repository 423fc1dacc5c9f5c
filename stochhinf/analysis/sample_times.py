"""How slowly a gain that was designed to act continuously can be sampled."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.validation import TINY
from ..cost import GameCost
from ..iteration.estimates import seems_to_attain
from ..iteration.levels import prove_level
from ..iteration.sampled.game import SampledGame
from ..iteration.sampled.limits import longest_below, rounded_down
from ..iteration.sampled.margins import decays
from ..iteration.sampled.timing import Timing
from ..loops import Loop, timed_game

# The search starts where the fastest mode moves by this much in a sample, and lengthens the sample by this factor. It
# ends where the open loop has long come to rest: after so many of its slowest time constants, or so many steps.
_FIRST_MOTION, _LONGER, _AT_REST, _MAX_STEPS = 0.1, 1.3, 20, 150


@dataclass(frozen=True)
class SampleTimes:
    """The longest sample times for a stable, continuous `loop`; each is searched for when it is first asked for."""

    loop: Loop
    cost: GameCost
    attains: bool

    def _held(self, h: float) -> SampledGame:
        game = timed_game(self.loop.plant, self.cost, Timing(h))
        assert isinstance(game, SampledGame)
        return game

    @cached_property
    def stable(self) -> float:
        """That at which the loop stays mean-square stable."""
        return self._longest(lambda h: decays(self._held(h), self.loop.Lu), math.inf)

    @cached_property
    def level(self) -> float:
        """That at which it is proved to attain γ."""
        if not (self.attains and math.isfinite(self.cost.gamma)):
            return self.stable if self.attains else 0.0

        def is_proved(h: float) -> bool:
            return prove_level(self._held(h), self.loop.Lu) is not None

        h = self._longest(lambda h: seems_to_attain(self._held(h), self.loop.Lu), self.stable)
        return h if h in (0, math.inf) or is_proved(h) else longest_below(is_proved, h)

    def _longest(self, holds: Callable[[float], bool], most: float) -> float:
        """Go up from a short sample time to the first that fails. Longer ones may work again, by luck of phase."""
        plant, open_rate = self.loop.plant, self.loop.plant.decay_rate()
        poles = np.append(np.linalg.eigvals(plant.A), np.linalg.eigvals(self.loop.mean()[0]))
        good, h = 0.0, min(most, rounded_down(_FIRST_MOTION / (np.abs(poles).max() + TINY)))
        for _ in range(_MAX_STEPS if most else 0):
            if not holds(h):
                return longest_below(holds, h, good)
            if h == most or h * open_rate > _AT_REST:
                return most
            good, h = h, min(most, rounded_down(_LONGER * h))
        return good
