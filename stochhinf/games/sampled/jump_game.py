"""The game of a digital loop that jumps: between the samples by its rates, and at each sample by its chances.

Each mode has a block of the loop's state, with the commands under way in it. A jump carries all of the block along.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._common.types import Array
from ...linalg.basics import block_diagonal, blocks
from ...model.augmentation import digital, unsampled
from ...model.chain import Chain
from ...model.jumps import as_one_plant, carriers, envelope, side_by_side
from ...model.plant import Plant
from ...model.timing import Timing
from ...model.units import Units
from ..model_game import ModelGame
from .game import SampledGame
from .interval import Interval
from .phase import Phase


@dataclass
class SampledJumpGame(SampledGame):
    """Its `plant` has the digital `modes` side by side, and all are in the same `units`."""

    modes: Sequence[Plant] = field(kw_only=True)
    chain: Chain = field(kw_only=True)

    @classmethod
    def of_plants(cls, modes: Sequence[Plant], chain: Chain, inverse_gamma: float, units: Units) -> SampledJumpGame:
        """Return the game of digital plants."""
        games = [SampledGame.of(mode, inverse_gamma, units) for mode in modes]
        Q, N, R = (block_diagonal(np.array([getattr(game, name) for game in games])) for name in "QNR")
        interval = _interval([game.interval for game in games], chain)
        return cls(Q, N, R, inverse_gamma, side_by_side(modes), units, interval, modes=modes, chain=chain)

    @property
    def own_states(self) -> Array:
        return np.arange(len(self.Q)).reshape(len(self.modes), -1)[:, : len(self.modes[0].F)].ravel()

    def unsampled(self) -> ModelGame:
        return ModelGame.of(as_one_plant([unsampled(mode) for mode in self.modes], self.chain), self.inverse_gamma)

    def reweighted(self, Q: Array, N: Array, R: Array) -> SampledJumpGame:
        parts = zip(self.modes, *(blocks(X, len(self.modes)) for X in (Q, N, R)), strict=True)
        modes = [mode.reweighted(*weights) for mode, *weights in parts]
        return self.of_plants(modes, self.chain, self.inverse_gamma, self.units)

    def retimed(self, timing: Timing) -> SampledJumpGame:
        modes = [digital(unsampled(mode), timing) for mode in self.modes]
        return self.of_plants(modes, self.chain, 0.0, Units.of(envelope(modes)))


def _interval(own: Sequence[Interval], chain: Chain) -> Interval:
    """Join those of the modes."""
    first, n = own[0], len(own[0].leave)
    phases = tuple(
        Phase(ModelGame.of(as_one_plant([one.phases[i].game.plant for one in own], chain)), phase.length)
        for i, phase in enumerate(first.phases)
    )
    enter = np.array([one.enter for one in own])
    enter = np.hstack([block_diagonal(enter[..., :n]), block_diagonal(enter[..., n:])])
    leave = carriers(chain.chances, n) @ block_diagonal(np.array([one.leave for one in own]))
    return Interval(first.timing, phases, enter, leave[0], np.tile(first.units, len(own)), tuple(leave[1:]))
