"""The questions that are asked of any controller: is its loop stable, how fast, and what is its norm?"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np
from scipy.optimize import brentq

from .._common.types import Array
from ..errors import ConvergenceError
from ..games.choice import game_of, game_of_modes
from ..games.game import Game
from ..games.sampled.game import SampledGame
from ..games.sampled.held import held_plant
from ..linalg.basics import BreakdownError, block_diagonal, blocks
from ..model.chain import Jumps, Link
from ..model.controller import Controller
from ..model.jumps import modes_of
from ..model.loop import ClosedLoop, loop_in_each_case
from ..model.plant import Plant
from . import levels
from .branch.bracket import UNBOUNDED, WIDTH, Bracket
from .estimates import estimated_norm
from .problem import Problem, Settings

_DOUBLINGS = 40  # Of the noise in a plant that jumps. If the loop stands all of them, no noise feeds back on itself.
_SHARES = 12  # So many rates of loss are tried, since a loop that is unstable at one can be stable at a higher.
_ALMOST_NONE = 1e-9  # A burst can be too long for the loop however seldom it comes, so the search does not begin at 0.
_ALMOST_ALL = 0.999  # With every packet lost, a held one would never decay.
_EDGE_ACCURACY = 1e-7  # Relative. The decay rate of a digital loop has no more digits.


@dataclass(frozen=True)
class Evaluation:
    """A weighted plant under a controller, at the level γ. The answers are those of the `game` under the gain Lu."""

    plant: Plant
    controller: Controller
    gamma: float = math.inf

    @cached_property
    def loops(self) -> list[ClosedLoop]:
        """The closed loop; for a plant that jumps, in each mode and for each fate of the packets."""
        return loop_in_each_case(self.plant, self.controller)

    @cached_property
    def game(self) -> Game:
        """The game on the loop's states."""
        plants = [loop.plant.with_feedthrough(loop.passed) for loop in self.loops]
        if jumps := self.plant.jumps:
            return game_of_modes(plants, jumps.chain(), self.gamma, self.Lu)
        return game_of(plants[0], self.gamma, self.Lu)

    @cached_property
    def Lu(self) -> Array:
        """The gain in that game."""
        return block_diagonal(np.array([loop.gain for loop in self.loops])) if self.plant.jumps else self.loop.gain

    loop = property(lambda self: self.loops[0])
    timing = property(lambda self: self.loop.plant.timing)
    step = property(lambda self: self.loop.plant.step)

    @property
    def is_state_feedback(self) -> bool:
        """Whether the loop has just the plant's states and the commands under way."""
        plain = self.plant.Y is None and self.plant.jumps is None
        return plain and {"integrator", "queue"}.issuperset(self.controller.roles)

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
        if self.plant.jumps is None:
            return self.game.noise_margin(self.Lu)
        noisy = any(mode.G.any() for mode in modes_of(self.plant))
        factors = [0.0, *(2.0 ** np.arange(_DOUBLINGS * noisy))]
        return self._edge(lambda factor: self._on(self.plant.with_noise(factor)).decay_rate(), factors)

    def highest_loss(self, link: Link) -> float:
        """Return the share of one link's packets up to which the loop is stable, with bursts of the same length."""
        jumps = self.plant.jumps
        assert jumps is not None

        def losing(share: float) -> Jumps:
            return jumps._replace(links=tuple(own._replace(share=share) if own is link else own for own in jumps.links))

        # The share changes only the chain, so a loop whose mode stays between the samples is discretised once.
        loops = self._on(self.plant._replace(jumps=losing(_ALMOST_NONE)))
        plants = [loop.plant.with_feedthrough(loop.passed) for loop in loops.loops]
        if self.timing and not jumps.between.rates.any():
            games = (game_of(plant, Lu=loop.gain) for plant, loop in zip(plants, loops.loops, strict=True))
            with suppress(BreakdownError):
                plants = [held_plant(cast(SampledGame, game).interval) for game in games]

        def rate(share: float) -> float:
            return game_of_modes(plants, losing(share).chain(), Lu=loops.Lu).decay_rate(loops.Lu)

        shares = np.append(np.linspace(0, min(link.highest_share, _ALMOST_ALL), _SHARES), link.share)
        return min(self._edge(rate, np.unique(shares.clip(_ALMOST_NONE))), link.highest_share)

    def _on(self, plant: Plant) -> Evaluation:
        return Evaluation(plant, self.controller)

    def _edge(self, rate_at: Callable[[float], float], trials: Iterable[float]) -> float:
        """Return where the loop first loses its stability along these trials: 0 if at once, and inf if nowhere."""

        @cache
        def rate(value: float) -> float:
            return math.atan(rate_at(value) * (self.step or 1))

        stable = None
        for trial in trials:
            if not rate(trial) > 0:
                return 0.0 if stable is None else float(brentq(rate, stable, trial, rtol=_EDGE_ACCURACY, disp=False))
            stable = trial
        return math.inf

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
        if self.stability() is False:
            return math.inf
        shares = self.plant.jumps.chain().shares() if self.plant.jumps else np.ones(1)
        return float(shares @ blocks(self.game.effort(self.Lu), len(shares))[:, :n, :n].trace(0, 1, 2))
