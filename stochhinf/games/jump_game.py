"""The game of a plant that jumps, in which the control sees the mode: the coupled Riccati equations.

It is the `ModelGame` of `model.jumps.as_one_plant`, and each matrix of a search is block diagonal. So policy iteration
works mode by mode, though it stores each matrix whole. Any step that would mix the blocks, or that is not
written here, is that of the `whole` game, which is built only then. The equations are those of Costa, Fragoso and
Todorov, Continuous-Time Markov Jump Linear Systems (2013), chapter 4, with noise and a disturbance added.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._common.types import Array
from ..linalg import stability
from ..linalg.basics import (
    BreakdownError,
    block_diagonal,
    blocks,
    identity,
    is_block_diagonal,
    norm,
    symmetric,
    transposed,
)
from ..linalg.coordinates import Coordinates
from ..linalg.coupled import CoupledLyapunov, mixed
from ..linalg.lyapunov import Lyapunov
from ..model.chain import Chain
from ..model.jumps import as_one_plant, envelope, noises_of
from ..model.plant import Plant
from .game import ROUGH_GUESS
from .hamiltonian import Hamiltonian
from .model_game import ModelGame, across_modes

_SETTLED = 0.1  # Once a sweep over the modes changes a first guess by less than this share, Newton's method is quicker.
_MAX_SWEEPS = 12  # They converge slowly where the jumps are fast, and then the gain needs only to stabilise.


class JumpGame(ModelGame):
    """The game of these `modes`, which have the same number of noises, and jump by the `chain`."""

    def __init__(self, modes: Iterable[ModelGame], chain: Chain) -> None:
        self.modes, self.chain = list(modes), chain
        first = self.modes[0]
        self.inverse_gamma, self.discrete = first.inverse_gamma, first.discrete
        self.coupled = any(mode.coupled for mode in self.modes)
        for mode in self.modes:
            mode.coupled = self.coupled
        self.Q, self.N, self.R, self.B1, self.B2 = (_joined(self.modes, name) for name in ("Q", "N", "R", "B1", "B2"))

    @classmethod
    def of_plants(cls, plants: Sequence[Plant], chain: Chain, inverse_gamma: float) -> JumpGame:
        """Return the game of continuous or discrete plants."""
        pairs = zip(plants, noises_of(plants), strict=True)
        return cls((ModelGame.of(plant._replace(G=G), inverse_gamma) for plant, G in pairs), chain)

    @cached_property
    def whole(self) -> ModelGame:
        """The same game on one plant."""
        game = ModelGame.of(as_one_plant([mode.mean() for mode in self.modes], self.chain), self.inverse_gamma)
        if self.discrete:  # The drift of a discrete game holds any shift.
            game.A[:] = _joined(self.modes, "A")
        return game

    def __getattr__(self, name: str) -> Any:
        if name not in ("plant", "A", "C", "D", "E", "Wv", "Wvx", "Wvv"):
            raise AttributeError(name)
        return getattr(self.whole, name)

    def _each(self, *matrices: Array) -> Iterable[tuple[Any, ...]]:
        """Return each mode with its block of each matrix."""
        return zip(self.modes, *(blocks(X, len(self.modes)) for X in matrices), strict=True)

    def on(self, plant: Plant) -> Any:
        return self.whole.on(plant)

    def mean(self) -> Plant:
        return self.whole.mean()

    def at(self, inverse_gamma: float) -> JumpGame:
        return JumpGame((mode.at(inverse_gamma) for mode in self.modes), self.chain)

    def transformed(self, change: Coordinates) -> Any:
        own = change.T[: len(self.modes[0].Q)]
        if change.T.ndim > 1 or not np.array_equal(change.T, np.tile(own, len(self.modes))):
            return self.whole.transformed(change)
        return JumpGame((mode.transformed(Coordinates.scaling(own)) for mode in self.modes), self.chain)

    def reweighted(self, Q: Array, N: Array, R: Array) -> Any:
        if not all(is_block_diagonal(X, len(self.modes)) for X in (Q, N, R)):
            return self.whole.reweighted(Q, N, R)
        return JumpGame((mode.reweighted(*weights) for mode, *weights in self._each(Q, N, R)), self.chain)

    def under_gain(self, Lu: Array) -> Any:
        if not is_block_diagonal(Lu, len(self.modes)):
            return self.whole.under_gain(Lu)
        return JumpGame((mode.under_gain(gain) for mode, gain in self._each(Lu)), self.chain)

    def shifted(self, shift: float, Lv: Array | None = None) -> JumpGame:
        pairs = ((mode, None) for mode in self.modes) if Lv is None else self._each(Lv)
        return JumpGame((mode.shifted(shift, policy) for mode, policy in pairs), self.chain)

    def balancing(self) -> Coordinates:
        own = ModelGame.of(envelope([mode.mean() for mode in self.modes])).balancing()
        return Coordinates.scaling(np.tile(own.T, len(self.modes)))

    @property
    def rate(self) -> float:
        return max(mode.rate for mode in self.modes) + 2 * float(np.abs(self.chain.rates).max())

    def _blocks(self, P: Array, unit: float, weighted: bool) -> Hamiltonian:
        """Each mode's own M is taken at the value that it expects after a step. Its drift acts on P itself."""
        own, (rates, chances) = blocks(P, len(self.modes)), self.chain
        expected = mixed(chances, own)
        parts = [mode._blocks(X, unit, weighted) for mode, X in zip(self.modes, expected, strict=True)]
        half = (own - expected) @ np.array([mode.A for mode in self.modes])
        xx = block_diagonal(np.array([M.xx for M in parts]) + half + transposed(half) + mixed(rates, own))
        moved = (np.abs(rates) + self.discrete * identity(len(rates))) @ np.abs(own.diagonal(0, 1, 2))
        size, coupling = np.concatenate([M.size for M in parts]) + moved.ravel(), ("vu", "vv") * self.coupled
        ux, uu, vx, *more = (_joined(parts, name) for name in ("ux", "uu", "vx", *coupling))
        return Hamiltonian(xx, ux, uu, vx, across_modes(size, len(parts)), *more)

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        A, C = zip(*(mode.closed(*policies) for mode, *policies in self._each(Lu, Lv)), strict=True)
        return CoupledLyapunov(np.array(A), np.array(C), *self.chain)

    def running_cost(self, Lu: Array, Lv: Array) -> Array:
        return block_diagonal(np.array([mode.running_cost(*policies) for mode, *policies in self._each(Lu, Lv)]))

    def decay_rate(self, Lu: Array) -> float:
        Lv = self.zero_policies()[1]
        with np.errstate(all="ignore"), suppress(BreakdownError):
            if len(self.Q) > stability.DENSE_STATES and is_block_diagonal(Lu, len(self.modes)):
                loop = self.under_gain(Lu)
                loop = loop.transformed(loop.balancing())
                rate = stability.by_shifts(lambda shift: loop.shifted(shift).operator(Lu[:0], Lv), 0.0, loop.rate)
                return stability.per_time(rate, self.modes[0].plant.step) if self.discrete else rate
        return self.whole.decay_rate(Lu)

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        """Solve each mode as if it lasted for ever, and then again and again until it is left: Jacobi's method."""
        values = blocks(0 * self.Q, len(self.modes))
        for i, mode in enumerate(self.modes):
            with suppress(BreakdownError):
                values[i] = mode.lower_guess()
        for _ in range(_MAX_SWEEPS):
            last, values = values, self._until_left(values)
            if norm(values - last) <= _SETTLED * norm(values):
                break
        return block_diagonal(values)

    def lower_guess(self) -> Array:
        return block_diagonal(self._until_left(blocks(0 * self.Q, len(self.modes))))

    def _until_left(self, values: Array) -> Array:
        """Return each mode's solution without noise, where the game ends with these values as the mode is left."""
        (rates, chances), found = self.chain, []
        leaving = (rates + chances) * (1 - identity(len(rates)))
        for i, (mode, after) in enumerate(zip(self.modes, mixed(leaving, values), strict=True)):
            plant = mode.mean().with_noise(0)
            state = np.eye(*plant.F.shape)
            ahead = plant.F if self.discrete else state
            F = math.sqrt(chances[i, i]) * plant.F + rates[i, i] / 2 * state
            W = plant.W + symmetric(ahead.T @ after @ ahead)
            found.append(ModelGame.of(plant._replace(F=F, W=W), self.inverse_gamma).guess())
        return np.array(found)


def _joined(parts: Sequence[Any], name: str) -> Array:
    return block_diagonal(np.array([getattr(part, name) for part in parts]))
