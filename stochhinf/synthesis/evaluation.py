"""The questions that are asked of any controller: is its loop stable, how fast, and what is its norm?"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.types import Array
from ..errors import ConvergenceError
from ..games.choice import game_of
from ..games.game import Game
from ..model.controller import Controller
from ..model.loop import ClosedLoop, lft
from ..model.plant import Plant
from . import levels
from .branch.bracket import UNBOUNDED, WIDTH, Bracket
from .estimates import estimated_norm
from .problem import Problem, Settings


@dataclass(frozen=True)
class Evaluation:
    """A weighted plant under a controller, at the level γ. The answers are those of the `game` under the gain Lu."""

    plant: Plant
    controller: Controller
    gamma: float = math.inf

    @cached_property
    def loop(self) -> ClosedLoop:
        """The closed loop."""
        return lft(self.plant, self.controller)

    @cached_property
    def game(self) -> Game:
        """The game on the loop's states."""
        plant = self.loop.plant.with_feedthrough(self.loop.passed)
        return game_of(plant, self.gamma, self.loop.gain)

    Lu = property(lambda self: self.loop.gain)
    timing = property(lambda self: self.loop.plant.timing)
    step = property(lambda self: self.loop.plant.step)

    @property
    def is_state_feedback(self) -> bool:
        """Whether the loop has just the plant's states and the commands under way."""
        return self.plant.Y is None and {"integrator", "queue"}.issuperset(self.controller.roles)

    def stability(self) -> bool | None:
        """Tell whether the loop is mean-square stable; None if that is undecided."""
        return levels.stability(self.game, self.Lu)

    def norm(self, proved: bool = False) -> Bracket:
        """Bracket the H∞ norm; for a digital loop, from above only if a level is to be `proved`."""
        if self.loop.unbounded:
            return UNBOUNDED
        labels = Problem(self.loop.plant, timing=self.timing).labels
        return levels.gain_bracket(self.game, self.Lu, Settings(labels=labels), proved)

    def hinf_norm(self) -> float:
        """Return the value from inside that bracket."""
        return self.norm().estimate

    def computed_norm(self) -> float | None:
        """Return the H∞ norm without a proof, or None if it is not found."""
        with suppress(ConvergenceError):
            unbounded = self.loop.unbounded or self.decay_rate() <= 0
            return math.inf if unbounded else estimated_norm(self.game, self.Lu, WIDTH)
        return None

    def decay_rate(self) -> float:
        """Return r such that E|x|² behaves as exp(-r t) in the long run."""
        return self.game.decay_rate(self.Lu)

    def noise_margin(self) -> float:
        """Return the factor by which every noise can grow before the loop is unstable."""
        return self.game.noise_margin(self.Lu)

    @np.errstate(over="ignore")
    def growth(self) -> float:
        """Return the factor by which E|x|² changes in each step."""
        return float(np.exp(-self.decay_rate() * self.step))

    def mean(self) -> tuple[Array, Array]:
        """Return A and B2 of the loop without its noise; for a digital loop from sample to sample, with v held."""
        mean = self.game.mean()
        return mean.A + mean.B1 @ self.Lu, mean.B2

    def effort(self) -> float:
        """Return E ∫ u'Ru dt, or its sum over the steps, from a state with E xx' = I and a controller at rest."""
        n = len(self.plant.F) - self.controller.roles.count("monitor")
        return math.inf if self.stability() is False else float(self.game.effort(self.Lu)[:n, :n].trace())
