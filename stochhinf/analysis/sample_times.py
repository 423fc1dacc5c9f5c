"""How slowly a gain that was designed to act continuously can be sampled."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from .._common.types import TINY, Array
from ..controllers import Designed, as_controller
from ..games.choice import game_of
from ..games.sampled.game import SampledGame
from ..games.sampled.margins import loss_of_the_mean
from ..synthesis.estimates import seems_to_attain
from ..synthesis.evaluation import Evaluation
from ..synthesis.levels import prove_level
from ..synthesis.sampled_start import longest_below, rounded_down

_FIRST_MOTION = 0.1  # The search starts where the fastest mode moves by this much in a sample,
_LONGER = 1.3  # and lengthens the sample by this factor.
_AT_REST = 20  # It ends at so many of the open loop's slowest time constants,
_MAX_STEPS = 110  # or after so many steps, which span 12 decades; far beyond that a sample time is refused.
# Where a sample spans a whole number of a mode's half periods, a narrow range of sample times can fail.
_MAX_RESONANCES = 60  # So many such times are looked at, each at the shares `_NEAR` of a half period,
_DAMPED = 3  # until the mode decays by this power of e within a sample.
_NEAR = np.outer([-1, 1], np.geomspace(1e-4, 0.3, 15)).ravel()


@dataclass(frozen=True)
class SampleTimes:
    """The longest sample times for the stable, continuous `loop` of a `design`, each sought when it is asked for."""

    loop: Evaluation
    design: Designed
    attains: bool

    def _held(self, h: float) -> tuple[SampledGame, Array]:
        loop = Evaluation(*as_controller(self.loop.plant, self.design, h), self.loop.gamma)
        return cast(SampledGame, loop.game), loop.Lu

    @cached_property
    def stable(self) -> float:
        """That at which the loop stays mean-square stable."""
        return self._longest(lambda h: SampledGame.seems_stable(*self._held(h)), math.inf)

    @cached_property
    def level(self) -> float:
        """That at which it is proved to attain γ."""
        if not (self.attains and self.loop.game.inverse_gamma):
            return self.stable if self.attains else 0.0

        def is_proved(h: float) -> bool:
            return prove_level(*self._held(h)) is not None

        h = self._longest(lambda h: seems_to_attain(*self._held(h)), self.stable)
        return h if h in (0, math.inf) or is_proved(h) else longest_below(is_proved, h)

    def _longest(self, holds: Callable[[float], bool], most: float) -> float:
        """Go up from a short sample time to the first that fails. Longer ones may work again, by luck of phase."""
        plant, open_rate = self.loop.plant, game_of(self.loop.plant).decay_rate(0 * self.loop.plant.B1.T)
        poles = np.append(np.linalg.eigvals(plant.A), np.linalg.eigvals(self.loop.mean()[0]))
        good, h = 0.0, min(most, rounded_down(_FIRST_MOTION / (np.abs(poles).max() + TINY)))
        resonances = _resonances(plant.A)
        for _ in range(_MAX_STEPS if most else 0):
            while resonances and resonances[0][0] - resonances[0][1] * _NEAR[-1] < h:
                for suspect in self._suspects(*resonances.pop(0)):
                    if suspect < most and not holds(suspect):
                        most = longest_below(holds, suspect, good if good < suspect else 0.0)
            h = min(h, most)
            if h <= good:
                return most
            if not holds(h):
                return longest_below(holds, h, good)
            if h == most or h * open_rate > _AT_REST:
                return most
            good, h = h, rounded_down(_LONGER * h)
        return good

    def _suspects(self, time: float, half_period: float) -> list[float]:
        """Return a resonant sample time, and that near it at which the loop without noise is least stable."""
        near = time + half_period * _NEAR
        losses = [loss_of_the_mean(game.interval, Lu) for game, Lu in map(self._held, near)]
        return sorted([time, float(near[np.argmin(losses / near)])])


def _resonances(A: Array) -> list[tuple[float, float]]:
    """Return the multiples of each oscillation's half period in their order, each with that half period."""
    found = [
        (k * math.pi / pole.imag, math.pi / pole.imag)
        for pole in np.linalg.eigvals(A)
        for k in range(1, _MAX_RESONANCES + 1)
        if pole.imag > 0 and -pole.real * k * math.pi < _DAMPED * pole.imag
    ]
    return sorted(found)[:_MAX_RESONANCES]
